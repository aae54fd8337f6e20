import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_ttm import Picks, evaluate


def along_x(xs, scores, degrees=0, voxel_size=None):
    turns = Rotation.from_rotvec([[0, 0, degrees]] * len(xs), degrees=True)
    return Picks(np.outer(xs, [1, 0, 0]), turns, scores, voxel_size)


def test_a_particle_is_hit_once_and_by_the_better_pick():
    found = evaluate(
        along_x([1, 3, 50, 106], [0.8, 0.9, 0.7, 0.6]), along_x([0, 50, 100], [0] * 3)
    )
    assert found.matches.tolist() == [0, -1, 1, -1]
    assert found.precision == pytest.approx([1, 1 / 2, 2 / 3, 1 / 2])
    assert found.recall == pytest.approx([1 / 3, 1 / 3, 2 / 3, 2 / 3])
    assert found.best_f1 == pytest.approx(2 / 3)
    assert found.position_errors.tolist() == [3, 0]


def test_angles_are_modulo_symmetry_and_positions_in_one_scale():
    picks, truth = (along_x([10], [1], 65, voxel_size=10), along_x([20], [1], voxel_size=5))
    assert evaluate(picks, truth).rotation_errors == pytest.approx([65])
    assert evaluate(
        picks, truth, symmetry=Rotation.create_group("C6")
    ).rotation_errors == pytest.approx([5])
