"""The method "full": sites from the tensor field, then a pose search among decoys."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.decoys import search_with_decoys
from napari_ttm.matching.decision.places import Rules
from napari_ttm.matching.decision.screening import Screening
from napari_ttm.matching.effort import Effort
from napari_ttm.matching.field.candidates import Evidence
from napari_ttm.matching.field.tensor_field import Field, FieldKernels, field_modes
from napari_ttm.matching.pose.fitting import LEAST_VARIANCE
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.sweep import Lattice
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.rounds import Averages
from napari_ttm.matching.tomogram.area import AreaPart
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, on_grid, variance
from napari_ttm.numerics.band_limited import inverse_transform
from napari_ttm.numerics.grids import frequency_axes, soft_step
from napari_ttm.numerics.splines import spline_response
from napari_ttm.template.masks import EDGE
from napari_ttm.template.normalisation import normalise
from napari_ttm.volume import Shape

_FIELD_BAND = (0.18, 0.25)  # cycles a voxel; what half resolution can hold
_RANK_TOLERANCE = 0.05  # a bound for the worst patch; real ones change by under 1%
_ROUND = 0.985  # of a template's energy in its spherical average
_LEAST_SITES = 1500
_LEAST_PLACES = 40


@dataclass(frozen=True, eq=False)
class View:
    """A conditioned block, in which particles are bright."""

    block: Block
    window: np.ndarray
    lattice: Lattice
    field: Field

    def invert(self) -> None:
        """Turn the contrast around, in place."""
        for values in (self.window, self.lattice.padded, self.field.isotropic):
            np.negative(values, out=values)


class Finds(NamedTuple):
    """N poses in a block's voxels, best first, and the (N, 3) `Effort` that each took."""

    poses: Poses
    efforts: np.ndarray

    @classmethod
    def none(cls) -> Finds:
        """Where there is nothing to search."""
        return cls(Poses.of([]), np.empty((0, 3)))


class FullMethod:
    """One model in one band of a tomogram. Its methods may run on many threads."""

    is_exhaustive = False
    """Whether it searches every site, whatever the effort."""

    def __init__(self, conditioning: Conditioning, band: Band, model: Model, step: int = 2):
        self.reader, self.band, self.model, self.step = conditioning.reader, band, model, step
        self.template = model.template
        self.averages: Averages | None = None
        """What `model` was averaged from, in a further round."""
        self.search, self.noise = search_with_decoys(model, conditioning.tilts, band.power)
        self.halo = int(np.ceil(self.template.radius + EDGE))
        self.screening = Screening(self.search, self.noise.deviation, conditioning.tilts)
        self._field_band = soft_step(FREQUENCIES, *_FIELD_BAND)
        self._least_variance = LEAST_VARIANCE * variance(band.power * self._field_band**2)
        coarse = model.filtered(on_grid(self._field_band, model.grid))
        tolerance = _RANK_TOLERANCE * (step - 1)
        self.modes = field_modes(normalise(coarse, model.mask), tolerance)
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

    def kernels(self, shape: Shape) -> tuple[FieldKernels, np.ndarray]:
        """The kernels, and the gain from a window's spectrum to theirs; made once."""
        with self._lock:
            if shape not in self._kernels:
                step = self.step
                kernels = FieldKernels(self.modes, self.template.spherical_mask, shape, step)
                table = np.interp(FREQUENCIES / step, FREQUENCIES, self._field_band)
                gain = on_grid(table, kernels.grid)
                for frequencies in frequency_axes(kernels.grid):
                    gain *= spline_response(frequencies / step) / step
                self._kernels[shape] = kernels, gain
            return self._kernels[shape]

    def view(
        self,
        block: Block,
        spectrum: np.ndarray,
        sign: int,
        frobenius: bool,
        checkpoint: Callable[[], None],
    ) -> View:
        """Condition a block, whose `spectrum` this destroys; `sign` is −1 when dark."""
        spectrum *= self.band.filter(block.shape, sign)
        kernels, gain = self.kernels(block.shape)
        z, y = (np.fft.fftfreq(n, 1 / n).round().astype(int) for n in gain.shape[:2])
        coarse = spectrum[z[:, None], y, : gain.shape[2]]
        coarse *= gain
        checkpoint()
        window = inverse_transform(spectrum, block.shape, self.band.highest)
        del spectrum
        self.clean(window, block)
        field = kernels.correlate(coarse, self._least_variance, frobenius, checkpoint)
        return View(block, window, Lattice(window, self.search.reach), field)

    def find(
        self, view: View, area: AreaPart | None, effort: Effort, checkpoint: Callable[[], None]
    ) -> Finds:
        """Search a block's core, as far as it is in `area`."""
        evidence = Evidence(view.field, view.block.local_core, self.step)
        millions = max(8e-6 * evidence.site_count, 1e-6)
        shortlist, count = (max(int(n * millions), _LEAST_PLACES) for n in effort[1:])
        depth = max(effort.depth, _LEAST_SITES / max(evidence.site_count, 1))
        sites = evidence.best_sites(depth, count)
        if area is not None:
            sites = sites[area.is_near(self.to_file(sites, view.block))]
        if len(sites) == 0:
            return Finds.none()
        search, weights = self.search, evidence.weights
        listed = search.shortlist(view.lattice, sites, weights, shortlist, checkpoint)
        places = search.places(view.lattice, listed, weights, count)
        starts = search.starts(view.lattice, places, weights)
        poses = self.finish(view, starts, len(places), checkpoint)
        poses = self.screening.screen(view.window, poses, checkpoint, self.averages is None)
        ranks = (_ranks(poses.centres, own) / millions for own in (listed, places[:, 0]))
        return Finds(poses, np.column_stack([evidence.depths(poses.centres), *ranks]))

    def finish(
        self, view: View, starts: Poses, places: int, checkpoint: Callable[[], None]
    ) -> Poses:
        """`PoseSearch.finish`, with no pick scored against an average that holds it."""
        polish = None
        if self.averages is not None:
            polish = partial(self.averages.polish, partial(self.to_file, block=view.block))
        return self.search.finish(view.window, starts, places, checkpoint, polish)

    def promise(self, block: Block) -> float:
        """How likely a block is to hold particles, before it is read; in any unit."""
        return 1.0

    def clean(self, window: np.ndarray, block: Block) -> None:
        """Remove, in place, what is known to be no particle. A blind search knows nothing."""

    def to_file(self, points: np.ndarray, block: Block) -> np.ndarray:
        """The file's xyz voxels of a block's."""
        return self.reader.to_file(points + block.corner[::-1])


def _ranks(centres: np.ndarray, ranked: np.ndarray) -> np.ndarray:
    """(N,) how far down a list of (M, 3) sites the first lies that is near each centre."""
    near = KDTree(ranked).query_ball_point(centres, 4.0)
    return np.array([min(some, default=0) + 1 for some in near])
