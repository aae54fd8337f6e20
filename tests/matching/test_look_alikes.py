"""Look-alikes and groups, among planted particles."""

import numpy as np
import pytest
from planted import assert_found, poses
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import Settings, Volume, simulate
from napari_ttm.matching.grouping.clusters import find_groups

PARTICLE = simulate.lumpy_particle(seed=3, radius=10)
WEDGE = Settings(tilt_range=(-50, 50), contrast="bright")
PLACES = poses(
    [[x, y, z] for x in range(16, 128, 24) for y in (16, 40, 64, 88) for z in (18, 44)]
)


def matched(*kinds):
    """The result for kinds of density that take turns at the places, and each one's poses."""
    density = np.zeros((62, 104, 128), dtype=np.float32)
    truths = [PLACES[index :: len(kinds)] for index in range(len(kinds))]
    for kind, truth in zip(kinds, truths, strict=True):
        simulate.plant(density, kind, truth.positions, truth.rotations)
    values = simulate.image(density, WEDGE, 0.25, np.random.default_rng(0))
    return ttm.match(
        Volume(values, 10.0), Volume(PARTICLE, 10.0), WEDGE, frobenius=False
    ), truths


def test_a_subunit_is_set_aside_in_its_own_group_and_a_weaker_particle_is_kept(tmp_path):
    subunit = 1.3 * PARTICLE * (np.arange(len(PARTICLE)) <= len(PARTICLE) // 2)
    result, (strong, weak, others) = matched(PARTICLE, 0.6 * PARTICLE, subunit)
    picks = ttm.select(result)
    assert_found(picks, ttm.picks.concatenate([strong, weak]))
    assert set(picks.groups) == {1}
    candidates = result.candidates
    near = KDTree(candidates.positions).query_ball_point(others.positions, 3)
    best = candidates[[min(rows) for rows in near]]
    assert set(best.set_aside) == {"look-alike"} and set(best.groups) == {2}
    assert any(f"{len(others)} (look-alike)" in note for note in result.notes)
    ttm.write_picks(tmp_path / "picks.csv", picks)
    assert set(ttm.read_picks(tmp_path / "picks.csv").groups) == {1}


def test_a_bound_partner_makes_a_group_of_the_picks():
    offsets = np.indices(PARTICLE.shape).T - len(PARTICLE) // 2
    partner = PARTICLE.max() * np.exp(-np.sum((offsets - (0, 0, 7)) ** 2, axis=-1).T / 5)
    result, truths = matched(PARTICLE, PARTICLE + partner)
    picks = ttm.select(result)
    assert_found(picks, PLACES)
    tree = KDTree(picks.positions)
    free, bound = (picks.groups[tree.query(truth.positions)[1]] for truth in truths)
    assert picks.groups.max() == 2 and np.mean(free == 1) >= 0.9 and np.mean(bound == 2) >= 0.8


def grouped(features, scores=None):
    count = len(features)
    matrices = Rotation.random(count, rng=0).as_matrix()
    scores = np.ones(count) if scores is None else scores
    return find_groups(features.astype(np.float16), matrices, scores, np.zeros(count, bool))


@pytest.mark.parametrize("count", [0, 1, 7, 12, 40, 300])
def test_one_population_stays_one_group_though_it_flexes(count):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        flexing = rng.normal(size=(count, 2)) @ rng.normal(0, 0.4, (2, 300))
        assert set(grouped(rng.normal(size=(count, 300)) + flexing)) <= {1}


def test_thousands_are_grouped_and_numbered_by_score():
    rng = np.random.default_rng(0)
    kinds = rng.choice(3, 5000, p=[0.1, 0.6, 0.3])
    features = rng.normal(size=(5000, 300)) + rng.normal(0, 0.4, (3, 300))[kinds]
    assert np.mean(grouped(features, 0.5 - 0.1 * kinds) == kinds + 1) > 0.99
