"""One worked example, pinned as numbers for every format and read by others' code."""

import json

import dynamotable
import emfile
import eulerangles
import imodmodel
import numpy as np
import pytest
import starfile
from copick.models import CopickPicksFile
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_ttm import Picks, read_picks, write_picks
from napari_ttm.io.picks import PICK_FORMATS

MATRIX = [
    [-0.279454, 0.923721, -0.262003],
    [-0.694109, -0.005813, 0.719846],
    [0.663414, 0.383022, 0.642788],
]
QUATERNION = [-0.144544, -0.397131, -0.694272, 0.582563]
FACTS = {"voxel_size": 10.0, "tomogram_shape": (100, 300, 200)}
EXAMPLE = Picks(
    [[40, 120, 30]], Rotation.from_matrix([MATRIX]), [0.5], tomogram_name="TS_07", **FACTS
)
RELION_ANGLES = ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]


def close(values, expected):
    np.testing.assert_allclose(np.ravel(values).astype(float), np.ravel(expected), atol=2e-3)


@pytest.fixture
def written(tmp_path):
    def write(name, picks=EXAMPLE):
        path = tmp_path / f"picks{PICK_FORMATS[name].suffixes[0]}"
        write_picks(path, picks, name, tilt_pixel_size=2.5, tilt_range=(-54, 60))
        return path

    return write


@pytest.mark.parametrize(
    ("name", "column", "position", "label", "tomogram"),
    [
        ("relion5", "rlnCenteredCoordinate{}Angst", [-600, -300, -200], "rlnTomoName", "TS_07"),
        ("relion4", "rlnCoordinate{}", [160, 480, 120], "rlnTomoName", "TS_07"),
        ("relion3", "rlnCoordinate{}", [40, 120, 30], "rlnMicrographName", "TS_07"),
        ("warp", "rlnCoordinate{}", [0.2, 0.4, 0.3], "rlnMicrographName", "TS_07.tomostar"),
    ],
)
def test_relion_and_warp(written, name, column, position, label, tomogram):
    *_, table = starfile.read(written(name), always_dict=True).values()
    close(table[[column.format(axis) for axis in "XYZ"]], position)
    close(table[RELION_ANGLES], [30, 50, 70])
    assert table[label][0] == tomogram


def test_dynamo(written):
    table = dynamotable.read(written("dynamo"))
    close(table[["x", "y", "z", "dx", "dy", "dz"]], [40.5, 120.5, 30.5, 0, 0, 0])
    angles = table[["tdrot", "tilt", "narot"]].to_numpy()
    close(angles, [-20, 50, 120])
    close(eulerangles.convert_eulers(angles[0], "dynamo", "relion"), [30, 50, 70])
    close(table[["cc", "tomo", "ymintilt", "ymaxtilt"]], [0.5, 7, -54, 60])


def test_stopgap_and_tom(written):
    expected = [41, 121, 31, 60, -160, 50]
    close(
        starfile.read(written("stopgap"))[["orig_x", "orig_y", "orig_z", "phi", "psi", "the"]],
        expected,
    )
    close(emfile.read(written("motl"))[1].reshape(20)[[7, 8, 9, 16, 17, 18]], expected)


def test_portal_and_copick(written):
    point = json.loads(written("portal").read_text())
    assert point["type"] == "orientedPoint" and point["location"] == {
        "x": 40,
        "y": 120,
        "z": 30,
    }
    close(point["xyz_rotation_matrix"], MATRIX)
    (point,) = CopickPicksFile(**json.loads(written("copick").read_text())).points
    close([point.location.x, point.location.y, point.location.z], [400, 1200, 300])
    close(point.transformation[:3], np.column_stack([MATRIX, np.zeros(3)]))


def test_imod(written):
    close(imodmodel.read(written("imod"))[["x", "y", "z"]], [40.5, 120.5, 30])
    close(
        imodmodel.read(written("imod"), "slicer_angles")[["x_rot", "y_rot", "z_rot"]],
        [-30.790, 41.561, 111.930],
    )


def test_csv_and_xyz(written):
    header, row = written("csv").read_text().splitlines()
    assert header.startswith("x,y,z,qx,qy,qz,qw,score")
    close(row.split(",")[:8], [40, 120, 30, *QUATERNION, 0.5])
    close(np.loadtxt(written("xyz")), [40, 120, 30])


def star(*columns, row):
    return "data_particles\nloop_\n" + "".join(f"_{c}\n" for c in columns) + row


XYZ = [f"rlnCoordinate{axis}" for axis in "XYZ"]
TYPED = {
    "origins in Å": (
        ".star",
        star(
            *XYZ,
            *RELION_ANGLES,
            "rlnPixelSize",
            *(f"rlnOrigin{a}Angst" for a in "XYZ"),
            row="82 236 60 30 50 70 5 10 -20 0",
        ),
    ),
    "origins in pixels": (
        ".star",
        star(
            *XYZ,
            *RELION_ANGLES,
            "rlnPixelSize",
            *(f"rlnOrigin{a}" for a in "XYZ"),
            row="82 236 60 30 50 70 5 2 -4 0",
        ),
    ),
    "subtomogram orientation": (
        ".star",
        star(
            *(f"rlnCenteredCoordinate{a}Angst" for a in "XYZ"),
            *RELION_ANGLES,
            *(f"rlnTomoSubtomogram{a}" for a in ("Rot", "Tilt", "Psi")),
            *(f"rlnOrigin{a}Angst" for a in "XYZ"),
            row="-600 -310 -200 30 50 -20 0 0 90 10 0 0",
        ),
    ),
    "M": (
        ".star",
        star(
            *(f"wrpCoordinate{a}1" for a in "XYZ"),
            "wrpAngleRot1",
            "wrpAngleTilt1",
            "wrpAnglePsi1",
            row="400 1200 300 30 50 70",
        ),
    ),
    "Dynamo shifts": (
        ".tbl",
        "1 1 1 2 -1 0.5 160 -50 -60 0.5" + " 0" * 13 + " 38.5 121.5 30" + " 0" * 9 + " 10",
    ),
    "copick translation": (
        ".json",
        json.dumps(
            {
                "points": [
                    {
                        "location": {"x": 390, "y": 1200, "z": 300},
                        "transformation_": [
                            [*MATRIX[0], 10],
                            [*MATRIX[1], 0],
                            [*MATRIX[2], 0],
                            [0, 0, 0, 1],
                        ],
                    }
                ]
            }
        ),
    ),
}


@pytest.mark.parametrize("case", TYPED)
def test_shifts_and_orientations_are_applied_on_reading(tmp_path, case):
    suffix, text = TYPED[case]
    path = tmp_path / f"typed{suffix}"
    path.write_text(text)
    picks = read_picks(path, **FACTS)
    close(picks.positions, [40, 120, 30])
    close(picks.rotations.as_matrix(), MATRIX)


ANGLE = st.sampled_from([0.0, 90.0, 180.0]) | st.floats(-180, 180)


@pytest.mark.parametrize("name", [name for name in PICK_FORMATS if name != "xyz"])
@given(angles=st.tuples(ANGLE, ANGLE, ANGLE), position=st.tuples(*[st.floats(0, 99)] * 3))
def test_any_pose_survives_even_at_the_poles(tmp_path_factory, name, angles, position):
    path = tmp_path_factory.getbasetemp() / f"any{PICK_FORMATS[name].suffixes[0]}"
    rotation = Rotation.from_euler("ZYZ", [angles], degrees=True)
    write_picks(path, Picks([position], rotation, [0.1], **FACTS), name, tilt_pixel_size=1.7)
    back = read_picks(path, units="voxels" if name in ("stopgap", "motl") else None, **FACTS)
    close(back.positions, position)
    close(back.rotations.as_matrix(), rotation.as_matrix())


@given(st.tuples(ANGLE, st.floats(1, 179), ANGLE))
def test_dynamo_angles_agree_with_eulerangles(tmp_path_factory, angles):
    path = tmp_path_factory.getbasetemp() / "angles.star"
    path.write_text(star(*XYZ, *RELION_ANGLES, row="1 2 3 {} {} {}".format(*angles)))
    write_picks(path.with_suffix(".tbl"), read_picks(path, units="voxels"))
    ours = np.loadtxt(path.with_suffix(".tbl"))[6:9]
    # Its own conversion mistakes some poses for gimbal lock, so compare its matrices.
    close(
        eulerangles.euler2matrix(ours, "zxz", intrinsic=False, right_handed_rotation=True),
        eulerangles.euler2matrix(
            np.array(angles), "zyz", intrinsic=True, right_handed_rotation=True
        ),
    )
