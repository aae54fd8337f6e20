"""tests/data holds a file of every version of our formats. They never change."""

import errno
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from planted import assert_found

import napari_ttm as ttm
from napari_ttm import InputError, InputWarning, Settings
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.picks.numbering import read_legend
from napari_ttm.io.session import Session, load_session, save_session

DATA = Path(__file__).parents[1] / "data"


def test_template_version_1_still_matches(scene):
    template = ttm.load_template(DATA / "template-v1.ttm", 10)
    assert_found(ttm.select(ttm.match(scene.tomogram, template, scene.settings)), scene.truth)
    assert ttm.load_template(DATA / "template-v1.ttm", 5).radius > 1.7 * template.radius


def test_session_version_1_opens_whole():
    session = load_session(DATA / "session-v1.ttms")
    result = session.result
    assert (result.contrast, result.hand.verdict, result.settings.tilt_range) == (
        "dark",
        "same",
        (-60, 60),
    )
    assert result.frobenius.shape == result.candidates.tomogram_shape == (24, 24, 48)
    assert session.selection.threshold == 0.5
    assert sorted(session.decisions.verdicts.tolist()) == [-1, 2]
    assert session.curation().picks.positions.round().tolist() == [[36, 12, 12], [3, 20, 4]]


def test_picks_and_settings_version_1():
    picks = ttm.read_picks(DATA / "picks-v1.csv")
    assert picks.positions.tolist() == [[40, 120, 30]]
    assert (picks.voxel_size, picks.tomogram_shape, picks.tomogram_name) == (
        10,
        (100, 300, 200),
        "001",
    )
    np.testing.assert_allclose(
        picks.rotations.as_matrix()[0, 0], [-0.279454, 0.923721, -0.262003], atol=1e-5
    )
    with pytest.warns(InputWarning, match="scale of scores"):
        settings = ttm.read_settings(DATA / "settings-v1.toml")
    assert settings == Settings(tilt_range=(-54, 60), defocus=3.5, symmetry="D7", threshold=0.4)


def test_picks_names_and_settings_version_2():
    picks = ttm.read_picks(DATA / "picks-v2.csv")
    assert picks.positions.tolist() == [[40, 120, 30], [1, 2, 3]]
    assert (picks.fdr.tolist(), picks.kinds.tolist()) == ([0.01, 0.25], ["ribosome", "groel"])
    assert read_legend(DATA / "v1.tbl") == ({"7": "TS_07"}, {"1": "groel", "2": "ribosome"})
    assert ttm.read_settings(DATA / "settings-v2.toml") == Settings(
        fdr=0.05, phase_shift=90, tilt_axis="x"
    )


def test_picks_version_3_keep_their_groups_and_assemblies(tmp_path):
    picks = ttm.read_picks(DATA / "picks-v3.csv")
    assert (picks.groups.tolist(), picks.assembly.tolist()) == ([2, 0], [0, 7])
    assert picks[[1]].assembly.tolist() == [7]
    ttm.write_picks(tmp_path / "again.csv", picks)
    assert (tmp_path / "again.csv").read_text() == (DATA / "picks-v3.csv").read_text()
    assert ttm.read_picks(DATA / "picks-v2.csv").assembly.tolist() == [0, 0]


def test_a_group_that_is_no_number_is_refused_only_in_our_csv(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text("x,y,z,group\n1,2,3,control")
    assert ttm.read_picks(path).groups.tolist() == [0]
    path.write_text("x,y,z,group,ttm_csv_version\n1,2,3,1.5,3")
    with pytest.raises(InputError, match="line 2: group is not a whole number"):
        ttm.read_picks(path)


def test_a_session_finds_its_tomogram_after_the_folder_moves(files, scene, result):
    folder = files[0].parent
    save_session(
        folder / "s.ttms",
        Session(result, ttm.load_template(scene.template, 10), Settings(), files[0]),
    )
    moved = folder.rename(folder.with_name("elsewhere"))
    session = load_session(moved / "s.ttms")
    assert session.tomogram_path == (moved / files[0].name).resolve()
    np.testing.assert_array_equal(session.result.frobenius, result.frobenius)


def test_newer_files_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.ttm", "w") as archive:
        archive.writestr(
            "manifest.json", json.dumps({"kind": "tensorial template", "version": 2})
        )
    (tmp_path / "new.toml").write_text("format_version = 99")
    (tmp_path / "new.csv").write_text("x,y,z,ttm_csv_version\n1,2,3,99")
    for read in (
        lambda: ttm.load_template(tmp_path / "new.ttm", 10),
        lambda: ttm.read_settings(tmp_path / "new.toml"),
        lambda: ttm.read_picks(tmp_path / "new.csv"),
    ):
        with pytest.raises(InputError, match="upgrade"):
            read()


def test_damaged_and_pickled_files_are_refused(tmp_path):
    content, path = (DATA / "session-v1.ttms").read_bytes(), tmp_path / "bad.ttms"
    for damaged in (content[:-200], content[:9000] + b"????" + content[9004:], b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            load_session(path)
    path.write_bytes(content)
    with zipfile.ZipFile(path, "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([{}], dtype=object))
    with pytest.raises(InputError, match="damaged"):
        load_session(path)
    with pytest.raises(InputError, match="not a picking session"):
        load_session(DATA / "template-v1.ttm")


def test_a_misspelt_setting_is_named(tmp_path):
    (tmp_path / "s.toml").write_text("defokus = 3")
    with pytest.raises(InputError, match="write defocus"):
        ttm.read_settings(tmp_path / "s.toml")


def test_a_full_disk_harms_no_file(tmp_path, scene, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "p.csv").write_text("precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        ttm.write_picks(tmp_path / "p.csv", scene.truth)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("p.csv", "precious")]


def test_an_input_is_never_an_output_even_through_a_link(tmp_path):
    (tmp_path / "in.mrc").touch()
    (tmp_path / "out.mrc").symlink_to(tmp_path / "in.mrc")
    with pytest.raises(InputError, match="is an input"):
        check_writable(tmp_path / "out.mrc", [tmp_path / "in.mrc"])
