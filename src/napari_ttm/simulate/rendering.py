"""Place particles in a volume, and image it."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from napari_ttm.imaging import contrast_transfer, is_measured
from napari_ttm.numerics.grids import frequency_axes, frequency_radii
from napari_ttm.settings import Settings
from napari_ttm.volume import Shape

VOXEL_SIZE = 10.0


def scatter(
    shape: Shape, count: int, spacing: float, margin: float, rng: np.random.Generator
) -> np.ndarray:
    """Up to `count` random xyz points, `spacing` apart and `margin` from the faces."""
    chosen = np.empty((0, 3))
    for point in rng.uniform(margin, np.array(shape[::-1]) - margin, (50 * count, 3)):
        if len(chosen) < count and np.all(np.linalg.norm(chosen - point, axis=1) > spacing):
            chosen = np.vstack([chosen, point])
    return chosen


def plant(
    volume: np.ndarray,
    template: np.ndarray,
    positions: np.ndarray,
    rotations: Rotation,
    order: int = 3,
) -> None:
    """Add copies of a zyx template to `volume`, at x = R (x_template − n // 2) + p.

    This uses SciPy's interpolation, which shares no code with the matcher's. An `order`
    of 1 is several times faster than cubic splines, and blurs a little.
    """
    coefficients = np.pad(template, 4)
    if order > 1:
        coefficients = ndimage.spline_filter(coefficients, order, mode="mirror")
    origin = np.array(template.shape) // 2 + 4
    filled = np.argwhere(np.abs(template) > 1e-3 * np.abs(template).max()) + 4
    reach = int(np.linalg.norm(filled - origin, axis=1).max()) + 3
    for position, matrix in zip(positions[:, ::-1], rotations.as_matrix(), strict=True):
        low = np.maximum(position.round().astype(int) - reach, 0)
        high = np.minimum(position.round().astype(int) + reach + 1, volume.shape)
        inverse = matrix.T[::-1, ::-1]
        volume[tuple(map(slice, low, high))] += ndimage.affine_transform(
            coefficients,
            inverse,
            offset=origin + inverse @ (low - position),
            output_shape=tuple(high - low),
            order=order,
            prefilter=False,
        )


def image(
    density: np.ndarray, settings: Settings, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """A zyx density under the CTF, white noise of deviation `noise`, then the wedge."""
    spectrum = fft.rfftn(density)
    spectrum *= contrast_transfer(frequency_radii(density.shape) / VOXEL_SIZE, settings)
    spectrum += fft.rfftn(noise * rng.standard_normal(density.shape, dtype=np.float32))
    if settings.tilt_range:
        kz, _, kx = frequency_axes(density.shape)
        spectrum *= is_measured(kx, kz, settings.tilt_range)
    return fft.irfftn(spectrum, density.shape).astype(np.float32)
