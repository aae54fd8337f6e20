"""Scores and densities at any pose. Only this uses the search's parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from napari_ttm.matching.assemblies.motions import apply, halfway, motion, scaled, screw
from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.matching.assemblies.self_fit import Sampler, standardised
from napari_ttm.matching.assemblies.subunit import split
from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.search import Contestant
from napari_ttm.matching.pose.wedge import measured_shares
from napari_ttm.matching.poses import TEMPLATE, Poses
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.tomogram.blocks import fast_length
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning
from napari_ttm.numerics.grids import box_distances, box_offsets
from napari_ttm.numerics.splines import interpolate
from napari_ttm.picks import Picks

_TILE = 176  # voxels, of a tile's core at most
_TILES_KEPT = 8
_TAILS = 8  # voxels, for the filters' tails and a pose's shift
_POLISH_STEPS = 6  # a predicted pose is near its maximum
_LAYERS = 0.4  # the weight of a lattice's even layers, where membranes add to the noise
_MIRROR = np.diag([-1.0, 1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Search:
    """What the search hands over.

    Attributes
    ----------
    sign : −1 for dark particles.
    contestants : by role; the first is the template, and the last its decoy.
    deviation : of the template's score in noise.
    """

    conditioning: Conditioning
    band: Band
    sign: int
    contestants: Sequence[Contestant]
    deviation: float
    area: SearchArea
    checkpoint: Callable[[], None]

    def matchers(self, repeat: Repeat) -> list[Matcher]:
        """For the template and its decoy."""
        tiles = Tiles(self, self.contestants[TEMPLATE].fitter.model.size // 2)
        return [Matcher(tiles, self, self.contestants[role], repeat) for role in (TEMPLATE, -1)]

    def seeds(self, matchers: Sequence[Matcher], poses: Poses) -> list[np.ndarray]:
        """(N, 4, 4) frames for each of `matchers`, from poses in the file's voxels."""
        sides = [poses[poses.roles == role] for role in (TEMPLATE, len(self.contestants) - 1)]
        return [
            matcher.frames(own.matrices, self.conditioning.reader.from_file(own.centres))
            for matcher, own in zip(matchers, sides, strict=True)
        ]

    def to_picks(self, matcher: Matcher, frames: np.ndarray) -> Picks:
        """The template's (N, 4, 4) frames as picks, with their scores."""
        reader, poses = self.conditioning.reader, matcher.poses(frames)
        poses = Poses(matcher.scores(frames), poses.matrices, reader.to_file(poses.centres))
        offset = self.contestants[TEMPLATE].fitter.model.template.offset
        return poses.to_picks(offset * reader.binning, reader.tomogram)

    def in_area(self, points: np.ndarray) -> np.ndarray:
        """(N,) whether (N, 3) xyz working voxels lie in the mask and the region."""
        points = self.conditioning.reader.to_file(points)
        low, high = np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))
        x, y, z = (slice(int(a), int(b)) for a, b in zip(low, high, strict=True))
        return self.area.part((z, y, x), 1).contains(points)


class Tiles:
    """The conditioned tomogram, read where it is needed; points are xyz working voxels.

    Any point can be read to `reach` voxels about it.
    """

    def __init__(self, search: Search, reach: int) -> None:
        conditioning, self._band, self._sign = search.conditioning, search.band, search.sign
        self._conditioning, self._checkpoint = conditioning, search.checkpoint
        self._halo, self.voxel_size = reach + _TAILS, conditioning.voxel_size
        self._size = np.array(conditioning.reader.shape[::-1])
        limits = np.transpose([(part.start, part.stop) for part in search.area.bounds[::-1]])
        self._limits = conditioning.reader.from_file(limits - 0.5)
        self._counts = -(-self._size // _TILE)
        self._core = -(-self._size // self._counts)
        self._window = lru_cache(_TILES_KEPT)(self._read)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """(...) whether (..., 3) points lie in the box that is searched."""
        return np.all((points > self._limits[0]) & (points < self._limits[1]), axis=-1)

    def about(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows of (N, 3) points, the spline coefficients about them, and their xyz corner."""
        self._checkpoint()
        tiles = np.clip(points // self._core, 0, self._counts - 1).astype(int)
        numbers = np.ravel_multi_index(tuple(tiles.T), tuple(self._counts))
        for number in np.unique(numbers).tolist():
            yield np.flatnonzero(numbers == number), *self._window(number)

    def values(self, centres: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(N, ...) values at (N, ..., 3) points that lie about (N, 3) centres."""
        values = np.empty(points.shape[:-1], dtype=np.float32)
        for rows, window, corner in self.about(centres):
            some = interpolate(window, points[rows].reshape(-1, 3), -corner)
            values[rows] = some.reshape(len(rows), *values.shape[1:])
        return values

    def _read(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        start = np.array(np.unravel_index(number, tuple(self._counts))) * self._core
        corner = np.maximum(start - self._halo, -_TAILS)
        end = np.minimum(start + self._core + self._halo, self._size + _TAILS)
        nx, ny, nz = (fast_length(int(n)) for n in end - corner)
        shape = (nz, ny, nx)
        window = self._conditioning.window(corner[::-1].tolist(), shape, self._band, self._sign)
        return window, corner


class Matcher:
    """The template or its decoy as a repeat, in a tomogram; lengths are working voxels.

    A *frame* is a (4, 4) motion from the repeat's frame into the tomogram. Frames are
    proper even for a mirrored decoy, whose own steps are mirrored instead.

    Attributes
    ----------
    distance, twist : as in `Repeat`.
    rises, stride : how many of a filament's rises make one step, and that step's length.
    steps : (K, 4, 4) to a lattice's neighbours, or a stride up and down a filament.
    body : (B, 3) the points under the mask, in the repeat's frame.
    """

    def __init__(
        self, tiles: Tiles, search: Search, contestant: Contestant, repeat: Repeat
    ) -> None:
        self.tiles, self.repeat, self._deviation = tiles, repeat, search.deviation
        self._fitter, self._scale = contestant.fitter, contestant.scale
        self._tilts, original = (
            search.conditioning.tilts,
            search.contestants[TEMPLATE].fitter.model,
        )
        self._model = model = contestant.fitter.model
        self._volume = float(original.mask.sum())
        shrinking = _size(model) / _size(original)
        mirror = _MIRROR if contestant.mirrored else np.eye(4)
        frame = scaled(repeat.frame, 1 / tiles.voxel_size)
        frame = motion(shifts=-original.template.offset) @ frame
        self._frame = scaled(frame, shrinking) @ mirror
        self._back = np.linalg.inv(self._frame)
        factor = shrinking / tiles.voxel_size
        self.steps = mirror @ scaled(repeat.steps, factor) @ mirror
        self.distance = repeat.distance * factor
        self.twist = repeat.twist * mirror[0, 0]
        self.rises = (repeat.kind == "filament" and repeat.rises_between_picks(None)) or 1
        self.stride = self.rises * self.distance
        if repeat.kind == "filament":
            rises = np.array([self.rises, -self.rises])
            self.steps = screw(rises * self.distance, rises * self.twist)
        self.body = apply(self._back, box_offsets(model.size)[model.mask > 0.5])

    def frames(self, matrices: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """(N, 4, 4) frames of poses of the prepared template."""
        return motion(matrices, centres) @ self._frame

    def poses(self, frames: np.ndarray) -> Poses:
        """The inverse of `frames`, without scores."""
        poses = frames @ self._back
        return Poses(np.zeros(len(poses)), poses[:, :3, :3], poses[:, :3, 3])

    def density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(...) the filtered template and its mask at (..., 3) points of the repeat's frame."""
        points = apply(self._frame, points)
        density, mask = self._samplers
        return density(points), np.clip(mask(points), 0, 1)

    @cached_property
    def _samplers(self) -> tuple[Sampler, Sampler]:
        return Sampler(self._model.density), Sampler(self._model.mask)

    def deviation_under(self, volume: float) -> float:
        """Of a score in noise, under a part of the mask with so many voxels."""
        return self._deviation * float(np.sqrt(self._volume / volume))

    def scores(self, frames: np.ndarray) -> np.ndarray:
        """(N,) the search's own scores of (N, 4, 4) frames as they are."""
        return self._fit(self._fitter, frames, 0)[1] * self._scale

    def raw_deviation_under(self, volume: float) -> float:
        """As `deviation_under`, for a plain correlation on the working grid."""
        return self.deviation_under(volume) * float(np.sqrt(self._model.dilution))

    def polish(
        self, frames: np.ndarray, steps: int = _POLISH_STEPS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Frames moved towards the nearest maxima, and (N,) how well they fit.

        A lattice is fitted without its membrane, which would let it slide.
        """
        fitter = self._fitter if self.repeat.kind == "filament" else self._parts[0]
        frames, fits = self._fit(fitter, frames, steps)
        return frames, fits * self._scale

    def subunit(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N,) scores of a lattice's central subunit alone, in deviations of noise.

        With them comes the (N,) factor by which the missing wedge lowers a subunit's.
        """
        _, fitter, _, deviation = self._parts
        shares = measured_shares(fitter.wedge, self.poses(frames).matrices)
        return self._fit(fitter, frames, 0)[1] / deviation, np.sqrt(shares)

    def pattern(self, frames: np.ndarray) -> np.ndarray:
        """(N,) on the scale of `subunit`, the fit of a subunit's and its neighbours' pattern.

        It has no part that a bare membrane could fit.
        """
        *_, fitter, deviation = self._parts
        return self._fit(fitter, frames, 0)[1] / deviation

    @cached_property
    def likeness_halfway(self) -> float:
        """The correlation of a lattice's pattern with itself, half a step further."""
        model = self._parts[2].model
        sampler, points = Sampler(model.density), model.points
        shifted = sampler(apply(self._frame @ halfway(self.steps) @ self._back, points))
        own = standardised(sampler(points))
        return min(float(np.mean([standardised(row) @ own for row in shifted])), 0.7)

    @cached_property
    def _parts(self) -> tuple[PoseFitter, PoseFitter, PoseFitter, float]:
        """For a lattice's protein, one subunit and the pattern; and a subunit's deviation."""
        model, template = self._model, self._model.template
        pattern, protein, cell = split(template.density, self._frame, self.steps)
        blend = pattern + _LAYERS * (template.density - pattern)

        def fitter(density: np.ndarray, mask: np.ndarray) -> PoseFitter:
            density, mask = (cube.astype(np.float32) for cube in (density, mask))
            part = replace(template, density=density, envelope=mask)
            return PoseFitter(
                Model(part, model.gain, model.cutoff, model.dilution), self._tilts
            )

        whole, one = model.mask * protein, model.mask * protein * cell
        deviation = self.deviation_under(float(one.sum()))
        return fitter(blend, whole), fitter(blend, one), fitter(pattern, whole), deviation

    def _fit(
        self, fitter: PoseFitter, frames: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        starts = self.poses(frames)
        fitted, scores = np.empty_like(frames), np.empty(len(frames))
        for rows, window, corner in self.tiles.about(starts.centres):
            some = Poses(scores[rows], starts.matrices[rows], starts.centres[rows] - corner)
            some = fitter.polish(window, some, steps)
            fitted[rows] = self.frames(some.matrices, some.centres + corner)
            scores[rows] = some.scores
        return fitted, scores


def _size(model: Model) -> float:
    """The mask's radius of gyration."""
    return float(np.sqrt(np.average(box_distances(model.size) ** 2, weights=model.mask)))
