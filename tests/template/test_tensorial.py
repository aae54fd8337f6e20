from itertools import combinations_with_replacement

import numpy as np
from planted import TEMPLATE
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_ttm import load_template
from napari_ttm.numerics.so3.sampling import even_quaternions


def test_the_closed_form_equals_algorithm_1():
    template = load_template(TEMPLATE, 10)
    spline = ndimage.spline_filter(np.pad(template.normalised(), 8))
    voxels = np.random.default_rng(0).integers(-7, 8, (60, 3))
    quaternions = even_quaternions(20_000)
    inverses = Rotation.from_quat(quaternions).inv().as_matrix()
    points = np.einsum("qij,vj->iqv", inverses, voxels)[::-1] + len(spline) // 2
    turned = ndimage.map_coordinates(spline, points, prefilter=False)
    powers = [
        quaternions[:, list(i)].prod(axis=1) for i in combinations_with_replacement(range(4), 4)
    ]
    numerical = np.array(powers) @ turned / len(quaternions)

    z, y, x = voxels.T[::-1] + len(template.density) // 2
    closed = template.cartesian_components()[:, z, y, x]
    assert np.linalg.norm(closed - numerical) < 0.01 * np.linalg.norm(numerical)
