"""What is read from other programs' projects, and from the files beside a tomogram."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import copick
import numpy as np
import pytest
from planted import poses
from projects import TILTS, aretomo_series, relion_project, warp_series, write_tomogram

import napari_ttm as ttm
from napari_ttm import InputError, InputWarning, Settings
from napari_ttm.io.names import tomogram_name, tomogram_numbers
from napari_ttm.io.projects import find_metadata, read_project
from napari_ttm.io.projects.imaging import open_tomogram

DATA = np.arange(6 * 8 * 10, dtype="f4").reshape(6, 8, 10)
FACTS = {"tilt_range": (-48, 60), "defocus": 3, "voltage": 200, "voxel_size": 10}


def assert_facts(found, **more):
    assert found.values.items() >= (FACTS | more).items()
    assert found.sources.keys() == found.values.keys()


def test_relion_halves_are_summed_also_after_the_job_is_moved(tmp_path):
    star = relion_project(tmp_path / "project", {"007": DATA, "TS_bin2": DATA}, True, spare=2)
    moved = Path(shutil.move(star.parent, tmp_path / "copy"))
    first, second = read_project(moved / star.name).tomograms
    assert (first.name, second.name, first.tilt_pixel_size) == ("007", "TS_bin2", 2.5)
    assert_facts(first, amplitude_contrast=0.1)
    opened = open_tomogram(first, Settings(), {})
    np.testing.assert_allclose(opened.volume.data[:, :, :], DATA, atol=0.01)
    assert opened.geometry.centre == (5.25, 4.25, 3.25)
    assert find_metadata(moved / "tomograms" / "rec_TS_bin2_half2.mrc").name == "TS_bin2"


def test_what_the_user_gives_wins_and_every_source_is_named(tmp_path):
    (found,) = read_project(relion_project(tmp_path, {"TS_01": DATA})).tomograms
    opened = open_tomogram(found, Settings(defocus=5), {"defocus": "--defocus"})
    assert (opened.settings.defocus, opened.settings.tilt_range) == (5, (-48, 60))
    assert opened.lines[:3] == (
        "Tilt range: -48° to 60°, from TS_01.star.",
        "Defocus: 5 µm, from --defocus (but 3 µm in TS_01.star).",
        "Voxel size: 10 Å, from the header of rec_TS_01.mrc.",
    )


def test_warp_has_the_other_tilt_sign(tmp_path):
    folder = tmp_path / "processing"
    warp_series(folder, "TS_1.mrc", DATA)
    warp_series(folder, "TS_1.mrc", DATA, size=20)
    warp_series(folder, "TS_2", DATA, unselected=True)
    settings = tmp_path / "tilts.settings"
    settings.write_text(
        '<Settings><Import><Param Name="ProcessingFolder" Value="processing"/></Import>'
        "</Settings>"
    )
    for path in (folder, settings):
        project = read_project(path)
        (found,) = project.tomograms
        assert (found.name, project.format) == ("TS_1.mrc", "warp")
        assert "10, 20 Å" in project.notes[0] and "TS_2" in project.notes[1]
        assert_facts(found, phase_shift=90)
    assert read_project(folder, 20).tomograms[0].tomogram.name == "TS_1.mrc_20.00Apx.mrc"
    assert ttm.read_tilt_range(folder / "TS_2.xml") == (-48, 60)


@pytest.mark.parametrize("flip", [1, 2])
def test_aretomo(tmp_path, flip):
    aretomo_series(tmp_path, "Position_7", DATA, FlipVol=flip)
    (found,) = read_project(tmp_path).tomograms
    assert (found.name, found.tomogram.name) == ("Position_7", "Position_7_Vol.mrc")
    assert_facts(found, phase_flipped=False)
    assert open_tomogram(found, Settings(), {}).voxel_size == 10


def test_copick_writes_a_project_and_reads_our_picks(tmp_path):
    objects = [{"name": n, "is_particle": True, "label": len(n)} for n in ("groel", "my-ribo")]
    config = tmp_path / "config.json"
    content = {"config_type": "filesystem", "name": "p", "pickable_objects": objects}
    content |= {"overlay_root": f"local://{tmp_path}", "overlay_fs_args": {"auto_mkdir": True}}
    config.write_text(json.dumps(content))
    spacing = copick.from_file(str(config)).new_run("TS_5_4").new_voxel_spacing(10.0)
    for kind in ("denoised", "wbp"):
        spacing.new_tomogram(kind).from_numpy(DATA, levels=2)
    (found,) = read_project(config).tomograms
    assert (found.name, found.tomogram.name) == ("TS_5_4", "wbp.zarr")
    assert open_tomogram(found, Settings(), {}).voxel_size == 10
    assert tomogram_name(found.tomogram / "1") == "TS_5_4"
    assert read_project(tmp_path, None, "denoised").tomograms[0].tomogram.stem == "denoised"

    picks = replace(poses([[1, 2, 3], [4, 5, 2]]), kinds=["my_ribo", "groel"])
    ttm.write_picks(tmp_path, replace(picks, tomogram_name=found.name), "copick")
    (theirs,) = copick.from_file(str(config)).get_run("TS_5_4").get_picks("my-ribo")
    assert theirs.numpy()[0].tolist() == [[10, 20, 30]]


def test_imod_files_beside_a_tomogram(tmp_path):
    write_tomogram(tmp_path / "TS_01_rec.mrc", DATA)
    (tmp_path / "TS_01.mrc.mdoc").write_text(
        "Voltage = 200\nTiltAngle = -50\nTargetDefocus = -4\nTiltAngle = 50\n"
    )
    assert find_metadata(tmp_path / "TS_01_rec.mrc").values["defocus"] == 4
    np.savetxt(tmp_path / "TS_01.tlt", TILTS)
    (tmp_path / "TS_01.defocus").write_text("1 0 0. 0. 0 3\n1 1 -48 -48 3100 2900 12\n")
    found = find_metadata(tmp_path / "TS_01_rec.mrc")
    assert found.values == {"tilt_range": (-48, 60), "defocus": 3, "voltage": 200}
    (tmp_path / "TS_01.tlt").write_text("broken")
    with pytest.warns(InputWarning, match="Not using TS_01.tlt"):
        assert "tilt_range" not in find_metadata(tmp_path / "TS_01_rec.mrc").values


def test_a_folder_that_is_no_project(tmp_path):
    with pytest.raises(InputError, match="holds no project"):
        read_project(tmp_path)


@pytest.mark.parametrize(
    ("path", "name", "number"),
    [
        ("rec_TS_01_half1.mrc", "TS_01", 1),
        ("TS_02_Vol.mrc", "TS_02", 2),
        ("TS_04.mrc_Vol.mrc", "TS_04", 4),
        ("TS_03_full_rec.mrc.gz", "TS_03", 3),
        ("TS_017_bin4.rec", "TS_017", 17),
        ("TS_05_bin4_mine.em", "TS_05_bin4_mine", 5),
        ("TS_06_10.00Apx.mrc", "TS_06", 6),
        ("run7/VoxelSpacing10.000/wbp.zarr", "run7", 7),
        ("TS_08.zarr/s2", "TS_08", 8),
        ("record_9_volume.mrc", "record_9_volume", 9),
    ],
)
def test_default_names_and_numbers(path, name, number):
    assert (tomogram_name(Path(path)), tomogram_numbers([name])) == (name, [number])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("order.csv", "ImageNumber,TiltAngle\n1,0\n2,60\n3,-51.5\n"),
        ("table.txt", "# SEC ROT TILT\n0 85 -51.5\n1 85 60\n"),
        ("a_TLT.txt", "-51.5 2 3.0\n60 1 3.0\n"),
        ("a.tomostar", "data_\nloop_\n_wrpAngleTilt\n51.5\n-60\n"),
    ],
)
def test_the_tilt_column_is_found(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert ttm.read_tilt_range(tmp_path / name) == (-51.5, 60)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xf", "0.08 0.99 -0.99 0.08 12 -4\n-7 0.99 -0.99 0.08 12 -4\n"),
        ("radians.tlt", "-1.05\n0\n1.05\n"),
        ("sections.tlt", "".join(f"{i} {3 * i - 60}\n" for i in range(41))),
        ("dose.txt", "3\n6\n60\n"),
        ("other.xml", "<Movie/>"),
    ],
)
def test_other_numbers_are_not_taken_for_tilts(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="choose a tilt series"):
        ttm.read_tilt_range(tmp_path / name)
