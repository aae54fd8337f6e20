"""How complete a search is, from copies of the template planted in the tomogram itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.full.block_search import BlockSearch
from napari_ttm.matching.full.pilot import in_pairs, sample_blocks
from napari_ttm.matching.pose.cuts import Cuts, Effort
from napari_ttm.matching.pose.fitting import LEAST_VARIANCE
from napari_ttm.matching.pose.wedge import measured_shares
from napari_ttm.matching.poses import TEMPLATE, Poses
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.spectrum import at_radii
from napari_ttm.numerics.grids import box_distances, box_offsets, soft_step
from napari_ttm.numerics.splines import interpolate, spline_coefficients

_LOW = 0.85  # a completeness that draws a warning
_ENOUGH, _LEAST = 100, 12  # copies; a hundred put 97% within two points
_TRIALS = 4  # blocks with copies; a small tomogram is used again
_FEW, _MOST_TRIALS = 50, 16  # a crowded one has room for few copies, and gets more trials
_BRIEF, _SAFE = 20, 0.9  # copies in each of two blocks, and a share that ends there
_TOUCHING = 1.5  # template radii, from a copy to a pick
_SPACING = 1.8  # and between copies, which would hide each other if all of them touched
_WEAKEST = 25  # the percentile of the picks' scores below which most misses lie
_NEAR = 4.0  # voxels; sites further from a copy are of no help in finding it
_HIGHEST = 0.9  # for a copy's score; a perfect one would need infinite contrast
_TAIL = 3.0  # voxels beyond the template's radius, over which a copy fades


@dataclass(frozen=True)
class Completeness:
    """The `share` that is found of the particles that pass a threshold, from `count` copies.

    `under_floor` is the share of those particles that is missed and scores under the floor.
    """

    share: float
    count: int
    under_floor: float


def completeness_notes(measured: Completeness | None, too_faint: float | None) -> list[str]:
    """Sentences on what the search has missed, and on the particles under the threshold."""
    notes = []
    if measured is not None:
        low = measured.share < _LOW
        notes.append(
            f"{'Warning: the search finds only' if low else 'The search finds'} about "
            f"{measured.share:.0%} of the particles that pass the suggested threshold, by "
            f"{measured.count} copies planted in this tomogram."
        )
    if too_faint is not None and round(too_faint):
        notes.append(
            f"At least about {too_faint:.0f} more are too faint to pass the threshold."
        )
    return notes


@dataclass(frozen=True)
class Planting:
    """For a search down to `floor` that made these `cuts`; `sign` is −1 for dark particles."""

    search: BlockSearch
    sign: int
    floor: float
    cuts: Cuts
    checkpoint: Callable[[], None]

    def measure(self, picks: Poses, threshold: float, brief: bool) -> Completeness | None:
        """From the suggested `picks`, in the file's voxels; None where too few copies fit.

        Copies get the picks' scores; without picks, that of a particle that would stand out.
        Picks under-represent the scores at which particles are missed, so each range of
        scores counts as its picks over its share of found copies. A `brief` measurement, for
        one tomogram of a data set, ends with a few copies unless it misses several.
        """
        search, scores = self.search, picks.scores
        if len(picks) == 0:
            threshold = search.rules(float(np.prod(search.reader.shape))).ceiling
            scores = np.array([threshold + search.noise.deviation])
        threshold = min(threshold, _HIGHEST - search.noise.deviation)
        edges = np.sort([self.floor, np.percentile(scores, _WEAKEST)])
        _, ranges, sizes = np.unique(
            np.searchsorted(edges, scores), return_inverse=True, return_counts=True
        )
        taken = KDTree(search.reader.from_file(picks.centres))
        chances = sizes[ranges] ** -0.5  # more copies for a small range than its share

        blocks = sample_blocks(search)

        def trial(number: int) -> np.ndarray:
            block, rng = blocks[number % len(blocks)], np.random.default_rng(number)
            copies, radius = search.random_poses(block, rng), search.template.radius
            gaps = taken.query(copies.centres + block.corner[::-1])[0]
            copies = copies[gaps > _TOUCHING * radius]
            copies = copies[exclude(copies.centres, _SPACING * radius)]
            copies = copies[: _BRIEF if brief and number < 2 else None]
            if len(copies) == 0:
                return np.zeros((2, len(sizes)))
            like = rng.choice(len(scores), len(copies), p=chances / chances.sum())
            due, found = self._plant_and_search(block, copies, scores[like], threshold)
            return np.array(
                [np.bincount(ranges[like], n, len(sizes)) for n in (due, due & found)]
            )

        due, found = totals = np.zeros((2, len(sizes)))
        for pair in in_pairs(trial, range(_MOST_TRIALS), search):
            totals += sum(pair.values())
            if brief and due.sum() >= _BRIEF and found.sum() >= _SAFE * due.sum():
                break
            if due.sum() >= (_FEW if brief or max(pair) + 1 >= _TRIALS else _ENOUGH):
                break
        if due.sum() < _LEAST:
            return None
        particles = sizes * (due + 0.5) / (found + 0.5)
        under = np.unique(ranges[scores < self.floor])
        total, lost = float(particles.sum()), float(np.sum((particles - sizes)[under]))
        return Completeness(len(scores) / total, int(due.sum()), lost / total)

    def _plant_and_search(
        self, block: Block, copies: Poses, scores: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """(N,) whether each copy's true pose passes, and (N,) whether the search finds it."""
        search, sign, band = self.search, self.sign, self.search.band
        fourier, spectrum = search.conditioning.transform(block.corner, block.shape, [band])
        window = fourier.inverse(spectrum, band.filter(fourier, sign))
        search.clean(window, block)
        amplitudes = _amplitudes(search, window, copies, scores)
        # The model has met the band's filter, which the block's spectrum has yet to meet.
        gain = at_radii(sign / np.maximum(band.gain, 1e-3 * band.gain.max()), fourier.radii)
        if (tilts := search.conditioning.tilts) is not None:
            gain *= tilts.measure(*fourier.frequencies)
        spectrum += (
            fourier.forward(_render(search, block, copies, amplitudes)) * gain[..., None, :]
        )
        view = search.view(block, fourier, spectrum, sign, False, self.checkpoint)
        fitter, tree = search.search.contestants[TEMPLATE].fitter, KDTree(copies.centres)
        due = (fitter.polish(view.window, copies).scores >= threshold) & (amplitudes > 0)
        poses, _ = search.poses(
            view,
            lambda sites: np.isfinite(tree.query(sites, distance_upper_bound=_NEAR)[0]),
            Effort(self.floor, search.lowest_floor, 0, np.inf),
            self.checkpoint,
            self.cuts,
        )
        poses = poses[(poses.roles == TEMPLATE) & (poses.scores >= threshold)]
        return due, KDTree(poses.centres).query(copies.centres)[0] < _NEAR


def _amplitudes(
    search: BlockSearch, window: np.ndarray, copies: Poses, scores: np.ndarray
) -> np.ndarray:
    """(N,) multiples of the model that give these scores; 0 where the data is only padding."""
    model, fitter = search.model, search.search.contestants[TEMPLATE].fitter
    mask, patches = fitter.probe.rows[0], fitter.patches(window, copies)
    roots = np.sqrt(measured_shares(fitter.wedge, copies.matrices))
    along = patches @ fitter.probe.rows[1] / roots
    variances = (patches**2 @ mask - (patches @ mask) ** 2 / mask.sum() - along**2) / mask.sum()
    rest = model.dilution * np.maximum(variances, LEAST_VARIANCE) * mask.sum()
    scores = np.minimum(scores, _HIGHEST)
    wanted = scores * np.sqrt(rest / (1 - scores**2))
    norm = model.density[model.chosen] @ fitter.probe.rows[1] * search.band.direction_gain
    holds_data = variances >= min(LEAST_VARIANCE, variances.max())
    return holds_data * np.maximum(wanted - along, 0) / (roots * norm)


def _render(
    search: BlockSearch, block: Block, copies: Poses, amplitudes: np.ndarray
) -> np.ndarray:
    """A zyx volume with the block's shape that holds the copies."""
    model, radius = search.model, search.template.radius
    fading = soft_step(box_distances(model.size), radius, radius + _TAIL)
    coefficients = spline_coefficients(np.pad(model.density * fading, 2))
    offsets, volume = box_offsets(model.size)[fading > 0], np.zeros(block.shape, np.float32)
    strides = np.array([1, block.shape[2], block.shape[2] * block.shape[1]])
    points, steps = offsets.astype(np.float32), offsets @ strides
    for centre, matrix, amplitude in zip(
        copies.centres, copies.matrices, amplitudes, strict=True
    ):
        voxel = centre.round().astype(np.intp)
        middle = model.size // 2 + 2 + (voxel - centre) @ matrix
        values = amplitude * interpolate(coefficients, points, middle, matrix.T)
        volume.reshape(-1)[(steps + voxel @ strides) % volume.size] += values
    return volume
