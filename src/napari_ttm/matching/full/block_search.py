"""The search of one block: the tensor field, the sweep, the polish and the artefact test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.decision.decoys import search_with_decoys
from napari_ttm.matching.decision.places import Rules
from napari_ttm.matching.decision.screening import Screening
from napari_ttm.matching.field.sites import Evidence, FieldStage, LocalWeights
from napari_ttm.matching.field.tensor_field import (
    Field,
    FieldKernels,
    MapParts,
    field_modes,
    leading_modes,
)
from napari_ttm.matching.full.rounds import Averages
from napari_ttm.matching.pose.cuts import Cuts, Effort, Stage
from napari_ttm.matching.pose.fitting import LEAST_VARIANCE
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.sweep import Lattice
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, at_radii, on_grid, variance
from napari_ttm.numerics.fourier import Fourier, fourier_for
from napari_ttm.numerics.grids import soft_step
from napari_ttm.numerics.splines import spline_response
from napari_ttm.template.masks import EDGE
from napari_ttm.template.normalisation import normalise
from napari_ttm.volume import Shape

_FIELD_BAND = (0.18, 0.25)  # cycles a voxel; what half resolution can hold
_RANK_TOLERANCE = 0.05  # a bound for the worst patch; real ones change by under 1%
_ROUND = 0.985  # of a template's energy in its spherical average
_FLOOR_VOXELS = 1e6  # the ceiling of so many: noise makes one place in ten million voxels
_WORK = 15_000  # multiplications a voxel for each stage, which bounds a search's time
_SPARE = 2e-6  # places a voxel
_LEAST_SPARE, _LEAST_VOXELS = 300, 1e6  # for a whole tomogram, since they take only a moment
_PEAKS_PER_SPARE = 4  # of the field, which ranks false places only roughly
_INSET = 3  # voxels; nearer a core's face, the best site may be the next block's

Wanted = Callable[[np.ndarray], np.ndarray]
"""From (N, 3) xyz sites of a block to (N,) whether to search them."""


@dataclass(frozen=True, eq=False)
class View:
    """A conditioned block, in which particles are bright.

    `weights`, on its even voxels, turn a product with a patch into a score.
    """

    block: Block
    window: np.ndarray
    lattice: Lattice
    weights: np.ndarray
    field: Field
    map_parts: MapParts | None

    def invert(self) -> None:
        """Turn the contrast around, in place."""
        for values in (self.window, self.lattice.padded, self.field.isotropic):
            np.negative(values, out=values)

    def weights_at(self, sites: np.ndarray) -> np.ndarray:
        """(N,) at any (N, 3) xyz voxels of the block."""
        x, y, z = np.clip(sites // 2, 0, np.array(self.weights.shape[::-1]) - 1).T
        return self.weights[z, y, x]


class BlockSearch:
    """One model in one band of a tomogram. Its methods may run on many threads.

    The field is computed on every `step`-th voxel.

    Attributes
    ----------
    lowest_floor : the score at which false places become too many to be worth finding.
    averages : what `model` was averaged from, in a further round.
    """

    breadth = 1.0
    """How many times the usual number of sites may be swept."""
    leaves_sheets = True
    """Whether `clean` leaves membranes in a window, where they can mislead the search."""

    def __init__(self, conditioning: Conditioning, band: Band, model: Model, step: int = 2):
        self.conditioning, self.reader = conditioning, conditioning.reader
        self.band, self.model, self.template, self.step = band, model, model.template, step
        self.averages: Averages | None = None
        self.search, self.noise = search_with_decoys(model, conditioning.tilts, band.power)
        self.lowest_floor = self.noise.ceiling(_FLOOR_VOXELS)
        self.halo = int(np.ceil(self.template.radius + EDGE))
        self.screening = Screening(self.search, self.noise.deviation, conditioning.tilts)
        self._field_band = soft_step(FREQUENCIES, *_FIELD_BAND)
        self._least_variance = LEAST_VARIANCE * variance(band.power * self._field_band**2)
        coarse = model.filtered(on_grid(self._field_band, model.grid))
        self.modes = field_modes(normalise(coarse, model.mask), _RANK_TOLERANCE * (step - 1))
        self._field_stage = FieldStage(
            leading_modes(self.modes),
            coarse / np.sum(model.normalised * model.density),
            float(np.sum(model.normalised**2)),
            self.search.wedge_scatter,
            self.noise.deviation,
        )
        # Spline coefficients have more of the finest detail than the values have.
        sharpened = variance(band.power / spline_response(FREQUENCIES / 3**0.5) ** 6)
        self._weights = LocalWeights(
            model.mask,
            self.search.mean_share * model.dilution / sharpened,
            LEAST_VARIANCE * sharpened,
        )
        self._kernels: dict[Shape, tuple[FieldKernels, np.ndarray]] = {}
        self._lock = Lock()

    def rules(self, voxels: float) -> Rules:
        """For poses in the file's voxels, from a search of so many working voxels."""
        return Rules(
            exclusion=self.template.exclusion_radius * self.reader.binning,
            decoy=len(self.search.contestants) - 1,
            deviation=self.noise.deviation,
            ceiling=self.noise.ceiling(voxels),
            round=self.search.isotropic_share > _ROUND,
            shape=self.reader.tomogram.shape,
        )

    def effort(self, block: Block, floor: float, share: float = 1.0) -> Effort:
        """For a search down to `floor`, with a `share` of the usual work and spare places."""
        total = float(np.prod(self.reader.shape))
        spare = share * block.voxels * max(_SPARE, _LEAST_SPARE / total)
        work = share * block.voxels * _WORK * max(1, _LEAST_VOXELS / total)
        return Effort(floor, self.lowest_floor, int(np.ceil(spare)), work)

    def view(
        self, block: Block, fourier: Fourier, spectrum: np.ndarray, sign: int, frobenius: bool,
        checkpoint: Callable[[], None],
    ) -> View:  # fmt: skip
        """Condition a block, from `Conditioning.transform`; `sign` is −1 when dark."""
        kernels, gain = self._field_kernels(block.shape)
        coarse = kernels.fourier.crop(spectrum, fourier)
        coarse *= sign * gain
        field = kernels.correlate(coarse, checkpoint)
        parts = None
        if frobenius:
            parts = kernels.map_parts(coarse, field, self._least_variance, checkpoint)
        window = fourier.inverse(spectrum, self.band.filter(fourier, sign))
        self.clean(window, block)
        checkpoint()
        lattice = Lattice(window, self.search.reach)
        return View(block, window, lattice, self._weights.of(lattice), field, parts)

    def _field_kernels(self, shape: Shape) -> tuple[FieldKernels, np.ndarray]:
        """The kernels, and the gain from a window's spectrum to theirs; made once."""
        with self._lock:
            if shape not in self._kernels:
                step = self.step
                grid = tuple(side // step for side in shape)
                fourier = fourier_for(grid, 0.99 * step * _FIELD_BAND[1])
                kernels = FieldKernels(self.modes, self.template.spherical_mask, fourier, step)
                gain = at_radii(self._field_band / step**3, fourier.radii / step)
                gain *= self.band.gain_at(fourier, step)
                self._kernels[shape] = kernels, gain[..., None, :]
            return self._kernels[shape]

    def find(
        self, view: View, wanted: Wanted | None, effort: Effort, checkpoint: Callable[[], None]
    ) -> tuple[Poses, Cuts]:
        """The screened poses of a block's core, in its voxels, and the cuts that were made."""
        poses, cuts = self.poses(view, wanted, effort, checkpoint)
        again = self.averages is None and self.leaves_sheets
        return self.screening.screen(view.window, poses, checkpoint, again), cuts

    def poses(
        self, view: View, wanted: Wanted | None, effort: Effort, checkpoint: Callable[[], None],
        cuts: Cuts | None = None,
    ) -> tuple[Poses, Cuts]:  # fmt: skip
        """As `find`, but not screened. `cuts` take the place of those that the floor gives."""
        plan = self.search.plan(effort.floor)
        evidence = Evidence(view.field, view.weights, view.block.local_core, self.step)
        if cuts is None:
            most = self.breadth * effort.work / plan.cost
            level = evidence.level(self._field_stage.cut(effort.floor), most)
            cuts = Cuts(level, float(plan.stage.cut(effort.floor)))
        sites, cuts = evidence.sites(cuts, _PEAKS_PER_SPARE * effort.spare)
        if wanted is not None:
            sites = sites[wanted(sites)]
        if len(sites) == 0:
            return Poses.of([]), cuts
        starts, cuts = self.search.sweep(
            view.lattice, sites, view.weights_at, cuts, effort, checkpoint
        )
        return self.finish(view, starts, plan.stage, effort, checkpoint), cuts

    def finish(
        self, view: View, starts: Poses, stage: Stage, effort: Effort,
        checkpoint: Callable[[], None],
    ) -> Poses:  # fmt: skip
        """`PoseSearch.finish`, with no pick scored against an average that holds it."""
        polish = None
        if self.averages is not None:
            polish = partial(self.averages.polish, partial(self.to_file, block=view.block))
        return self.search.finish(view.window, starts, stage, effort, checkpoint, polish)

    def random_poses(self, block: Block, rng: np.random.Generator) -> Poses:
        """Many poses, in no order, that a particle could have in a block's core."""
        low, high = np.transpose(
            [(part.start, part.stop - 1) for part in block.local_core[::-1]]
        )
        inset = np.minimum(_INSET, (high - low) / 2)
        count = int(4 * block.voxels / self.template.radius**3) + 1
        turns = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
        return Poses(np.zeros(count), turns, rng.uniform(low + inset, high - inset, (count, 3)))

    def promise(self, block: Block) -> float:
        """How likely a block is to hold particles, before it is read; in any unit."""
        return 1.0

    def clean(self, window: np.ndarray, block: Block) -> None:
        """Remove, in place, what is known to be no particle. A blind search knows nothing."""

    def to_file(self, points: np.ndarray, block: Block) -> np.ndarray:
        """The file's xyz voxels of a block's."""
        return self.reader.to_file(points + block.corner[::-1])
