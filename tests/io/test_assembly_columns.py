from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import starfile
from scipy.spatial.transform import Rotation

import napari_ttm as ttm

DATA = Path(__file__).parents[1] / "data"
pytestmark = pytest.mark.filterwarnings("ignore:.*(only a corner|stored threshold)")
NUMBERS = [1, 1, 1, 1, 2, 2, 3, 3]


@pytest.fixture
def filaments():
    return ttm.Picks(
        np.arange(24.0).reshape(8, 3),
        Rotation.from_euler("ZYZ", [[30, 50, 70]] * 8, degrees=True).inv(),
        np.linspace(0.9, 0.2, 8),
        10.0,
        (100, 300, 200),
        "TS_01",
        assembly=np.array(NUMBERS),
        track=np.array([0, 82, 164, 246, 0, 82, 0, 82.0]),
        flip_chance=np.array([0, 0, 0, 0, 0.2, 0.2, 0.001, 0.001]),
    )


@pytest.mark.parametrize("style", ["relion5", "relion3", "warp"])
def test_relion_gets_what_its_helical_refinement_reads(filaments, tmp_path, style):
    ttm.write_picks(tmp_path / "a.star", filaments, style)
    rows = starfile.read(tmp_path / "a.star")
    assert rows.rlnHelicalTubeID.tolist() == NUMBERS
    assert rows.rlnHelicalTrackLengthAngst.tolist() == filaments.track.tolist()
    np.testing.assert_allclose(rows[["rlnAngleTiltPrior", "rlnAnglePsiPrior"]], [[50, 70]] * 8)
    assert rows.rlnAnglePsiFlipRatio.tolist() == [0, 0, 0, 0, 0.5, 0.5, 0, 0]
    assert rows.rlnRandomSubset.tolist() in ([1] * 4 + [2] * 4, [2] * 4 + [1] * 4)
    again = ttm.read_picks(tmp_path / "a.star", voxel_size=10, tomogram_shape=(100, 300, 200))
    assert (again.assembly.tolist(), again.track[3]) == (NUMBERS, 246)


def test_no_two_filaments_or_lone_picks_share_a_tube(filaments, tmp_path):
    mixed = replace(
        filaments,
        kinds=np.array(["a"] * 4 + ["b"] * 4),
        assembly=np.array([1, 1, 1, 1, 1, 1, 0, 0]),
        track=np.array([0, 82, 164, 246, 0, 82, np.nan, np.nan]),
    )
    ttm.write_picks(tmp_path / "a.star", mixed, "relion5")
    tubes = starfile.read(tmp_path / "a.star").rlnHelicalTubeID
    assert pd.factorize(tubes)[0].tolist() == [0, 0, 0, 0, 1, 1, 2, 3]


def test_dynamo_and_stopgap_number_the_assemblies(filaments, tmp_path):
    ttm.write_picks(tmp_path / "a.tbl", filaments)
    assert np.loadtxt(tmp_path / "a.tbl")[:, 20].tolist() == NUMBERS
    ttm.write_picks(tmp_path / "a.star", filaments, "stopgap")
    rows = starfile.read(tmp_path / "a.star")
    assert rows.object.tolist() == NUMBERS
    assert "".join(rows.halfset) in ("AAAABBBB", "BBBBAAAA")
    for name in ("a.tbl", "a.star"):
        assert ttm.read_picks(tmp_path / name, units="voxels").assembly.tolist() == NUMBERS


def test_lattices_and_lone_particles_get_no_helical_priors(filaments, tmp_path):
    lattices = replace(filaments, track=None, flip_chance=None)
    for picks, labels in (
        (lattices, ["rlnHelicalTubeID"]),
        (replace(lattices, assembly=None), []),
    ):
        ttm.write_picks(tmp_path / "a.star", picks, "relion5")
        columns = starfile.read(tmp_path / "a.star").filter(regex="Helical|Prior|Flip|Subset")
        assert list(columns) == labels


def test_stored_filaments_and_their_settings_open(filaments, tmp_path):
    picks = ttm.read_picks(DATA / "filaments-v3.csv")
    assert (picks.assembly.tolist(), picks.track[3], picks.flip_chance[4]) == (
        NUMBERS,
        246,
        0.2,
    )
    ttm.write_picks(tmp_path / "a.csv", filaments)
    assert (tmp_path / "a.csv").read_text() == (DATA / "filaments-v3.csv").read_text()
    settings = ttm.read_settings(DATA / "settings-v3.toml")
    assert (settings.assembly, settings.spacing) == ("filament", 41)
