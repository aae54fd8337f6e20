"""The command that repeats a session's match on other tomograms."""

from __future__ import annotations

import shlex
from dataclasses import replace
from pathlib import Path

from napari_ttm import descriptions
from napari_ttm.io.templates import is_shape
from napari_ttm.plugin.model.inputs.match_inputs import MatchInputs
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.settings import Settings


def batch_command(session: OpenSession, inputs: MatchInputs, files: dict[str, str]) -> str:
    """`files` are the mask's and the membranes'. Capitals stand for a file yet to be saved."""
    settings = session.settings
    if session.tomogram.path is None:
        settings = replace(settings, voxel_size=session.tomogram.voxel_size)
    others = [choice for choice in inputs.templates if choice.name != session.template_name]
    together = len(others) < len(inputs.templates) > 1
    plain = {name: getattr(Settings(), name) for name in descriptions.TEMPLATE}

    def source(name: str, kind: str, own: Settings) -> str:
        """Flags hold for all templates, so one of several brings its own in a .ttm file."""
        as_it_is = not together or own == replace(own, **plain)
        has_file = is_shape(name) or Path(name).is_file()
        return name if has_file and as_it_is else f"{kind.upper()}.ttm"

    words = []
    for choice in others if together else ():
        flag = "--competitor" if choice.competitor else "--template"
        words += [flag, source(choice.name, choice.kind, inputs.settings_of(choice))]
    for role, file in files.items():
        words += [f"--{role}", file or f"{role.upper()}.mrc"]
    command = descriptions.command_line(
        source(session.template_name, session.kind, settings),
        replace(settings, **plain) if together else settings,
        [str(session.tomogram.path or "TOMOGRAM.mrc")],
    )
    return f"{command} {shlex.join(words)}".strip()
