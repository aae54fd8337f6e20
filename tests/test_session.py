from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from napari_ttm import InputWarning, Volume
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.packed_mask import PackedMask, pack_limits
from napari_ttm.io.session import SessionSummary, load_session, read_summary, save_session

DATA = Path(__file__).parent / "data"


def test_version_3_opens_whole():
    session = load_session(DATA / "session-v3.ttms")
    candidates, (first, second) = session.result.candidates, session.runs
    assert candidates.groups.tolist() == [1, 2] * 7 + [1]
    assert candidates.assembly.tolist() == [0] * 5 + [1] * 5 + [2] * 5
    z, _, x = np.indices(candidates.tomogram_shape)
    np.testing.assert_array_equal(session.mask[:], x < 5)
    np.testing.assert_array_equal(session.membranes[2:5, 1:], 7 * (z == 3)[2:5, 1:])
    (rival,) = session.rivals
    np.testing.assert_array_equal(rival.template.density, session.template.density[::-1])
    assert rival.competitor and not session.lacking
    assert (session.run_number, session.run_time, session.map_fingerprint) == (
        2,
        1e9,
        "cd" * 32,
    )
    assert first.template is second.template and first.mask is None and first.pick_count == 2
    assert second.recipe.changes_from(first.recipe) == [
        "defocus none → 4.5",
        "mask left",
        "membranes walls",
        "with proteasome",
    ]


def test_every_field_of_a_result_and_of_its_picks_is_stored(result, tmp_path):
    old = load_session(DATA / "session-v3.ttms")
    for saved in (result, old.result):
        save_session(tmp_path / "s.ttms", replace(old, result=saved))
        loaded = load_session(tmp_path / "s.ttms").result
        pairs = [(saved, loaded), (saved.candidates, loaded.candidates)]
        for before, after in pairs + [(saved.evidence, loaded.evidence)] * (saved is result):
            nested = {"candidates", "rotations", "evidence"}
            for name in {field.name for field in fields(before)} - nested:
                np.testing.assert_equal(getattr(after, name), getattr(before, name), name)


def test_a_packed_mask_is_inside_where_a_match_takes_its_source_to_be():
    chances = np.random.default_rng(0).uniform(0.01, 0.2, (5, 7, 9))
    chances[1:3, 2:, :4] = 0.9
    with pytest.warns(InputWarning, match="background"):
        packed = PackedMask.of(Volume(chances))
    np.testing.assert_array_equal(packed[:], chances > 0.5)
    assert packed == PackedMask.of(Volume(chances > 0.5), name="other")


def test_a_region_is_kept_as_part_of_the_mask():
    z, y, x = np.indices((6, 7, 8))
    region = slice(1, 3), slice(None), slice(2, None)
    for mask, inside in ((None, True), (Volume(y < 3), y < 3)):
        packed = pack_limits(z.shape, None, region, mask)["mask"]
        np.testing.assert_array_equal(packed[:], inside & (z >= 1) & (z < 3) & (x >= 2))


def test_version_2_opens_whole():
    session = load_session(DATA / "session-v2.ttms")
    result, candidates = session.result, session.result.candidates
    np.testing.assert_allclose(candidates.fdr, np.linspace(0, 0.5, 15))
    assert set(candidates.kinds) == {"ribosome"}
    assert candidates.set_aside.tolist() == [""] * 14 + ["on gold"]
    assert candidates.runner_up.tolist() == ["proteasome"] + [""] * 14
    assert result.decoy_scores.tolist() == [0.25, 0.125]
    assert (result.detected, session.selection.fdr) == (False, 0.25)
    assert (session.tomogram_fingerprint, session.reviewed) == ("ab" * 32, True)
    assert read_summary(DATA / "session-v2.ttms") == SessionSummary("", "template.mrc", 2, True)


def test_version_1_claims_nothing_that_it_did_not_store(tmp_path):
    old = load_session(DATA / "session-v1.ttms")
    assert np.isnan(old.result.candidates.fdr).all() and not len(old.result.decoy_scores)
    assert old.result.detected and not old.reviewed and not old.tomogram_fingerprint
    assert read_summary(DATA / "session-v1.ttms").picks == 2

    save_session(tmp_path / "new.ttms", replace(old, reviewed=True))
    new = load_session(tmp_path / "new.ttms")
    assert new.reviewed and new.decisions.verdicts.tolist() == old.decisions.verdicts.tolist()
    np.testing.assert_array_equal(new.result.frobenius, old.result.frobenius)


def test_a_fingerprint_follows_the_content_and_never_changes():
    ramp = np.arange(20 * 30 * 40).reshape(20, 30, 40)
    pinned = "d5198eaee29335f0377bd7f8153bd76c0707fc4d6647646ad6bfdceaa56fe220"
    assert fingerprint(Volume(ramp.astype(">i2"), 5.0, Path("any.mrc"))) == pinned
    for other in (ramp[::-1], ramp[:, :, ::-1], ramp.reshape(20, 40, 30)):
        assert fingerprint(Volume(other)) != pinned
