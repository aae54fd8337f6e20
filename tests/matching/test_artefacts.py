"""What users complain of must neither outrank particles nor crowd them out."""

import numpy as np
import pytest
from planted import assert_found, poses, render

import napari_ttm as ttm
from napari_ttm import Settings, Volume, simulate

SHAPE = (64, 128, 128)
PARTICLE = simulate.lumpy_particle(seed=3, radius=10)
TRUTH = poses([[x, y, z] for x in (18, 48) for y in (20, 64, 108) for z in (20, 44)])
WEDGE = Settings(tilt_range=(-60, 60))
Z, Y, X = np.indices(SHAPE)


def gold():
    beads = [
        ((90, 40, 30), 3, 50),
        ((100, 88, 20), 5, 20),
        ((75, 86, 45), 4, 35),
        ((110, 15, 40), 4, 50),
    ]
    return sum(
        contrast * np.clip(radius - np.sqrt((X - x) ** 2 + (Y - y) ** 2 + (Z - z) ** 2), 0, 1)
        for (x, y, z), radius, contrast in beads
    )


CLUTTER = {
    "gold": gold,
    "membranes": lambda: 3.75 * simulate.vesicle(SHAPE, np.array([110, 64, 32]), 38),
    "slab edge": lambda: 3.0 * (X + 0.2 * Y > 95),
}


def check(tomogram):
    found = ttm.match(tomogram, Volume(PARTICLE, 10.0), WEDGE)
    best = ttm.select(found, Settings(threshold="none", max_picks=len(TRUTH)))
    assert_found(best, TRUTH, voxels=1.5, degrees=15)
    assert abs(len(ttm.select(found)) - len(TRUTH)) <= 1
    return found


@pytest.mark.parametrize("kind", CLUTTER)
def test_strong_features(kind):
    found = check(render(TRUTH, SHAPE, PARTICLE, 1.0, WEDGE, CLUTTER[kind]()))
    if reason := {"gold": "gold", "membranes": "membrane or edge"}.get(kind):
        assert reason in found.candidates.set_aside
        assert any(note.startswith("Set aside") and reason in note for note in found.notes)


def test_an_intensity_ramp():
    values = render(TRUTH, SHAPE, PARTICLE, 1.0, WEDGE).data
    check(Volume(values + 0.2 * X - 0.1 * Z + 4 * np.sin(Y / 50), 10.0))


def test_the_edge_of_zero_padding():
    values = render(TRUTH, SHAPE, PARTICLE, 1.0, WEDGE).data + 20
    check(Volume(np.where((X + 0.3 * Z < 90) & (Z > 2), values, 0), 10.0))


def test_a_particle_on_a_membrane_is_no_artefact():
    sheet = 2 * np.exp(-((X - 59.0) ** 2) / 3)
    check(render(TRUTH, SHAPE, PARTICLE, 0.7, WEDGE, sheet))
