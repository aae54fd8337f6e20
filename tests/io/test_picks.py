import contextlib
import warnings
from dataclasses import replace

import numpy as np
import pytest
import starfile
from hypothesis import given
from hypothesis import strategies as st
from planted import poses

from napari_ttm import InputError, list_tomograms, read_picks, read_tilt_range, write_picks
from napari_ttm.io.picks import PICK_FORMATS

PICKS = replace(poses([[1.5, 2, 3], [40, 50.25, 60]]), tomogram_shape=(70, 80, 90))
FACTS = {"voxel_size": 10, "tomogram_shape": (70, 80, 90)}
PLAIN = "x,y,z,score\n1.5,2,3,0.5\n40,50.25,60,0.25\n"
SAVED_AS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "CRLF": PLAIN.replace("\n", "\r\n").encode(),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "upper case and tabs": PLAIN.upper().replace(",", "\t").encode(),
    "blank lines": PLAIN.replace("\n", "\n\n,,,\n").encode(),
    "title": ("Ribosomes, série 3\n" + PLAIN).encode("cp1252"),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_tables_as_spreadsheets_save_them(tmp_path, variant):
    (tmp_path / "p.csv").write_bytes(SAVED_AS[variant])
    picks = read_picks(tmp_path / "p.csv")
    assert picks.positions.tolist() == PICKS.positions.tolist()
    assert picks.scores.tolist() == [0.5, 0.25] and not picks.oriented


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.csv", "x,y,z\n1,2,3\n\n1,two,3\n", "line 4: 'two' in y"),
        ("p.csv", "x,y,z\n1,2,nan\n", "line 2"),
        ("p.csv", "# a comment\nx,y,z\n#REF!,2,3\n", "line 3"),
        ("p.csv", "x,y,z\n1,5,2,5,3,5\n", "line 2: there are 6 values"),
        ("p.csv", "x,y,z,qx,qy,qz,qw\n1,2,3,0,0,0,0\n", "line 2.*unit quaternion"),
        ("p.txt", "1 2 oops\n4 5 6\n", "line 1"),
        ("p.txt", "7 1 2 3\n", "more than three columns"),
        ("p.tbl", "1 " * 12, "line 1"),
        (
            "p.star",
            "data_\nloop_\n_rlnCoordinateX\n_rlnCoordinateY\n_rlnCoordinateZ\n1 2 3\n1 2",
            "line 7",
        ),
        ("p.ndjson", '{"location": {"x": 1}}', "line 1.*'y' is missing"),
        (
            "p.json",
            '{"points": [{"location": {"x": 1, "y": 1, "z": 1}, '
            '"transformation_": [[-1,0,0,0],[0,1,0,0],[0,0,1,0],[0,0,0,1]]}]}',
            "not a rotation",
        ),
        ("p.mod", "IMODV1.2", "not a whole IMOD model"),
        ("p.doc", "", "no known extension"),
    ],
)
def test_a_bad_table_gets_its_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_picks(tmp_path / name, units="voxels")


@pytest.mark.parametrize(
    ("name", "given_facts", "field"),
    [
        ("xyz", FACTS, "units"),
        ("stopgap", FACTS, "units"),
        ("relion5", {}, "voxel_size"),
        ("warp", {"voxel_size": 10}, "tomogram_shape"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(tmp_path, name, given_facts, field):
    path = tmp_path / f"p{PICK_FORMATS[name].suffixes[0]}"
    write_picks(path, PICKS, name)
    with pytest.raises(InputError) as caught:
        read_picks(path, **given_facts)
    assert caught.value.field == field


def test_picks_follow_the_tomograms_binning(tmp_path):
    write_picks(tmp_path / "p.csv", PICKS)
    picks = read_picks(tmp_path / "p.csv", voxel_size=5)
    assert picks.positions.tolist() == (2 * PICKS.positions).tolist()
    assert picks.tomogram_shape == (140, 160, 180)


@pytest.mark.parametrize("suffix", [".star", ".csv"])
def test_names_stay_text_in_a_merged_file(tmp_path, suffix):
    names = ["001", "two words é", "=SUM(A1)", "_loop #3", "a,b;c"]
    path = tmp_path / f"merged{suffix}"
    write_picks(
        path,
        [
            replace(PICKS, positions=PICKS.positions + i, tomogram_name=n)
            for i, n in enumerate(names)
        ],
    )
    assert list_tomograms(path) == names
    np.testing.assert_allclose(
        read_picks(path, tomogram_name=names[3], **FACTS).positions, PICKS.positions + 3
    )
    with pytest.raises(InputError, match="holds 5 tomograms"):
        read_picks(path, **FACTS)
    assert suffix == ".star" or ",'=SUM" in path.read_text(encoding="utf-8")


def test_a_line_break_in_a_name_cannot_add_rows(tmp_path):
    write_picks(tmp_path / "p.star", replace(PICKS, tomogram_name='a "b"\ndata_x'))
    assert len(starfile.read(tmp_path / "p.star")) == 2


@pytest.mark.parametrize("name", PICK_FORMATS)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, name, data):
    path = tmp_path_factory.getbasetemp() / f"damaged{PICK_FORMATS[name].suffixes[0]}"
    write_picks(path, PICKS, name, tilt_pixel_size=2)
    content = path.read_bytes()
    start = data.draw(st.integers(0, len(content)))
    stop = data.draw(st.integers(start, min(start + 8, len(content))) | st.just(len(content)))
    path.write_bytes(content[:start] + data.draw(st.binary(max_size=4)) + content[stop:])
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert np.isfinite(read_picks(path, units="voxels", **FACTS).positions).all()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.tlt", " -51.5\n0\n60\n"),
        ("a.rawtlt", "60,0\r\n-51,5\r\n"),
        ("a.mdoc", "[ZValue = 0]\nTiltAngle = 60\n[ZValue = 1]\nTiltAngle = -51.5\n"),
        (
            "a.star",
            "data_a\nloop_\n_rlnTomoNominalStageTiltAngle\n_rlnTomoYTilt\n-50 -51.5\n61 60\n",
        ),
    ],
)
def test_tilt_files(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_tilt_range(tmp_path / name) == (-51.5, 60)


def test_one_kind_of_a_mixed_list(tmp_path):
    path = tmp_path / "truth.csv"
    path.write_text("tomogram,class,x,y,z\na,01,1,1,1\na,2,2,2,2\nb,01,3,3,3\na,01,4,4,4\n")
    assert read_picks(path, tomogram_name="a", kind="01").positions[:, 0].tolist() == [1, 4]
    assert len(read_picks(path, tomogram_name="a")) == 3
    with pytest.raises(InputError, match="no particles of kind 1; choose one of 01, 2"):
        read_picks(path, tomogram_name="a", kind="1")
