"""The method "full": candidates from the tensor field, then a pose search at each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from napari_ttm.grids import frequency_axes, soft_step
from napari_ttm.matching.area import AreaPart
from napari_ttm.matching.artefacts import ArtefactTest, find_beads
from napari_ttm.matching.blocks import Block
from napari_ttm.matching.conditioning import Conditioning
from napari_ttm.matching.field import MAP_TOLERANCE, Field, FieldKernels, field_modes
from napari_ttm.matching.findings import Findings, Pose
from napari_ttm.matching.fitting import LEAST_VARIANCE, PoseFitter
from napari_ttm.matching.noise import noise_model
from napari_ttm.matching.peaks import find_peaks
from napari_ttm.matching.selection import exclude
from napari_ttm.matching.spectrum import FREQUENCIES, on_grid, variance
from napari_ttm.settings import Settings
from napari_ttm.splines import spline_response
from napari_ttm.template.normalisation import normalise
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Shape, Volume

_FIELD_BAND = (0.18, 0.25)  # cycles a voxel; what half resolution can hold
_KINSHIP = 0.55  # of the best scores, below which a find is no particle of their kind
_HOPELESS = 0.7  # of the level of a find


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
        self.noise = noise_model(model, self.conditioning.power, settings.tilt_range)
        self.halo = self.fitter.reach
        self.step = 1 if settings.exact else 2
        self._particle_voxels = float(self.template.envelope.sum())
        self._find_level = self.noise.ceiling(self._particle_voxels)
        self._artefacts = ArtefactTest(self.fitter.probe, self._find_level)
        self.chirality = self.fitter.chirality

        self._band = soft_step(FREQUENCIES, *_FIELD_BAND)
        self._least_variance = LEAST_VARIANCE * variance(
            self.conditioning.power * self._band**2
        )
        coarse = self.conditioning.model(self._band)
        self.modes = field_modes(
            normalise(coarse.density, self.template.envelope),
            0 if settings.exact else MAP_TOLERANCE,
        )
        self.kernels = cache(self._make_kernels)

    def _make_kernels(self, shape: Shape) -> tuple[FieldKernels, np.ndarray]:
        """The kernels, and the gain from a window's spectrum to theirs."""
        step = self.step
        kernels = FieldKernels(self.modes, self.template.spherical_mask, shape, step)
        gain = on_grid(
            np.interp(FREQUENCIES / step, FREQUENCIES, self._band), kernels.grid
        )
        for frequencies in frequency_axes(kernels.grid):
            gain *= spline_response(frequencies / step) / step
        return kernels, gain

    def transform(
        self, block: Block, checkpoint: Callable[[], None]
    ) -> tuple[Field, np.ndarray]:
        """A block's tensor field, and the spline coefficients of its voxels."""
        spectrum = self.conditioning.spectrum(block.corner, block.shape)
        kernels, gain = self.kernels(block.shape)
        z, y = (np.fft.fftfreq(n, 1 / n).round().astype(int) for n in gain.shape[:2])
        coarse = spectrum[z[:, None], y, : gain.shape[2]]
        coarse *= gain
        checkpoint()
        window = self.conditioning.coefficients(spectrum, block.shape)
        del spectrum
        return kernels.correlate(coarse, self._least_variance, checkpoint), window

    def candidates(
        self, block: Block, field: Field, area: AreaPart, sign: int
    ) -> np.ndarray:
        """(N, 3) xyz voxels of a block that may hold a particle, likeliest first."""
        voxels, _ = find_peaks(field.bound(sign), block.local_core, self.step)
        return voxels[area.is_near(self.reader.to_file(voxels + block.corner[::-1]))]

    def scan(
        self,
        block: Block,
        area: AreaPart,
        sign: int,
        checkpoint: Callable[[], None],
        show: Callable[[Field], None],
    ) -> Findings:
        """The poses in a block. `sign` is −1 for dark particles; `show` gets the field."""
        field, window = self.transform(block, checkpoint)
        show(field)
        voxels = self.candidates(block, field, area, sign)
        del field
        core = np.prod([part.stop - part.start for part in block.core])
        patience = int(np.clip(core / self._particle_voxels / 8, 24, 4000))
        found, level = self.follow(window, voxels, sign, patience, checkpoint)

        distinct = exclude(found.centres, self.template.exclusion_radius)
        for index in distinct[found.scores[distinct] >= level]:
            checkpoint()
            voxel = found.centres[index].round().astype(np.intp)
            patch = self.fitter.cut_patch(window, voxel, sign)
            mirrored = self.fitter.best_rival(patch, self.fitter.fit(patch, hand=-1))
            found.mirror_scores[index] = mirrored.score
        centres = self.reader.to_file(found.centres + block.corner[::-1])
        return replace(found, centres=centres)[area.contains(centres)]

    def follow(
        self,
        window: np.ndarray,
        voxels: np.ndarray,
        sign: int,
        patience: int,
        checkpoint: Callable[[], None],
    ) -> tuple[Findings, float]:
        """Fit candidates while they yield particles; also the score that counts as one.

        The walk ends after twice the rank of the last find, plus `patience`. Artefacts
        are dropped, and do not count against it.
        """
        poses: list[Pose] = []
        best: list[float] = []
        level, end = self._find_level, patience
        beads = find_beads(window, sign)
        for rank, voxel in enumerate(voxels):
            if rank >= end:
                break
            checkpoint()
            patch = self.fitter.cut_patch(window, voxel, sign)
            pose = self.fitter.fit(patch, hopeless=_HOPELESS * level)
            if pose.score >= level and self._artefacts.is_artefact(
                patch, pose, beads - voxel
            ):
                end += 1
                continue
            if pose.score >= level:
                pose = self.fitter.best_rival(patch, pose)
            poses.append(replace(pose, centre=pose.centre + voxel))
            if pose.score >= level:
                end = max(end, 2 * rank + patience)
                best = sorted([*best, pose.score])[-3:]
                if len(best) == 3:
                    level = max(level, _KINSHIP * best[0])
        return Findings.best_first([Findings.of(poses)]), level
