import numpy as np
import pytest
from planted import PARTICLE, TEMPLATE, assert_found, errors, render, row_of
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import InputError, Settings, Volume, simulate
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.template.build import build_template
from napari_ttm.template.density import resample

OFF_CENTRE = np.pad(PARTICLE, ((9, 0), (0, 5), (7, 2)))  # even, and not a cube
FINE = ndimage.affine_transform(
    PARTICLE, [0.4] * 3, len(PARTICLE) // 2 - 0.4 * np.array([36, 30, 28]), (64, 64, 64)
)


@pytest.mark.parametrize(
    ("template", "centre"),
    [
        (Volume(OFF_CENTRE, 10.0), [-2, 3, -4]),
        (Volume(7 - 1e12 * OFF_CENTRE.astype(float) + 3e12, 10.0), [-2, 3, -4]),
        (Volume(FINE, 4.0), [1.6, 0.8, -1.6]),
    ],
    ids=["off centre", "dark on a background", "fine and off centre"],
)
def test_picks_place_voxel_n_over_2_of_the_users_file(template, centre):
    truth, shape = row_of(3, off_voxel=True)
    picks = ttm.select(ttm.match(render(truth, shape), template))
    expected = ttm.Picks(
        truth.positions + truth.rotations.apply(centre), truth.rotations, truth.scores
    )
    assert_found(picks, expected, voxels=0.05, degrees=0.3)


def test_a_mirrored_template_is_flipped_about_the_same_voxel():
    even = np.pad(PARTICLE, ((5, 0), (0, 0), (0, 0)))
    flipped = np.roll(even[::-1], 1, axis=0)
    truth, shape = row_of(3, off_voxel=True)
    found = ttm.match(render(truth, shape, flipped), Volume(even, 10.0), Settings(mirror=True))
    assert_found(ttm.select(found), truth, voxels=0.05, degrees=0.3)


def test_resampling_does_not_alias():
    stripes = np.broadcast_to(np.cos(0.8 * np.pi * np.arange(61)), (61, 61, 61))
    assert np.abs(resample(stripes, np.full(3, 30.0), 2.5, 9)).max() < 0.01


def test_the_mask_follows_the_density_unless_it_is_given():
    automatic = build_template(TEMPLATE, 10)
    assert 7 < automatic.radius < 11
    assert automatic.envelope.sum() < 0.8 * automatic.spherical_mask.sum()
    assert build_template(automatic, 10, Settings(mask_radius=130)).radius == 13
    half = np.zeros_like(PARTICLE)
    half[4:13, 5:20, 5:20] = 1
    masked = build_template(TEMPLATE, 10, mask=Volume(half))
    assert masked.envelope.sum() == pytest.approx(half.sum(), rel=0.05)


def symmetric_particle(name):
    seeds = np.array([[5.0, 2, 3.5], [2.5, 3, 6]]) * (1.5 if name == "I" else 1)
    tilt = Rotation.from_rotvec([0.5, 0.9, 0.2])
    group = tilt * Rotation.create_group(name) * tilt.inv()
    centres = np.vstack([turn.apply(tilt.apply(seeds)) for turn in group])
    offsets = box_offsets(31)
    return sum(np.exp(-np.sum((offsets - c) ** 2, axis=-1) / 2.6) for c in centres), group


@pytest.mark.parametrize("name", ["C6", "D3", "T", "O", "I"])
def test_symmetric_particles_get_a_complete_pose_on_tilted_axes(name):
    particle, group = symmetric_particle(name)
    built = build_template(Volume(particle, 10.0), 10, Settings(symmetry=name))
    overlaps = np.abs(built.symmetry_rotations.as_quat() @ group.as_quat().T).max(axis=1)
    assert len(overlaps) == len(group) and overlaps.min() > np.cos(np.radians(1 / 2))
    truth, shape = row_of(3, off_voxel=True, spacing=36)
    picks = ttm.select(ttm.match(render(truth, shape, particle), built))
    assert_found(picks, truth, voxels=0.05, degrees=1, group=group)


def test_the_papers_method_says_what_symmetry_hides_from_it():
    ring = simulate.ring_particle(6, 6.5)
    truth, shape = row_of(2)
    found = ttm.match(render(truth, shape, ring), Volume(ring, 10.0), Settings(method="ttm"))
    assert any("axis but not the turn" in note for note in found.notes)
    assert errors(found.candidates[:2], truth)[0].max() == 0


@pytest.mark.parametrize(
    ("template", "settings", "field"),
    [
        (Volume(np.ones((9, 9, 9)), 10.0), {}, "template"),
        (Volume(PARTICLE), {}, "template_voxel_size"),
        (Volume(PARTICLE, 0.2), {}, "template_voxel_size"),
        (Volume(PARTICLE, 400.0), {}, "template_voxel_size"),
        (Volume(np.broadcast_to(np.float32(0), (700,) * 3), 10.0), {}, "template"),
        (TEMPLATE, {"mask_radius": 1e5}, "mask_radius"),
        (TEMPLATE, {"symmetry": "C4"}, "symmetry"),
        (Volume(simulate.ring_particle(7, 7), 10.0), {"symmetry": "C6"}, "symmetry"),
    ],
)
def test_an_unusable_template_is_refused(template, settings, field):
    with pytest.raises(InputError) as caught:
        build_template(template, 10, Settings(**settings))
    assert caught.value.field == field
