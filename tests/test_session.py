from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_ttm import Volume
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import SessionSummary, load_session, read_summary, save_session

DATA = Path(__file__).parent / "data"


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
