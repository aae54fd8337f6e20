"""Seeing particles, curating them, and reviewing a data set."""

import numpy as np
import pytest
from planted import assert_found, run
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import simulate
from napari_ttm.io.picks import read_all_picks
from napari_ttm.io.session import load_session
from napari_ttm.plugin.model.display.slab_view import SlabView

pytestmark = pytest.mark.display


def test_the_dock_fits_and_error_rates_and_reasons_show(user, batch, rated):
    from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit

    session = user.open_session(batch(**rated) / "picks" / "tomo1.ttms")
    dock, points = user.dock, user.layer("picks")
    for title in dock.pages:
        page, area = user.page(title), dock.tabs.currentWidget()
        assert page.minimumSizeHint().width() <= area.viewport().width(), title
        assert area.verticalScrollBar().maximum() == 0, title
        for kind in (QAbstractButton, QComboBox, QLineEdit):
            for control in filter(kind.isVisible, page.findChildren(kind)):
                assert control.toolTip() or control.parent().toolTip(), title
    assert dock.window().height() <= 768 and dock.width() < 420
    tiles = [user.page("Tune").strips.bands, user.page("Review").views]
    small = [own.tile_rect(0).width() for own in tiles]
    user.viewer.window.resize(1920, 1080)
    for title, own, before in zip(("Tune", "Review"), tiles, small, strict=True):
        user.wait(lambda: dock.width() > 480)
        user.page(title)
        assert own.tile_rect(0).width() > 1.4 * before
    user.viewer.window.resize(1366, 768)

    tune = user.page("Tune")
    counts = 10 ** np.array(tune.histogram.decoys.opts["height"]) - 1
    assert counts.sum() == pytest.approx(len(rated["decoy_scores"]))
    user.type("fdr", "0.21")
    assert len(points.data) == 9 and tune.error_rate.text().startswith("About 2 of these 9")
    assert points.features["fdr"].max() == pytest.approx(0.2)
    tune.histogram.lower_moved.emit(session.curation.table.scores[11])
    assert tune.error_rate.text().startswith("About 4 of these 11")
    contrasts = [np.ptp(image) for image in tune.strips.bands.images]
    assert contrasts[-1] > 1.5 * contrasts[0]

    page = user.page("Review")
    assert page.table.model().index(0, 6).data() == "pick, or ring"
    user.select(page.listing, "Set aside")
    assert page.table.model().index(0, 6).data() == "on gold"
    assert len(user.layer("set aside").data) == 1 and 2 not in user.drawn()
    user.press("NY")
    assert 2 in user.drawn() and "on gold" in page.remarks.text()


def test_the_canvas_in_2d_and_in_3d(user, batch, scene, result, monkeypatch):
    folder, viewer = batch() / "picks", user.viewer
    ttm.write_volume(folder / "tomo1.frobenius.mrc", ttm.Volume(result.frobenius, 10.0))
    session = user.open_session(folder / "tomo1.ttms")
    np.testing.assert_array_equal(user.layer("map").data, result.frobenius)

    session.rows.choose(0)
    for role in ("picks", "arrows", "current"):
        user.layer(role).visible = False
    pixels = user.pixels()
    tinted, inside = np.ptp(pixels, axis=2) > 25, pixels.any(axis=2)
    red, _, blue = pixels[len(pixels) // 2, pixels.shape[1] // 2]
    assert 0.03 < tinted.sum() / inside.sum() < 0.5 and red > 180 and red > blue + 40
    for role in ("picks", "arrows", "current"):
        user.layer(role).visible = True
    session.rows.choose(12)  # left out
    assert (np.abs(user.pixels() - (255, 255, 0)).max(axis=2) < 30).sum() > 500
    session.rows.choose(None)

    slices, filtered = [], SlabView._filtered
    monkeypatch.setattr(SlabView, "_filtered", lambda *at: slices.append(at) or filtered(*at))
    viewer.dims.ndisplay = 3
    assert len(slices) == 1 and not user.layer("map").visible  # no volume was loaded
    viewer.reset_view()
    user.wait()
    assert not user.inputs.tomogram.visible and user.layer("view").data.shape == (2, 96, 96)
    density = np.zeros(scene.tomogram.shape, np.float32)
    simulate.plant(density, scene.template.data, scene.truth.positions, scene.truth.rotations)
    on_surface = density[tuple(user.layer("surfaces").data[0].round().astype(int).T)]
    assert 0.15 < np.median(on_surface) < 0.6 and np.mean(on_surface > 0.02) > 0.97
    user.layer("view").visible = False

    def lit():
        green = user.pixels()[..., 1]
        return green[green > 20]

    everything = lit()
    assert np.median(everything) > 120 and everything.std() > 20  # shaded, and from the front
    assert np.linalg.det(user.layer("arrows").data[:, 1, ::-1].reshape(8, 3, 3)).min() > 0
    for surfaces in (True, False):
        user.model.view.surfaces = surfaces
        session.set_limits(max_picks=None)
        user.wait()
        everything = len(lit())
        session.set_limits(max_picks=2)
        user.wait()
        assert 0 < len(lit()) < everything / 2

    # x to the right and y down is right-handed only if z points away.
    user.layer("picks").visible = False
    session.set_limits(min_distance=900)  # hidden layers follow too
    assert len(user.layer("picks").data) < 4
    spots = [[0, 0, 0], [300, 0, 0], [0, 0, 300], [0, 300, 0]]
    colours = ["red", "white", "lime", "blue"]
    viewer.add_points(spots, size=100, face_color=colours, border_width=0, units=("Å",) * 3)
    viewer.reset_view()
    pixels = user.pixels()
    red, green, blue = (np.argwhere((pixels == 255 * axis).all(axis=2)) for axis in np.eye(3))
    assert len(red) > 100  # z = 0 hides z = 300
    assert green[:, 1].mean() > red[:, 1].mean() + 50
    assert blue[:, 0].mean() > red[:, 0].mean() + 50


def test_edits_by_hand_survive_limits_and_a_new_template(user, batch, scene):
    session = user.open_session(batch() / "picks" / "tomo1.ttms")
    points, page = user.layer("picks"), user.page("Review")
    first, second, third = session.curation.table.positions[:3]
    user.press("NXXUYB")
    assert session.curation.verdicts[:3].tolist() == [-1, 1, 0] and session.rows.current == 1

    points.selected_data = {1}
    points.remove_selected()
    user.wait()
    assert user.drawn()[:2] == [1, 3]
    view = user.viewer.scene.camera.center
    points.add(third[::-1] + 2)
    user.wait()
    row = session.rows.current
    assert user.viewer.scene.camera.center == view and len(user.layer("arrows").data) == 3 * 7
    assert session.curation.table.positions[row] == pytest.approx(third, abs=0.2)
    dragged = points.data.copy()
    dragged[user.drawn().index(row)] = first[::-1] - 2
    points.data = dragged
    user.wait()
    assert session.curation.verdicts[0] == 2

    user.choose(page.more, "Snap points that I add or drag")
    points.add([5.5, 6.5, 7.5])
    user.wait()
    assert session.picks.positions[-1] == pytest.approx([7.5, 6.5, 5.5])
    user.press("U")

    # The same file now holds the particle, turned by 90° about z.
    user.type("threshold", "0.99")
    before = session.picks.rotations
    user.dock.pages["Match"].templates.remove.click()
    turned = ttm.Volume(np.rot90(scene.template.data, axes=(2, 1)), 10.0)
    user.model.inputs.add_template(turned, "lump.mrc")
    user.run()
    assert user.session is session
    np.testing.assert_allclose(session.picks.positions, [first, second], atol=0.3)
    expected = before * Rotation.from_euler("z", -90, degrees=True)
    assert (session.picks.rotations * expected.inv()).magnitude().max() < 0.2
    user.model.go_to_run(session, 1)
    assert (session.picks.rotations * before.inv()).magnitude().max() < 1e-9


def test_a_reference_and_picks_from_elsewhere(user, batch, scene, tmp_path):
    session = user.open_session(batch() / "picks" / "tomo1.ttms")
    np.savetxt(tmp_path / "ref.txt", np.vstack([scene.truth.positions[:6], [3, 3, 300]]))
    user.answer("file_to_open", tmp_path / "ref.txt")
    user.answer("answer", "voxels")
    page, points = user.page("Tune"), user.layer("picks")
    page.load.click()
    assert page.verdict.text().startswith("6 true (yellow), 2 false (red), 1 missed")
    assert "outside" in user.dock.status.text() and user.viewer.dims.nsteps[0] == 48
    assert sorted(points.border_color[:, 1] > 0.5) == [False] * 2 + [True] * 6
    assert user.layer("missed").data.tolist() == [[300, 3, 3]]
    assert page.curves.lines["recall"].getData()[1].max() == pytest.approx(6 / 7)

    user.type("threshold", "0.99")
    places = enumerate(scene.truth.positions + 1.5)
    lines = [f"{'ab'[i > 2]},{x},{y},{z}" for i, (x, y, z) in places]
    (tmp_path / "ref.txt").write_text("\n".join(["kind,x,y,z", *lines]))
    user.answer("answer", "a")
    user.file("Import and refine picks…", tmp_path / "ref.txt")
    assert_found(session.picks, scene.truth[:3])
    user.file("Show picks from a file…", tmp_path / "ref.txt")
    assert len(user.viewer.layers["ref"].data) == 3


def test_reviewing_a_batch(user, batch, tmp_path):
    folder, viewer = batch() / "picks", user.viewer
    user.file("Open a batch's folder…", folder)
    page = user.dock.pages["Batch"]
    assert page.isVisible()
    viewer.scene.camera.zoom, user.layer("view").gamma = 2.0, 0.7
    viewer.dims.set_point(0, 110)
    layers, colour = len(viewer.layers), user.layer("picks").border_color[0].copy()
    user.session.decide(user.session.curation.table[[0]], -1)
    user.press("R")
    user.wait()
    assert user.inputs.tomogram.name == "tomo2" and len(viewer.layers) == layers
    assert (viewer.scene.camera.zoom, viewer.dims.point[0]) == (2, 110)
    assert user.layer("view").gamma == 0.7
    np.testing.assert_array_equal(user.layer("picks").border_color[0], colour)

    user.session.set_limits(threshold=float(user.session.picks.scores[4]))
    user.answer("confirm", True)
    page.apply.click()
    user.wait()
    rows = [[page.list.topLevelItem(i).text(c) for c in range(3)] for i in range(3)]
    assert rows == [["tomo1", "4", "✓"], ["tomo2", "5", ""], ["tomo3", "5", ""]]
    assert load_session(folder / "tomo1.ttms").reviewed

    user.enter(user.page("Export").name, "TS_2_bin4")
    user.answer("file_to_save", tmp_path / "all.star")
    user.page("Batch").export.click()
    user.wait()
    lists = read_all_picks(tmp_path / "all.star", voxel_size=10, tomogram_shape=(48, 96, 96))
    assert {p.tomogram_name: len(p) for p in lists} == {"tomo1": 4, "TS_2_bin4": 5, "tomo3": 5}
    run("convert", folder, tmp_path / "same.star")
    assert (tmp_path / "same.star").read_text() == (tmp_path / "all.star").read_text()
