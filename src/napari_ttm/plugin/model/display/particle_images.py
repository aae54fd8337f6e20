"""Small pictures of particles. They are slow to cut, so worker threads ask for them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from napari_ttm.imaging import contrast_transfer, is_measured
from napari_ttm.matching.patches import Patches, slab_points
from napari_ttm.matching.result import MatchResult
from napari_ttm.matching.tomogram.missing_wedge import Tilts, settle_tilts
from napari_ttm.picks import Picks
from napari_ttm.plugin.model.display.slab_view import DisplayFilter
from napari_ttm.plugin.model.lazy_array import slab_of
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

PLANES = {"xy": [0, 1, 2], "xz": [0, 2, 1], "yz": [1, 2, 0]}
"""The axes (0 is x) that run to the right, down, and through each view."""
_FIELD_OF_VIEW = 1.5  # mask diameters; a particle shows by its surroundings
_WEDGE_BOX = 96  # voxels a side, from which the missing wedge is read
_SURFACE_LEVEL = 0.3  # of the template's highest density, in a slab


class ParticleImages:
    """Square views about a particle's middle, with the tomogram's sign."""

    def __init__(
        self, tomogram: Volume, template: TensorialTemplate, result: MatchResult
    ) -> None:
        self._tomogram, self._template = tomogram, template
        self._settings, self.sign = result.settings, -1 if result.contrast == "dark" else 1
        self.size = 2 * round(_FIELD_OF_VIEW * template.radius) + 1

    @cached_property
    def density(self) -> np.ndarray:
        """The template about c, with the tomogram's sign."""
        return self.sign * self._template.about_origin()

    @cached_property
    def patches(self) -> Patches:
        """Patches of the size of `density`."""
        return Patches(self._tomogram, len(self.density))

    @cached_property
    def tilts(self) -> Tilts | None:
        """As given for the match, or else as the middle of the tomogram shows them."""
        sides = [min(length, _WEDGE_BOX) for length in self._tomogram.shape]
        middle = [
            slice((n - s) // 2, (n + s) // 2)
            for n, s in zip(self._tomogram.shape, sides, strict=True)
        ]
        box = np.nan_to_num(np.asarray(self._tomogram.data[tuple(middle)], dtype=np.float32))
        z, y, x = np.ix_(*map(np.hanning, box.shape))
        return settle_tilts(
            np.abs(fft.rfftn((box - box.mean()) * z * y * x)) ** 2, self._settings
        )[0]

    def view(
        self, pick: Picks, display_filter: DisplayFilter, aligned: bool, plane: str = "xy"
    ) -> np.ndarray:
        """A slab through one pick, in the template's frame if `aligned`."""
        matrix, voxel_size = pick.rotations.as_matrix()[0], self._template.voxel_size
        frame = (matrix if aligned else np.eye(3))[:, PLANES[plane]]
        middle = pick.positions[0] + matrix @ self._template.offset
        margin = self._margin(display_filter)
        image = self.patches.slab(
            middle, frame, self.size + 2 * margin, display_filter.half_slab(voxel_size)
        )
        return self._filtered(image, display_filter)

    def expected(
        self, pick: Picks, display_filter: DisplayFilter, aligned: bool
    ) -> list[np.ndarray]:
        """The template as `view` would show it in each of the `PLANES`, without noise.

        It is at the pick's pose, and has passed through the missing wedge and the CTF.
        """
        template, matrix = self._template, pick.rotations.as_matrix()[0]
        density, side = (
            template.density * template.envelope,
            self.size + 2 * self._margin(display_filter),
        )
        if not aligned:
            back, middle = matrix.T[::-1, ::-1], np.full(3, len(density) // 2)
            density = ndimage.affine_transform(density, back, middle - back @ middle, order=1)
        grid = fft.next_fast_len(max(side, len(density)), real=True)
        kz, ky, kx = np.ix_(fft.fftfreq(grid), fft.fftfreq(grid), fft.rfftfreq(grid))
        transfer = contrast_transfer(
            np.sqrt(kx**2 + ky**2 + kz**2) / template.voxel_size, self._settings
        )
        if self.tilts:
            rows = (matrix if aligned else np.eye(3))[[0 if self.tilts.axis == "y" else 1, 2]]
            across, along_beam = (x * kx + y * ky + z * kz for x, y, z in rows)
            transfer = transfer * is_measured(across, along_beam, self.tilts[:2])
        seen = fft.irfftn(fft.rfftn(self.sign * density, (grid,) * 3) * transfer, (grid,) * 3)
        seen = np.roll(seen, side // 2 - len(density) // 2, axis=(0, 1, 2))[:side, :side, :side]
        half = display_filter.half_slab(template.voxel_size)
        return [
            self._filtered(slab_of(seen, axis, side // 2, half).mean(axis), display_filter)
            for axis in range(3)
        ]

    def _margin(self, display_filter: DisplayFilter) -> int:
        """Voxels that are cut with a view, lest its edges stay noisy."""
        return int(display_filter.low_pass / self._template.voxel_size / 3)

    def _filtered(self, image: np.ndarray, display_filter: DisplayFilter) -> np.ndarray:
        inner = slice(margin := self._margin(display_filter), margin + self.size)
        smooth = display_filter.smooth(image - image.mean(), self._template.voxel_size)
        return smooth[inner, inner]

    def silhouette(
        self, pick: Picks, display_filter: DisplayFilter, aligned: bool, plane: str
    ) -> np.ndarray:
        """The template at the pick's pose in the same view; above 0.5 inside it."""
        template = self._template
        frame = (np.eye(3) if aligned else pick.rotations.as_matrix()[0].T)[:, PLANES[plane]]
        points = slab_points(frame, self.size, display_filter.half_slab(template.voxel_size))
        image = ndimage.map_coordinates(
            template.density * template.envelope, points + len(template.density) // 2, order=1
        ).mean(axis=0)
        image = ndimage.gaussian_filter(image, 0.7)
        return image / (2 * _SURFACE_LEVEL * max(image.max(), 1e-12))


def score_bands(rows: np.ndarray, suggested: int, count: int) -> list[np.ndarray]:
    """Split the best rows into equal bands that reach as far again past the suggested.

    Bands are equal in number, so that their averages are equally noisy.
    """
    least = 5  # rows a band; an average of fewer shows little
    size = min(max(round(2 * suggested / count), least), len(rows) // count) or 1
    return [rows[at : at + size] for at in range(0, min(size * count, len(rows)), size)]
