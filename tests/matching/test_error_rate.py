"""The contest, on scores that are drawn from a known mixture."""

from dataclasses import replace

import numpy as np
import pytest

from napari_ttm.matching.decision.contest import Rules, hold_contest
from napari_ttm.matching.poses import MIRROR, SHRUNK_MIRROR, TEMPLATE, Poses

RULES = Rules(exclusion=5, decoy=MIRROR, deviation=0.03, ceiling=0.23)


def contest(seed, particles, mean=0.26, mirror=0.7, false=600, copies=1, rules=RULES):
    """The contest, and whether each of its places is a particle."""
    rng = np.random.default_rng(seed)
    shared = rng.gumbel(0.16, 0.012, false)
    true = rng.normal(mean, 0.025, particles)
    scores = [
        np.concatenate([true, shared + rng.normal(0, 0.01, false)]),
        np.concatenate(
            [
                mirror * true + rng.normal(0, 0.012, particles),
                shared + rng.normal(0, 0.01, false),
            ]
        ),
    ]
    scores = [np.repeat(own, copies) for own in scores]
    particles, count = copies * particles, copies * (particles + false)
    centres = np.tile(np.outer(10 * np.arange(count), (1.0, 0, 0)), (2, 1))
    roles = np.repeat([TEMPLATE, rules.decoy], count)
    poses = Poses(np.concatenate(scores), np.tile(np.eye(3), (2 * count, 1, 1)), centres, roles)
    held = hold_contest(poses, TEMPLATE, rules, np.ones(2 * count, dtype=bool))
    return held, held.places < particles


@pytest.mark.parametrize("rate", [0.05, 0.2])
def test_the_estimate_is_the_true_false_share(rate):
    kept = np.concatenate(
        [true[held.fdr <= rate] for held, true in (contest(s, 100) for s in range(30))]
    )
    assert len(kept) > 30 * 75
    assert 0.7 * rate < 1 - kept.mean() < 1.2 * rate


def test_an_absent_particle_is_seldom_seen():
    assert sum(contest(seed, 0)[0].count > 0 for seed in range(200)) <= 6


@pytest.mark.parametrize("particles", [1, 5, 300])
def test_bright_particles_are_kept_exactly(particles):
    for seed in range(5):
        held, true = contest(seed, particles, mean=0.5)
        assert held.count == particles and true[:particles].all()


def test_a_short_list_ends_with_its_particles():
    for seed in range(40):
        assert 6 <= contest(seed, 6, mean=0.6, false=16)[0].count <= 7


def test_a_tiled_tomogram_keeps_its_particles():
    for seed in range(5):
        held, true = contest(seed, 30, mean=0.28, mirror=0.85, false=100, copies=20)
        assert true[: held.count].sum() >= 520 and held.count < 720


def test_a_shrunk_decoy_is_not_raised_to_the_particles_that_fill_a_tomogram():
    rules = replace(RULES, decoy=SHRUNK_MIRROR, ceiling=0.31)
    held, _ = contest(0, 700, mean=0.3, mirror=0.9, false=10, rules=rules)
    assert held.count > 600


def test_a_group_that_the_mirror_nearly_fits_is_kept_and_flagged():
    held, true = contest(0, 150, mean=0.29, mirror=0.98, false=300)
    assert held.loose and true[: held.count].sum() >= 145 and held.count <= 160


def test_a_group_that_the_mirror_fits_as_well_is_not_kept_but_is_counted():
    held, _ = contest(0, 150, mean=0.29, mirror=1.0, false=300)
    assert held.count == 0 and 140 <= held.doubtful <= 160
    assert contest(0, 0)[0].doubtful == 0
