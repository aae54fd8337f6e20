"""Several templates, from the command line to the exports."""

import numpy as np
import pytest
import starfile
from planted import PARTICLE, poses, render, run

import napari_ttm as ttm
from napari_ttm import simulate

OTHER = simulate.lumpy_particle(seed=5, radius=6)
SHAPE = (30, 30, 90)
FLAGS = "--contrast", "bright", "--threshold", 0.8


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = render(poses([[45, 15, 15]], seed=1), SHAPE, OTHER).data
    both = render(poses([[15, 15, 15], [75, 15, 15]]), SHAPE, extra=small).data
    both += np.random.default_rng(0).normal(0, 0.2 * both.std(), SHAPE)
    for name, data in (("TS_1", both), ("large", PARTICLE), ("small", OTHER)):
        ttm.write_volume(f"{name}.mrc", ttm.Volume(data, 10.0))
    return tmp_path


def test_a_batch_gives_each_kind_a_class_and_a_session(here):
    words = "batch", "TS_1.mrc", "--template", "small.mrc", "--template", "large.mrc"
    assert "class 1 is large, class 2 is small" in run(*words, "-o", "out", *FLAGS).stdout
    assert {path.name for path in here.glob("out/*.ttms")} == {
        "TS_1.large.ttms",
        "TS_1.small.ttms",
    }
    assert "already done" in run(*words, "-o", "out", *FLAGS).stdout
    run("convert", "out", "all.star")
    for path in ("out/merged.star", "all.star"):
        table = starfile.read(path).sort_values("rlnCenteredCoordinateXAngst")
        assert table["rlnClassNumber"].tolist() == [1, 2, 1]


def test_a_competitor_gives_no_picks(here):
    words = "match", "TS_1.mrc", "small.mrc", "--competitor", "large.mrc", "--session", "w.ttms"
    assert run(*words, "-o", "p.csv", *FLAGS).exit_code == 0
    np.testing.assert_allclose(ttm.read_picks("p.csv").positions, [[45, 15, 15]], atol=1)
    assert (here / "w.ttms").exists()
