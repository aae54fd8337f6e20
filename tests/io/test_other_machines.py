"""Files and terminals as other systems and languages have them, and the stated limits."""

import gzip
import os
import subprocess
import sys

import mrcfile
import numpy as np
import psutil
import pytest
from planted import PARTICLE, TEMPLATE, render, row_of, run

import napari_ttm as ttm
from napari_ttm import InputError, InputWarning, Settings


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.mdoc", "[T = 傾斜シリーズ、表示]\nTiltAngle = -51.5\nTiltAngle = 60\n"),
        ("a.aln", "# 整列　済み\n0 85 1 0 0 1 1 1 0 -51.5\n1 85 1 0 0 1 1 1 0 60\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["shift_jis", "gbk"])
def test_tilts_in_an_asian_code_page(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding)
    assert ttm.read_tilt_range(tmp_path / name) == (-51.5, 60)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("shift_jis", "細胞_01"), ("shift_jis", "ソラメラ1"), ("cp1252", "élément l’été")],
)
def test_a_name_in_a_code_page_is_read(tmp_path, encoding, name):
    (tmp_path / "p.csv").write_text(f"x,y,z,tomogram\n1,2,3,{name}\n", encoding=encoding)
    with pytest.warns(InputWarning, match="not UTF-8"):
        assert ttm.read_picks(tmp_path / "p.csv").tomogram_name == name


def test_settings_in_capitals_or_quotes(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'method = "FULL"\ndefocus = "3.5"\nthreshold = "Auto"\nmirror = "True"\n'
        'max_picks = 20.0\ntilt_range = ["-54", 60]\nmax_score = "0,9"\ntilt_axis = "X"'
    )
    expected = Settings(defocus=3.5, mirror=True, max_picks=20, tilt_range=(-54, 60))
    assert vars(ttm.read_settings(path)) == vars(expected) | {
        "max_score": 0.9,
        "tilt_axis": "x",
    }
    path.write_text('defocus = "deep"')
    with pytest.raises(InputError, match="defocus"):
        ttm.read_settings(path)


def test_help_redirected_in_a_japanese_code_page():
    ended = subprocess.run(
        [sys.executable, "-m", "napari_ttm", "match", "--help"],
        env=os.environ | {"PYTHONIOENCODING": "cp932", "PYTHONUTF8": "0", "COLUMNS": "200"},
        capture_output=True,
    )
    assert ended.returncode == 0 and "LENGTH (A)" in ended.stdout.decode("cp932")


def test_a_file_that_windows_holds_open_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    ttm.write_volume(path := tmp_path / "a.mrc", TEMPLATE)
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(InputError, match="close it in napari"):
        ttm.write_volume(path, ttm.Volume(-PARTICLE))
    assert list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(ttm.read_volume(path).data, PARTICLE.astype("f4"))


@pytest.mark.skipif(not hasattr(psutil.Process, "memory_maps"), reason="macOS lists no maps")
def test_commands_replace_no_file_that_they_have_mapped(tmp_path, monkeypatch):
    """Windows refuses to."""

    def strict(source, target, replace=os.replace):
        if str(target) in {each.path for each in psutil.Process().memory_maps()}:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", strict)
    monkeypatch.chdir(tmp_path)
    ttm.write_volume("t.mrc", TEMPLATE)
    ttm.write_volume("a.mrc", render(*row_of(1), noise=0.1))
    held = ttm.read_volume("t.mrc")
    with pytest.raises(InputError, match="cannot be replaced"):
        ttm.write_volume("t.mrc", held)
    del held
    template = ttm.load_template("t.mrc", 10)
    ttm.write_volume("t.mrc", template.source)
    for threshold in (0.1, 0.2):  # the second run replaces every result of the first
        flags = "--frobenius", "--method", "ttm", "--format", "motl", "--threshold", threshold
        ended = run("batch", "a.mrc", "--template", "t.mrc", "-o", "out", *flags)
        assert ended.exit_code == 0, ended.output
        assert len(ttm.read_picks("out/merged.em", units="voxels"))


def test_a_packed_template_that_is_too_large_is_refused_from_its_header(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", np.zeros((2, 2, 2), "f4")) as file:
        file.header.nx = file.header.ny = file.header.nz = 800
    (path := tmp_path / "a.mrc.gz").write_bytes(
        gzip.compress((tmp_path / "a.mrc").read_bytes())
    )
    for source, settings in ((path, None), (TEMPLATE, Settings(template_mask=str(path)))):
        with pytest.raises(InputError, match="more than 640³"):  # and not "truncated"
            ttm.load_template(source, 10, settings)


@pytest.mark.parametrize("source", [TEMPLATE, "sphere:160"])
def test_a_particle_under_three_voxels_is_refused(source):
    assert ttm.load_template(source, 40).radius > 2
    with pytest.raises(InputError, match="outside the range 3 to 256"):
        ttm.load_template(source, 75)


def test_advice_on_memory_names_only_flags_that_the_command_has(tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("napari_ttm.io.picks.read_all_picks", exhausted)
    said = run("convert", tmp_path / "a.csv", tmp_path / "b.csv").stderr
    assert "out of memory" in said and "--" not in said
