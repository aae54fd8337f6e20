"""The data set's decision and calibration, on tables whose truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from napari_ttm import Settings
from napari_ttm.matching.full.pilot import Calibration
from napari_ttm.matching.pooling import decision as decision_module
from napari_ttm.matching.pooling.calibration import SharedCalibration, Trial, sample_of
from napari_ttm.matching.pooling.decision import PooledDecision, comparable_scales
from napari_ttm.matching.pooling.groups import Groups, Members
from napari_ttm.matching.poses import MIRROR, SHRUNK_MIRROR
from napari_ttm.matching.result import Evidence
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES


def table(seed, particles=2, z=8.3, clutter=1.0, size=1, mirrored=False, decoy=1.0):
    """A tomogram's evidence, and which of its rows are particles."""
    rng = np.random.default_rng(seed)
    own, theirs = np.sqrt(25 + 2 * rng.exponential(2.2, (2, 150 * size)))
    real = rng.normal(z, 0.8, particles)
    levels = clutter * np.concatenate([own, decoy * theirs, real])
    is_decoy = np.repeat([False, True, mirrored], [len(own), len(theirs), particles])
    order = np.lexsort((-levels, is_decoy))
    columns = levels, 0 * levels + 4.5, is_decoy, 0 * levels, np.nan * levels
    role, nothing = MIRROR if decoy == 1 else SHRUNK_MIRROR, np.empty(0)
    places = np.column_stack(columns)[order]
    return Evidence(
        places, nothing, nothing, 0.04, 0.28 * clutter, False, role, size
    ), order >= 300 * size


def pooled(tables, mirrored=None):
    return PooledDecision([own for own, _ in tables], mirrored or [False] * len(tables))


def best_f1(tables):
    """Of one threshold, chosen with the truth and with each tomogram's true clutter known."""
    z = np.concatenate([own.places[:, 0] / own.ceiling for own, _ in tables])
    true = np.concatenate([true for _, true in tables])
    target = np.concatenate([own.places[:, 2] == 0 for own, _ in tables])
    hits = np.cumsum(true[target][np.argsort(-z[target])])
    return np.max(2 * hits / (np.arange(1, len(hits) + 1) + true.sum()))


def test_rare_particles_are_found_together_at_the_stated_error_rate():
    tables = [table(seed, seed % 3, clutter=1 + 0.1 * (seed % 4)) for seed in range(60)]
    whole, true = pooled(tables).whole, np.concatenate([true for _, true in tables])
    alone = sum((pooled([own]).whole.kept & own[1]).sum() for own in tables[:15])
    hits = (whole.kept & true).sum()
    assert 2 * hits / (whole.kept.sum() + true.sum()) > best_f1(tables) - 0.05
    assert alone / sum(own.sum() for _, own in tables[:15]) < hits / true.sum() - 0.15
    assert np.mean(~true[whole.kept]) < 0.15 and np.mean(~true[whole.fdr <= 0.1]) <= 0.15


def test_an_absent_particle_gets_no_picks():
    tables = [table(seed, 0, clutter=1 + 0.1 * (seed % 4)) for seed in range(40)]
    decision = pooled(tables)
    assert not (decision.whole.kept.any() or decision.all_mirrored or decision.other_hand.any())


def test_scales_undo_clutter_but_not_size():
    kinds = [(1.0, 1), (1.0, 8), (1.25, 1), (1.0, 2), (0.9, 8)]
    tables = [table(i, clutter=c, size=size)[0] for i, (c, size) in enumerate(kinds)]
    np.testing.assert_allclose(comparable_scales(tables), [1, 1, 0.8, 1, 1.11], atol=0.04)


def test_equal_tomograms_keep_their_scores():
    scales = comparable_scales([table(seed)[0] for seed in range(40)])
    assert np.mean(scales == 1) > 0.8 and scales.std() < 0.008


def test_a_decoy_that_is_too_strong_hides_no_particles():
    tables = [table(seed, 5, z=8, decoy=1.08) for seed in range(60)]
    whole, true = pooled(tables).whole, np.concatenate([true for _, true in tables])
    assert (whole.fdr[true] <= 0.1).mean() > 0.7 and np.mean(~true[whole.fdr <= 0.1]) <= 0.15


def test_the_other_hand_is_told_in_one_tomogram_and_in_all():
    tables = [table(seed, 4, z=10, mirrored=seed == 7) for seed in range(20)]
    assert np.flatnonzero(pooled(tables).other_hand).tolist() == [7]
    decision = pooled([table(seed, mirrored=True) for seed in range(20)])
    assert decision.all_mirrored and not decision.whole.kept.any()


def test_a_large_table_is_decided_as_well_without_its_lowest_places(monkeypatch):
    tables = [table(seed) for seed in range(60)]
    whole = pooled(tables).whole
    monkeypatch.setattr(decision_module, "_MOST_DECOYS", 2000)
    best = pooled(tables).whole
    assert best.threshold == pytest.approx(whole.threshold, abs=0.15)
    np.testing.assert_allclose(best.fdr[whole.kept], whole.fdr[whole.kept], atol=0.03)


def test_a_group_has_one_number_in_every_tomogram():
    rng = np.random.default_rng(0)
    shapes, kinds = rng.normal(size=(2, 512)), rng.integers(2, size=(9, 5))

    def members(own):
        patterns = (shapes[own] + rng.normal(size=(5, 512))).astype(np.float16)
        turns = np.tile(np.eye(3), (5, 1, 1))
        return Members(5, np.arange(5), patterns, turns, 10.0 - own, np.zeros(5, bool))

    everyone = [members(own) for own in kinds]
    groups = Groups(dict(enumerate(everyone[:6])))
    np.testing.assert_equal([groups.of(i, own) for i, own in enumerate(everyone)], kinds + 1)


def test_a_calibration_outvotes_an_odd_tomogram_and_keeps_its_filter_in_angstroms():
    def trial(contrast, size, skewness, count):
        envelope = np.exp(-((30 * FREQUENCIES / size) ** 2))
        return Trial(Calibration(contrast, envelope, 8, count, (), True), size, skewness)

    trials = [
        trial("dark", 10, -0.3, 9),
        trial("bright", 12, 0.2, 3),
        trial("dark", 8, -0.1, 5),
    ]
    shared = SharedCalibration.of(trials)
    assert (shared.calibration.contrast, shared.skew, shared.voxel_size) == ("dark", -1, 10)
    expected = trials[0].calibration.envelope
    np.testing.assert_allclose(shared.calibration.envelope[:600], expected[:600], atol=1e-4)
    unsure = [
        own._replace(calibration=replace(own.calibration, clear_contrast=False))
        for own in trials
    ]
    assert SharedCalibration.of(unsure).skew == 0
    assert (sample_of(2), sample_of(12), len(sample_of(2000))) == ([0, 1], [2, 6, 10], 16)


@pytest.mark.parametrize(
    ("gains", "expected"), [((1.04, 1.02, 0.95), 1.03), ((0.9, 0.95, 1.05), 1)]
)
def test_a_sample_settles_the_weights_of_directions_by_its_particles(gains, expected):
    pilots = (
        Calibration("dark", count=count, tried_gain=gain)
        for count, gain in zip((30, 8, 0), gains, strict=True)
    )
    shared = SharedCalibration.of([Trial(own, 10, -0.2) for own in pilots]).calibration
    assert shared.direction_gain == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("skewness", "trial", "expected"),
    [
        (-0.2, "bright", "dark"),
        (0.06, None, "dark"),
        (0.06, "bright", "bright"),
        (0.3, None, "bright"),
    ],
)
def test_only_clear_signs_overrule_the_contrast_of_the_data_set(skewness, trial, expected):
    tomogram = SimpleNamespace(spectrum=SimpleNamespace(skewness=skewness), settings=Settings())
    pilot = Calibration(trial or "dark", clear_contrast=bool(trial))
    own = SharedCalibration(Calibration("dark"), 10, -1).for_tomogram(tomogram, lambda: pilot)
    assert (own.contrast, len(own.notes)) == (expected, expected == "bright")
