"""The first part of test_every_control: all that leads up to a run."""

from dataclasses import replace

import numpy as np

import napari_ttm as ttm
from napari_ttm import descriptions

TYPED = {
    "voxel_size": 10.05, "tilt_range": (-50.0, 55.0), "defocus": 0.5, "voltage": 200.0,
    "spherical_aberration": 2.0, "amplitude_contrast": 0.1, "phase_shift": 10.0,
    "low_pass": 30.0, "high_pass": 900.0, "rounds": 2, "threads": 1, "block_size": 64,
    "template_voxel_size": 10.1, "mask_radius": 95.0, "symmetry": "C1",
    "spacing": 90.0,
    "membrane_label": 2, "membrane_offset": 5.0, "membrane_reach": 30.0, "membrane_cone": 40.0,
}  # fmt: skip
"""A value for each field of text. Boxes to tick or choose from need none."""


def visit_the_tomogram(user, world):
    page, inputs = user.dock.pages["Match"], user.model.inputs
    ttm.write_volume(
        other := world.folder / "other.tif", replace(world.scene.tomogram, voxel_size=20.0)
    )
    world.files[0].with_suffix(".tlt").write_text("\n".join(map(str, range(-51, 58, 3))))
    for entry, question, path in (
        ("OME-Zarr folder…", "folder_to_open", other),
        ("MRC, EM or TIFF file…", "file_to_open", world.files[0]),
    ):
        user.answer(question, path)
        user.choose(page.open, entry)
        assert inputs.tomogram.path == path
    for name, voxel_size in (("other", 20), ("tomo é", 10)):
        user.select(page.tomogram.box, name)
        assert inputs.voxel_size == voxel_size
    user.viewer.layers.remove("other")

    (world.folder / "a.tlt").write_text("\n".join(map(str, range(-40, 41, 2))))
    user.answer("file_to_open", world.folder / "a.tlt")
    user.choose(page.open, "Tilt range from a file…")
    assert inputs.settings.tilt_range == (-40, 40)
    user.click(page.use_offer)
    assert inputs.settings.tilt_range == (-51, 57)


def visit_the_templates(user, world):
    from qtpy.QtCore import QPoint

    section, inputs = user.dock.pages["Match"].templates, user.model.inputs
    user.answer("file_to_open", world.files[1])
    user.choose(section.add, "Map, atomic model or .ttm…")
    user.file("Save tensorial template…", world.folder / "t.ttm")
    assert ttm.load_template(world.folder / "t.ttm", 10).radius == inputs.selected.built.radius
    user.viewer.add_image(
        np.pad(world.scene.template.data, [(0, 0), (0, 0), (20, 20)]),
        name="long",
        scale=(10,) * 3,
        units=("Å",) * 3,
    )
    user.choose(section.add, "The layer: long")
    assert inputs.selected.kind == "long" and inputs.selected.built
    user.click(section.remove)
    user.viewer.layers.remove("long")
    user.answer("answer", "sphere:120")
    user.choose(section.add, "Sphere or cylinder…")
    user.click(section.competitor)
    user.mouse(section.list, QPoint(10, 10))
    assert inputs.selected.kind == "template"
    user.run(user.dock.run_bar.preview)
    assert world.matcher.calls[-1].competitors == ["sphere-120"] and user.session.is_preview
    user.page("Match")
    user.mouse(section.list, QPoint(10, 30))
    user.click(section.remove)


def visit_the_masks(user, world):
    masks, (z, _, x) = user.dock.pages["Match"].masks, np.indices(world.scene.tomogram.shape)
    user.choose(masks.new, "The lamella's slab")
    slab = user.inputs.areas.chosen("mask").data
    user.run()
    np.testing.assert_array_equal(world.matcher.calls[-1].mask.data[::4, ::4, ::4], slab)
    ttm.write_volume(world.folder / "left.mrc", ttm.Volume(x < 50, 10.0))
    user.answer("file_to_open", world.folder / "left.mrc")
    user.answer("whole_numbers", [5, 30])
    for entry, expected in (
        ("From a file…", x < 50),
        ("From a z range…", (z >= 5) & (z <= 30)),
    ):
        user.choose(masks.new, entry)
        user.run()
        np.testing.assert_array_equal(world.matcher.calls[-1].mask.data[:], expected)

    user.select(masks.chooser.box, "the whole tomogram")
    assert "no mask" in user.dock.run_bar.stale.text()
    user.click(user.dock.run_bar.revert)
    assert "from the session" in masks.chooser.box.currentText()
    user.choose(masks.new, "From the session's, to paint on")
    assert user.dock.run_bar.stale.isHidden()
    user.inputs.areas.chosen("mask").paint((40, 50, 50), 1)
    assert user.dock.run_bar.stale.isVisible()
    user.select(masks.chooser.box, "the whole tomogram")


def visit_every_setting(user, world):
    from qtpy.QtWidgets import QCheckBox, QComboBox

    page, inputs, shape = (
        user.dock.pages["Match"],
        user.model.inputs,
        world.scene.tomogram.shape,
    )
    user.file("Save settings…", plain := world.folder / "plain.toml")
    labels = (np.abs(np.indices(shape)[0] - 24) < 2) * 2.0
    ttm.write_volume(world.folder / "sheet.mrc", ttm.Volume(labels, 10.0))
    user.answer("file_to_open", world.folder / "sheet.mrc")
    user.click(page.membranes.open)
    wanted = dict(TYPED)
    for name in set(descriptions.ALL) - {
        *descriptions.SELECTION,
        "template_mask",
        "template_resolution",
    }:
        field = user.field(name)
        if isinstance(field, QCheckBox):
            user.click(field)
            wanted[name] = not getattr(ttm.Settings(), name)
        elif isinstance(field, QComboBox):
            user.select(field, field.itemText(field.count() - 1))
            wanted[name] = field.currentText()
        else:
            user.type(name, " ".join(map(str, np.atleast_1d(TYPED[name]))))
    user.run()
    assert {name: getattr(user.session.settings, name) for name in wanted} == wanted
    call = world.matcher.calls[-1]
    np.testing.assert_array_equal(call.membranes.data[:], labels)
    assert call.templates[""].mirrored and call.templates[""].requested_radius == 95

    user.select(page.membranes.chooser.box, "not on membranes")
    user.file("Load settings…", plain)
    assert inputs.settings_of(inputs.selected) == ttm.Settings(tilt_range=(-51, 57))
    inside = np.pad(np.ones(np.subtract(world.scene.template.shape, 12)), 6)
    ttm.write_volume(world.folder / "cube.mrc", ttm.Volume(inside, 10.0))
    user.file("Load template mask…", world.folder / "cube.mrc")
    assert inputs.selected.built.source_mask is not None
    user.type("template_mask", "")
    user.wait()
    assert inputs.selected.built.source_mask is None

    (world.folder / "atoms.pdb").write_text(
        "".join(
            f"ATOM  {n:5}  CA  ALA A{n:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           C\n"
            for n, (x, y, z) in enumerate(np.random.default_rng(0).normal(0, 20, (300, 3)), 1)
        )
    )
    page.templates.add_file(world.folder / "atoms.pdb")
    peaks = []
    for resolution in ("25", "60"):
        user.type("template_resolution", resolution)
        user.wait()
        density = inputs.selected.built.source.data
        peaks.append(density.max() / density.sum())
    assert peaks[1] < peaks[0]
    user.click(page.templates.remove)


def visit_cancel_and_recovery(user, world):
    bar, recovery = user.dock.run_bar, user.dock.recovery
    user.type("voxel_size", "10")
    world.matcher.go_on.clear()
    user.click(bar.run)
    user.wait(lambda: bar.progress.value() == 50)
    user.click(bar.cancel)
    world.matcher.go_on.set()
    assert "finished run stays" in user.dock.status.text() and user.session.result.complete
    runs = len(user.session.runs_now())

    user.file("Close session")
    user.click(recovery.later)
    assert user.session is None and recovery.isHidden()
    user.file("Recover a session…")
    user.select(recovery.choice, "template in tomo é")
    user.click(recovery.recover)
    user.wait()
    assert len(user.session.runs_now()) == runs
    user.file("Close session")
    user.file("Recover a session…")
    user.answer("confirm", True)
    user.click(recovery.discard)
    assert not user.model.opener.recoverable()
    user.viewer.layers.clear()
