"""A batch from a project to its curated export. The tomogram is tiny, to keep this quick."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import starfile
from planted import render, row_of, run
from projects import aretomo_series, relion_project, warp_series

import napari_ttm as ttm
from napari_ttm import InputError, InputWarning, Settings
from napari_ttm.batch.carry_over import EarlierWork
from napari_ttm.batch.gather import list_sessions
from napari_ttm.batch.plan import list_inputs, plan_tasks
from napari_ttm.batch.records import read_record
from napari_ttm.curation import PLACED, REJECTED
from napari_ttm.io.session import load_session, save_session
from napari_ttm.io.text import read_table

DATA = Path(__file__).parents[1] / "data"
OLD = load_session(DATA / "session-v1.ttms")
TRUTH, SHAPE = row_of(2, spacing=24)
TOMOGRAM = -render(TRUTH, SHAPE, OLD.template.source.data).data
TOMOGRAM += np.random.default_rng(0).normal(0, 0.3 * TOMOGRAM.std(), SHAPE)
CENTRED = [f"rlnCenteredCoordinate{axis}Angst" for axis in "XYZ"]


@pytest.fixture
def batch(tmp_path):
    def start(*words):
        flags = "--contrast", "dark", "--threshold", "none", "--max-picks", 2
        ended = run("batch", *words, "--template", template, "-o", tmp_path / "out", *flags)
        assert ended.exit_code == 0, ended.output
        return ended.stdout

    ttm.write_volume(template := tmp_path / "template.mrc", OLD.template.source)
    return start


def test_from_relion_through_curation_and_back(tmp_path, batch):
    names = {"TS_10": TOMOGRAM, "TS_2_bin2": TOMOGRAM}
    star, out = relion_project(tmp_path, names, halves=True, spare=4), tmp_path / "out"
    said = batch(star)
    assert "Defocus: 3 µm, from TS_10.star" in said and "200 kV" in said
    merged = starfile.read(out / "merged.star").sort_values(["rlnTomoName", CENTRED[0]])
    assert merged["rlnTomoName"].tolist() == ["TS_10"] * 2 + ["TS_2_bin2"] * 2
    expected = np.array([[-125, -5, -5], [115, -5, -5]])  # RELION's centre is half a voxel on
    np.testing.assert_allclose(merged[CENTRED][:2], expected, atol=3)

    assert [path.stem for path in list_sessions(out)] == ["TS_2_bin2", "TS_10"]
    session = load_session(out / "TS_10.ttms")
    curation = session.curation()
    curation.decide(curation.picks[curation.picks.positions[:, 0] > 24], REJECTED)
    tuned = replace(session.selection, threshold=0.45)
    save_session(
        out / "TS_10.ttms", replace(session, decisions=curation.decisions, selection=tuned)
    )
    (tmp_path / "t.csv").write_text("tomogram,name,defocus\nTS_10,,3.1\nTS_2_bin2,second,\n")
    said = batch(star, "--per-tomogram", tmp_path / "t.csv")
    assert said.count("already done") == 1 and "Kept 1 earlier" in said
    assert load_session(out / "TS_10.ttms").selection.threshold == 0.45

    shutil.rmtree(star.parent)
    run("convert", out, tmp_path / "all.star")
    curated = starfile.read(tmp_path / "all.star")
    assert curated["rlnTomoName"].tolist() == ["second", "second", "TS_10"]
    np.testing.assert_allclose(curated[CENTRED].iloc[2], expected[0], atol=3)
    shutil.copy(out / "TS_10.ttms", out / "copy.ttms")
    assert "both hold" in run("convert", out, tmp_path / "all.star").stderr


def test_a_warp_project_gets_a_warp_file(tmp_path, batch):
    warp_series(tmp_path / "warp", "TS_1", TOMOGRAM)
    assert "-48° to 60°, from TS_1.xml" in batch(tmp_path / "warp", "--phase-shift", 0)
    merged = starfile.read(tmp_path / "out" / "merged.star")
    assert set(merged["rlnMicrographName"]) == {"TS_1.tomostar"}
    np.testing.assert_allclose(sorted(merged["rlnCoordinateX"]), [0.25, 0.75], atol=0.01)


def test_every_layout_of_aretomo_gives_the_same_particles(tmp_path, batch):
    stored = {0: TOMOGRAM[::-1].transpose(1, 0, 2), 1: TOMOGRAM, 2: TOMOGRAM[::-1]}
    for flip, data in stored.items():
        aretomo_series(tmp_path / "at" / str(flip), f"TS_{flip}", data, FlipVol=flip)
    batch(tmp_path / "at")
    run("convert", tmp_path / "out", tmp_path / "all.star")
    for path in (tmp_path / "out" / "merged.star", tmp_path / "all.star"):
        rows = starfile.read(path).drop(columns="rlnTomoName").to_numpy().reshape(3, 2, -1)
        np.testing.assert_allclose(rows, rows[[1, 1, 1]], atol=0.01)
    np.testing.assert_allclose(sorted(rows[0, :, 0]), [-120, 120], atol=3)


def test_a_folder_of_the_first_release_keeps_its_decisions(tmp_path, batch):
    out, tomogram = tmp_path / "out", tmp_path / "rec_TS_01.mrc"
    ttm.write_volume(tomogram, ttm.Volume(TOMOGRAM, 10.0))
    (out / ".done").mkdir(parents=True)
    shutil.copy(DATA / "batch-record-v1.json", out / ".done" / "rec_TS_01.json")
    with (
        zipfile.ZipFile(DATA / "session-v1.ttms") as old,
        zipfile.ZipFile(out / "rec_TS_01.ttms", "w") as placed,
    ):
        manifest = json.loads(old.read("manifest.json"))
        manifest["values"]["tomogram_places"] = ["../rec_TS_01.mrc"]
        placed.writestr("manifest.json", json.dumps(manifest))
        for name in set(old.namelist()) - {"manifest.json"}:
            placed.writestr(name, old.read(name))
    batch(tomogram, "--format", "copick")
    kept = load_session(out / "rec_TS_01.ttms")
    assert sorted(kept.decisions.verdicts) == [REJECTED, PLACED]
    assert (out / "ExperimentRuns/TS_01/Picks/napari-ttm_0_template.json").exists()

    assert "kept as rec_TS_01.ttms.1.old" in batch(tomogram, "--mirror")
    assert len(load_session(out / "rec_TS_01.ttms.1.old").decisions.verdicts) == 2
    assert not len(load_session(out / "rec_TS_01.ttms").decisions.verdicts)


def test_a_limit_of_the_first_release_is_carried_with_a_warning(tmp_path):
    path, now = tmp_path / "a.ttms", replace(OLD.result, score_scale=2)
    save_session(path, replace(OLD, tomogram_fingerprint="same"))
    new = replace(OLD, result=now, selection=now.settings, tomogram_fingerprint="same")
    earlier = EarlierWork(tmp_path, "a", [path])
    with pytest.warns(InputWarning, match=r"threshold = 0.5 was set for .* 0.1.0"):
        earlier.replace_with({path: earlier.carry_into(new, path)})


def test_records_of_each_version_are_read(tmp_path):
    (tmp_path / ".done").mkdir()
    for version in "123":
        shutil.copy(
            DATA / f"batch-record-v{version}.json", tmp_path / ".done" / f"{version}.json"
        )
    first, second, third = (read_record(tmp_path, version) for version in "123")
    assert (third.geometry.centre, third.geometry.layout) == ((269, 269, 134), "xzy")
    assert third.objects == {"emd_3883": "ribosome"}
    assert first.recipe.startswith("a451") and first.sessions == []
    assert (second.sessions, second.centre) == (["TS_01.ttms"], [270, 270, 135])


def planned(folder, table, names=("TS_1.mrc",)):
    (folder / "t.csv").write_text(table, encoding="utf-8")
    found, _ = list_inputs([folder / name for name in names], None, None, True)
    return plan_tasks(found, [], folder, folder / "t.csv", settings=Settings())


@pytest.mark.parametrize(
    "table",
    [
        "tomogram ,tilt_min ,tilt_max ,defocus \nTS_1,-54.5,60,3.2\n",
        "Tomogram; Tilt Min (°); tilt-max; Defocus [µm]\nTS_1.mrc; -54,5; 60; 3,2\n",
        "defocus_um tomogram tilt_min tilt_max\n3.2 ./TS_1.mrc -54.5 60\n",
    ],
)
def test_headings_as_people_write_them(tmp_path, table):
    (task,) = planned(tmp_path, table)
    assert task.settings == Settings(tilt_range=(-54.5, 60), defocus=3.2)


def test_a_name_in_a_code_page_is_shown(tmp_path):
    (tmp_path / "t.csv").write_bytes("tomogram,name\nTS_1,série\n".encode("cp1252"))
    with pytest.warns(InputWarning, match="Windows-1252: 'TS_1,série'"):
        assert read_table(tmp_path / "t.csv", ["name"]).texts("name") == ["série"]


def test_other_columns_are_passed_over_but_slips_are_not(tmp_path):
    with pytest.warns(InputWarning, match="not used: remarks"):
        (task,) = planned(tmp_path, "tomogram,membranes,remarks\nTS_1,m.mrc,thick ice\n")
    assert task.membranes == tmp_path / "m.mrc"
    for table, cause in [
        ("tomogram,defokus\nTS_1,3\nTS_2,3\n", "write defocus"),
        ("tomogram,defocus (nm)\nTS_1,30\nTS_2,30\n", "µm"),
        ("tomogram,defocus\nTS_1,3\nTS_2,30000\n", "line 3"),
        ("tomogram,name\nTS_1,a\nTS_2,a\n", "2 tomograms are called a"),
        ("tomogram,name\nTS_1,a\n", "0 rows for TS_2"),
    ]:
        with pytest.raises(InputError, match=cause):
            planned(tmp_path, table, ["TS_1.mrc", "TS_2.mrc"])
