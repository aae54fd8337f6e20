"""The second part of test_every_control: a batch, and the Tune page."""

from dataclasses import replace

import numpy as np
from plugin.test_assemblies import two_filaments
from scipy import ndimage

import napari_ttm as ttm
from napari_ttm.io.picks import read_all_picks
from napari_ttm.io.session import load_session, save_session


def visit_a_batch(user, world):
    folder = world.batch(**world.rated) / "picks"
    user.file("Open a batch's folder…", folder)
    page = user.page("Batch")

    def goes_to(name):
        user.wait()
        assert user.session.export_name == user.inputs.tomogram.name == name

    for button, name in (
        (page.next, "tomo2"),
        (page.previous, "tomo1"),
        (page.finish, "tomo2"),
    ):
        user.click(button)
        goes_to(name)
    for key, name in (("R", "tomo3"), ("Shift+T", "tomo2"), ("T", "tomo3")):
        user.press([key], page.next if name == "tomo3" and key == "T" else None)
        goes_to(name)
    user.mouse(page.list, page.list.visualItemRect(page.list.topLevelItem(0)).center())
    goes_to("tomo1")
    user.click(page.reviewed)
    user.session.set_limits(fdr=0.21)
    user.answer("confirm", True)
    user.click(page.apply)
    user.wait()
    stored = [load_session(folder / f"tomo{n}.ttms") for n in (1, 2, 3)]
    assert [(s.reviewed, s.pick_count) for s in stored] == [(False, 9), (True, 9), (False, 9)]
    user.select(page.format, "CSV")
    user.answer("file_to_save", world.folder / "all.csv")
    user.click(page.export)
    user.wait()
    assert [len(picks) for picks in read_all_picks(world.folder / "all.csv")] == [9] * 3


def visit_the_limits(user, world):
    from qtpy.QtCore import QPointF

    page, session = user.page("Tune"), user.session
    scores = session.curation.table.scores
    user.click(page.suggest)
    assert len(user.drawn()) == 7
    for name, text, count in (
        ("fdr", "0.21", 9), ("threshold", f"{scores[5:7].mean()}", 5),
        ("max_score", f"{scores[:2].mean()}", 4), ("max_picks", "2", 2),
        ("min_distance", "2000", 0),
    ):  # fmt: skip
        user.type(name, text)
        assert len(user.drawn()) == count, name
    for name in ("max_score", "max_picks", "min_distance"):
        user.type(name, "")

    view, height = page.histogram.getViewBox(), np.mean(page.histogram.viewRange()[1])
    start, end = (
        page.histogram.mapFromScene(view.mapViewToScene(QPointF(score, height)))
        for score in (page.histogram.lower.value(), -1)
    )
    user.hover(page.histogram, start)
    user.mouse(page.histogram, start, end)
    assert len(user.drawn()) > 9
    user.click(page.suggest)
    user.wait()
    bands, edge = page.strips.bands, page.strips.edge
    user.mouse(bands, bands.tile_rect(len(bands.images) - 1).center())
    assert f"≥{session.picks.scores.min():.3f}" == bands.captions[-1]
    user.wait()
    user.mouse(edge, edge.tile_rect(0).center())
    assert f"{scores[session.rows.current]:.3f}" == edge.captions[0]
    user.click(page.suggest)

    user.answer("file_to_open", reference := world.folder / "truth.csv")
    ttm.write_picks(reference, replace(world.scene.truth, tomogram_name="tomo1"))
    user.click(page.load)
    assert page.verdict.text().startswith("7 true (yellow), 0 false (red), 1 missed")
    user.click(page.clear)
    assert user.layer("missed") is None
    user.click(page.more.button)


def visit_the_runs(user, world):
    from napari_ttm.plugin.widgets.tune.runs_section import RunsSection

    page, session = user.page("Tune"), user.session
    runs = page.panels[RunsSection]
    assert runs.isHidden()
    user.run(page.again)
    assert len(user.drawn()) == 8 and session.result.settings.rounds == 2
    user.reach(runs.list)
    assert [runs.list.item(at).text() for at in range(2)] == [
        "● Run 2: 8 picks; rounds 1 → 2",
        "○ Run 1: 7 picks; the first",
    ]
    user.mouse(runs.list, runs.list.visualItemRect(runs.list.item(1)).center())
    user.click(runs.go)
    assert len(user.drawn()) == 7 and user.layer("map") is None
    user.click(runs.compare)
    assert runs.shared.text().startswith("7 shared, 0 only in run 1 (yellow), 1 only in run 2")
    assert len(user.layer("other run").data) == 1 and session.rows.order.tolist() == [2]
    user.click(runs.go)
    assert user.layer("other run") is None and user.layer("map").visible


def visit_the_assemblies(user, world):
    from napari_ttm.plugin.widgets.tune.assemblies_section import AssembliesSection

    page, session = user.page("Tune"), user.session
    panel, lone = page.panels[AssembliesSection], session.result
    assert panel.isHidden() and user.layer("assemblies") is None
    session.take_result(two_filaments(lone))
    user.wait()
    user.select(panel.list, "Filament 2: 4 picks, polarity unsure")
    assert session.curation.table.assembly[session.rows.current] == 2
    assert len(user.layer("assemblies").data) == 4 + 2 + 3  # an arrowhead only on the first
    user.click(panel.flip)
    assert session.picks.rotations.apply([0, 0, 1])[:, 0].round().tolist() == [1] * 5 + [-1] * 4
    user.click(panel.reject)
    assert (len(user.drawn()), len(user.layer("assemblies").data)) == (5, 6)
    user.click(panel.accept)
    assert len(user.drawn()) == 9
    for _ in range(3):
        session.undo()
    session.take_result(lone)
    session.rows.choose(None)
    user.wait()
    assert panel.isHidden() and user.layer("assemblies") is None


def visit_the_groups(user, world):
    from napari_ttm.plugin.widgets.tune.groups_section import GroupsSection

    section, session = user.page("Tune").panels[GroupsSection], user.session
    result, scores = session.result, session.result.candidates.scores
    best = ttm.select(result).scores
    numbers = np.select([scores >= best[4], scores >= best[7]], [1, 2])
    reasons = np.where(numbers == 2, "look-alike", "")
    grouped = replace(result.candidates, groups=numbers, set_aside=reasons)
    session.take_result(replace(result, candidates=grouped))
    assert section.fold.button.text().endswith("Groups: 2, 1 of look-alikes")
    user.click(section.fold.button)
    user.wait()
    picks, others = section.rows
    assert "3 look-alikes, none picked" in others.figures.text() and len(user.drawn()) == 5
    for average in section.averages:
        smooth = ndimage.gaussian_filter(average, 1)
        assert np.corrcoef(smooth.ravel(), session.images.density.ravel())[0, 1] > 0.25
    steps = (others.accept, 8), (picks.reject, 3), (picks.accept, 8), (others.reject, 5)
    for button, count in steps:
        user.click(button)
        assert len(session.picks) == count
    assert load_groups(session, world.folder) == [1] * 5
    for _ in steps:
        session.undo()
    for own in section.rows:
        user.click(own.compete)
        user.wait()
        added = user.model.inputs.templates[-1]
        assert added.competitor and "group" in added.name
        seen = added.built.about_origin()
        assert (
            abs(added.built.radius - session.template.radius) < 4 and seen.max() > -seen.min()
        )
        user.model.inputs.remove_template(added)
    user.click(section.fold.button)
    session.take_result(result)


def load_groups(session, folder):
    save_session(folder / "groups.ttms", session.snapshot())
    return load_session(folder / "groups.ttms").curation().picks.groups.tolist()
