import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import assert_found

import napari_ttm as ttm
from napari_ttm import InputError, Volume
from napari_ttm.matching import resources
from napari_ttm.matching.schedule import Schedule
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.tomogram.blocks import plan_blocks
from napari_ttm.matching.tomogram.reader import Reader


class Watched:
    """A lazy array that counts the voxels read from it."""

    def __init__(self, data):
        self.data, self.shape, self.dtype, self.reads = data, data.shape, data.dtype, []

    def __getitem__(self, index):
        self.reads.append(self.data[index].size)
        return self.data[index]


def test_results_grow_block_by_block(scene):
    settings = replace(scene.settings, block_size=48)
    reports = list(ttm.iter_match(scene.tomogram, scene.template, settings))
    partial = [report for report in reports if report.updated]
    assert len(partial) == 4 and not any(report.result.complete for report in partial)
    assert 0 < len(partial[0].result.candidates) < len(reports[-1].result.candidates)
    assert reports[-1].result.complete
    assert sorted(r.fraction for r in reports) == [r.fraction for r in reports]


def test_closing_the_generator_stops_the_work(scene):
    def blocks_read(stop):
        data = Watched(scene.tomogram.data)
        reports = ttm.iter_match(
            Volume(data, 10.0), scene.template, replace(scene.settings, block_size=16)
        )
        for report in reports:
            if stop and report.result:
                reports.close()
        for thread in threading.enumerate():
            if thread.name.startswith("napari-ttm"):
                thread.join(30)
        return len(data.reads)

    assert blocks_read(stop=True) < blocks_read(stop=False) - 50


@pytest.mark.parametrize("method", ["full", "ttm-ref"])
def test_a_mask_limits_the_search_and_skips_blocks(scene, method):
    mask = np.zeros(scene.tomogram.shape, dtype=np.int8)
    mask[:, :48, :48] = mask[:, 60:, 60:] = 1
    settings = replace(scene.settings, method=method, block_size=48)
    found = ttm.match(scene.tomogram, scene.template, settings, mask=Volume(mask, 3.0))
    inside = mask[tuple(scene.truth.positions.round().astype(int).T[::-1])] > 0
    assert 0 < inside.sum() < 8
    assert_found(ttm.select(found), scene.truth[inside], voxels=2.5, degrees=180)
    assert not found.frobenius[mask == 0].any() and found.frobenius[mask > 0].all()


def test_a_region_gives_the_same_poses_as_the_whole(scene, result):
    found = ttm.match(scene.tomogram, scene.template, scene.settings, region=np.s_[:, 31:, :55])
    whole = ttm.select(result)
    inside = (whole.positions[:, 1] > 30.5) & (whole.positions[:, 0] < 54.5)
    assert_found(ttm.select(found), whole[inside], voxels=0.05, degrees=0.7)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"tomogram": Volume(np.zeros((40, 40, 40)), 10.0)}, "tomogram"),
        ({"tomogram": Volume(np.full((40, 40, 40), np.nan), 10.0)}, "tomogram"),
        ({"tomogram": Volume(np.eye(9)[None] * np.ones((9, 1, 1)))}, "voxel_size"),
        ({"mask": Volume(np.ones((4, 4, 4)))}, "mask"),
        ({"mask": Volume(np.zeros((48, 96, 96)))}, "mask"),
        ({"region": np.s_[60:, :, :]}, "region"),
        ({"settings": ttm.Settings(high_pass=20)}, "high_pass"),
        ({"settings": ttm.Settings(template_mask="mask.mrc")}, "template_mask"),
    ],
)
def test_bad_input_is_named(scene, changes, field):
    with pytest.raises(InputError) as caught:
        ttm.match(**{"tomogram": scene.tomogram, "template": scene.template} | changes)
    assert caught.value.field == field


@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.integers(1, 70), st.integers(0, 9)),
        min_size=3,
        max_size=3,
    ),
    st.integers(3, 15),
)
def test_cores_tile_the_region_once(axes, halo):
    region = tuple(slice(before, before + span) for before, span, _ in axes)
    shape = tuple(map(sum, axes))
    covered = np.zeros(shape, dtype=int)
    for block in plan_blocks(region, shape, halo, 50_000):
        covered[block.core] += 1
        for part, length in zip(block.local_core, block.shape, strict=True):
            assert part.start >= halo / 2 and part.stop <= length - halo / 2
    assert covered[region].min() == 1 and covered.sum() == covered[region].size


def test_container_limits_shrink_cores_and_blocks(scene, tmp_path, monkeypatch):
    def block_voxels():
        tomogram = Volume(np.tile(scene.tomogram.data, (4, 3, 3)), 10.0)
        area = SearchArea(tomogram.shape, None, None)
        return np.prod(Schedule(Reader(tomogram), area, 12, 20, ttm.Settings()).blocks[0].shape)

    roomy = block_voxels()
    (tmp_path / "cpu.max").write_text("100000 100000")
    (tmp_path / "memory.max").write_text(str(200 * 2**20))
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    assert resources.usable_cores() == 1
    assert block_voxels() < roomy / 3
