"""Tuning, inspecting, curating and keeping."""

import numpy as np
import pytest
from planted import assert_found, run
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import simulate

pytestmark = pytest.mark.display


def test_the_dock_fits_and_explains_itself(matched):
    from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit

    dock = matched.dock
    for theme in ("light", "dark"):
        matched.viewer.theme = theme
        for title in ("Match", "Tune", "Inspect", "Keep"):
            page = matched.page(title)
            assert (
                page.minimumSizeHint().width() <= dock.tabs.currentWidget().viewport().width()
            )
            assert dock.tabs.currentWidget().verticalScrollBar().maximum() == 0
            controls = [
                c
                for kind in (QAbstractButton, QComboBox, QLineEdit)
                for c in page.findChildren(kind)
            ]
            assert all(control.toolTip() for control in controls if control.isVisible())
    assert dock.window().height() <= 768 and dock.width() < 420


def test_limits_show_in_3d_with_the_true_hand(matched):
    viewer = matched.viewer
    for layer in viewer.layers:
        layer.visible = layer is matched.layer("picks")
    viewer.dims.ndisplay = 3

    def lit():
        return np.sum(viewer.screenshot(flash=False)[..., :3].max(axis=2) > 100)

    everything = lit()
    matched.type("max_picks", "2")
    assert 0 < lit() < everything / 2
    matched.type("max_picks", "")
    matched.type("min_distance", "450")
    assert 0 < matched.layer("picks").shown.sum() < 8

    # x to the right and y down is right-handed only if z points away.
    matched.layer("picks").visible = False
    matched.type("min_distance", "900")  # hidden layers follow too
    assert len(matched.layer("picks").data) < 4
    spots = [[0, 0, 0], [300, 0, 0], [0, 0, 300], [0, 300, 0]]
    viewer.add_points(
        spots,
        size=100,
        face_color=["red", "white", "lime", "blue"],
        border_width=0,
        units=("angstrom",) * 3,
    )
    viewer.reset_view()
    pixels = viewer.screenshot(flash=False)[..., :3]
    red, green, blue = (np.argwhere((pixels == 255 * axis).all(axis=2)) for axis in np.eye(3))
    assert len(red) > 100  # z = 0 hides z = 300
    assert (
        green[:, 1].mean() > red[:, 1].mean() + 50 and blue[:, 0].mean() > red[:, 0].mean() + 50
    )


def test_table_layer_gallery_and_average_follow_each_other(matched, scene, tmp_path):
    from qtpy.QtCore import Qt

    work, points, viewer = matched.work, matched.layer("picks"), matched.viewer
    tune = matched.page("Tune")
    assert [len(gallery.images) for gallery in tune.galleries] == [5, 5]
    tune.galleries[1].clicked.emit(0)
    assert work.current == 8

    page = matched.page("Inspect")
    page.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    page.table.selectRow(2)
    z, y, x = 10 * work.curation.table.positions[2, ::-1]
    assert points.selected_data == {2}
    assert (viewer.dims.point[0], *viewer.scene.camera.center[1:]) == pytest.approx(
        (z, y, x), abs=5
    )
    viewer.dims.set_point(0, z + 50)
    assert 2 in points._view_indices  # it shows through the particle's thickness
    matched.wait(lambda: not matched.dock.is_drawing)
    assert (
        np.corrcoef(page.patch.images[0].ravel(), page.template.images[0].ravel())[0, 1] > 0.5
    )
    page.table.sortByColumn(2, Qt.SortOrder.AscendingOrder)
    points.selected_data = {5}
    assert page.table.currentIndex().siblingAtColumn(0).data() == "6"

    matched.type("max_picks", "6")
    matched.wait(lambda: page.average_label.text().endswith("of 6"))
    matched.answer("file_to_save", tmp_path / "mean.mrc")
    page.save_average.click()
    assert (
        np.corrcoef(
            ttm.read_volume(tmp_path / "mean.mrc").data.ravel(),
            work.template.about_origin().ravel(),
        )[0, 1]
        < -0.5
    )

    page.orientation.setCurrentText("triad")
    page.surfaces.click()
    triads = matched.layer("axes").data[:, 1, ::-1].reshape(6, 3, 3)
    assert np.linalg.det(triads).min() > 0
    density = np.zeros(scene.tomogram.shape, np.float32)
    simulate.plant(density, scene.template.data, scene.truth.positions, scene.truth.rotations)
    on_surface = density[tuple(matched.layer("surfaces").data[0].round().astype(int).T)]
    assert 0.15 < np.median(on_surface) < 0.6 and np.mean(on_surface > 0.02) > 0.97


def test_keys_and_edits_survive_limits_and_a_new_run(matched, scene, qtbot):
    from qtpy.QtCore import Qt

    work, points = matched.work, matched.layer("picks")
    first, second, third = work.curation.table.positions[:3]
    canvas = matched.viewer.window._qt_viewer.canvas.native
    for key in (
        Qt.Key.Key_N,
        Qt.Key.Key_X,
        Qt.Key.Key_X,
        Qt.Key.Key_U,
        Qt.Key.Key_Y,
        Qt.Key.Key_B,
    ):
        qtbot.keyClick(canvas, key)
    assert work.curation.verdicts[:3].tolist() == [-1, 1, 0] and work.current == 1

    points.selected_data = {2}
    points.remove_selected()
    matched.wait(lambda: len(points.data) == len(work.curation.table))
    assert points.shown[:4].tolist() == [False, True, False, True]

    view = matched.viewer.scene.camera.center
    points.add(third[::-1] + 2)
    matched.wait(lambda: 2 in work.curation.verdicts)
    assert matched.viewer.scene.camera.center == view
    assert work.curation.table.positions[work.current] == pytest.approx(third, abs=0.1)
    assert points.features["score"][work.current] > 0.6 and len(matched.layer("axes").data) == 7

    dragged = points.data.copy()
    dragged[work.current] = first[::-1] - 2
    points.data = dragged
    matched.wait(lambda: work.curation.verdicts[0] == 2)

    matched.type("threshold", "0.99")
    matched.run()
    assert matched.work is work
    np.testing.assert_allclose(work.curation.picks.positions, [first, second], atol=0.1)


def test_a_placed_pose_is_fitted_again_for_a_new_template(matched, scene):
    work = matched.work
    matched.layer("picks").add(scene.truth.positions[0, ::-1])
    matched.wait(lambda: len(work.curation.decisions.picks))
    # The same layer now holds the particle, turned by 90° about z.
    matched.bench.inputs.template.data = np.rot90(scene.template.data, axes=(2, 1))
    matched.run()
    turned = scene.truth.rotations[0] * Rotation.from_euler("z", -90, degrees=True)
    matched.wait(
        lambda: (work.curation.decisions.picks.rotations * turned.inv()).magnitude() < 0.2
    )
    assert len(work.curation.picks) == 8


def test_a_reference_and_imported_picks(matched, scene, tmp_path):
    np.savetxt(tmp_path / "ref.txt", np.vstack([scene.truth.positions[:6], [3, 3, 3]]))
    matched.answer("file_to_open", tmp_path / "ref.txt")
    matched.answer("answer", "voxels")
    page, points = matched.page("Tune"), matched.layer("picks")
    page.load.click()
    assert page.verdict.text().startswith("6 true (yellow), 2 false (red), 1 missed")
    assert sorted(points.border_color[points.shown, 1] > 0.5) == [False] * 2 + [True] * 6
    assert matched.layer("misses").shown.tolist() == [False] * 6 + [True]
    assert page.curves.lines["recall"].getData()[1].max() == pytest.approx(6 / 7)

    matched.type("threshold", "0.99")
    lines = [
        f"{'ab'[i > 2]},{x},{y},{z}" for i, (x, y, z) in enumerate(scene.truth.positions + 1.5)
    ]
    (tmp_path / "ref.txt").write_text("\n".join(["kind,x,y,z", *lines]))
    matched.answer("answer", "a")
    matched.page("Keep").refine.click()
    matched.wait(lambda: len(matched.work.curation.picks))
    assert_found(matched.work.curation.picks, scene.truth[:3])


def test_a_session_reopens_and_unsaved_decisions_are_guarded(matched, tmp_path):
    work, page = matched.work, matched.page("Keep")
    work.choose(0)
    work.judge(-1)
    matched.type("max_picks", "5")
    assert "--max-picks 5" in page.command.toPlainText()
    matched.answer("save_first", None)
    page.drop.click()
    assert matched.work is work
    matched.answer("save_first", True)
    matched.answer("file_to_save", tmp_path / "work.ttms")
    page.drop.click()
    assert matched.work is None

    matched.viewer.layers.clear()
    matched.viewer.open(str(tmp_path / "work.ttms"), plugin="napari-ttm")
    matched.wait(lambda: matched.work)
    np.testing.assert_array_equal(
        matched.work.curation.picks.positions, work.curation.picks.positions
    )
    np.testing.assert_array_equal(matched.layer("map").data, work.result.frobenius)
    assert matched.bench.inputs.settings.tilt_range == (-60, 60) and not matched.work.unsaved


def test_stepping_through_a_batch(user, files, tmp_path):
    other = simulate.small_scene(1)
    ttm.write_volume(tmp_path / "z.mrc", other.tomogram)
    run("batch", files[0], tmp_path / "z.mrc", "--template", files[1], "-o", tmp_path / "out")
    user.answer("file_to_open", tmp_path / "out" / "tomo é.ttms")
    page = user.page("Keep")
    page.open.click()
    user.wait(lambda: user.work)
    assert not page.steps[-1].isEnabled()
    page.steps[1].click()
    user.wait(lambda: user.work.tomogram.name == "z")
    assert_found(user.work.curation.picks, other.truth, degrees=15)
    assert [layer.name for layer in user.viewer.layers][:2] == ["z", "template"] and len(
        user.viewer.layers
    ) == 4


def test_two_templates_do_not_disturb_each_other(matched):
    first, points = matched.work, matched.layer("picks")
    matched.bench.inputs.open("template", "sphere:120")
    matched.run()
    matched.type("threshold", "none")
    assert matched.work is not first and matched.layer("picks") is not points
    assert matched.layer("picks").shown.all() and points.shown.sum() == 8
    matched.dock.works.activated.emit(0)
    assert matched.dock.tune_page.count.text() == "8 picks"


def test_preview_shapes_and_labels_limit_the_search(user, files, scene):
    viewer, truth = user.viewer, scene.truth
    _, tomogram = user.open(files[1], files[0])
    user.wait(lambda: user.bench.inputs.built)
    viewer.dims.set_point(0, 10 * truth.positions[0, 2])
    viewer.scene.camera.center = 10 * truth.positions[0, 1::-1]
    viewer.scene.camera.zoom = 5
    user.run(user.dock.preview)
    assert_found(user.work.curation.picks, truth[:1])

    left = truth[truth.positions[:, 0] < 48]
    shapes = viewer.add_shapes(
        [[0, 0], [960, 480]], shape_type="rectangle", units=("angstrom",) * 2
    )
    coarse = np.zeros((24, 48, 48), dtype=np.uint8)
    coarse[:, :, :24] = 1
    for mask in (shapes, viewer.add_labels(coarse, scale=(20,) * 3, units=tomogram.units)):
        user.bench.inputs.choose("mask", mask)
        user.run()
        assert_found(user.work.curation.picks, left)


def test_readers_writers_and_the_sample(user, files, scene, tmp_path):
    tomogram, axes = user.open(files[0], files[2])
    points = user.viewer.layers[-1]
    np.testing.assert_allclose(points.data[:, ::-1], scene.truth.positions, atol=1e-3)
    assert len(axes.data) == 8 and tuple(points.scale) == (10, 10, 10)
    points.save(str(tmp_path / "p.star"), plugin="napari-ttm")
    assert_found(
        ttm.read_picks(tmp_path / "p.star", voxel_size=10, tomogram_shape=scene.tomogram.shape),
        scene.truth,
        0.01,
        0.01,
    )
    tomogram.save(str(tmp_path / "t.mrc"), plugin="napari-ttm")
    assert ttm.read_volume(tmp_path / "t.mrc").voxel_size == 10

    user.viewer.open_sample("napari-ttm", "tomogram")
    assert user.bench.inputs.tomogram.name == "sample tomogram"
    user.wait(lambda: user.bench.inputs.built)
    user.answer("file_to_save", tmp_path / "t.ttm")
    user.dock.match_page.save_template.click()
    radius = user.bench.inputs.built.radius
    user.bench.inputs.open("template", str(tmp_path / "t.ttm"))
    user.wait(lambda: user.bench.inputs.built)
    assert user.bench.inputs.built.radius == radius
