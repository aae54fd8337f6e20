"""Our picks, extracted and averaged by RELION itself (Debian's `relion`, 3.1)."""

import os
import shutil
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
from planted import PARTICLE, render, row_of
from scipy import ndimage

import napari_ttm as ttm

TOMOGRAMS = """\
data_optics
loop_
_rlnOpticsGroup
_rlnOpticsGroupName
_rlnMicrographPixelSize
_rlnVoltage
_rlnSphericalAberration
_rlnAmplitudeContrast
1 opticsGroup1 10.0 300 2.7 0.07

data_micrographs
loop_
_rlnMicrographName
_rlnOpticsGroup
Tomograms/TS_01.mrc 1
"""
COMMANDS = (
    "relion_preprocess --i tomograms.star --coord_dir ./ --coord_suffix .star --extract "
    "--part_star B/particles.star --part_dir B/ --extract_size 32",
    "relion_reconstruct --i B/particles.star --o average.mrc --3d_rot",
)


def likeness(average, template):
    """Correlation of the fine detail, about voxel n // 2 of each."""
    parts = []
    for cube in (average, template):
        middle = slice(len(cube) // 2 - 9, len(cube) // 2 + 10)
        detail = cube - ndimage.gaussian_filter(cube, 1.5, mode="constant")
        parts.append(detail[middle, middle, middle].ravel())
    return np.corrcoef(parts)[0, 1]


def test_relion_averages_our_picks_into_the_template(tmp_path):
    if not shutil.which("relion_preprocess"):
        if os.environ.get("NAPARI_TTM_REQUIRE_RELION"):
            pytest.fail("RELION is not installed")
        pytest.skip("RELION is not installed (Debian's package relion)")
    truth, shape = row_of(6, off_voxel=True, spacing=36)
    tomogram = render(truth, shape)
    picks = ttm.refine(
        tomogram,
        ttm.Volume(PARTICLE, 10.0),
        replace(truth, positions=truth.positions.round()),
        ttm.Settings(contrast="bright"),
    )
    (tmp_path / "Tomograms").mkdir()
    (tmp_path / "tomograms.star").write_text(TOMOGRAMS)
    ttm.write_volume(tmp_path / "Tomograms" / "TS_01.mrc", tomogram)
    ttm.write_picks(tmp_path / "Tomograms" / "TS_01.star", picks, "relion3")
    for command in COMMANDS:
        subprocess.run(command.split(), cwd=tmp_path, check=True, timeout=120)
    with mrcfile.open(tmp_path / "average.mrc", permissive=True) as file:
        average = file.data.copy()
    assert likeness(average, PARTICLE) > 0.99
    assert likeness(average, PARTICLE[::-1]) < 0.7
