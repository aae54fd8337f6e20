"""The working grid: as coarse as the information in the tomogram allows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from napari_ttm.matching.decision.noise import score_deviation
from napari_ttm.matching.pose.envelope import frequency_holding, prior_envelope, useful_cutoff
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning
from napari_ttm.matching.tomogram.spectrum import DEFAULT_CUTOFF
from napari_ttm.settings import Settings
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_LARGEST_RADIUS = 26  # voxels, of a template on the reference grid
_LEAST_RADIUS = 7  # voxels; the soft edge of a smaller template's mask would outweigh it
_KEPT_SIGNAL = 0.92  # of the template's energy, which is 96% of its signal over the noise
_ALWAYS_KEPT = 29.0  # Å; a learnt filter may find more up to here than the typical one expects
_WORTH_RESAMPLING = 1.2  # a smaller ratio saves less than resampling takes


@dataclass(frozen=True, eq=False)
class WorkingTemplate:
    """A `template` on the grid of a `conditioning`; `dilution` is as in `Model`.

    Where the grid is coarser than the reference grid, `reference` is the template on that.
    """

    conditioning: Conditioning
    template: TensorialTemplate
    dilution: float = 1.0
    reference: WorkingTemplate | None = None

    @property
    def offset(self) -> np.ndarray:
        """`TensorialTemplate.offset` in the file's voxels."""
        return self.template.offset * self.conditioning.reader.binning

    def model(self, band: Band, envelope: np.ndarray | float) -> Model:
        """The template in a band, under an envelope at `spectrum.FREQUENCIES`."""
        dilution = self.dilution * band.direction_gain**2
        return Model(self.template, band.template_gain * envelope, band.cutoff, dilution)

    def prior(self) -> np.ndarray:
        """The envelope to expect before any particle is seen."""
        return prior_envelope(self.conditioning, self.template.radius)

    def useful_band(self, envelope: np.ndarray, direction_gain: float = 1.0) -> Band:
        """The band that holds the signal under this envelope, unless the user has chosen."""
        widest, chosen = self.conditioning.widest, self.conditioning.settings.low_pass
        cutoff = widest.cutoff if chosen else useful_cutoff(self.model(widest, envelope))
        return Band(self.conditioning, cutoff, direction_gain)


def on_working_grids(
    tomogram: Volume, templates: Mapping[str, TensorialTemplate], settings: Settings
) -> dict[str, WorkingTemplate]:
    """The templates, largest first. Those that call for nearly one grid share it.

    Scores keep the scale that they have on the *reference grid*: the file's, binned by a
    whole number only where the template is very large.
    """
    kinds = sorted(templates, key=lambda kind: -templates[kind].envelope.sum())

    @cache
    def conditioning_for(binning: float, members: tuple[str, ...]) -> Conditioning:
        radius = max(built(kind, binning).radius for kind in members)
        return Conditioning(tomogram, binning, radius, settings)

    @cache
    def built(kind: str, binning: float) -> TensorialTemplate:
        return build_template(templates[kind], templates[kind].voxel_size * binning)

    def placed(kind: str, binnings: Mapping[str, float]) -> WorkingTemplate:
        binning = binnings[kind]
        members = tuple(other for other in kinds if binnings[other] == binning)
        return WorkingTemplate(conditioning_for(binning, members), built(kind, binning))

    finest = {kind: _reference_binning(tomogram, templates[kind], settings) for kind in kinds}
    references = {kind: placed(kind, finest) for kind in kinds}
    wanted = {kind: finest[kind] * _coarsening(references[kind]) for kind in kinds}
    shared = {
        kind: min(
            b
            for b in wanted.values()
            if max(wanted[kind] / _WORTH_RESAMPLING, finest[kind]) <= b
        )
        for kind in kinds
    }
    chosen = {}
    for kind in kinds:
        working, reference = placed(kind, shared), references[kind]
        if shared[kind] != finest[kind]:
            dilution = max((_deviation(working) / _deviation(reference)) ** 2, 1.0)
            working = replace(working, dilution=dilution, reference=reference)
        chosen[kind] = working
    return chosen


def on_working_grid(
    tomogram: Volume, template: TensorialTemplate, settings: Settings
) -> WorkingTemplate:
    """`on_working_grids` for one template."""
    return on_working_grids(tomogram, {"": template}, settings)[""]


def _reference_binning(
    tomogram: Volume, template: TensorialTemplate, settings: Settings
) -> float:
    binning = int(np.ceil(template.radius / _LARGEST_RADIUS))
    if settings.low_pass is not None:
        binning = min(binning, int(DEFAULT_CUTOFF * settings.low_pass / template.voxel_size))
    return max(min(binning, min(tomogram.shape) // 4), 1)


def _coarsening(reference: WorkingTemplate) -> float:
    """By how much the reference grid is finer than the detail that is of use."""
    conditioning = reference.conditioning
    low_pass = conditioning.settings.low_pass
    ratio = min(
        DEFAULT_CUTOFF * min(low_pass or np.inf, _ALWAYS_KEPT) / conditioning.voxel_size,
        reference.template.radius / _LEAST_RADIUS,
        min(conditioning.reader.shape) / 4,
    )
    if low_pass is None and ratio >= _WORTH_RESAMPLING:
        model = reference.model(conditioning.widest, reference.prior())
        ratio = min(ratio, DEFAULT_CUTOFF / frequency_holding(model, _KEPT_SIGNAL))
    return float(ratio) if ratio >= _WORTH_RESAMPLING else 1


def _deviation(working: WorkingTemplate) -> float:
    """Of a score in noise, under the typical envelope."""
    prior = working.prior()
    band = working.useful_band(prior)
    return score_deviation(working.model(band, prior), band.power)
