"""The last part of test_every_control: the view, the review and the export."""

from dataclasses import replace

import numpy as np
import pytest
from planted import assert_found

import napari_ttm as ttm
from napari_ttm.io.session import load_session, save_session


def visit_the_view(user, world):
    from qtpy.QtCore import QPoint

    bar, session, viewer = user.dock.view_bar, user.session, user.viewer

    def tinted():
        return int((np.ptp(user.pixels(), axis=2) > 25).sum())

    user.choose(bar.options, "Draw no axes")
    assert not len(user.layer("arrows").data)
    with_map = tinted()
    user.mouse(bar.level, QPoint(100, 8), QPoint(5, 8))
    assert tinted() > 2 * with_map
    user.press("M")
    assert tinted() < with_map and not bar.switches["map_shown"].isChecked()
    user.click(bar.switches["map_shown"])
    assert user.layer("map").visible
    user.model.view.map_level = None

    def is_raw():
        shown = user.layer("view").data[20]
        return np.corrcoef(shown.ravel(), world.scene.tomogram.data[20].ravel())[0, 1] > 0.9999

    user.press("F")
    assert is_raw()
    user.click(bar.switches["filtered"])
    assert not is_raw()
    user.answer("whole_numbers", [0, 0, 0])
    user.choose(bar.options, "Filter as I choose…")
    assert is_raw()
    user.choose(bar.options, "Filter to suit the particle")
    assert not is_raw()

    result, ranks = session.result, np.arange(len(session.result.candidates))
    found = replace(
        result.candidates, groups=1 + (ranks > 0), assembly=1 + ranks, fdr=0.1 * (ranks > 0)
    )
    session.take_result(replace(result, candidates=found))
    for by, count in (
        ("score", 8),
        ("error rate", 2),
        ("group", 2),
        ("assembly", 8),
        ("kind", 1),
    ):
        user.choose(bar.options, f"Colour by {by}")
        assert len(np.unique(user.layer("picks").border_color, axis=0)) == count, by
        assert bar.legend.isVisible() == (by in ("score", "error rate"))
    session.take_result(result)
    for axes, count in (("the z axis", 8), ("all three axes", 24)):
        user.choose(bar.options, f"Draw {axes}")
        assert len(user.layer("arrows").data) == count

    viewer.dims.ndisplay = 3
    user.choose(bar.options, "Draw surfaces in 3D")
    assert user.layer("surfaces") is None and user.layer("picks").size.all()
    user.reach(bar.plane)
    bar.plane.setValue(7)
    user.wait()
    assert user.layer("view").translate[0] == pytest.approx(65)
    viewer.dims.ndisplay = 2


def visit_the_linked_views(user, world):
    from qtpy.QtCore import QPoint, QPointF, Qt
    from qtpy.QtGui import QWheelEvent

    bar, canvas = user.dock.view_bar, user.dock.canvas
    user.model.view.map_shown = False
    user.press("L")
    views = bar.linked
    for keys in (Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.NoModifier):
        for axis in (0, 1):
            user.mouse(views, views.point_of(axis, np.array([20, 50, 40])))
        spot = views.pane(1).center()
        views.wheelEvent(
            QWheelEvent(
                spot,
                QPointF(),
                QPoint(),
                QPoint(0, 120),
                Qt.MouseButton.NoButton,
                keys,
                Qt.ScrollPhase.NoScrollPhase,
                False,
            )
        )
    user.wait()
    assert canvas.navigator.voxel.tolist() == [20, 51, 40] and views.zoom > 1
    for axis, expected in enumerate(
        (canvas.slabs[20], canvas.slabs[:, 51], canvas.slabs[:, :, 40].T)
    ):
        assert np.corrcoef(views.pixels[axis][..., 0].ravel(), expected.ravel())[0, 1] > 0.95
    user.click(bar.switches["linked"])
    assert views.isHidden()


def visit_the_review(user, world):
    from qtpy.QtCore import QPoint, Qt

    page, session = user.page("Review"), user.session
    gallery, views, rows = page.gallery, page.views, session.rows
    user.select(page.listing, "Candidates")
    rows.choose(None)
    for key in "NNBXYU":
        user.click(page.buttons[key])
    assert session.curation.verdicts[:2].tolist() == [-1, 0] and rows.current == 1
    user.press("BYNXU", gallery)
    assert session.curation.verdicts[:3].tolist() == [1, 0, 0] and rows.current == 2
    user.mouse(gallery, gallery.tile_rect(1).center())
    user.mouse(
        gallery, gallery.tile_rect(3).center(), modifier=Qt.KeyboardModifier.ShiftModifier
    )
    user.press("X")
    assert user.drawn() == [0, 4, 5, 6, 7]
    user.choose(page.more, "Reject it and all below")
    assert user.drawn() == [0]
    user.press("UU")

    user.choose(page.more, "As a table")
    user.mouse(page.table, page.table.visualRect(page.table.model().index(2, 1)).center())
    z, y, x = 10 * session.curation.table.positions[2, ::-1]
    at = user.viewer.dims.point[0], *user.viewer.scene.camera.center[1:]
    assert at == pytest.approx((z, y, x), abs=5) and user.layer("picks").selected_data == {2}
    page.table.horizontalHeader().sectionClicked.emit(3)
    assert np.all(np.diff(session.curation.table.positions[rows.order, 0]) >= 0)
    page.table.horizontalHeader().sectionClicked.emit(0)

    def turn_by(action):
        before = session.curation.table.rotations[rows.current]
        action()
        after = session.curation.table.rotations[rows.current]
        user.press("U")
        return (after * before.inv()).as_rotvec(degrees=True), before

    user.wait()
    assert np.corrcoef(np.ravel(views.images[:3]), np.ravel(views.images[3:]))[0, 1] > 0.6
    middle, edge = views.tile_rect(3).center(), views.tile_rect(3).width() // 2 - 2
    right, down = middle + QPoint(edge, 0), middle + QPoint(0, edge)
    assert turn_by(lambda: user.mouse(views, right, down))[0] == pytest.approx(
        [0, 0, 90], abs=1
    )
    # The near side, at low z, goes to the right.
    assert turn_by(lambda: user.mouse(views, middle, right))[0] == pytest.approx(
        [0, -90, 0], abs=1
    )
    turn, pose = turn_by(lambda: user.choose(page.more, "Flip its z axis"))
    assert abs(turn @ pose.apply([1, 0, 0])) == pytest.approx(180)
    user.choose(page.more, "In the template's frame")
    upright = session.images.density[len(session.images.density) // 2]
    crop = slice(
        (len(views.images[3]) - len(upright)) // 2, (len(views.images[3]) + len(upright)) // 2
    )
    assert np.corrcoef(views.images[3][crop, crop].ravel(), upright.ravel())[0, 1] > 0.7

    user.choose(page.more, "Snap points that I add or drag")
    user.layer("picks").add([5.5, 6.5, 7.5])
    assert session.picks.positions[-1].tolist() == [7.5, 6.5, 5.5]
    user.press("U")
    user.choose(page.more, "Gallery in a large window")
    large = page.large.gallery
    user.mouse(large, large.tile_rect(5).center())
    assert rows.current == 5 and len(large.images) > 8
    page.large.close()


def visit_two_templates_and_the_export(user, world):
    from qtpy.QtWidgets import QApplication

    first, folder = user.session, world.folder
    empty = replace(
        first.snapshot(), template_name="b.mrc", selection=ttm.Settings(threshold=0.99)
    )
    save_session(
        folder / "b.ttms", replace(empty, decisions=type(empty.decisions)(), other_runs=())
    )
    user.file("Open session…", folder / "b.ttms")
    second = user.session
    ttm.write_picks(folder / "two.csv", replace(first.picks[6:], tomogram_name="tomo1"))
    user.file("Import and refine picks…", folder / "two.csv")
    assert_found(second.picks, first.picks[6:])
    user.file("Show picks from a file…", folder / "two.csv")
    assert len(user.viewer.layers["two"].data) == 2
    user.select(user.dock.session_bar.sessions, "lump")
    user.choose(user.dock.pages["Review"].more, "Hand it to: b")
    assert (len(first.picks), len(second.picks)) == (7, 3)

    page = user.page("Export")
    user.enter(page.name, "TS_9")
    user.click(page.all_kinds)
    user.select(page.format, "CSV")
    user.answer("file_to_save", folder / "both.csv")
    user.click(page.export)
    both = ttm.read_picks(folder / "both.csv")
    assert both.tomogram_name == "TS_9" and sorted(both.kinds) == ["b"] * 3 + ["lump"] * 7
    user.click(page.copy)
    assert "--tilt-range -60 60" in QApplication.clipboard().text()
    user.wait()
    user.answer("file_to_save", folder / "mean.mrc")
    user.click(page.average.save)
    user.wait()
    mean = ttm.read_volume(folder / "mean.mrc").data[1:, 1:, 1:]
    assert np.corrcoef(mean.ravel(), first.template.about_origin().ravel())[0, 1] > 0.5
    user.file("Save session as…", folder / "kept.ttms")
    assert load_session(folder / "kept.ttms").pick_count == 7


def visit_pooling_and_the_overview(user, world):
    from qtpy.QtCore import Qt

    folder = world.batch.func(world.folder / "second", *world.batch.args[1:]) / "picks"
    user.file("Open a batch's folder…", folder)
    page, first = user.page("Batch"), user.session
    first.decide(first.picks[:1], -1)
    user.answer("confirm", True)
    user.click(page.pool)
    user.wait()
    stored = [load_session(folder / f"tomo{n}.ttms") for n in (1, 2, 3)]
    assert [(s.result.evidence.pooled, s.pick_count) for s in stored] == [
        (3, 7),
        (3, 8),
        (3, 8),
    ]
    assert first.result.evidence.pooled == 3 and len(user.drawn()) == 7

    user.click(page.survey)
    user.wait()
    rows = page.overview.list
    rows.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert [rows.topLevelItem(at).text(1) for at in range(3)] == ["8", "8", "7"]
    name = rows.topLevelItem(0).text(0)
    user.mouse(rows, rows.visualItemRect(rows.topLevelItem(0)).center())
    user.wait()
    assert user.session.export_name == name != "tomo1"
    user.answer("file_to_save", world.folder / "overview.html")
    user.click(page.overview.save)
    assert "23 picks in 3 tomograms" in (world.folder / "overview.html").read_text()
    page.overview.close()
