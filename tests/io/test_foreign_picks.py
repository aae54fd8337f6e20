"""Scales, names and kinds, as other programs write and need them."""

from dataclasses import replace

import dynamotable
import emfile
import imodmodel
import numpy as np
import pytest
import starfile
from imodmodel.models import MINX, Contour, Object
from planted import poses, run

from napari_ttm import InputError, InputWarning, list_tomograms, read_picks, write_picks
from napari_ttm.io.names import ExportName
from napari_ttm.io.picks import PICK_FORMATS

FACTS = {"voxel_size": 10, "tomogram_shape": (70, 80, 90)}
PICKS = replace(poses([[1.3, 2, 3], [60, 50.75, 60], [5, 6, 7]]), tomogram_shape=(70, 80, 90))
MIXED = replace(PICKS, kinds=["ribosome", "groel", "ribosome"], tomogram_name="TS_07_bin4")


def star(path, optics, **columns):
    def block(name, values):
        labels = "".join(f"_rln{label}\n" for label in values)
        return f"data_{name}\nloop_\n{labels}{' '.join(map(str, values.values()))}\n"

    place = {"CoordinateX": 100, "CoordinateY": 80, "CoordinateZ": 40}
    path.write_text(
        block("optics", optics) * bool(optics) + block("particles", place | columns)
    )
    return path


SERIES = {"TomoTiltSeriesPixelSize": 1, "ImagePixelSize": 4}


@pytest.mark.parametrize(
    ("optics", "columns", "x"),
    [
        (SERIES, {"TomoName": "TS_1"}, 10),
        (SERIES, {"TomoName": "TS_1.tomostar"}, 40),
        ({}, {"DetectorPixelSize": 20, "MicrographName": "TS_1"}, 200),
        ({"ImagePixelSize": 20, "MicrographPixelSize": 10}, {"ImageName": "a000001.mrc"}, 100),
        ({"ImagePixelSize": 10}, {"ImageName": "a000001.mrc"}, 100),
        ({"ImagePixelSize": 5}, {"ImageName": "a_0000001_5.00A.mrc"}, 50),
        ({"ImagePixelSize": 20}, {"ImageName": "a000001.mrc"}, None),
        ({}, {"ImageName": "a000001.mrc", "DetectorPixelSize": 20, "Magnification": 1e4}, None),
    ],
)
def test_the_pixel_size_that_coordinates_count_in(tmp_path, optics, columns, x):
    path = star(tmp_path / "p.star", optics, **columns)
    if x is None:
        with pytest.raises(InputError, match="extracted boxes, 20 Å"):
            read_picks(path, voxel_size=10)
    else:
        assert read_picks(path, voxel_size=10).positions[0, 0] == x


def test_an_imod_model_has_its_images_scale(tmp_path):
    zeros = dict.fromkeys(("otrans", "orot", "ctrans", "crot"), (0, 0, 0))
    imodmodel.ImodModel(
        objects=[Object(contours=[Contour(points=np.array([[50.5, 40.5, 20]]))])],
        minx=MINX(oscale=(1, 1, 1), cscale=(20, 20, 20), **zeros),
    ).to_file(tmp_path / "p.mod")
    assert read_picks(tmp_path / "p.mod", voxel_size=10).positions.tolist() == [[100, 80, 40]]
    write_picks(tmp_path / "p.mod", MIXED)
    ours = imodmodel.ImodModel.from_file(tmp_path / "p.mod")
    assert ours.minx.cscale == (10, 10, 10)
    assert [part.header.name for part in ours.objects] == ["groel", "ribosome"]


def test_tables_of_napari_and_pytme_and_with_other_headings(tmp_path):
    path = tmp_path / "p.csv"
    for text in (
        "index,axis-0,axis-1,axis-2,label\n0,3,2,1,a\n",
        "Z (px),Y (px),X (px)\n3,2,1",
    ):
        path.write_text(text)
        assert read_picks(path, units="voxels").positions.tolist() == [[1, 2, 3]]
    for text, cause in (("index,axis-0,axis-1\n0,3,2\n", "2D"), ("id,row,col\n0,3,2", "name")):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_picks(path, units="voxels")
    path.write_text(
        "x\ty\tz\teuler_x\teuler_y\teuler_z\tscore\tdetail\n1\t2\t3\t30\t50\t70\t1\t-1"
    )
    row = read_picks(path).rotations.as_matrix()[0, 0]
    np.testing.assert_allclose(row, [-0.279454, 0.923721, -0.262003], atol=1e-5)
    path.write_text("x,y,z,phi,theta,psi\n1,2,3,30,50,70\n")
    with pytest.warns(InputWarning, match="were not read"):
        assert not read_picks(path).oriented


def test_relion_3_gets_whole_voxels_and_relion_4_one_block(tmp_path):
    write_picks(tmp_path / "p.star", PICKS, "relion3")
    table = starfile.read(tmp_path / "p.star")
    assert table["rlnCoordinateY"].tolist() == [2, 51, 6]
    np.testing.assert_allclose(
        table[["rlnOriginXAngst", "rlnOriginYAngst"]][:2], [[-3, 0], [0, 2.5]]
    )
    write_picks(tmp_path / "p.star", MIXED, "relion4", tilt_pixel_size=2)
    ((name, table),) = starfile.read(tmp_path / "p.star", always_dict=True).items()
    assert name == "particles" and not table["rlnOriginZAngst"].any()
    assert table["rlnTomoParticleName"].tolist() == ["TS_07/1", "TS_07/2", "TS_07/3"]


CLASSES = {
    "dynamo": lambda path: dynamotable.read(path)["class"],
    "stopgap": lambda path: starfile.read(path)["class"],
    "motl": lambda path: emfile.read(path)[1][0, :, 19],
} | dict.fromkeys(
    ("relion5", "relion4", "relion3", "warp"), lambda p: starfile.read(p)["rlnClassNumber"]
)


@pytest.mark.parametrize("name", [*CLASSES, "csv", "imod"])
def test_kinds_reach_every_format_with_a_class(tmp_path, name):
    path = tmp_path / f"p{PICK_FORMATS[name].suffixes[0]}"
    write_picks(path, MIXED, name, tilt_pixel_size=2)
    if name in CLASSES:
        assert list(CLASSES[name](path)) == [2, 1, 2]
    units = "voxels" if name in ("stopgap", "motl") else None
    groel = read_picks(path, kind="groel", units=units, **FACTS)
    np.testing.assert_allclose(groel.positions, MIXED.positions[1:2], atol=1e-3)
    assert groel.kinds.tolist() == ["groel"]


def test_numbers_are_explained_beside_the_file_and_can_be_set(tmp_path):
    names = ["TS_07_bin4", "TS_12_bin4"]
    write_picks(tmp_path / "p.csv", [replace(PICKS, tomogram_name=name) for name in names])
    ended = run("convert", tmp_path / "p.csv", tmp_path / "p.tbl", "--name", "TS_12=lamella 30")
    assert "tomogram 7 is TS_07, tomogram 30 is lamella 30" in ended.stdout
    assert np.loadtxt(tmp_path / "p.tbl")[:, 19].tolist() == [7, 7, 7, 30, 30, 30]
    run("convert", tmp_path / "p.tbl", tmp_path / "back.csv")
    assert list_tomograms(tmp_path / "back.csv") == ["TS_07", "lamella 30"]
    write_picks(tmp_path / "p.tbl", PICKS)
    assert not (tmp_path / "p.tbl.names.csv").exists()


@pytest.mark.parametrize("name", ["rec_TS_01_bin4", 'say "x"', "it's", "'quoted' word"])
def test_a_given_name_is_kept_whole(tmp_path, name):
    write_picks(tmp_path / "p.csv", replace(PICKS, tomogram_name=ExportName(name)))
    run("convert", tmp_path / "p.csv", tmp_path / "p.star")
    assert list_tomograms(tmp_path / "p.star") == [name]


def test_shortening_never_merges_two_tomograms(tmp_path):
    names = ["TS_01_bin4", "TS_01_bin8", "TS_02_Vol"]
    write_picks(tmp_path / "p.star", [replace(PICKS, tomogram_name=name) for name in names])
    assert list_tomograms(tmp_path / "p.star") == [*names[:2], "TS_02"]


@pytest.mark.parametrize(("scale", "fault"), [(4, "1 of the 3 picks"), (0.25, "only a corner")])
def test_picks_that_do_not_fit_the_tomogram(tmp_path, recwarn, scale, fault):
    np.savetxt(tmp_path / "p.txt", PICKS.positions)
    read_picks(tmp_path / "p.txt", units=10, **FACTS)
    assert not recwarn.list
    with pytest.warns(InputWarning, match=fault):
        read_picks(tmp_path / "p.txt", units=10 * scale, **FACTS)
    flags = "--units", 10 * scale, "--voxel-size", 10, "--tomogram-size", 90, 80, 70
    assert fault in run("convert", tmp_path / "p.txt", tmp_path / "p.star", *flags).stderr


def test_evaluate_takes_the_size_from_either_list(tmp_path):
    for name in ("p.star", "p.csv"):
        write_picks(tmp_path / name, PICKS)
    assert "3 hits" in run("evaluate", tmp_path / "p.star", tmp_path / "p.csv").stdout
