"""Settings that are valid, but look like a slip of unit."""

from __future__ import annotations

import math

from napari_ttm.errors import InputError, warn
from napari_ttm.settings import Settings

_LEAST_DEFOCUS = 0.01  # µm; no microscope holds focus more closely
_LEAST_ABERRATION = 1e-4  # mm; corrected microscopes have 0.001 to 0.1
_LENGTHS = {"low_pass": 1.99, "high_pass": 3, "min_distance": 1}  # the least, in voxels


def check_units(settings: Settings, voxel_size: float) -> None:
    """Refuse a value that can only be in another unit, and warn of one that may be."""
    if settings.tilt_range and (tilts := settings.tilt_range)[1] - tilts[0] <= math.pi:
        low, high = map(math.degrees, tilts)
        raise InputError(
            f"The tilt range {tilts[0]:g} to {tilts[1]:g} looks like radians; give degrees, "
            f"such as {low:.0f} {high:.0f}.",
            "tilt_range",
        )
    if settings.defocus and settings.defocus < _LEAST_DEFOCUS:
        raise InputError(
            f"A defocus of {settings.defocus:g} µm looks like metres or millimetres; give µm.",
            "defocus",
        )
    for name, least in _LENGTHS.items():
        if (value := getattr(settings, name)) and value < least * voxel_size:
            _doubt(
                f"The {name.replace('_', ' ')} of {value:g} Å is only {value / voxel_size:.2g} "
                f"voxels of {voxel_size:g} Å; give Å, not a frequency, nm or voxels."
            )
    if 0 < settings.phase_shift <= math.pi + 0.01:
        _doubt(
            f"The phase shift is {settings.phase_shift:g}°; check that it is not in radians."
        )
    aberration = settings.spherical_aberration
    if 0 < aberration < _LEAST_ABERRATION or math.isclose(aberration, 2.7e-3):
        _doubt(
            f"The spherical aberration is {aberration:g} mm; check that it is not in metres."
        )


def _doubt(message: str) -> None:
    warn(message)
