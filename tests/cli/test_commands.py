import csv
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
from PIL import Image
from planted import assert_found, run

import napari_ttm as ttm
from napari_ttm.batch.carry_over import keep_work_in
from napari_ttm.descriptions import command_line
from napari_ttm.io.session import load_session, save_session


def test_match_writes_picks_a_map_and_settings(files, scene, tmp_path):
    output, overlay = tmp_path / "picks.csv", tmp_path / "map.mrc"
    files[0].with_suffix(".tlt").write_text("-60\n0\n60\n")
    ended = run("match", *files[:2], "-o", output, "--frobenius", overlay, "--name", "rec_7")
    assert (
        "-60° to 60°, from tomo é.tlt" in ended.stdout
        and "10 Å, from the header" in ended.stdout
    )
    assert ttm.list_tomograms(output) == ["rec_7"]
    assert ended.exit_code == 0 and "particles are dark" in ended.stdout
    assert "\x1b" not in ended.output
    scores = [
        float(row["score"])
        for row in csv.DictReader(output.read_text(encoding="utf-8").splitlines())
    ]
    assert scores == sorted(scores, reverse=True)
    assert_found(ttm.read_picks(output), scene.truth)
    with mrcfile.open(overlay) as written:
        assert written.data.shape == scene.tomogram.shape and written.voxel_size.x == 10
    assert ttm.read_settings(tmp_path / "picks.settings.toml") == scene.settings
    assert "Best F1 1.000" in run("evaluate", output, files[2]).stdout


def test_a_session_with_work_is_kept_and_work_elsewhere_is_named(files, tmp_path, monkeypatch):
    path, old = tmp_path / "work.ttms", Path(__file__).parents[1] / "data" / "session-v3.ttms"
    shutil.copyfile(old, path)
    ended = run(
        "match", *files[:2], "-o", tmp_path / "a.csv", "--session", path, "--spacing", 50
    )
    assert (tmp_path / "work.ttms.1.old").read_bytes() == old.read_bytes()
    assert "kept as work.ttms.1.old" in ended.output
    assert "do not apply to a lone particle: spacing" in ended.output
    assert keep_work_in(path) is None

    (user_data := tmp_path / "user data").mkdir()
    monkeypatch.setattr("napari_ttm.io.recovery.default_folder", lambda: user_data)
    assert "could not be saved" not in run("convert", path, tmp_path / "b.csv").output
    edited = replace(load_session(path), stands_in_for={"path": str(path), "stamp": None})
    save_session(user_data / "autosave-1-a.ttms", edited)
    assert "could not be saved in work.ttms" in run("convert", path, tmp_path / "b.csv").output


def test_files_without_a_voxel_size_share_the_one_given(scene, tmp_path):
    paths = tmp_path / "tomogram.em", tmp_path / "template.em"
    for path, volume in zip(paths, (scene.tomogram, scene.template), strict=True):
        ttm.write_volume(path, volume)
    ended = run("match", *paths, "-o", tmp_path / "p.csv", "--voxel-size", 10)
    assert "Warning: The template's voxel size is unknown" in ended.stderr
    assert_found(ttm.read_picks(tmp_path / "p.csv"), scene.truth)


def test_evaluate_against_one_kind(tmp_path):
    found, truth = tmp_path / "found.csv", tmp_path / "truth.csv"
    found.write_text("x,y,z,score\n10,10,11,0.9\n")
    truth.write_text("template,x,y,z\na,10,10,10\nb,50,50,50\n")
    mixed = run("evaluate", found, truth)
    assert "recall 0.500" in mixed.stdout and "2 kinds" in mixed.stderr
    assert "recall 1.000" in run("evaluate", found, truth, "--kind", "a").stdout


def test_a_saved_template_a_settings_file_and_flags(files, tmp_path):
    assert run("template", files[1], "-o", tmp_path / "t.ttm").exit_code == 0
    settings = tmp_path / "p.settings.toml"
    settings.write_text('threshold = "none"\nmax_picks = 5\n')
    (tmp_path / "a.tlt").write_text("-60\n60\n")
    run(
        "match",
        files[0],
        tmp_path / "t.ttm",
        "-o",
        tmp_path / "p.star",
        "--settings",
        settings,
        "--max-picks",
        12,
        "--tilt-file",
        tmp_path / "a.tlt",
    )
    table = starfile.read(tmp_path / "p.star")
    assert len(table) == 12 and set(table["rlnTomoName"]) == {"tomo é"}
    assert "max_picks = 5" in settings.read_text()
    assert ttm.read_settings(tmp_path / "p.settings.used.toml").tilt_range == (-60, 60)


def test_convert_and_refine(files, scene, tmp_path):
    tomogram, template, truth = files
    run("convert", truth, tmp_path / "p.star", "--format", "warp")
    refused = run("convert", tmp_path / "p.star", "-o", tmp_path / "p.txt")
    assert refused.exit_code == 1 and "(--tomogram)" in refused.stderr
    run("convert", tmp_path / "p.star", "-o", tmp_path / "p.txt", "--tomogram", tomogram)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "p.txt"), scene.truth.positions, atol=1e-3)

    refine = ("refine", tomogram, template, tmp_path / "p.txt", "-o", tmp_path / "r.tbl")
    assert "(--units)" in run(*refine).stderr
    run(*refine, "--units", "voxels", "--threads", 2)
    assert_found(ttm.read_picks(tmp_path / "r.tbl"), scene.truth)
    run("convert", tomogram, tmp_path / "t.em")
    np.testing.assert_array_equal(ttm.read_volume(tmp_path / "t.em").data, scene.tomogram.data)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("missing", "does not exist"),
        ("truncated", "truncated"),
        ("not a volume", "not a volume"),
        ("constant template", "constant"),
        ("unknown voxel size", "(--voxel-size)"),
        ("no such folder", "cannot be written"),
        ("over the input", "is an input"),
        ("needs a pixel size", "(--tilt-pixel-size)"),
        ("wrong mask", "(--mask)"),
        ("bad threshold", "(--threshold)"),
        ("radians", "such as -60 60 (--tilt-range)"),
        ("metres", "give µm (--defocus)"),
        ("swapped", "not swapped"),
        ("one name twice", "have the same name, template"),
    ],
)
def test_bad_input_is_one_sentence_and_writes_nothing(files, scene, tmp_path, case, message):
    tomogram, template, truth = files
    bad, output = tmp_path / "[bad].mrc", tmp_path / "out.star"
    if case == "truncated":
        bad.write_bytes(tomogram.read_bytes()[:5000])
    elif case == "constant template":
        ttm.write_volume(bad, ttm.Volume(np.ones((9, 9, 9)), 10.0))
    elif case == "unknown voxel size":
        ttm.write_volume(bad, ttm.Volume(scene.tomogram.data, 1.0))
    words = {
        "not a volume": (truth, template),
        "constant template": (tomogram, bad),
        "no such folder": (tomogram, template, "--frobenius", tmp_path / "absent" / "m.mrc"),
        "over the input": (tomogram, template, "--frobenius", tomogram),
        "needs a pixel size": (tomogram, template, "--format", "relion4"),
        "wrong mask": (tomogram, template, "--mask", template),
        "bad threshold": (tomogram, template, "--threshold", "high"),
        "radians": (tomogram, template, "--tilt-range", -1.05, 1.05),
        "metres": (tomogram, template, "--defocus", 3e-6),
        "swapped": (template, tomogram),
        "one name twice": (tomogram, template, "--competitor", tmp_path / "template.ttm"),
    }.get(case, (bad, template))
    ended = run("match", *words, "-o", output)
    assert (
        ended.exit_code == 1 and message in ended.stderr and len(ended.stderr.splitlines()) == 1
    )
    assert not output.exists()


def test_the_shown_command_repeats_the_settings(files, tmp_path, monkeypatch):
    settings = ttm.Settings(
        tilt_range=(-50.5, 60), whiten=False, threshold=0.4321, max_picks=3, min_distance=77.0
    )
    awkward = files[1].rename(tmp_path / "it's $(a) template.mrc")
    monkeypatch.chdir(tmp_path)
    assert (
        run(*shlex.split(command_line(str(awkward), settings, [str(files[0])]))[1:]).exit_code
        == 0
    )
    assert ttm.read_settings(tmp_path / "picks" / "merged.settings.toml") == settings


def test_the_demo_without_a_display(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert "without a window" in run("demo").stdout
    assert len(ttm.read_picks("napari-ttm-demo.csv")) > 50
    with Image.open("napari-ttm-demo.png") as picture:
        assert np.asarray(picture).std() > 20


@pytest.mark.display
def test_the_demo_in_a_window(tmp_path):
    import os
    import subprocess
    import sys

    from napari_ttm.simulate import sample_scene

    command = [sys.executable, "-m", "napari_ttm", "demo", "--screenshot", tmp_path / "w.png"]
    own_data = os.environ | {"XDG_DATA_HOME": str(tmp_path)}
    said = subprocess.check_output(command, text=True, timeout=200, env=own_data)
    assert int(said.split()[1]) == pytest.approx(len(sample_scene().truth), rel=0.1)
    with Image.open(tmp_path / "w.png") as picture:
        red, green, blue = np.asarray(picture).T
        assert picture.width > 1000 and np.sum((red < 30) & (green > 200) & (blue > 240)) > 1000
