"""Data as it comes gives the same picks as clean data."""

import numpy as np
import pytest
from planted import assert_found

import napari_ttm as ttm
from napari_ttm import Volume


def with_bad_voxels(values):
    values = values.copy()
    values[5, 7, 9], values[24, 48, 48], values[40, 3, 90] = np.nan, np.inf, -np.inf
    return values


CHANGES = {
    "tiny": lambda v: v * np.float32(1e-7),
    "huge": lambda v: v * np.float32(1e12),
    "offset": lambda v: v + 300 * v.std(),
    "float16": lambda v: v.astype(np.float16),
    "int8": lambda v: np.round(v * 127 / np.abs(v).max()).astype(np.int8),
    "not finite": with_bad_voxels,
    "zero padded": lambda v: np.pad(v + 50, ((0, 48), (0, 0), (0, 0))),
    "half constant": lambda v: np.pad(v, ((0, 0), (0, 0), (0, 96)), constant_values=-9),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_picks_stay(scene, result, change):
    tomogram = Volume(CHANGES[change](scene.tomogram.data), 10.0)
    found = ttm.match(tomogram, scene.template, scene.settings)
    assert_found(ttm.select(found), ttm.select(result), voxels=0.1, degrees=1.5)
    assert np.isfinite(found.frobenius).all()
    assert any("NaN" in note for note in found.notes) == (change == "not finite")
