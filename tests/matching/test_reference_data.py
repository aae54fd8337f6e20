"""Tomograms that others made."""

import numpy as np
import pandas as pd
import pytest
from planted import assert_found, render
from scipy.spatial.transform import Rotation

import napari_ttm as ttm


@pytest.mark.parametrize(("name", "degrees"), [("4v4r", 1), ("1qvr", 2)])
def test_the_crowded_scene(shared_data, name, degrees):
    rows = pd.read_csv(shared_data / "crowded" / "truth.csv").query("template == @name")
    truth = ttm.Picks(
        rows[["x", "y", "z"]],
        Rotation.from_quat(rows[["qx", "qy", "qz", "qw"]].to_numpy(copy=True)),
        np.ones(len(rows)),
    )
    found = ttm.match(
        ttm.read_volume(shared_data / "crowded" / "tomogram.mrc"),
        ttm.read_volume(shared_data / "templates" / f"{name}.mrc"),
        ttm.Settings(tilt_range=(-60, 60), defocus=3),
        frobenius=False,
    )
    judged = ttm.evaluate(ttm.select(found), truth)
    assert judged.f1[-1] >= 0.95
    assert np.median(judged.rotation_errors) <= degrees
    assert np.median(judged.position_errors) <= 0.2


def test_a_nearly_round_cage_gets_its_angles(shared_data):
    """Its score hardly depends on the rotation, and has a second maximum 45° away."""
    template = ttm.read_volume(shared_data / "templates" / "6pxm.mrc")
    rng, cell = np.random.default_rng(0), len(template.data) + 1
    positions = np.indices((5, 5, 5)).reshape(3, -1).T * cell + cell // 2
    positions = positions + rng.uniform(-0.5, 0.5, positions.shape)
    truth = ttm.Picks(positions, Rotation.random(125, rng=rng), np.ones(125))
    tomogram = render(truth, (5 * cell,) * 3, np.array(template.data))
    picks = ttm.select(ttm.match(tomogram, template, frobenius=False))
    group = ttm.load_template(template, 10, ttm.Settings(symmetry="O")).symmetry_rotations
    assert_found(picks, truth, voxels=1.5, degrees=0.5, group=group)


def test_picks_lie_along_the_microtubule(shared_data):
    tube = ttm.read_volume(shared_data / "real" / "13pf_MT.tif")
    template = ttm.read_volume(shared_data / "maps" / "3jar_microtubule_13pf.mrc")
    positions = ttm.select(ttm.match(tube, template, frobenius=False)).positions
    assert len(positions) >= 5
    assert np.linalg.svd(positions - positions.mean(axis=0))[1][1] < 2


def test_the_experimental_ribosome(shared_data):
    tomogram, template = (
        ttm.read_volume(shared_data / "real" / f"ribosome_{name}.em", 8.704)
        for name in ("subtomogram", "template")
    )
    picks = ttm.select(ttm.match(tomogram, template))
    assert np.linalg.norm(picks.positions[0] - 24) <= 4
    assert 4 <= np.degrees(picks.rotations[0].magnitude()) <= 20
