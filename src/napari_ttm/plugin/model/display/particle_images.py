"""Small pictures of particles. They are slow to cut, so worker threads ask for them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_ttm.matching.patches import Patches, slab_points
from napari_ttm.picks import Picks
from napari_ttm.plugin.model.display.slab_view import DisplayFilter
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

PLANES = {"xy": [0, 1, 2], "xz": [0, 2, 1], "yz": [1, 2, 0]}
"""The axes (0 is x) that run to the right, down, and through each view."""
_FIELD_OF_VIEW = 1.5  # mask diameters; a particle shows by its surroundings
_SURFACE_LEVEL = 0.3  # of the template's highest density, in a slab


class ParticleImages:
    """Square views about a particle's middle, with the tomogram's sign."""

    def __init__(self, tomogram: Volume, template: TensorialTemplate, contrast: str) -> None:
        self._tomogram, self._template = tomogram, template
        self.sign = -1 if contrast == "dark" else 1
        self.size = 2 * round(_FIELD_OF_VIEW * template.radius) + 1

    @cached_property
    def density(self) -> np.ndarray:
        """The template about c, with the tomogram's sign."""
        return self.sign * self._template.about_origin()

    @cached_property
    def patches(self) -> Patches:
        """Patches of the size of `density`."""
        return Patches(self._tomogram, len(self.density))

    def view(
        self, pick: Picks, display_filter: DisplayFilter, aligned: bool, plane: str = "xy"
    ) -> np.ndarray:
        """A slab through one pick, in the template's frame if `aligned`."""
        matrix, voxel_size = pick.rotations.as_matrix()[0], self._template.voxel_size
        frame = (matrix if aligned else np.eye(3))[:, PLANES[plane]]
        middle = pick.positions[0] + matrix @ self._template.offset
        margin = int(display_filter.low_pass / voxel_size / 3)  # lest the edges stay noisy
        image = self.patches.slab(
            middle, frame, self.size + 2 * margin, display_filter.half_slab(voxel_size)
        )
        inner = slice(margin, margin + self.size)
        return display_filter.smooth(image - image.mean(), voxel_size)[inner, inner]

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
