"""Keep the viewer's layers in step with the model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from psygnal import Signal

from napari_ttm.plugin.layers import coordinates
from napari_ttm.plugin.layers.band_layers import BandLayers
from napari_ttm.plugin.layers.drawn_layer import DrawnLayer
from napari_ttm.plugin.layers.input_layers import InputLayers
from napari_ttm.plugin.layers.interaction import Interaction
from napari_ttm.plugin.layers.map_layer import MapLayer
from napari_ttm.plugin.layers.navigator import Navigator
from napari_ttm.plugin.layers.pose_layers import MAX_SURFACES, PoseLayers
from napari_ttm.plugin.layers.ring_layer import AT_ONCE, RingLayer
from napari_ttm.plugin.layers.tomogram_layer import TomogramLayer
from napari_ttm.plugin.layers.workarounds import ahead_of_napari, survive_removals
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.display.slab_view import SlabView
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession


class Canvas:
    """One set of layers shows the current tomogram: rings for each of its sessions, and
    the map, the arrows and the current row of the current one.
    """

    moved = Signal()
    """The slice has changed, or how the tomogram is shown."""

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self.viewer = viewer = getattr(viewer, "__wrapped__", viewer)  # docks get a proxy
        self._model, sessions = model, model.sessions
        survive_removals(viewer)
        self.inputs = InputLayers(viewer, model)
        self.interaction = Interaction(viewer, model, lambda: self.inputs.tomogram)
        self.navigator = navigator = Navigator(viewer, model, self.inputs)
        self.band = BandLayers(viewer, model, self.inputs)
        self._tomogram = TomogramLayer(viewer, model)
        self._map, self._poses = MapLayer(viewer, model), PoseLayers(viewer, model)
        self._rings: list[RingLayer] = []
        self._shown: tuple[object, ...] = (None,)
        self._updating = False
        self._to_prepare: list[Callable[[Image], object]] = []
        self._soon = Delay(model.scheduler, 0, self.update)
        self._poses_soon = Delay(model.scheduler, 0.12, self._show_poses)
        self._light_soon = Delay(model.scheduler, 0.1, self._poses.light_surfaces)
        self._preparing = Delay(model.scheduler, 0, self._prepare_next)

        self.inputs.changed.connect(self.update)
        model.inputs.changed.connect(self._soon.start)
        options = model.view.events
        for signal in (options.filtered, options.own_filter):
            signal.connect(self.update)
        for signal in (options.colour_by, options.arrows, options.surfaces):
            signal.connect(self._on_look)
        for signal in (options.map_shown, options.map_level):
            signal.connect(self._on_map_options)
        model.runner.started.connect(self._on_run)
        model.runner.ended.connect(self._on_end)
        model.opener.opened.connect(self._on_opened)
        sessions.changed.connect(self._bring_rings_back)
        model.runner.map_grew.connect(self._on_map)
        sessions.rows_changed.connect(self._on_rows)
        sessions.relisted.connect(self._show_what_follows_picks)
        sessions.limits_changed.connect(self._on_limits)
        sessions.current_row_changed.connect(self._on_current_row)
        sessions.edited.connect(self._on_edited)
        dims = viewer.dims.events
        self._listening = (
            (dims.ndisplay, ahead_of_napari(self._before_ndisplay), "first"),
            (dims.ndisplay, self._after_ndisplay, "last"),
            (dims.range, navigator.fit_sliders, "last"),
            (viewer.scene.camera.events.angles, self._on_turn, "last"),
            (dims.order, navigator.on_order, "last"),
            (dims.order, self._show_poses, "last"),
            (dims.point, self._on_point, "last"),
            (viewer.layers.selection.events.active, self._on_active, "last"),
        )
        for event, callback, position in self._listening:
            event.connect(callback, position=position)

    def layer(self, role: str) -> Any:
        """The layer of a role such as "picks", "map" or "view", or None if there is none."""
        rings = self._rings_of(self._model.sessions.current)
        drawn = self._drawn() | ({"picks": rings.drawn} if rings else {})
        return drawn[role].layer if role in drawn else None

    @property
    def slabs(self) -> SlabView | None:
        """The tomogram as it is shown."""
        return self._tomogram.slabs

    def run(self, preview: bool = False) -> None:
        """Match what the form shows: in all of the tomogram, or in the part in view."""
        model = self._model
        self.inputs.catch_up()
        if error := model.inputs.error:
            raise error
        tomogram = self.inputs.in_angstroms()
        radii = [choice.built.radius for choice in model.inputs.templates if choice.built]
        region = coordinates.region_in_view(self.viewer, tomogram, 1.5 * max(radii, default=16))
        model.runner.start(region if preview else None)
        self.inputs.areas.hide()

    def close(self, window_stays: bool) -> None:
        """Let go of the viewer, and remove the layers, which would follow nothing any more."""
        for event, callback, _ in self._listening:
            event.disconnect(callback)
        self.inputs.close()
        self.interaction.close()
        for rings in self._rings:
            rings.close(remove=window_stays)
        if window_stays:
            self._tomogram.close()
            self.band.remove()
            for drawn in self._drawn().values():
                drawn.remove()
            self.inputs.templates.give_all_back()

    def update(self) -> None:
        """Show the chosen tomogram, and its sessions."""
        if self._updating or self._model.scheduler.closed:
            return
        self._updating = True
        try:
            self._tomogram.update(self.inputs.chosen())
            self._show_sessions()
            self.navigator.fit_sliders()
        finally:
            self._updating = False
        self.moved.emit()

    def _drawn(self) -> dict[str, DrawnLayer]:
        return {"view": self._tomogram.drawn, "map": self._map.drawn} | self._poses.drawn

    def _rings_of(self, session: OpenSession | None) -> RingLayer | None:
        return next((rings for rings in self._rings if rings.session is session), None)

    def _current(self) -> tuple[OpenSession, Image] | None:
        session, tomogram = self._model.sessions.current, self.inputs.tomogram
        return (session, tomogram) if session and tomogram else None

    def _show_sessions(self) -> None:
        sessions, current = self._model.sessions, self._current()
        wanted = sessions.alongside() if current else []
        runs = [(own, sessions.label(own), own.run.run_number) for own in wanted]
        shown = (current, *runs, self._model.runner.running)
        if shown == self._shown:
            return
        before, self._shown = self._shown[0], shown
        for rings in self._rings[len(wanted) :]:
            if rings.session or not self._model.runner.running:
                self._rings.remove(rings)
                rings.close(remove=True)
        if current is None:
            if before or not self._model.runner.running:
                for drawn in (self._map.drawn, *self._poses.drawn.values()):
                    drawn.remove()
            return
        session, tomogram = current
        if current != before:
            self._allow_back()
        self._set_up_viewer(session, tomogram)
        self.navigator.keep_order_in_3d()
        self._map.show(tomogram)
        self._poses.prepare(tomogram)
        while len(self._rings) < len(wanted):
            self._rings.append(RingLayer(self.viewer, self._model))
        for rings, own in zip(self._rings, wanted, strict=False):
            rings.with_surfaces = MAX_SURFACES * self._poses.has_surfaces
            rings.show(own, tomogram)
        self._poses.show_others(session, tomogram)
        self._poses.show_current(session, tomogram)
        self._show_poses()
        self.viewer.layers.selection.active = self.layer("picks")

    def _allow_back(self) -> None:
        for drawn in (self._map.drawn, *self._poses.drawn.values()):
            drawn.allow_back()
        for rings in self._rings:
            rings.drawn.allow_back()

    def _bring_rings_back(self) -> None:
        """A deleted picks layer returns when its session is chosen, opened or changed."""
        if any(rings.drawn.dismissed for rings in self._rings) and self._current():
            self._allow_back()
            self._shown = (None,)
            self.update()

    def _on_end(self, finished: bool) -> None:
        self.update()
        if finished:
            self.navigator.bring_picks_into_view()

    def _on_opened(self, _: object, replaced_others: bool) -> None:
        if not replaced_others:  # the next tomogram of a batch keeps the view
            self.navigator.bring_picks_into_view()

    def _set_up_viewer(self, session: OpenSession, tomogram: Image) -> None:
        viewer = self.viewer
        # Of the ways to draw x right and y down, this one is not a mirror image.
        viewer.scene.camera.orientation = ("away", "down", "right")
        radius = min(other.template.radius for other in self._model.sessions.alongside())
        coordinates.show_nearby(viewer, tomogram, radius)

    def _on_run(self) -> None:
        """Adding a layer is slow, so add them one at a time before there are results."""
        self._allow_back()
        self._to_prepare = [self._map.prepare, self._poses.prepare, self._prepare_rings]
        self._preparing.start()

    def _prepare_next(self) -> None:
        is_waiting = self._model.runner.running and not self._model.sessions.current
        if self._to_prepare and is_waiting and self.inputs.tomogram:
            self._to_prepare.pop(0)(self.inputs.tomogram)
            self._preparing.start()

    def _prepare_rings(self, tomogram: Image) -> None:
        self._rings.append(RingLayer(self.viewer, self._model))
        self._rings[-1].show(None, tomogram)

    def _on_map(self, session: OpenSession) -> None:
        if (current := self._current()) and session is current[0]:
            self._map.show(current[1], has_grown=True)

    def _on_map_options(self) -> None:
        self._map.drawn.allow_back()
        if current := self._current():
            self._map.show(current[1])

    def _on_rows(self, session: OpenSession) -> None:
        self._on_limits(session)
        self._on_current_row(session, look=False)

    def _on_limits(self, session: OpenSession) -> None:
        if rings := self._rings_of(session):
            rings.show_picks()
            self._show_what_follows_picks(session)

    def _on_edited(self, session: OpenSession) -> None:
        self._bring_rings_back()
        if rings := self._rings_of(session):
            rings.show_name()

    def _show_what_follows_picks(self, session: OpenSession) -> None:
        if current := self._current():
            self._poses.show_others(*current)
        slow = self._poses.has_surfaces or session.curation.accepted.sum() > AT_ONCE
        if slow or self._model.runner.running:
            self._poses_soon.start()
        else:
            self._show_poses()

    def _show_poses(self) -> None:
        if current := self._current():
            self._poses.show_poses(*current)

    def _on_current_row(self, session: OpenSession, look: bool) -> None:
        current, viewer, row = self._current(), self.viewer, session.rows.current
        if current is None or session is not current[0]:
            return
        if look and row is not None:
            coordinates.centre_on(
                viewer, current[1], session.curation.table.positions[row, ::-1]
            )
        self._poses.show_current(*current)
        if rings := self._rings_of(session):
            rings.show_current()

    def _on_active(self) -> None:
        """Selecting a template's rings makes it the one that the dock shows."""
        active, sessions = self.viewer.layers.selection.active, self._model.sessions
        for rings in self._rings if active is not None and not self._updating else ():
            is_other = (
                rings.session in sessions.alongside() and rings.session is not sessions.current
            )
            if rings.drawn.layer is active and is_other:
                sessions.select(rings.session)

    def _on_look(self) -> None:
        self._poses.drawn["surfaces"].allow_back()
        for rings in self._rings:
            rings.with_surfaces = MAX_SURFACES * self._poses.has_surfaces
            rings.show_picks()
        self._show_poses()

    def _on_turn(self) -> None:
        self._light_soon.start()

    def _on_point(self) -> None:
        session = self._model.sessions.current
        if self.viewer.dims.ndisplay == 3:
            self._soon.start()
        elif session and session.curation.accepted.sum() > AT_ONCE:
            self._poses_soon.start()
        self.moved.emit()

    def _before_ndisplay(self) -> None:
        self._tomogram.hide()
        self._map.leave_view()

    def _after_ndisplay(self) -> None:
        self.navigator.on_ndisplay()
        self.update()
        self._on_look()
        if current := self._current():
            self._map.show(current[1])
