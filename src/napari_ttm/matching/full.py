"""The method "full": candidates from the tensor field, then a pose search at each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_ttm.matching.decision.noise import noise_model
from napari_ttm.matching.field.candidates import Candidates, halved_squares, rank_candidates
from napari_ttm.matching.field.tensor_field import Field, FieldKernels, field_modes
from napari_ttm.matching.pose.fitting import LEAST_VARIANCE, PoseFitter
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.area import AreaPart
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import Conditioning
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, on_grid, variance
from napari_ttm.matching.walk import Walker
from napari_ttm.numerics.grids import frequency_axes, soft_step
from napari_ttm.numerics.splines import spline_response
from napari_ttm.settings import Settings
from napari_ttm.template.masks import EDGE
from napari_ttm.template.normalisation import normalise
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Shape, Volume

_FIELD_BAND = (0.18, 0.25)  # cycles a voxel; what half resolution can hold
_RANK_TOLERANCE = 0.05  # a bound for the worst patch; real ones change by under 1%
_PATIENCE = 0.06  # failed candidates, for each particle that a block has room for
_LEAST_PATIENCE = 24
_SMALL_PARTICLE = 10_000  # voxels


class Transformed(NamedTuple):
    """A block's spline coefficients, its field, and its local energy on that grid."""

    window: np.ndarray
    field: Field
    energy: np.ndarray


class FullMethod:
    """All that is prepared once for a match. `scan` may run on many threads."""

    def __init__(
        self, tomogram: Volume, template: TensorialTemplate, settings: Settings
    ) -> None:
        self.conditioning = Conditioning(tomogram, template, settings)
        self.reader = self.conditioning.reader
        self.template = self.conditioning.template
        model = self.conditioning.model()
        self.fitter = PoseFitter(model, settings.tilt_range)
        measured = None
        if settings.tilt_range is not None:
            measured = (
                np.ptp(settings.tilt_range) / 180 * float(self.fitter.wedge.shares.sum() or 1)
            )
        self.noise = noise_model(model, self.conditioning.power, measured)
        self.halo = int(np.ceil(self.template.radius + EDGE))
        self.step = 1 if settings.exact else 2
        self._particle_voxels = float(self.template.envelope.sum())
        self.walker = Walker(
            self.fitter,
            self.noise.ceiling(500 * self._particle_voxels),
            self.template.exclusion_radius,
        )
        self.chirality = self.fitter.chirality

        self._band = soft_step(FREQUENCIES, *_FIELD_BAND)
        self._least_variance = LEAST_VARIANCE * variance(
            self.conditioning.power * self._band**2
        )
        coarse = self.conditioning.model(self._band)
        self.modes = field_modes(
            normalise(coarse.density, self.template.envelope),
            0 if settings.exact else _RANK_TOLERANCE,
        )
        self._kernels: dict[Shape, tuple[FieldKernels, np.ndarray]] = {}

    def kernels(self, shape: Shape) -> tuple[FieldKernels, np.ndarray]:
        """The kernels, and the gain from a window's spectrum to theirs; made once."""
        if shape not in self._kernels:
            self._kernels[shape] = self._make_kernels(shape)
        return self._kernels[shape]

    def _make_kernels(self, shape: Shape) -> tuple[FieldKernels, np.ndarray]:
        step = self.step
        kernels = FieldKernels(self.modes, self.template.spherical_mask, shape, step)
        gain = on_grid(np.interp(FREQUENCIES / step, FREQUENCIES, self._band), kernels.grid)
        for frequencies in frequency_axes(kernels.grid):
            gain *= spline_response(frequencies / step) / step
        return kernels, gain

    def transform(
        self, block: Block, frobenius: bool, checkpoint: Callable[[], None]
    ) -> Transformed:
        """Condition a block, and compute its tensor field."""
        spectrum = self.conditioning.spectrum(block.corner, block.shape)
        kernels, gain = self.kernels(block.shape)
        z, y = (np.fft.fftfreq(n, 1 / n).round().astype(int) for n in gain.shape[:2])
        coarse = spectrum[z[:, None], y, : gain.shape[2]]
        coarse *= gain
        checkpoint()
        window = self.conditioning.coefficients(spectrum, block.shape)
        del spectrum
        field = kernels.correlate(coarse, self._least_variance, frobenius, checkpoint)
        return Transformed(window, field, self._local_energy(window))

    def _local_energy(self, window: np.ndarray) -> np.ndarray:
        """The squared window, blurred to the particle's core, on the field's grid."""
        squares = halved_squares(window) if self.step == 2 else window**2
        sigma = self.template.radius / 3.2 / self.step
        lag = (self.step - 1) / 2 / self.step  # a cell's centre is past its first voxel
        spectrum = fft.rfftn(squares)
        for k in frequency_axes(squares.shape):
            spectrum *= np.exp(-2 * (np.pi * sigma * k) ** 2 - 2j * np.pi * lag * k)
        return fft.irfftn(spectrum, squares.shape, overwrite_x=True)

    def candidates(
        self, block: Block, maps: Transformed, area: AreaPart, sign: int
    ) -> Candidates:
        """The voxels of a block that may hold a particle, likeliest first."""
        ranked = rank_candidates(maps.field, maps.energy, block.local_core, self.step, sign)
        points = self.reader.to_file(ranked.voxels + block.corner[::-1])
        return ranked.only(area.is_near(points))

    def scan(
        self,
        block: Block,
        area: AreaPart,
        sign: int,
        checkpoint: Callable[[], None],
        show: Callable[[Field], None] | None,
    ) -> Poses:
        """The poses in a block. `sign` is −1 when dark; `show` is given the field."""
        maps = self.transform(block, show is not None, checkpoint)
        if show is not None:
            show(maps.field)
        candidates, window = self.candidates(block, maps, area, sign), maps.window
        del maps
        core = np.prod([part.stop - part.start for part in block.core])
        # Small particles rank less well, and cost less to try.
        generosity = np.sqrt(max(_SMALL_PARTICLE / self._particle_voxels, 1))
        patience = int(
            max(_PATIENCE * generosity * core / self._particle_voxels, _LEAST_PATIENCE)
        )
        found = self.walker.walk(window, candidates, sign, patience, checkpoint)
        centres = self.reader.to_file(found.centres + block.corner[::-1])
        inside = area.contains(centres)
        found = found[inside]
        self.walker.try_mirror(window, found, sign, checkpoint)
        return replace(found, centres=centres[inside])
