"""What earlier releases stored opens, and keeps its meaning or says that it cannot."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from planted import run

import napari_ttm as ttm
from napari_ttm import InputWarning, Settings
from napari_ttm.batch.records import read_record
from napari_ttm.curation import Curation
from napari_ttm.io.session import load_session, save_session

DATA = Path(__file__).parents[1] / "data"
RELEASE = (
    DATA / "release-0.2.0"
)  # a batch's folder and its template, as that release wrote them
FIRST = 'format_version = 1\nwritten_by = "napari-ttm 0.1.0"\n'
CHANGED = r"napari-ttm 0\.1\.0.*scale of scores changed.*choose it again"


@pytest.mark.filterwarnings("error")
def test_every_file_of_release_0_2_0_opens_whole(tmp_path):
    truth = [[12, 12, 12], [36, 12, 12]]
    for picks in (ttm.read_picks(RELEASE / name) for name in ("TS_01.csv", "merged.tbl")):
        assert (picks.positions.round().tolist(), picks.tomogram_name) == (truth, "TS_01")
    settings = Settings(contrast="dark", threshold=0.5, threads=1)
    assert ttm.read_settings(RELEASE / "TS_01.settings.toml") == settings
    session, template = (
        load_session(RELEASE / "TS_01.ttms"),
        ttm.load_template(RELEASE / "lump.ttm", 10),
    )
    assert session.reviewed and session.selection == settings
    np.testing.assert_array_equal(session.template.density, template.density)
    assert read_record(RELEASE, "TS_01").sessions == ["TS_01.ttms"]
    assert not run("convert", RELEASE, tmp_path / "all.csv").stderr
    assert ttm.read_picks(tmp_path / "all.csv").positions.round().tolist() == truth[:1]


@pytest.mark.parametrize("limit", ["threshold = 0.21", "max_score = 0.25"])
def test_a_limit_of_the_first_release_warns_however_often_it_is_saved(tmp_path, limit):
    (path := tmp_path / "s.toml").write_text(FIRST + limit)
    for _ in range(2):
        with pytest.warns(InputWarning, match=f"{limit}.*{CHANGED}"):
            ttm.write_settings(path, ttm.read_settings(path))
    with pytest.warns(InputWarning, match=CHANGED):
        assert ttm.read_settings(DATA / "settings-v3.toml").threshold == 0.21


@pytest.mark.parametrize(
    ("text", "flags", "warns"),
    [
        (FIRST + "threshold = 0.21", [], True),
        (FIRST + "threshold = 0.21", ["--threshold", "0.21"], False),
        (FIRST + 'threshold = 0.21\nmethod = "ttm"', [], False),  # its scale has not changed
        (FIRST + 'threshold = "auto"', [], False),
        ("format_version = 2\nthreshold = 0.21", [], False),
        ("threshold = 0.21", [], False),
    ],
)
def test_a_command_warns_before_it_starts(tmp_path, text, flags, warns):
    (path := tmp_path / "s.toml").write_text(text)
    words = tmp_path / "no.mrc", "sphere:80", "-o", tmp_path / "p.csv", "--settings", path
    assert ("scale of scores" in run("match", *words, *flags).stderr) == warns


def test_a_sessions_limits_warn_only_where_they_meet_another_scale(tmp_path):
    new = load_session(RELEASE / "TS_01.ttms")
    with warnings.catch_warnings(action="error"):
        save_session(tmp_path / "again.ttms", load_session(DATA / "session-v1.ttms"))
        old = load_session(tmp_path / "again.ttms")
        curation = old.curation()
        curation.set_selection(replace(old.selection, threshold=0.6))
    with pytest.warns(InputWarning, match=f"threshold = 0.6.*{CHANGED}"):
        curation.set_result(new.result)
    with pytest.warns(InputWarning, match=r"these are of 0\.1\.0.*match again"):
        Curation(old.result, new.selection)
    run("convert", tmp_path / "again.ttms", tmp_path / "p.csv")
    with pytest.warns(InputWarning, match=CHANGED):
        ttm.read_settings(tmp_path / "p.settings.toml")


def test_names_survive_a_spreadsheet(tmp_path):
    shutil.copy(RELEASE / "merged.tbl", path := tmp_path / "p.tbl")
    rows = np.loadtxt(path)
    rows[:, [19, 21]] = [[1, 1], [2, 2]]
    np.savetxt(path, rows)
    (tmp_path / "p.tbl.names.csv").write_text(
        "what,number,name,ttm_names_version\n"
        "tomogram,1.0,east,1.0\ntomogram,2.0,west,1.0\nkind,1.0,groel,1.0\nkind,2.0,ribo,1.0\n"
    )
    assert ttm.list_tomograms(path) == ["east", "west"]
    for name in ("west", "2"):
        assert ttm.read_picks(path, tomogram_name=name).kinds.tolist() == ["ribo"]


def test_a_program_is_told_when_warps_volume_is_a_guess(tmp_path):
    picks = ttm.read_picks(RELEASE / "TS_01.csv")
    with pytest.warns(InputWarning, match="up to one voxel off in Warp"):
        ttm.write_picks(tmp_path / "p.star", picks, "warp")
    with warnings.catch_warnings(action="error"):
        ttm.write_picks(tmp_path / "p.star", picks, "warp-voxels")
