"""Competing templates, membranes and a second round, from the dock."""

from dataclasses import replace

import numpy as np
import pytest
from planted import run

import napari_ttm as ttm
from napari_ttm import simulate
from napari_ttm.io.session import save_session
from napari_ttm.plugin.model.files.batch_command import batch_command

pytestmark = pytest.mark.display


def test_templates_run_together_and_again_with_their_average(user, files, request):
    user.open(files[1], files[0])
    user.model.inputs.add_template("sphere:120", "sphere:120")
    user.dock.pages["Match"].templates.competitor.click()
    user.type("tilt_range", "-60 60")
    user.wait()
    user.run()
    (session,) = user.model.sessions
    assert "--competitor sphere:120" in batch_command(session)

    user.click(user.dock.pages["Match"].templates.remove)
    assert session.picks.kinds.tolist() == ["template"] * 8
    session.decide(session.picks[[0]], -1)
    request.getfixturevalue("matcher")
    user.run(user.page("Tune").again)
    assert user.session is session and session.result.settings.rounds == 2
    assert len(session.picks) == 7 and user.model.inputs.settings.rounds == 1
    assert session.result.aids == ("the template sphere-120",)


def test_a_session_of_the_command_line_is_matched_again_as_it_was(
    user, files, tmp_path, request
):
    tomogram, path = ttm.read_volume(files[0]), tmp_path / "work.ttms"
    half = np.zeros(tomogram.shape, dtype=np.int8)
    half[:, :, : tomogram.shape[2] // 2] = 1
    ttm.write_volume(tmp_path / "half.mrc", ttm.Volume(half, 10.0))
    flags = "--mask", tmp_path / "half.mrc", "--competitor", "sphere:120", "--session", path
    assert run("match", *files[:2], "-o", tmp_path / "picks.csv", *flags).exit_code == 0
    (tmp_path / "half.mrc").unlink()
    matcher, session = request.getfixturevalue("matcher"), user.open_session(path)
    assert user.dock.run_bar.stale.isHidden()
    user.run(user.page("Tune").again)
    np.testing.assert_array_equal(matcher.calls[0].mask.data[:], half)
    assert matcher.calls[0].competitors == ["sphere-120"]

    # Version 2 only named them.
    save_session(tmp_path / "old.ttms", replace(session.snapshot(), mask=None, rivals=()))
    user.open_session(tmp_path / "old.ttms")
    asked = user.answer("confirm", False)
    user.click(user.page("Tune").again)
    assert "used a mask and the template sphere-120," in asked[0][0] and len(matcher.calls) == 1


def test_the_band_shows_one_label_before_the_run(user, scene, tmp_path):
    shape, centre = scene.tomogram.shape, np.array([30.0, 48.0, 24.0])
    labels = np.zeros(shape, dtype=np.int8)
    labels[simulate.vesicle(shape, centre, 16) > 0.1] = 1
    labels[:, :, 78:82] = 2
    ttm.write_volume(tmp_path / "tomogram.mrc", scene.tomogram)
    user.open(tmp_path / "tomogram.mrc")
    user.model.inputs.add_template(scene.template, "lump")
    page = user.dock.pages["Match"]
    ttm.write_volume(tmp_path / "small.mrc", ttm.Volume(labels[::2], 10.0))
    user.answer("file_to_open", tmp_path / "small.mrc")
    user.click(page.membranes.open)
    assert "tomogram's grid" in page.notes["membranes"].text()

    user.inputs.areas.choose(
        "membranes", user.viewer.add_labels(labels, scale=(10,) * 3, units=("Å",) * 3)
    )
    user.type("membrane_label", "1")
    user.wait()
    band, arrows = user.dock.canvas.band.layers
    radii = np.linalg.norm(2 * np.argwhere(band.data) + 0.5 - centre[::-1], axis=1)
    assert np.median(radii) == pytest.approx(16, abs=2) and radii.max() < 26
    assert len(arrows._view_data) > 8  # in this slice
    outward, axes = arrows.data[:, 0] - centre[::-1], arrows.data[:, 1]
    cosines = np.sum(outward * axes, 1) / np.prod(np.linalg.norm([outward, axes], axis=2), 0)
    assert np.median(np.abs(cosines)) > 0.95

    user.run()
    found = user.session.result.candidates.positions
    assert len(found) and np.linalg.norm(found - centre, axis=1).max() < 28
    assert not user.dock.canvas.band.layers
