"""The plugin's state, without a window."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.curation import ACCEPTED
from napari_ttm.io import recovery
from napari_ttm.io.session import load_session, save_session
from napari_ttm.plugin.model.background import CancelledError, Ticket
from napari_ttm.plugin.model.display.slab_view import DisplayFilter, SlabView
from napari_ttm.plugin.model.files.exporting import gather_open
from napari_ttm.plugin.model.inputs.lamella_slab import propose_slab
from napari_ttm.plugin.model.running.warm_up import warm_up
from napari_ttm.plugin.model.sessions import statements


@pytest.mark.parametrize("fingerprints", [True, False], ids=["version 2", "version 1"])
def test_tomograms_that_share_a_file_name_are_told_apart(driver, batch, tmp_path, fingerprints):
    project = batch(fingerprints, layout="run{}/wbp.mrc")
    data = tmp_path / "far" / "away"
    data.parent.mkdir()
    (project / "data").rename(data)
    replies = [data / "run1" / "wbp.mrc", data / "run2" / "wbp.mrc"]
    driver.model.opener.ask_for_tomogram = lambda _: replies.pop()
    assert driver.open_session(project / "picks" / "tomo1.ttms") is None
    assert "not the tomogram" in driver.errors.pop()
    for n in (1, 2, 3):  # asks once more, and never again
        session = driver.open_session(project / "picks" / f"tomo{n}.ttms")
        assert session.tomogram.path == data / f"run{n}" / "wbp.mrc"
    assert not driver.errors


def test_a_renamed_tomogram_is_found_and_a_replaced_one_is_not_taken(driver, batch):
    project = batch()
    (project / "data" / "tomo1.mrc").rename(project / "other name.mrc")
    (project / "data" / "tomo2.mrc").rename(project / "data" / "tomo1.mrc")
    assert driver.open_session(project / "picks" / "tomo1.ttms").tomogram.name == "other name"


def test_a_file_that_another_program_changed_is_not_written_over(driver, batch):
    path = batch() / "picks" / "tomo1.ttms"
    session = driver.open_session(path)
    save_session(path, replace(load_session(path), reviewed=True))
    session.set_limits(threshold=0.5)
    driver.wait()
    assert load_session(path).reviewed and "Another program" in driver.warnings[0]
    assert load_session(driver.model.autosave.spare(session)).selection.threshold == 0.5


def test_a_session_that_cannot_be_saved_anywhere_stays_open(driver, batch, recovery_folder):
    folder = batch() / "picks"
    session = driver.open_session(folder / "tomo1.ttms")
    shutil.rmtree(folder)
    recovery_folder.write_text("not a folder")
    session.set_limits(threshold=0.5)
    with pytest.raises(ttm.InputError, match="stays open"):
        driver.model.opener.close([session])
    assert driver.session is session and "not saved" in driver.warnings[0]


def test_the_map_of_a_version_1_session_outlives_an_edit(driver, batch, result):
    path = batch(fingerprints=False) / "picks" / "tomo1.ttms"
    save_session(path, replace(load_session(path), result=result))
    driver.open_session(path).set_reviewed(True)
    driver.model.opener.close([driver.session])
    np.testing.assert_array_equal(driver.open_session(path).result.frobenius, result.frobenius)


def test_what_another_viewer_is_writing_is_not_offered(recovery_folder):
    recovery_folder.mkdir()
    for name in (f"autosave-{os.getppid()}-a", "autosave-4194305-b", "rescued-1"):
        (recovery_folder / f"{name}.ttms").touch()
    left = {path.stem for path in recovery.left_behind(recovery_folder)}
    assert left == {"autosave-4194305-b", "rescued-1"}


def test_the_error_rate_is_stated_plainly(driver, batch, rated):
    session = driver.open_session(batch(**rated) / "picks" / "tomo1.ttms")
    session.set_limits(fdr=0.0)
    assert statements.error_rate(session) == "Probably none of these 7 is false."
    session.set_limits(fdr=0.34)
    assert statements.error_rate(session).startswith("About 4 of these 11 are false")
    session.decide(session.curation.table[[-1]], ACCEPTED)
    assert statements.error_rate(session).startswith("About 4 of the 11 that you did not")
    result = session.result
    session.take_result(replace(result, detected=False))
    assert "cannot be told from the background" in statements.error_rate(session)
    unrated = replace(result.candidates, fdr=np.nan)
    session.take_result(replace(result, candidates=unrated))
    assert "no estimate" in statements.error_rate(session)


def test_a_turn_keeps_the_middle_of_an_off_centre_template(driver, batch):
    session = driver.open_session(batch() / "picks" / "tomo1.ttms")
    session.template = replace(session.template, offset=np.array([0, 0, 9.0]))
    session.rows.choose(0)
    before = session.picks[[0]]
    session.turn(Rotation.from_euler("x", 180, degrees=True), own_frame=True)
    after, axis = (
        session.curation.table[[session.rows.current]],
        before.rotations.apply([0, 0, 1]),
    )
    np.testing.assert_allclose(after.rotations.apply([0, 0, 1]), -axis, atol=1e-9)
    np.testing.assert_allclose(after.positions, before.positions + 18 * axis)
    assert len(session.picks) == 8


def test_views_show_the_particle_inside_the_outline(driver, batch):
    session = driver.open_session(batch() / "picks" / "tomo1.ttms")
    thin, pick = DisplayFilter(30, 40), session.picks[[0]]
    mirrored = replace(pick, rotations=pick.rotations.inv())
    for plane in ("xy", "xz", "yz"):
        view = session.images.view(pick, thin, False, plane).ravel()
        right, wrong = (
            -np.corrcoef(view, session.images.silhouette(p, thin, False, plane).ravel())[0, 1]
            for p in (pick, mirrored)
        )
        assert right > max(wrong, 0.5)


def test_a_slab_is_the_mean_of_its_slices_and_reads_no_others():
    class Spy:
        shape, dtype, voxels = (40, 50, 60), np.dtype("f4"), 0
        values = np.random.default_rng(0).normal(1e6, 1e3, shape).astype("f4")

        def __getitem__(self, key):
            self.voxels += self.values[key].size
            return self.values[key]

    data = Spy()
    view = SlabView(ttm.Volume(data, 10.0), DisplayFilter(50, 0))
    data.voxels = 0
    shown = view[:, 7, :]
    assert data.voxels == 5 * 40 * 60
    assert np.corrcoef(shown.ravel(), data.values[:, 5:10].mean(1).ravel())[0, 1] > 0.9999
    assert shown.std() == pytest.approx(1, abs=0.2)


def test_a_tilted_slab_is_proposed_and_plain_noise_has_none():
    rng = np.random.default_rng(0)
    z, _, x = np.indices((48, 40, 64))
    inside = np.abs(z - 24 - 0.2 * (x - 32)) < 9
    noise = rng.normal(size=inside.shape)
    lamella = ttm.Volume(noise + inside * rng.normal(size=inside.shape), 40.0)
    mask, binning = propose_slab(lamella, lambda: None)
    assert binning == 1 and mask[inside].all() and mask.sum() < 1.45 * inside.sum()
    with pytest.raises(ttm.InputError, match="No slab"):
        propose_slab(ttm.Volume(noise, 40.0), lambda: None)


def test_metadata_fills_empty_fields_and_is_offered_for_typed_ones(driver, files):
    inputs, volume = driver.model.inputs, ttm.read_volume(files[0])
    files[0].with_suffix(".tlt").write_text("\n".join(map(str, range(-51, 58, 3))))
    inputs.set_tomogram(volume)
    assert inputs.settings.tilt_range == (-51, 57)
    assert "Tilt range from tomo é.tlt" in inputs.describe_origins()
    inputs.set_tomogram(ttm.Volume(np.zeros((4, 4, 4)), 10.0), "another")
    assert inputs.settings.tilt_range is None
    inputs.set_values({"tilt_range": (-60, 60)})
    inputs.set_tomogram(volume)
    assert "Tilt range typed" in inputs.describe_origins()
    assert inputs.offered()["tilt_range"] == ((-51, 57), "tomo é.tlt")


def test_two_templates_with_one_name_are_refused(driver):
    driver.model.inputs.add_template("a/ribosome.mrc", "a/ribosome.mrc")
    with pytest.raises(ttm.InputError, match="called ribosome already"):
        driver.model.inputs.add_template("b/ribosome.pdb", "b/ribosome.pdb")


def test_each_template_has_its_own_settings_even_those_given_before_it(driver):
    inputs = driver.model.inputs
    inputs.set_settings(ttm.Settings(symmetry="D7", defocus=3))
    barrel, ball = (inputs.add_template(name, name) for name in ("barrel.mrc", "sphere:100"))
    assert [inputs.settings_of(c).symmetry for c in (barrel, ball)] == ["D7", "C1"]
    assert inputs.settings_of(ball).defocus == 3


def test_a_pick_changes_its_kind_and_one_undo_takes_that_back(driver, batch):
    folder = batch() / "picks"
    stored = load_session(folder / "tomo1.ttms")
    nothing = ttm.Settings(threshold=0.99)
    save_session(folder / "b.ttms", replace(stored, template_name="b.mrc", selection=nothing))
    driver.open_session(folder / "tomo1.ttms", folder / "b.ttms")
    first, second = driver.model.sessions
    place = first.picks.positions[3]
    first.rows.choose(3)
    driver.model.snapper.change_kind(first, second)
    driver.wait()
    (picks,) = gather_open([first, second]).lists
    assert sorted(picks.kinds) == ["b"] + ["lump"] * 7
    np.testing.assert_allclose(picks.positions[picks.kinds == "b"][0], place, atol=0.3)
    first.undo()
    assert (len(first.picks), len(second.picks)) == (8, 0)


def test_the_warm_up_can_be_cancelled_and_else_runs_through():
    ticket = Ticket()
    warm_up(ticket)
    ticket.cancelled.set()
    with pytest.raises(CancelledError):
        warm_up(ticket)


def test_a_session_of_half_tomograms_shows_their_sum_every_time(driver, batch, scene):
    project = batch(layout="rec_{}_half1.mrc")
    ttm.write_volume(project / "data" / "rec_1_half2.mrc", scene.tomogram)
    for threshold in (0.4, 0.5):
        session = driver.open_session(project / "picks" / "tomo1.ttms")
        np.testing.assert_allclose(session.tomogram.data[9], 2 * scene.tomogram.data[9])
        session.set_limits(threshold=threshold)
        driver.model.opener.close([session])
