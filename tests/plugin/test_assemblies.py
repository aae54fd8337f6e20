from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.io.session import Session, load_session, save_session
from napari_ttm.matching.assemblies.motions import HALF_TURN, motion, screw
from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.plugin.model.display.assembly_lines import assembly_lines
from napari_ttm.plugin.model.sessions import assemblies
from napari_ttm.plugin.model.sessions.open_session import OpenSession


def two_filaments(result):
    """Five and four picks along +x. A flip shifts them by 30 Å, beyond their old places."""
    along = np.r_[0:5, 0:4]
    picks = replace(
        result.candidates,
        positions=np.column_stack([20 + 7 * along, [30] * 5 + [60] * 4, [24] * 9]),
        rotations=Rotation.from_euler("y", [[90]] * 9, degrees=True),
        scores=np.linspace(0.9, 0.7, 9),
        set_aside=None,
        assembly=np.array([1] * 5 + [2] * 4),
        track=70.0 * along,
        flip_chance=np.array([0] * 5 + [0.3] * 4),
    )
    repeat = Repeat("filament", np.eye(4), screw([70.0], 0.0), screw(30.0, 0.0) @ HALF_TURN)
    return replace(
        result, candidates=picks, suggested_threshold=0.6, exclusion_distance=35, repeat=repeat
    )


def headings(picks):
    """By filament, the x of each pick's z, and whether the track rises with it."""
    found = {}
    for number in np.unique(picks.assembly).tolist():
        own = picks[picks.assembly == number]
        own = own[np.argsort(own.track)]
        x = own.rotations.apply([0, 0, 1])[:, 0].round()
        assert np.all(np.diff(own.positions[:, 0]) * x[1:] > 0)
        found[number] = x.tolist()
    return found


def test_a_flip_outlasts_verdicts_and_a_file_and_can_be_undone(
    scene, result, template, tmp_path
):
    stored = Session(two_filaments(result), template, ttm.Settings(), None, "tube.mrc")
    session, flipped = OpenSession(scene.tomogram, stored), {1: [-1] * 5, 2: [1] * 4}
    assemblies.flip(session, 1)
    assert headings(session.picks) == flipped
    assemblies.judge(session, 1, REJECTED)
    assert assemblies.describe(session, 1) == "Filament 1: 5 rejected"
    assemblies.judge(session, 1, ACCEPTED)
    assert headings(session.picks) == flipped

    save_session(tmp_path / "a.ttms", session.snapshot())
    again = OpenSession(scene.tomogram, load_session(tmp_path / "a.ttms"))
    assert headings(again.picks) == flipped
    assemblies.flip(again, 1)
    np.testing.assert_allclose(again.picks.positions, stored.result.candidates.positions)

    for _ in range(3):
        session.undo()
    assert headings(session.picks) == {1: [1] * 5, 2: [1] * 4}


def test_a_lattice_is_drawn_as_a_net_of_neighbours():
    places = np.array([(8 * i, 8 * j, 5) for i in range(3) for j in range(3)])
    picks = ttm.Picks(places, Rotation.identity(9), np.ones(9), 10.0, assembly=np.array(1))
    steps = motion(shifts=80.0 * np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)]))
    lines, _ = assembly_lines(picks, Repeat("lattice", np.eye(4), steps, HALF_TURN))
    assert np.linalg.norm(lines[:, 1], axis=1).tolist() == [8] * 12
