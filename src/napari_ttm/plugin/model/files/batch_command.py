"""The command that repeats a session's match on other tomograms."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_ttm import descriptions
from napari_ttm.io.names import kind_name
from napari_ttm.io.templates import is_shape
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.score_scale import warn_of_foreign_limits
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate

_PLAIN = {name: getattr(Settings, name) for name in descriptions.TEMPLATE}


def batch_command(session: OpenSession) -> str:
    """From the session's own recipe and limits. Capitals stand for a file yet to be saved."""
    settings, recipe = session.settings, session.run.recipe
    warn_of_foreign_limits(settings)  # a flag cannot say which scale it was set for
    if session.tomogram.path is None:
        settings = replace(settings, voxel_size=session.tomogram.voxel_size)

    def source(name: str, built: TensorialTemplate, own: Settings) -> str:
        """Flags hold for all templates, so one of several brings its own in a .ttm file."""
        is_plain = (
            own == replace(own, **_PLAIN)
            and built.symmetry == "C1"
            and not (built.mirrored or built.requested_radius or built.source_mask)
        )
        as_it_is = is_plain or not recipe.rivals
        has_file = is_shape(name) or Path(name).is_file()
        return name if has_file and as_it_is else f"{kind_name(name).upper()}.ttm"

    command = descriptions.command_line(
        source(recipe.template_name, recipe.template, settings),
        replace(settings, **_PLAIN) if recipe.rivals else settings,
        [str(session.tomogram.path or "TOMOGRAM.mrc")],
    )
    words = shlex.split(command)
    for rival in recipe.rivals:
        flag = "--competitor" if rival.competitor else "--template"
        words += [flag, source(rival.name, rival.template, Settings())]
    for role, area in (("mask", recipe.mask), ("membranes", recipe.membranes)):
        words += [f"--{role}", area.file or f"{role.upper()}.mrc"] if area else []
    words += ["--pool"] * bool(session.result.evidence and session.result.evidence.pooled)
    return quoted(words, windows=sys.platform == "win32")


def quoted(words: Sequence[str], windows: bool) -> str:
    """For a POSIX shell; or for both cmd and PowerShell, which share only double quotes."""
    if not windows:
        return shlex.join(words)
    return " ".join(w if re.fullmatch(r"[\w./:\\+-]+", w) else f'"{w}"' for w in words)
