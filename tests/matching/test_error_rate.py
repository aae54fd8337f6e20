"""The decision, on scores that are drawn from a known mixture."""

from dataclasses import replace

import numpy as np
import pytest

from napari_ttm.matching.decision.error_rate import decide
from napari_ttm.matching.decision.places import Places, Rules, tabulate
from napari_ttm.matching.decision.verdict import LOOK_ALIKE, judge
from napari_ttm.matching.poses import MIRROR, SHRUNK_MIRROR, TEMPLATE, Poses

RULES = Rules(exclusion=5, decoy=MIRROR, deviation=0.03, ceiling=0.23)


def drawn(
    seed, particles, mean=0.26, mirror=0.7, false=600, copies=1, rules=RULES, second=(0, 0, 1)
):
    """Poses of particles, then of a `second` kind (count, score, residual), then by chance."""
    rng = np.random.default_rng(seed)
    shared = rng.gumbel(0.16, 0.012, false)
    real = np.append(
        rng.normal(mean, 0.025, particles), rng.normal(second[1], 0.025, second[0])
    )
    scores = [
        np.concatenate([real, shared + rng.normal(0, 0.01, false)]),
        np.concatenate(
            [
                mirror * real + rng.normal(0, 0.012, len(real)),
                shared + rng.normal(0, 0.01, false),
            ]
        ),
    ]
    residuals = np.repeat([1, second[2], 1], [particles, second[0], false])
    residuals = np.repeat(residuals * rng.lognormal(0, 0.1, len(residuals)), copies)
    count = len(residuals)
    return Poses(
        np.repeat(np.concatenate(scores), copies),
        np.tile(np.eye(3), (2 * count, 1, 1)),
        np.tile(np.outer(10 * np.arange(count), (1.0, 0, 0)), (2, 1)),
        np.repeat([TEMPLATE, rules.decoy], count),
        residuals=np.append(residuals, np.full(count, np.nan)),
    )


def decided(seed, particles, rules=RULES, copies=1, **others):
    """The decision, and whether each of its rows is a particle."""
    poses = drawn(seed, particles, rules=rules, copies=copies, **others)
    places, rows = tabulate(poses, TEMPLATE, rules, np.ones(len(poses), dtype=bool))
    return decide(places, rules), rows < copies * particles


def test_the_estimate_is_the_true_false_share():
    runs = [decided(seed, 100) for seed in range(30)]
    for rate in (0.05, 0.2):
        kept = np.concatenate([true[decision.fdr <= rate] for decision, true in runs])
        assert len(kept) > 30 * 75
        assert 0.7 * rate < 1 - kept.mean() < 1.2 * rate


def test_the_particles_under_the_threshold_are_counted():
    runs = [decided(seed, 200, mean=0.24) for seed in range(10)]
    missed = sum(np.sum(true & ~decision.kept) for decision, true in runs)
    assert missed > 100
    assert sum(decision.too_faint for decision, _ in runs) == pytest.approx(missed, rel=0.35)


def test_an_absent_particle_is_seldom_seen():
    assert sum(decided(seed, 0)[0].kept.any() for seed in range(200)) <= 6


@pytest.mark.parametrize("particles", [1, 5, 300])
def test_bright_particles_are_kept_exactly(particles):
    for seed in range(5):
        decision, true = decided(seed, particles, mean=0.5)
        assert np.array_equal(decision.kept, true) and not decision.look_alike.any()


def test_a_short_list_ends_with_its_particles():
    for seed in range(40):
        assert 6 <= decided(seed, 6, mean=0.6, false=16)[0].kept.sum() <= 7


def test_a_tiled_tomogram_keeps_its_particles():
    for seed in range(5):
        decision, true = decided(seed, 30, mean=0.28, mirror=0.85, false=100, copies=20)
        assert true[decision.kept].sum() >= 520 and decision.kept.sum() < 720


def test_a_shrunk_decoy_is_not_raised_to_the_particles_that_fill_a_tomogram():
    rules = replace(RULES, decoy=SHRUNK_MIRROR, ceiling=0.31)
    assert decided(0, 700, mean=0.3, mirror=0.9, false=10, rules=rules)[0].kept.sum() > 600


def test_a_dozen_particles_are_detected_with_a_shrunk_decoy():
    rules = replace(RULES, decoy=SHRUNK_MIRROR)
    runs = [decided(s, 12, mean=0.25, mirror=0.84, false=100, rules=rules) for s in range(12)]
    assert sum(true[decision.kept].sum() >= 6 for decision, true in runs) >= 10


def test_a_group_that_the_mirror_nearly_fits_is_kept_without_an_error_rate():
    decision, true = decided(0, 150, mean=0.29, mirror=0.98, false=300)
    assert true[decision.kept].sum() >= 145 and decision.kept.sum() <= 160
    assert decision.doubt == "poor fit" and np.isnan(decision.fdr).all()


def test_a_group_that_the_mirror_fits_as_well_is_not_kept_but_is_counted():
    decision, _ = decided(0, 150, mean=0.29, mirror=1.0, false=300)
    assert not decision.kept.any() and 140 <= decision.unexplained.sum() <= 160
    assert decision.doubt == "no lead" and np.isnan(decision.fdr).all()
    assert not decided(0, 0)[0].unexplained.any()


@pytest.mark.parametrize("particles", [3, 40])
def test_look_alikes_are_set_aside_and_leave_the_error_rate(particles):
    for seed in range(3):
        poses = drawn(seed, particles, mean=0.6, second=(30, 0.4, 1.6))
        verdict = judge(poses, RULES)
        aside = verdict.set_aside == LOOK_ALIKE
        assert verdict.rows[aside].min() >= particles and 28 <= aside.sum() <= 31
        assert len(verdict.particles(RULES.exclusion)) <= particles + 1
        assert np.mean(verdict.rows[~aside & (verdict.fdr <= 0.1)] >= particles) <= 0.13
        assert any(f"{aside.sum()} (look-alike)" in note for note in verdict.notes)


def test_look_alikes_that_score_between_chance_and_the_particles_are_not_kept():
    runs = [decided(seed, 50, mean=0.31, second=(60, 0.225, 1.7)) for seed in range(8)]
    kept = np.concatenate([true[decision.kept] for decision, true in runs])
    assert kept.sum() > 0.9 * 8 * 50 and kept.mean() > 0.85


@pytest.mark.parametrize("particles", [5, 100])
def test_a_weaker_group_of_the_same_particle_is_kept(particles):
    for seed in range(3):
        decision, _ = decided(seed, particles, mean=0.55, second=(100, 0.32, 1.0))
        assert abs(decision.kept.sum() - particles - 100) <= 2


def test_many_tables_together_show_what_none_shows_alone():
    tables = [drawn(seed, 2, mean=0.24, false=300) for seed in range(100)]
    tables = [tabulate(p, TEMPLATE, RULES, np.ones(len(p), dtype=bool)) for p in tables]
    together = decide(Places.joined(places for places, _ in tables), RULES)
    true = np.concatenate([rows < 2 for _, rows in tables])
    assert true[together.kept].sum() > 90
    assert 1 - true[together.fdr <= 0.2].mean() == pytest.approx(0.2, abs=0.1)
    assert sum(decide(places, RULES).kept.any() for places, _ in tables[:20]) < 10
