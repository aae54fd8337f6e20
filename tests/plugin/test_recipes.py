"""A run is repeated from its own recipe, and none is overwritten."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from plugin.stand_ins import refuse_writes

import napari_ttm as ttm
from napari_ttm.io.picks import read_all_picks
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import load_session, save_session
from napari_ttm.plugin.model.files.batch_command import batch_command, quoted
from napari_ttm.plugin.model.files.session_files import MapFile
from napari_ttm.plugin.model.inputs.choices import Area
from napari_ttm.plugin.model.sessions import history, statements
from napari_ttm.score_scale import marked


def run(driver):
    driver.wait()
    driver.model.runner.start()
    driver.wait()
    assert not driver.errors
    return driver.session


def again(driver, session):
    driver.model.sessions.select(session)
    driver.model.runner.match_again(session)
    driver.wait()
    assert not driver.errors


def exported(driver, path):
    driver.model.data_set.export(ResultFile(path))
    driver.wait()
    return sum(map(len, read_all_picks(path))) if path.exists() else None


def listed(driver):
    entries = driver.model.data_set.entries()
    return sum(summary.picks for entry in entries for summary in entry.sessions.values())


@pytest.mark.parametrize("stays_listed", [False, True])
def test_membranes_belong_to_their_template(driver, matcher, files, tmp_path, stays_listed):
    model, inputs = driver.model, driver.model.inputs
    inputs.set_tomogram(ttm.read_volume(files[0]))
    choice = inputs.add_template(str(files[1]), "ribosome")
    ribosomes = run(driver)
    model.autosave.save_as(ribosomes, tmp_path / "ribosomes.ttms")
    if not stays_listed:
        inputs.remove_template(choice)
    inputs.add_template("sphere:120", "synthase")
    sheet = ttm.Volume(np.indices(inputs.tomogram.shape)[0] < 2)
    inputs.set_area("membranes", Area("sheet", lambda: sheet))
    synthases = run(driver)
    assert (synthases.kind, len(synthases.picks), len(ribosomes.picks)) == ("synthase", 0, 8)
    assert matcher.calls[-1].competitors == ["ribosome"] * stays_listed

    again(driver, ribosomes)
    assert matcher.calls[-1].membranes is None and len(matcher.calls[-1].templates) == 1
    stored = load_session(tmp_path / "ribosomes.ttms")
    assert [own.pick_count for own in stored.runs] == [8] * (2 + stays_listed)
    again(driver, synthases)
    np.testing.assert_array_equal(matcher.calls[-1].membranes.data[:], sheet.data)
    assert "--membranes MEMBRANES.mrc" in batch_command(synthases)
    assert "--membranes" not in batch_command(ribosomes)
    ribosomes.curation.selection = marked(ttm.Settings(threshold=0.2), 1)
    with pytest.warns(ttm.InputWarning, match="scale of scores"):
        assert "--threshold 0.2" in batch_command(ribosomes)


def test_two_templates_take_two_labels_of_one_segmentation(driver, matcher, scene):
    inputs, labels = driver.model.inputs, 1 + (np.indices(scene.tomogram.shape)[2] >= 48)
    inputs.set_tomogram(scene.tomogram, "tomo")
    area = Area("sheets", lambda: ttm.Volume(labels))
    for label in (1, 2):
        inputs.add_template(scene.template, f"on {label}")
        inputs.set_area("membranes", area)
        inputs.set_values({"membrane_label": label})
    run(driver)
    for label, session in enumerate(driver.model.sessions, start=1):
        assert set(session.picks.positions[:, 0].round() >= 48) == {label == 2}
        assert not driver.model.unrun_changes(session) and not session.run.rivals


def test_the_first_of_two_sessions_keeps_its_optics(driver, batch, matcher):
    optics = ttm.Settings(tilt_range=(-45, 63), defocus=0.5)
    folder = batch(settings=optics) / "picks"
    stored = load_session(folder / "tomo2.ttms")
    plain = replace(stored.result, settings=ttm.Settings())
    save_session(folder / "tomo2.ttms", replace(stored, result=plain))
    first = driver.open_session(folder / "tomo1.ttms")
    driver.open_session(folder / "tomo2.ttms")
    driver.model.sessions.select(first)
    run(driver)
    driver.model.inputs.set_values({"defocus": 3.0, "tilt_range": None})
    again(driver, first)
    assert [call.settings for call in matcher.calls] == [optics, replace(optics, rounds=2)]
    assert driver.model.unrun_changes(first) == ["tilt range -45 63 → none", "defocus 0.5 → 3"]


def test_runs_are_listed_compared_and_gone_back_to(driver, batch, matcher):
    path = batch() / "picks" / "tomo1.ttms"
    session = driver.open_session(path)
    session.set_limits(max_picks=6)
    before = session.picks.positions
    driver.model.inputs.set_values({"defocus": 2.0})
    run(driver).set_limits(max_picks=5)
    driver.model.opener.close([session])

    session = driver.open_session(path)
    first, second = session.runs_now()
    assert (
        history.describe(second, first, second.pick_count) == "Run 2: 5 picks; defocus none → 2"
    )
    session.compare_with(1)
    assert statements.against_other_run(session).startswith("4 shared, 1 only in run 2")
    np.testing.assert_array_equal(
        session.comparison.only_in_other(session.curation), before[:2]
    )
    assert session.rows.order.tolist() == [4]
    session.decide(session.picks[[0]], -1)
    driver.model.go_to_run(session, 1)
    np.testing.assert_array_equal(session.picks.positions[:5], before[[0, 1, 3, 4, 5]])
    assert driver.model.inputs.settings.defocus is None
    assert session.result.frobenius is None  # the map on disk is that of run 2
    driver.model.opener.close([session])
    session = driver.open_session(path)
    assert session.run.run_number == 1 and session.result.frobenius is None
    driver.model.go_to_run(session, 2)
    assert isinstance(session.result.frobenius, MapFile)


def test_a_reopened_map_is_not_mapped_when_the_next_replaces_it(driver, batch, matcher, result):
    import psutil

    folder = batch() / "picks"
    ttm.write_volume(folder / "tomo1.frobenius.mrc", ttm.Volume(result.frobenius, 10.0))
    session = driver.open_session(folder / "tomo1.ttms")
    shown = driver.model.heat_map()[20], session.result.frobenius[20]
    if hasattr(psutil.Process, "memory_maps"):
        mapped = " ".join(region.path for region in psutil.Process().memory_maps())
        assert "tomo1.mrc" in mapped and "frobenius" not in mapped
    np.testing.assert_array_equal(shown[1], result.frobenius[20])
    run(driver)
    saved = ttm.read_volume(folder / "tomo1.frobenius.mrc").data
    np.testing.assert_allclose(saved, 1.01 * result.frobenius, rtol=1e-5)
    driver.model.go_to_run(session, 1)
    assert session.result.frobenius is None


def test_a_read_only_batch_exports_and_reopens_what_it_shows(
    driver, batch, monkeypatch, tmp_path
):
    folder, data_set = batch() / "picks", driver.model.data_set
    refuse_writes(monkeypatch, folder)
    data_set.open_folder(folder)
    driver.wait()
    driver.session.set_limits(max_picks=3)
    data_set.finish_tomogram()
    driver.wait()
    assert "user data folder" in driver.warnings[0]
    assert listed(driver) == exported(driver, tmp_path / "all.csv") == 3 + 8 + 8
    driver.session.set_limits(threshold=float(driver.session.picks.scores[4]))
    data_set.apply_threshold(driver.session)
    driver.wait()
    assert listed(driver) == exported(driver, tmp_path / "all.csv") == 3 + 5 + 5
    data_set.step(-1)
    driver.wait()
    assert len(driver.session.picks) == 3 and driver.session.reviewed
    assert load_session(folder / "tomo1.ttms").pick_count == 8 and not driver.errors


def test_another_napari_changes_no_export_unseen(driver, batch, tmp_path):
    folder, data_set = batch() / "picks", driver.model.data_set
    data_set.open_folder(folder)
    driver.wait()

    def edit_elsewhere(name, count):
        stored = load_session(folder / name)
        save_session(folder / name, replace(stored, selection=ttm.Settings(max_picks=count)))

    edit_elsewhere("tomo1.ttms", 1)
    assert listed(driver) == exported(driver, tmp_path / "a.csv") == 24
    driver.session.set_limits(max_picks=3)
    data_set.finish_tomogram()
    driver.wait()
    assert listed(driver) == exported(driver, tmp_path / "b.csv") == 19
    assert load_session(folder / "tomo1.ttms").pick_count == 1
    edit_elsewhere("tomo3.ttms", 2)
    assert exported(driver, tmp_path / "c.csv") is None and "tomo3.ttms" in driver.errors.pop()
    assert listed(driver) == exported(driver, tmp_path / "c.csv") == 13


def test_the_command_is_quoted_for_each_system():
    words = ["napari-ttm", r"C:\my data\a.mrc", r"D:\R&D\b.mrc", "cylinder:120,160", "-45"]
    assert shlex.split(quoted(words, windows=False)) == words
    expected = r'napari-ttm "C:\my data\a.mrc" "D:\R&D\b.mrc" "cylinder:120,160" -45'
    assert quoted(words, windows=True) == expected
