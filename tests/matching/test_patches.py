import numpy as np
from planted import PARTICLE, render, row_of

from napari_ttm import Volume, load_template
from napari_ttm.matching.patches import Patches


def test_the_average_is_the_template_about_the_users_centre():
    off_centre = np.pad(PARTICLE, ((8, 0), (0, 0), (0, 6)))
    truth, shape = row_of(4, off_voxel=True, spacing=44)
    expected = load_template(Volume(off_centre, 10.0), 10).about_origin()
    patches = Patches(render(truth, shape, off_centre), len(expected))
    for picks in (truth, truth[:3], truth[1:]):  # the later ones reuse the sum
        mean = patches.average(picks, lambda: None)
        assert np.corrcoef(mean.ravel(), expected.ravel())[0, 1] > 0.995
        np.testing.assert_allclose(
            mean.max(),
            patches.aligned(truth.positions[0], truth.rotations[0].as_matrix()).max(),
            rtol=0.03,
        )
