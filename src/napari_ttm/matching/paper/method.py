"""The paper's methods "ttm" and "ttm-ref": Frobenius peaks, then the tensor's rotation."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.field.tensor_field import (
    MAP_TOLERANCE,
    FieldKernels,
    MapParts,
    field_modes,
    frobenius_norm,
)
from napari_ttm.matching.paper.drift import between_voxels
from napari_ttm.matching.paper.matched_filter import MatchedFilter
from napari_ttm.matching.paper.orientation import TensorOrienter
from napari_ttm.matching.paper.threshold import Judgement, judge
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.area import AreaPart
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, measure_spectrum, variance
from napari_ttm.numerics.fourier import fourier_for
from napari_ttm.settings import Settings
from napari_ttm.template.normalisation import smoothing_response
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_LEAST_PEAKS = 200
_LEAST_VARIANCE = 0.1  # of a patch, over the typical one, so that padding scores low


class PaperMethod:
    """All that is prepared once for a match. Its methods may run on many threads."""

    step = 1

    def __init__(
        self, tomogram: Volume, template: TensorialTemplate, settings: Settings
    ) -> None:
        self.reader = Reader(tomogram)
        self.template = template
        self.halo = len(template.density) // 2 + 2  # h and the peak test take one each
        power = measure_spectrum(self.reader).power
        gain = smoothing_response(np.minimum(FREQUENCIES, 0.5))  # h is nearly isotropic
        self._least_variance = _LEAST_VARIANCE * variance(power * gain**2)
        self._filter = MatchedFilter(self.reader, template, power, _LEAST_VARIANCE)
        self.modes = field_modes(template.normalised(), 0 if settings.exact else MAP_TOLERANCE)
        self.kernels = cache(
            lambda shape: FieldKernels(self.modes, template.spherical_mask, fourier_for(shape))
        )
        self._refine = settings.method == "ttm-ref"

    def scan(
        self,
        block: Block,
        area: AreaPart,
        checkpoint: Callable[[], None],
        show: Callable[[MapParts], None] | None,
    ) -> Poses:
        """A block's peaks, scored by the Frobenius norm, which is blind to the contrast."""
        kernels = self.kernels(block.shape)
        spectrum = kernels.fourier.forward(self.reader.read(block.corner, block.shape))
        for frequencies in kernels.fourier.frequencies:
            spectrum *= smoothing_response(frequencies)[..., None, :]
        leading = kernels.correlate(spectrum, checkpoint)
        field = kernels.map_parts(spectrum, leading, self._least_variance, checkpoint)
        if show is not None:
            show(field)
        norm = frobenius_norm(field.isotropic, field.anisotropic)
        voxels, heights = find_peaks(norm, block.local_core)
        tops = voxels.astype(float) if self._refine else between_voxels(norm, voxels)
        unturned = np.broadcast_to(np.eye(3), (len(heights), 3, 3))
        peaks = Poses(heights, unturned, tops + block.corner[::-1])
        return peaks[area.contains((voxels + block.corner[::-1]).astype(float))]

    def merge(self, peaks: Poses, voxels: float) -> np.ndarray:
        """(P, 3) xyz of the highest peaks that keep their distance.

        P is as many masks as close packing fits into `voxels`.
        """
        count = max(int(np.sqrt(2) * voxels / (2 * self.template.radius) ** 3), _LEAST_PEAKS)
        centres = peaks.centres[: 20 * count]
        return centres[exclude(centres, self.template.exclusion_radius)[:count]]

    @cached_property
    def orienter(self) -> TensorOrienter:
        """Turns a peak into a pose."""
        return TensorOrienter(
            self.reader,
            self.template,
            self._refine,
            self._least_variance,
            self._filter.try_pose,
        )

    def judge(self, scores: np.ndarray, centres: np.ndarray) -> Judgement:
        """Judge distinct poses of `orienter`, by (N,) falling scores and (N, 3) xyz centres."""
        noise = self._filter.background
        ceiling = noise.ceiling(float(np.prod(self.reader.shape)))
        return judge(scores, self._filter.scores_at(centres), ceiling, noise.deviation)
