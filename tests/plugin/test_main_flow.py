"""From two dropped files to exported picks. CI runs this on both Qt bindings."""

import numpy as np
import pytest
from planted import assert_found

import napari_ttm as ttm

pytestmark = pytest.mark.display


def test_drop_run_tune_and_export(user, files, scene, tmp_path):
    dock = user.dock
    assert not dock.run.isEnabled() and "tomogram" in dock.run.toolTip()
    _, tomogram = user.open(files[1], files[0])
    assert len(dock.pages["Match"].templates.slices.images) == 4
    assert user.pixels().any()  # and the canvas draws from here on
    user.run()

    points, axes, overlay = (user.layer(role) for role in ("picks", "arrows", "map"))
    assert {
        (tuple(layer.scale), str(layer.units[0])) for layer in (tomogram, points, axes, overlay)
    } == {((10, 10, 10), "angstrom")}
    nearest = np.linalg.norm(
        scene.truth.positions[:, None] - points.data[:, ::-1], axis=2
    ).argmin(axis=1)
    assert len(points.data) == 8
    np.testing.assert_allclose(points.data[nearest, ::-1], scene.truth.positions, atol=1)
    assert (
        np.abs(
            np.sum(
                points.features[["qx", "qy", "qz", "qw"]].to_numpy()[nearest]
                * scene.truth.rotations.as_quat(),
                axis=1,
            )
        ).min()
        > 0.995
    )
    shadows = axes.data[:, 1, :0:-1].reshape(8, 3, 2)[nearest] / user.session.template.radius
    planted = scene.truth.rotations.as_matrix().transpose(0, 2, 1)[..., :2]
    np.testing.assert_allclose(shadows, 0.9 * planted, atol=0.15)
    assert len(points._view_data) >= 2  # in this slice
    assert (
        0 < overlay.contrast_limits[0] < overlay.contrast_limits[1] <= np.max(overlay.data[:])
    )

    tune, scores = user.page("Tune"), points.features["score"].to_numpy()
    for line, value, count in (
        (tune.histogram.lower, scores[4:6].mean(), 5),
        (tune.histogram.upper, scores[:2].mean(), 4),
    ):
        line.setValue(value)
        line.sigDragged.emit(line)
        assert tune.count.text() == f"{count} picks"
        assert (len(points.data), len(axes.data)) == (count, 3 * count)

    user.answer("file_to_save", tmp_path / "out.star")
    user.page("Export").export.click()
    exported = ttm.read_picks(
        tmp_path / "out.star", voxel_size=10, tomogram_shape=scene.tomogram.shape
    )
    assert_found(exported, scene.truth[np.isin(nearest, [1, 2, 3, 4])])
    assert ttm.read_settings(tmp_path / "out.settings.toml").threshold == pytest.approx(
        scores[4:6].mean(), abs=1e-4
    )
