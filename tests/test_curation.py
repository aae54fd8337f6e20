from dataclasses import replace

import numpy as np
from planted import poses

import napari_ttm as ttm
from napari_ttm.curation import ACCEPTED, PLACED, REJECTED, Curation


def test_without_decisions_it_selects_as_the_command_line_does(result):
    for limits in (
        {},
        {"threshold": "none", "max_picks": 11},
        {"max_score": 0.77},
        {"threshold": 0.1, "min_distance": 300},
    ):
        settings = ttm.Settings(**limits)
        np.testing.assert_array_equal(
            Curation(result, settings).picks.scores, ttm.select(result, settings).scores
        )


def test_decisions_outlive_limits_and_a_new_match(result):
    curation = Curation(result, ttm.Settings())
    best, weak = curation.table[[0]], curation.table[[9]]
    curation.decide(best, REJECTED)
    curation.decide(weak, ACCEPTED)
    curation.set_selection(ttm.Settings(threshold=0.99))
    assert curation.picks.scores.tolist() == weak.scores.tolist()

    moved = replace(result.candidates, positions=result.candidates.positions + 0.4)
    curation.set_result(replace(result, candidates=moved))
    curation.set_selection(ttm.Settings())
    assert curation.accepted[:11].tolist() == [False] + [True] * 7 + [False, True, False]
    np.testing.assert_allclose(curation.picks.positions[-1], weak.positions[0] + 0.4)
    curation.undo()
    curation.undo()
    assert curation.accepted.sum() == 8 and not curation.can_undo


def test_a_moved_pick_replaces_the_old_one(result):
    curation = Curation(result, ttm.Settings())
    old = curation.table[[0]]
    for step in (1.0, 40.0):
        new = poses(old.positions + step)
        curation.decide(new, PLACED, instead_of=old)
        distances = np.linalg.norm(curation.picks.positions - old.positions, axis=1)
        assert len(distances) == 8 and distances.min() > 1
        assert new.positions[0].tolist() in curation.picks.positions.tolist()
        curation.undo()


def test_accepting_a_set_aside_candidate_makes_one_pick_of_its_place(result):
    twins = replace(
        poses([[20, 20, 20], [21, 20, 20], [70, 20, 20]]),
        scores=[0.9, 0.8, 0.7],
        set_aside=["on gold", "", "on gold"],
    )
    curation = Curation(replace(result, candidates=twins), ttm.Settings(threshold=0.5))
    assert curation.accepted.tolist() == [False, True, False]
    curation.decide(curation.table[[0, 2]], ACCEPTED)
    assert curation.picks.scores.tolist() == [0.9, 0.7]
    assert curation.picks.set_aside.tolist() == ["", ""]
