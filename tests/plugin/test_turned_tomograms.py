"""A tomogram whose file is turned is shown upright, and earlier sessions on it still open."""

from dataclasses import replace

import numpy as np
import pytest
from projects import aretomo_series

import napari_ttm as ttm
from napari_ttm.batch.gather import gather_picks
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import Session, save_session
from napari_ttm.plugin.layers.loading import read_volume_layer
from napari_ttm.plugin.model.files.exporting import gather_open

pytestmark = pytest.mark.filterwarnings("ignore:.*is stored")


@pytest.mark.parametrize("flip", [0, 2])
def test_a_session_that_was_matched_on_the_stored_file(
    driver, scene, result, template, tmp_path, flip
):
    stored, path = scene.tomogram.data, tmp_path / "TS_01_Vol.mrc"
    aretomo_series(tmp_path, "TS_01", stored, FlipVol=flip)
    shown = read_volume_layer(str(path))[0][0]
    np.testing.assert_array_equal(shown[-1], stored[0] if flip else stored[:, 0])

    old = Session(replace(result, frobenius=None), template, result.settings, path, "lump.mrc")
    marked = replace(old, tomogram_fingerprint=fingerprint(scene.tomogram))
    save_session(tmp_path / "old.ttms", marked)
    session = driver.open_session(tmp_path / "old.ttms")
    np.testing.assert_array_equal(session.tomogram.data, stored)
    expected = [stored[z, y, x] for x, y, z in session.picks.positions.round().astype(int)]
    for gathered in (gather_open([session]), gather_picks(tmp_path / "old.ttms")):
        gathered.write(ResultFile(tmp_path / "p.csv"))
        voxels = ttm.read_picks(tmp_path / "p.csv").positions.round().astype(int)
        assert [shown[z, y, x] for x, y, z in voxels] == expected
