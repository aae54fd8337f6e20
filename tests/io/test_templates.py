import numpy as np
import pytest
from planted import PARTICLE
from scipy import ndimage

import napari_ttm as ttm
from napari_ttm import InputError, Settings, Volume

DIMER = """\
REMARK 350 BIOMOLECULE: 1
REMARK 350 APPLY THE FOLLOWING TO CHAINS: A
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
REMARK 350   BIOMT1   2 -1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   2  0.000000 -1.000000  0.000000        0.00000
REMARK 350   BIOMT3   2  0.000000  0.000000  1.000000        0.00000
ATOM      1  CA  ALA A   1      40.000  20.000  99.000  1.00  0.00           C
"""


def test_a_model_is_its_assembly_about_its_centre_of_mass(tmp_path):
    (tmp_path / "dimer.pdb").write_text(DIMER)
    sharp, blurred = (
        ttm.load_template(
            tmp_path / "dimer.pdb", 10, Settings(template_resolution=r)
        ).source.data
        for r in (20, 60)
    )
    peaks = np.argwhere(sharp > 0.9 * sharp.max())[:, ::-1] - len(sharp) // 2
    assert peaks.tolist() == [[-4, -2, 0], [4, 2, 0]]
    assert np.sum(blurred > blurred.max() / 2) > 10 * np.sum(sharp > sharp.max() / 2)


def test_shapes_have_their_size():
    ball, rod = (
        ttm.load_template(name, 10).density > 0.5 for name in ("sphere:150", "Cylinder:80,200")
    )
    assert ball.sum() == pytest.approx(np.pi / 6 * 15**3, rel=0.05)
    assert [
        part.stop - part.start for part in ndimage.find_objects(rod.astype(int))[0]
    ] == pytest.approx([20, 8, 8], abs=1)


@pytest.mark.parametrize("source", ["sphere:big", "cylinder:100", "sphere:1e9", "absent.cif"])
def test_a_bad_source_is_refused(source):
    with pytest.raises(InputError) as caught:
        ttm.load_template(source, 10)
    assert caught.value.field == "template"


def test_a_template_mask_may_have_any_voxel_size_but_not_another_shape(tmp_path):
    settings = Settings(template_mask=str(tmp_path / "mask.mrc"))
    ttm.write_volume(settings.template_mask, Volume(PARTICLE > 0.3, 2.2))
    built = ttm.load_template(Volume(PARTICLE, 10.0), 10, settings)
    assert built.envelope.sum() == pytest.approx(np.sum(PARTICLE > 0.3), rel=0.02)
    with pytest.raises(InputError, match="shape"):
        ttm.load_template(Volume(PARTICLE[1:], 10.0), 10, settings)
