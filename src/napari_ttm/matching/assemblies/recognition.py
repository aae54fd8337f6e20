"""Tell from a template alone whether it is a piece of a filament or of a lattice."""

from __future__ import annotations

from dataclasses import replace

from napari_ttm.errors import InputError
from napari_ttm.matching.assemblies.helix import as_filament
from napari_ttm.matching.assemblies.motions import motion
from napari_ttm.matching.assemblies.net import as_lattice
from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.matching.assemblies.self_fit import Piece
from napari_ttm.settings import Settings
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate


def recognise(template: TensorialTemplate, assembly: str = "auto") -> Repeat | None:
    """How the template repeats, or None for a lone particle; see `Settings.assembly`."""
    if assembly == "none":
        return None
    if template.source_mask is not None or template.requested_radius is not None:
        # A mask may leave out the very neighbours that tell.
        unmasked = Settings(mirror=template.mirrored)
        template = build_template(template.source, template.voxel_size, unmasked)
    piece, repeat = Piece(template), None
    # A lattice comes first, since each of its rows is a filament too.
    if assembly != "filament":
        repeat = as_lattice(piece, lenient=assembly == "lattice")
    if repeat is None and assembly == "lattice":
        raise InputError(
            "The template shows no ring of neighbours, so its lattice is unknown; give an "
            "average that includes them, or set assembly to none.",
            "assembly",
        )
    if repeat is None:
        repeat, margin = as_filament(piece)
        if margin <= 0 and assembly == "auto":
            return None
    to_middle = motion(shifts=template.offset * template.voxel_size)
    return replace(repeat, frame=to_middle @ repeat.frame)
