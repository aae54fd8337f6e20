"""Compile the matcher's loops before the first match needs them."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

from napari_ttm.matching.first_run import compile_loops
from napari_ttm.matching.pipeline import iter_match
from napari_ttm.plugin.model.background import Ticket
from napari_ttm.simulate import small_scene


def warm_up(ticket: Ticket) -> None:
    """Match a corner of a small scene, on one thread."""
    compile_loops(ticket.checkpoint)
    scene = small_scene()
    settings = replace(scene.settings, threads=1, contrast="dark")
    corner = (slice(0, 32),) * 3
    with closing(
        iter_match(scene.tomogram, scene.template, settings, region=corner)
    ) as reports:
        for _ in reports:
            ticket.checkpoint()
