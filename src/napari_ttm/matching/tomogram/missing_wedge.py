"""The missing wedge that a tomogram's own spectrum shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ttm.imaging import is_measured
from napari_ttm.settings import Settings, TiltAxis

_ANGLES = np.arange(-90.0, 90.0)
_RADII = np.linspace(0.17, 0.33, 6)  # cycles a voxel; nearer 0, a small box blurs the angle
_ALONG_AXIS = np.linspace(-0.15, 0.15, 7)
_EMPTY = 0.1  # of the typical power; a plain wedge has less
_EDGE_LEVEL = 0.07  # likewise
_BLUR = 3.0  # degrees by which a box's window spreads the power past an edge
_OTHER_AXIS = 4  # times the power, for the other tilt axis to be believed
_LEAST_SIDE = 24  # voxels of a box, to resolve a wedge
_TOLERANCE = 9.0  # degrees; a tilt step, and the blur of a small box, with room to spare


class Tilts(NamedTuple):
    """The lowest and highest tilt, in degrees, signed as in `imaging.is_measured`."""

    low: float
    high: float
    axis: TiltAxis = "y"

    def measure(self, kz: np.ndarray, ky: np.ndarray, kx: np.ndarray) -> np.ndarray:
        """Whether they measure each of these frequencies."""
        return is_measured(kx if self.axis == "y" else ky, kz, self[:2])

    def __str__(self) -> str:
        return f"{self.low:.0f}° to {self.high:.0f}° about {self.axis}"


def settle_tilts(power: np.ndarray, settings: Settings) -> tuple[Tilts | None, list[str]]:
    """The tilts to model, and notes. `power` is that of a zyx box, on the grid of `rfftn`.

    Where the settings contradict a plain wedge, the tomogram is believed.
    """
    own = measure_tilts(power, settings.tilt_axis)
    if settings.tilt_range is None:
        return own, [f"Tilt range: about {own}, read from the spectrum."] if own else []
    given = Tilts(*settings.tilt_range, settings.tilt_axis)
    if own is None or (
        own.axis == given.axis
        and max(abs(own.low - given.low), abs(own.high - given.high)) <= _TOLERANCE
    ):
        return given, []
    return own, [
        f"Warning: the tilt range is given as {given}, but the tomogram's missing wedge shows "
        f"about {own}, which was used instead; check the range, its sign and the tilt axis."
    ]


def measure_tilts(power: np.ndarray, axis: TiltAxis) -> Tilts | None:
    """The tilts at which the power ends; None unless there is a plain wedge.

    `axis` is the likelier tilt axis, which is kept unless it is plainly wrong.
    """
    if min(power.shape[:2]) < _LEAST_SIDE or power.shape[2] <= _LEAST_SIDE // 2:
        return None
    # In the plane that holds the true axis, only the zero tilt is measured.
    other: TiltAxis = "x" if axis == "y" else "y"
    moderate = np.abs(np.abs(_ANGLES) - 25) < 10
    own, others = (
        _power_by_tilt(power, a, np.zeros(1))[moderate].mean() for a in (axis, other)
    )
    axis = other if others > _OTHER_AXIS * own else axis
    profile = _power_by_tilt(power, axis, _ALONG_AXIS)
    floor = profile.min()
    # Reconstructions weight high tilts down, so an edge is where the power leaves its floor.
    measured = np.flatnonzero(profile > floor + _EDGE_LEVEL)
    if floor > _EMPTY or not 0 < len(measured) < len(profile) - 2 * _TOLERANCE:
        return None
    if measured[0] == 0 or measured[-1] == len(profile) - 1 or np.any(np.diff(measured) > 1):
        return None
    low, high = _ANGLES[measured[[0, -1]]] + (_BLUR, -_BLUR)
    return Tilts(float(low), float(high), axis) if high - low > _TOLERANCE else None


def _power_by_tilt(power: np.ndarray, axis: TiltAxis, heights: np.ndarray) -> np.ndarray:
    """At `_ANGLES`, over the power that the better measured directions have.

    `heights` are the frequencies along the axis, in cycles a voxel.
    """
    radius, along, angle = np.meshgrid(_RADII, heights, np.radians(_ANGLES), indexing="ij")
    kz, across = radius * np.sin(angle), radius * np.cos(angle)
    ky, kx = (along, across) if axis == "y" else (across, along)
    sides = (*power.shape[:2], 2 * (power.shape[2] - 1))
    half = np.where(kx < 0, -1, 1)  # rfftn holds the other half
    indices = [k * half * side for k, side in zip((kz, ky, kx), sides, strict=True)]
    rings = ndimage.map_coordinates(power, indices, order=1, mode="grid-wrap")
    profile = np.mean(rings / (rings.mean(axis=2, keepdims=True) + 1e-30), axis=(0, 1))
    return profile / max(np.percentile(profile, 85), 1e-30)
