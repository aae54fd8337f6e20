"""Digests of what a result is made from, by which a batch knows what is done."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_ttm import __version__
from napari_ttm.batch.search import Templates
from napari_ttm.batch.tasks import Task
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.io.template_file import template_to_record
from napari_ttm.settings import SELECTION_FIELDS, Settings


class Recipe(NamedTuple):
    """Of the `whole` of a tomogram's result, and of the `search` that pooling can reuse."""

    whole: str
    search: str


def digest_templates(templates: Templates, competitors: Sequence[str]) -> str:
    """A digest of what a result takes from its templates. Only several need their names."""
    names = [list(templates), competitors] if len(templates) > 1 else []
    digest = hashlib.sha256(repr(names).encode())
    for template in templates.values():
        values, arrays = template_to_record(template)
        digest.update(repr(values).encode())
        for name in ("density", "envelope", "offset"):
            digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def recipe_of(task: Task, templates_digest: str) -> Recipe:
    """Of everything that a tomogram's result depends on."""
    files = [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns)
        for path in task.files
        if path.exists()
    ]
    parts = [templates_digest, files, task.region, bool(task.mask), task.geometry.layout]
    whole = replace(task.settings, threads=None, template_mask=None)
    return Recipe(
        digest(__version__, settings_to_values(whole), parts),
        digest(settings_to_values(search_settings(whole)), parts),
    )


def search_settings(settings: Settings) -> Settings:
    """Without those that leave the first round's candidates as they are."""
    unused = ("threads", "template_mask", "rounds", *SELECTION_FIELDS)
    return replace(settings, **{name: getattr(Settings, name) for name in unused})


def digest(*parts: object) -> str:
    """Of plain values."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
