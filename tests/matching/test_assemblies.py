from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.matching.assemblies.recognition import recognise
from napari_ttm.matching.full import block_search
from napari_ttm.simulate import assemblies
from napari_ttm.simulate.particles import lumpy_particle
from napari_ttm.simulate.rendering import plant
from napari_ttm.template.build import build_template

TURN, SHIFT = Rotation.from_euler("zyx", [[40, 55, -20]], degrees=True), np.array([2, -3, 1])


def repeat_of(template, assembly="auto", **settings):
    built = build_template(template, 10, ttm.Settings(**settings))
    return recognise(built, assembly)


def in_another_frame(template):
    data = np.zeros((48, 48, 48), np.float32)
    plant(data, template.data, 24.0 + SHIFT[None], TURN)
    return ttm.Volume(data, 10)


def match(scene, template=None, membranes=None, mask=None, **changes):
    settings = replace(scene.settings, threads=1, contrast="dark", **changes)
    # A small tomogram is given extra effort, which the seeds here do not need.
    with patch.object(block_search, "_LEAST_VOXELS", 0):
        return ttm.match(
            scene.tomogram, template or scene.template, settings,
            frobenius=False, membranes=membranes, mask=mask,
        )  # fmt: skip


def against(picks, truth):
    """Voxels and degrees to the nearest true pose, degrees between their z, and its row."""
    distances, rows = KDTree(truth.positions).query(picks.positions)
    errors = truth.rotations[rows].inv() * picks.rotations
    tilts = np.arccos(np.clip(errors.as_matrix()[:, 2, 2], -1, 1))
    return distances, np.degrees(errors.magnitude()), np.degrees(tilts), rows


def test_a_filament_is_recognised_in_any_frame():
    repeat = repeat_of(in_another_frame(assemblies.filament_template()))
    axis = TURN.apply([0, 0, 1])[0]
    assert (repeat.kind, repeat.is_upright) == ("filament", False)
    assert repeat.distance == pytest.approx(27.5, abs=0.2)
    assert np.degrees(repeat.twist) == pytest.approx(-166.6, abs=0.5)
    assert abs(repeat.frame[:3, 2] @ axis) > 0.999
    assert np.linalg.norm(np.cross(repeat.frame[:3, 3] - 10 * SHIFT, axis)) < 2
    mirrored = repeat_of(assemblies.filament_template(), mirror=True)
    assert np.degrees(mirrored.twist) == pytest.approx(166.6, abs=0.5)


def test_a_lattice_is_recognised_in_any_frame_and_under_a_tight_mask():
    repeat = repeat_of(in_another_frame(assemblies.lattice_template()), mask_radius=50)
    normal = TURN.apply([0, 0, 1])[0]
    assert (repeat.kind, repeat.symmetry, len(repeat.steps)) == ("lattice", 6, 6)
    assert repeat.distance == pytest.approx(80, abs=3)
    assert abs(repeat.frame[:3, 2] @ normal) > 0.999
    assert np.linalg.norm(np.cross(repeat.frame[:3, 3] - 10 * SHIFT, normal)) < 3


def test_a_honeycomb_has_three_neighbours_though_they_are_turned():
    cells = np.array(list(np.ndindex(7, 7))) - 3
    places = cells @ np.array([[12, 0, 0], [6, 10.39, 0]])
    trimer = np.zeros((13, 13, 13), np.float32)
    for x, y, z in Rotation.create_group("C3").apply([[3.0, 0.5, 2]]):
        trimer[6 + round(z), 6 + round(y), 6 + round(x)] = trimer[4, 6, 6] = 1
    data = np.zeros((32, 32, 32), np.float32)
    for shift, turn in ((0, 0), (np.array([6, 3.46, 0]), 180)):
        near = (places + shift)[np.linalg.norm(places + shift, axis=1) < 13]
        turns = Rotation.from_euler("z", [[turn]] * len(near), degrees=True)
        plant(data, ndimage.gaussian_filter(trimer, 1.2), near + 16, turns)
    repeat = repeat_of(ttm.Volume(data, 10))
    assert (repeat.kind, len(repeat.steps), round(repeat.distance, -1)) == ("lattice", 3, 70)


def test_a_smooth_tube_is_a_filament_unless_it_ends_in_its_box():
    z, y, x = np.indices((40, 40, 40)) - 20
    wall = np.exp(-((np.hypot(x, y) - 8) ** 2) / 4)
    assert repeat_of(ttm.Volume(wall, 10)).smooth
    assert repeat_of(ttm.Volume(ndimage.gaussian_filter(wall * (abs(z) < 14), 1), 10)) is None


@pytest.mark.parametrize(
    "bars",
    [
        [(12, 17, 7, 23, 10, 15), (12, 17, 7, 12, 10, 21)],  # an L
        [(12, 17, 6, 23, 12, 17), (12, 17, 6, 11, 6, 23)],  # a T
        [(12, 17, 5, 24, 12, 17), (12, 17, 12, 17, 5, 24)],  # a cross
        [(12, 17, 6, 23, 6, 23)],  # a plate
        [(4, 25, 12, 17, 12, 17)],  # a rod
        [(8, 21, 7, 22, 9, 20)],  # a brick
    ],
)
def test_plain_solids_are_lone_particles(bars):
    solid = np.zeros((29, 29, 29), np.float32)
    for bar in bars:
        solid[tuple(map(slice, bar[::2], bar[1::2]))] = 1
    assert repeat_of(ttm.Volume(ndimage.gaussian_filter(solid, 0.8), 10)) is None


def test_the_setting_overrules_the_template():
    lone = ttm.Volume(lumpy_particle(3, 12), 10)
    assert repeat_of(lone) is None
    assert repeat_of(lone, "filament").kind == "filament"
    assert repeat_of(assemblies.filament_template(), "none") is None
    with pytest.raises(ttm.InputError, match="no ring of neighbours"):
        repeat_of(assemblies.filament_template(), "lattice")


def test_no_reference_particle_is_taken_for_an_assembly(shared_data):
    paths = [*shared_data.glob("templates/*"), *shared_data.glob("detailed/*")]
    assert paths
    assert [path.name for path in paths if repeat_of(ttm.read_volume(path))] == []
    microtubule = repeat_of(ttm.read_volume(shared_data / "maps/3jar_microtubule_13pf.mrc"))
    assert (microtubule.distance, microtubule.twist) == pytest.approx((82, 0), abs=1)


@pytest.fixture(scope="module")
def filaments():
    scene = assemblies.filament_scene(1)
    return scene, match(scene)


def test_filaments_come_out_whole_through_a_gap_a_bend_and_a_crossing(filaments):
    scene, result = filaments
    picks = ttm.select(result)
    distances, errors, _, rows = against(picks, scene.truth)
    assert distances.max() < 1.2
    assert errors.max() < 15
    assert KDTree(picks.positions).query(scene.truth.positions)[0].max() < 6
    assert len(set(zip(picks.assembly, scene.truth.assembly[rows], strict=True))) == 2
    assert set(picks.assembly) == {1, 2}
    for number in (1, 2):
        own = np.flatnonzero(picks.assembly == number)
        own = own[np.argsort(picks.track[own])]
        assert set(np.diff(rows[own])) == {3}  # every third subunit, with the polarity
        np.testing.assert_allclose(np.diff(picks.track[own]), 82.5, atol=2)
    assert picks.flip_chance.max() < 0.01
    assert len(ttm.select(result, ttm.Settings(fdr=0.1))) == len(picks)
    assert any("rise 27.5 Å" in note for note in result.notes)


def test_a_flip_reverses_the_polarity_on_the_same_axis(filaments):
    scene, result = filaments
    picks = ttm.select(result)
    flipped = result.repeat.flipped(picks)
    distances, _, tilts, _ = against(flipped, scene.truth)
    assert distances.max() < 3
    assert tilts.min() > 170
    np.testing.assert_allclose(result.repeat.flipped(flipped).positions, picks.positions)


def test_any_spacing_is_kept_within_a_mask_and_with_a_template_in_another_frame():
    scene = assemblies.filament_scene(3)
    mask = np.zeros(scene.tomogram.shape, np.uint8)
    mask[:, :70] = 1
    result = match(
        scene, in_another_frame(scene.template), mask=ttm.Volume(mask, 10), spacing=40
    )
    picks = ttm.select(result)
    picks = replace(
        picks,
        positions=picks.positions + picks.rotations.apply(SHIFT),
        rotations=picks.rotations * TURN[0],
    )
    assert 65 < picks.positions[:, 1].max() < 70.5
    assert set(picks.assembly) == {1, 2}
    for number in (1, 2):
        own = picks[picks.assembly == number]
        steps = np.diff(own.positions[np.argsort(own.track)], axis=0)
        np.testing.assert_allclose(np.linalg.norm(steps, axis=1), 4, atol=0.1)
    distances, errors, _, _ = against(picks, scene.truth)
    assert np.median(distances) < 1
    assert np.median(errors) < 10
    assert any("not the template's z" in note for note in result.notes)


def test_a_polarity_that_cannot_be_seen_is_said_to_be_uncertain(filaments):
    scene, _ = filaments
    data = scene.template.data
    turned = np.roll(data[::-1, ::-1], 1, axis=(0, 1))
    result = match(scene, ttm.Volume(data + turned, 10))
    assert ttm.select(result).flip_chance.min() > 0.01
    assert any("polarity of filaments 1, 2 is not certain" in note for note in result.notes)


def test_a_lattice_has_a_pick_for_each_subunit_and_none_in_holes_or_ghosts():
    scene = assemblies.lattice_scene(1)
    z, _, x = np.indices(scene.tomogram.shape)
    bilayer = abs(np.hypot(x - 44, z - 2) - 42) < 2.5
    result = match(scene, membranes=ttm.Volume(bilayer.astype("u1"), 10))
    picks = ttm.select(result)
    distances, _, tilts, rows = against(picks, scene.truth)
    assert sorted(rows) == list(range(len(scene.truth)))
    assert distances.max() < 1.5
    assert tilts.max() < 10
    assert set(picks.assembly) == {1}
    assert np.isnan(picks.track).all()


def test_a_bare_membrane_is_no_lattice():
    result = match(assemblies.lattice_scene(1, coated=False))
    assert not result.detected
    assert len(ttm.select(result)) == len(ttm.select(result, ttm.Settings(fdr=0.1))) == 0
