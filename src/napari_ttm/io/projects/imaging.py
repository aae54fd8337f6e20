"""The imaging settings in use for a tomogram, and where each came from."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_ttm.errors import InputError, held_warnings, warn
from napari_ttm.io.geometry import SAME_SIZE, Geometry
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.projects.metadata import Metadata
from napari_ttm.io.volumes import read_outline, read_tomogram
from napari_ttm.plausibility import check_units
from napari_ttm.settings import Settings
from napari_ttm.volume import Volume

_ALWAYS = {
    "tilt_range": ("tilt range", "{0[0]:g}° to {0[1]:g}°"),
    "defocus": ("defocus", "{:g} µm"),
    "voxel_size": ("voxel size", "{:g} Å"),
}
_OPTICS = {
    "voltage": ("voltage", "{:g} kV"),
    "spherical_aberration": ("Cs", "{:g} mm"),
    "amplitude_contrast": ("amplitude contrast", "{:g}"),
    "phase_shift": ("phase shift", "{:g}°"),
    "phase_flipped": ("phases flipped", "{}"),
}


@dataclass(frozen=True)
class Imaged:
    """A tomogram with its settings completed. `lines` say what is in use, and from where."""

    volume: Volume
    voxel_size: float
    settings: Settings
    geometry: Geometry
    lines: tuple[str, ...]


def open_tomogram(metadata: Metadata, settings: Settings, given: Mapping[str, str]) -> Imaged:
    """Complete `settings` from the metadata and the header.

    `given` says where the user set each setting that was set. Those are kept.
    """
    taken = {k: v for k, v in metadata.values.items() if k not in given and k != "voxel_size"}
    origins = {key: metadata.sources[key] for key in taken} | dict(given)
    settings = replace(settings, **taken)
    if settings.voxel_size and metadata.chosen and _has_size(metadata, settings.voxel_size):
        settings = replace(settings, voxel_size=None)
        origins.pop("voxel_size", None)
    if settings.voxel_size is None and (stated := project_voxel_size(metadata)):
        settings = replace(settings, voxel_size=stated)
        origins["voxel_size"] = metadata.sources["voxel_size"]
    origins.setdefault("voxel_size", f"the header of {metadata.tomogram.name}")
    volume, size = read_tomogram(metadata.tomogram, settings.voxel_size, metadata.other_half)
    check_units(settings, size)
    lines = _describe(replace(settings, voxel_size=size), origins, metadata)
    return Imaged(volume, size, settings, geometry_of(metadata, size), lines)


def geometry_of(metadata: Metadata, voxel_size: float | None = None) -> Geometry:
    """A tomogram's geometry, from its file and its project.

    `voxel_size`, in Å, is what the user calls it. A project's coordinates go by its own
    size, unless the two are so far apart that the user must be correcting it.
    """
    shape, header, layout = read_outline(metadata.tomogram)
    with held_warnings():
        own = project_voxel_size(metadata) or header
    in_project = metadata.placement is not None or "voxel_size" in metadata.values
    if voxel_size and not (own and in_project and abs(own / voxel_size - 1) <= SAME_SIZE):
        own = voxel_size
    return metadata.geometry(own, shape, layout)


def geometry_of_volume(volume: Volume) -> Geometry | None:
    """That of the file that a volume shows; None if it shows none, or only a part of one."""
    with suppress(InputError):
        if volume.path and read_outline(volume.path).shape == volume.shape:
            return geometry_of(find_metadata(volume.path), volume.voxel_size)
    return None


def _has_size(metadata: Metadata, wanted: float) -> bool:
    """Whether a chosen tomogram's voxel size is known. It must then be the one asked for."""
    own = project_voxel_size(metadata) or read_outline(metadata.tomogram).voxel_size
    if own and abs(own / wanted - 1) > SAME_SIZE:
        raise InputError(
            f"{metadata.tomogram.name} is at {own:g} Å, and its project has none at "
            f"{wanted:g} Å; leave the voxel size out, or name the files if theirs is wrong.",
            "voxel_size",
        )
    return own is not None


def project_voxel_size(metadata: Metadata) -> float | None:
    """The project's voxel size in Å, if it is to be used rather than the header's."""
    if (stated := metadata.values.get("voxel_size")) is None:
        return None
    if (header := read_outline(metadata.tomogram).voxel_size) is None:
        return float(stated)
    if metadata.overrides_header:
        return stated if abs(stated / header - 1) > 1e-5 else None
    if abs(stated / header - 1) > 0.01:
        warn(
            f"The header of {metadata.tomogram.name} gives a voxel size of {header:g} Å, which "
            f"is used, but {metadata.sources['voxel_size']} gives {stated:g} Å."
        )
    return None


def _describe(
    settings: Settings, origins: Mapping[str, str], metadata: Metadata
) -> tuple[str, ...]:
    def phrase(key: str, label: str, form: str) -> str:
        value: Any = getattr(settings, key)
        if value is None:
            return f"{label}: not given" + ", so there is no CTF" * (key == "defocus")
        text = f"{label}: {form.format(value)}, from {origins.get(key, 'the default')}"
        other = metadata.values.get(key, value)
        if other != value and not np.allclose(other, value, rtol=0.01):
            text += f" (but {form.format(other)} in {metadata.sources[key]})"
        return text

    lines = [phrase(key, *about) for key, about in _ALWAYS.items()]
    if settings.tilt_axis != "y":
        lines.insert(1, phrase("tilt_axis", "tilt axis", "{}"))
    usual = Settings()
    for key, about in _OPTICS.items() if settings.defocus is not None else ():
        if getattr(settings, key) != getattr(usual, key):
            lines.append(phrase(key, *about))
    if metadata.other_half:
        lines.append(f"tomogram: {metadata.tomogram.name} plus {metadata.other_half.name}")
    return tuple(f"{line[0].upper()}{line[1:]}." for line in lines)
