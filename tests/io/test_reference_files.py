"""Files that other programs wrote."""

import mrcfile
import numpy as np
import pytest
import starfile

import napari_ttm as ttm

pytestmark = pytest.mark.filterwarnings("ignore::napari_ttm.InputWarning")

VOLUMES = {
    "EMD-3001.map": ((73, 25, 43), None),
    "emd_3197.map.gz": ((20, 20, 20), 11.4),
    "portal_TS_run1.rec": ((10, 8, 6), 13.48),
    "pyto_int16.mrc": ((20, 30, 40), 4),
    "tardis_int8.mrc": ((78, 64, 32), 23.2),
}
# The first particle's xyz in Å, worked out from the file's text.
PICKS = {
    "copick_TS_5_4_ribosome.json": (None, [4601.271, 601.066, 600.934]),
    "empiar10988_TS_037_cyto_ribosomes.csv": (1, [147, 851, 286]),
    "relion_3.0.star": (None, np.multiply([1028.455, 733.955, 422.955], 5.364)),
    "relion_3.1_TM_picks.star": (
        None,
        np.multiply([513.333, 546.667, 223.333], 7.338) - np.array([15.321, 15.321, 7.983]),
    ),
    "relion_4.0.star": (
        None,
        np.multiply([1700, 428, 944], 1.971) - np.array([1.260, 2.364, 3.783]),
    ),
    "stopgap_motl.star": (1, [823.2121, 753.6012, 677.4676]),
    "t_double.tbl": (1, [143.2978, 110.687, 164.6843]),
    "tom_motl_ribosome.em": (1, [735.8959, 737.8939, 527.4354]),
    "warp1.star": (None, np.multiply([1512.353, 1126.5, 973.5], 5)),
}
MERGED = [
    "relion_3.1_optics2.star",
    "relion_5_refined_from_warp.star",
    "warp2_particles_matching.star",
]
TILTS = {
    "017.mdoc": (-52, 66),
    "017.tlt": (-52, 66),
    "relion_5_tilt_series.star": (-51, 51),
    "test_angles.rawtlt": (-51, 51),
}
REFUSED = {
    "float16.mrc": (ttm.read_volume, "3D"),
    "relion_5_tomograms.star": (ttm.read_picks, "no particle"),
}


def test_every_file_of_formats(shared_data):
    folder = shared_data / "formats"
    assert {path.name for path in folder.iterdir()} >= {
        *VOLUMES,
        *PICKS,
        *MERGED,
        *TILTS,
        *REFUSED,
    }
    for name, (shape, voxel_size) in VOLUMES.items():
        volume = ttm.read_volume(folder / name)
        assert (volume.shape, volume.voxel_size) == (shape, voxel_size)
        with mrcfile.open(folder / name, permissive=True) as theirs:
            assert np.std(volume.data[:, :, :]) == pytest.approx(theirs.data.std(), rel=1e-4)
    for name, (units, first) in PICKS.items():
        tomogram = next(iter(ttm.list_tomograms(folder / name)), None)
        picks = ttm.read_picks(
            folder / name, voxel_size=10, units=units, tomogram_name=tomogram
        )
        np.testing.assert_allclose(10 * picks.positions[0], first, atol=0.01, err_msg=name)
    for name in MERGED:
        lists = [
            ttm.read_picks(folder / name, voxel_size=10, tomogram_name=n)
            for n in ttm.list_tomograms(folder / name)
        ]
        assert sum(map(len, lists)) == len(starfile.read(folder / name)["particles"])
    for name, expected in TILTS.items():
        assert ttm.read_tilt_range(folder / name) == pytest.approx(expected, abs=0.05)
    for name, (read, message) in REFUSED.items():
        with pytest.raises(ttm.InputError, match=message):
            read(folder / name)


@pytest.mark.parametrize(
    ("name", "symmetry", "diameter"),
    [
        ("maps/3jar_microtubule_13pf.mrc", "C1", 490),
        ("maps/4v4r_10A.mrc", "C1", 280),
        ("maps/4v4r_5A.mrc", "C1", 280),
        ("maps/emd_3883_80S_resized.mrc", "C1", 330),
        ("models/1mnf.pdb.gz", "D7", 220),
        ("models/3cf3.pdb.gz", "C6", 180),
        ("models/3j9i.pdb.gz", "D7", 190),
        ("models/4v1w.cif.gz", "O", 140),
    ],
)
def test_maps_and_models(shared_data, name, symmetry, diameter):
    built = ttm.load_template(shared_data / name, 10, ttm.Settings(symmetry=symmetry))
    assert 20 * built.radius == pytest.approx(diameter, rel=0.2)
