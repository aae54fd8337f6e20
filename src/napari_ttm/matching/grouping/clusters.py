"""Sort candidates by the pattern of what the template leaves of them.

The template was subtracted under each candidate's own missing wedge, so the wedge alone
makes no group. The patterns are cut into too many clusters, and those are joined again
wherever no gap lies between them. One population, even a flexing one, thus stays whole.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist
from scipy.special import entr

MOST_GROUPS = 6
"""Of the particles, and as many again of the look-alikes."""
_LEAST_MEMBERS = 3
_LEAST_SHARE = 0.02  # of the candidates; fewer may merely have like neighbours
_COMPONENTS = 8
_LEAST_GAP = 5.0  # log-likelihood of two clusters over one; noise seldom gives as much
_LOUDEST = 1.5  # times the median norm, so that gold beside a few candidates decides nothing
_MOST_FITTED = 2000  # candidates; the rest join the nearest group
_PER_TERM = 5  # candidates, to fit a trend with the view
_STEPS = 5


def find_groups(
    features: np.ndarray, matrices: np.ndarray, scores: np.ndarray, look_alike: np.ndarray
) -> np.ndarray:
    """(N,) groups, numbered from 1 by falling median score, with the look-alikes' last.

    `features` (N, F) are the patterns of `Residuals.measure`, from any tomograms that were
    searched with one template, at (N, 3, 3) rotations. Look-alikes (N,) never share a
    group with the others.
    """
    groups = np.zeros(len(features), dtype=int)
    for rows in (np.flatnonzero(~look_alike), np.flatnonzero(look_alike)):
        if len(rows):
            labels = np.unique(_cluster(features[rows], matrices[rows]), return_inverse=True)[1]
            medians = [
                np.median(scores[rows[labels == own]]) for own in range(labels.max() + 1)
            ]
            groups[rows] = groups.max() + 1 + np.argsort(np.argsort(-np.array(medians)))[labels]
    return groups


def _cluster(features: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """(N,) labels of (N, F) features."""
    if len(features) < 2 * _LEAST_MEMBERS:
        return np.zeros(len(features), dtype=int)
    stride = -(-len(features) // _MOST_FITTED)
    loudest = _LOUDEST * np.median(np.linalg.norm(features[::stride].astype(float), axis=1))
    sample = _limited(features[::stride], loudest)
    views = _views(matrices)
    if len(sample) < _PER_TERM * views.shape[1]:
        views = views[:, :0]
    trend = np.linalg.pinv(views[::stride]) @ (sample - sample.mean(axis=0))
    sample -= views[::stride] @ trend
    labels = _split_and_join(sample)
    if stride == 1:
        return labels
    means = _means(sample, labels)
    return np.concatenate(
        [
            _nearest(_limited(features[rows], loudest) - views[rows] @ trend, means)
            for rows in np.array_split(np.arange(len(features)), stride)
        ]
    )


def _views(matrices: np.ndarray) -> np.ndarray:
    """(N, 10) centred terms of degree 2 in the tomogram's y and z, as the template sees them.

    A denoiser partly fills the wedge, and so leaves a pattern that follows these.
    """
    first, second = np.triu_indices(3)
    terms = (matrices[:, 1:, first[:-1]] * matrices[:, 1:, second[:-1]]).reshape(-1, 10)
    return (terms - terms.mean(axis=0)).astype(np.float32)


def _limited(features: np.ndarray, loudest: float) -> np.ndarray:
    features = features.astype(np.float32)
    norms = np.linalg.norm(features, axis=1, keepdims=True)
    return features * np.minimum(loudest / np.maximum(norms, 1e-9), 1)


def _means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.array([points[labels == own].mean(axis=0) for own in np.unique(labels)])


def _nearest(points: np.ndarray, means: np.ndarray) -> np.ndarray:
    return np.argmax(points @ means.T - np.sum(means**2, axis=1) / 2, axis=1)


def _split_and_join(features: np.ndarray) -> np.ndarray:
    """(N,) labels: Ward's clusters of the principal components, joined until gaps part them."""
    left, values, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    points = (left * values)[:, :_COMPONENTS]
    count = min(MOST_GROUPS, len(points) // _LEAST_MEMBERS)
    labels = hierarchy.fcluster(hierarchy.ward(pdist(points)), count, "maxclust")
    least = max(_LEAST_MEMBERS, _LEAST_SHARE * len(labels))
    while True:
        for _ in range(_STEPS):  # of k-means
            labels = _nearest(points, _means(points, labels))
        kinds, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
        if len(kinds) == 1:
            return labels
        if counts.min() < least:
            small = labels == counts.argmin()
            others = np.delete(np.arange(len(kinds)), counts.argmin())
            labels[small] = others[_nearest(features[small], _means(features, labels)[others])]
            continue
        pairs = list(combinations(range(len(kinds)), 2))
        gaps = [_gap(features[labels == a], features[labels == b]) for a, b in pairs]
        if min(gaps) > _LEAST_GAP:
            return labels
        # Of those without a gap, the nearest first; the gap itself grows with the counts.
        means = _means(features, labels)
        first, second = min(
            (pair for pair, gap in zip(pairs, gaps, strict=True) if gap <= _LEAST_GAP),
            key=lambda pair: np.linalg.norm(means[pair[0]] - means[pair[1]]),
        )
        labels[labels == second] = first


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """The log-likelihood of two normal clusters over one, along the line between them.

    Each point is left out of its own cluster's mean, or noise would show a gap too.
    """
    sides = []
    for own, other, sign in ((first, second, 1), (second, first, -1)):
        rest, theirs = (own.sum(axis=0) - own) / (len(own) - 1), other.mean(axis=0)
        line = rest - theirs
        along = np.sum((own - (rest + theirs) / 2) * line, axis=1)
        sides.append(sign * along / np.maximum(np.linalg.norm(line, axis=1), 1e-9))
    both = np.concatenate(sides)
    within = sum(side.var() * len(side) for side in sides) / len(both)
    if sides[0].mean() <= sides[1].mean():
        return -np.inf
    entropy = entr(np.array([len(first), len(second)]) / len(both)).sum()
    return float(len(both) * (np.log(both.var() / max(within, 1e-12)) / 2 - entropy))
