"""The page on which to look at picks one by one, and decide."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtWidgets import QLabel
from scipy.spatial.transform import Rotation

from napari_ttm.plugin.model.display.particle_images import PLANES
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import (
    Button,
    MenuButton,
    Note,
    check_box,
    combo,
    folded,
    row,
)
from napari_ttm.plugin.widgets.common.pictures import Tiles, common_limits
from napari_ttm.plugin.widgets.review.average_section import AverageSection
from napari_ttm.plugin.widgets.review.table import PickTable, listing_box, show_listings

_ACTIONS = {
    "B": ("Back", "Go to the previous row"),
    "N": ("Next", "Go to the next row"),
    "Y": ("Accept", "Keep this pick at any threshold"),
    "X": ("Reject", "Leave this pick out at any threshold"),
    "U": ("Undo", "Take back the last decision"),
}
_TURN = 15  # degrees


class InspectPage(Page):
    """The table, three views of the current row, and what can be done to it."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.table, self.listing = PickTable(), listing_box(model.sessions)
        keys = model.key_actions()
        self.buttons = {
            key: Button(text, f"{tip} ({key}).", keys[key])
            for key, (text, tip) in _ACTIONS.items()
        }
        self.views = Tiles(
            3, 108, "Slabs through the current row, and the template's outline at its pose."
        )
        self.aligned = check_box(
            "Aligned",
            "Show the views in the template's frame; else in the tomogram's.",
            partial(setattr, model.view, "aligned"),
        )
        self.remarks = Note(small=True)
        self.flip = self.session_button(
            "Flip",
            "Turn the pick upside down, so that its z axis points the other way.",
            lambda session: session.turn(Rotation.from_euler("x", 180, degrees=True), True),
        )
        self.turn_plane = combo("The view in which to turn the pick, or its own z axis.")
        self.turn_plane.addItems([*(f"in {plane}" for plane in PLANES), "about z"])
        self.turns = {
            by: self.session_button(
                text, f"Turn the pick {_TURN}° {way}.", partial(self._turn, by)
            )
            for by, text, way in ((-1, "↺", "anticlockwise"), (1, "↻", "clockwise"))
        }
        self.kind = MenuButton("Kind", "Hand the pick to another template.", self._kinds)
        self.snap = check_box(
            "Snap points that I add or drag",
            "Fit the template near each point that you add or drag in the picks layer; else "
            "leave it exactly there.",
            partial(setattr, model.snapper, "enabled"),
        )
        self.snap.setChecked(model.snapper.enabled)
        self._cutter = self.task()
        self.average = AverageSection(model)
        self.average_fold = folded("Average of the picks", self.average)
        self.stack(
            row(self.listing, self.aligned),
            self.table,
            row(*self.buttons.values()),
            self.views,
            self.remarks,
            row(self.flip, QLabel("Turn"), self.turn_plane, *self.turns.values(), self.kind),
            self.snap,
            self.average_fold,
            stretch=False,
        )

    def show_rows(self, session: OpenSession) -> None:
        """List the rows."""
        self.table.show_rows(session)
        show_listings(self.listing, session)
        self.aligned.setChecked(self.model.view.aligned)
        self.buttons["U"].block(
            "" if session.curation.can_undo else "There is nothing to take back."
        )

    def show_limits(self, session: OpenSession) -> None:
        """Other rows are picks."""
        self.table.viewport().update()

    def show_current(self, session: OpenSession) -> None:
        """Cut out the chosen pick."""
        self.table.show_current()
        current = session.rows.current
        reason = "Choose a row first." if current is None else ""
        for button in (self.buttons["Y"], self.buttons["X"], self.flip, *self.turns.values()):
            button.block(reason)
        self.kind.block(reason if self._kinds() else "No other template was matched here.")
        if current is None:
            self._cutter.cancel()
            self.views.display([], list(PLANES))
            self.remarks.say("Click a row or a ring, or press N.")
            return
        self.remarks.say(session.rows.remarks(current))
        images = session.images
        what = (
            session.curation.table[[current]],
            self.model.display_filter(),
            self.model.view.aligned,
        )

        def cut(_: object) -> list[list[np.ndarray]]:
            return [
                [of(*what, plane) for plane in PLANES]
                for of in (images.view, images.silhouette)
            ]

        self._cutter.start(
            cut,
            lambda cuts: self.views.display(
                cuts[0], list(PLANES), cuts[1], common_limits(cuts[0])
            ),
        )

    def _turn(self, by: int, session: OpenSession) -> None:
        planes, index = list(PLANES.values()), self.turn_plane.currentIndex()
        right, down, _ = np.eye(3)[planes[index % len(planes)]]
        turn = Rotation.from_rotvec(by * _TURN * np.cross(right, down), degrees=True)
        session.turn(turn, own_frame=index == len(planes) or self.model.view.aligned)

    def _kinds(self) -> dict[str, Callable[[], object]]:
        sessions, session = self.model.sessions, self.session
        return {
            sessions.label(other): partial(self.model.snapper.change_kind, session, other)
            for other in sessions.alongside()
            if session and other.kind != session.kind
        }
