"""The page on which to look at the picks, and decide."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy, QStackedWidget, QWidget
from scipy.spatial.transform import Rotation

from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page, listen_for_keys
from napari_ttm.plugin.widgets.common.parts import Button, Entry, Note, Sections, row
from napari_ttm.plugin.widgets.review.gallery import Gallery
from napari_ttm.plugin.widgets.review.pick_views import PickViews
from napari_ttm.plugin.widgets.review.table import ListingBox, PickTable

_ACTIONS = {
    "B": ("‹", "Go to the previous row."),
    "N": ("›", "Go to the next row."),
    "Y": ("Accept", "Keep the selected at any threshold, and go on."),
    "X": ("Reject", "Leave the selected out at any threshold, and go on."),
    "U": ("Undo", "Take back the last decision."),
}
_FLIP = Rotation.from_euler("x", 180, degrees=True)


class ReviewPage(Page):
    """All rows as a gallery or a table, and the current one beside its template."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.listing = ListingBox(model.sessions)
        self.gallery, self.table, self._lists = Gallery(model), PickTable(), QStackedWidget()
        for widget in (self.gallery, self.table):
            self._lists.addWidget(widget)
        policy = QSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        policy.setVerticalStretch(3)
        self._lists.setSizePolicy(policy)
        self._lists.setMinimumHeight(110)
        keys = model.key_actions()
        self.buttons = {k: Button(text, tip, keys[k], k) for k, (text, tip) in _ACTIONS.items()}
        self.views, self.remarks = PickViews(model), Note(small=True)
        self.more = self.menu("More", "Other views of the rows, and other edits.", self._more)
        self.large: LargeGallery | None = None
        self.stack(
            row(self.listing, self.more),
            self._lists,
            row(*self.buttons.values()),
            self.views,
            self.remarks,
            stretch=False,
        )

    def show_rows(self, session: OpenSession) -> None:
        """List the rows."""
        self.gallery.show_rows(session)
        self.table.show_rows(session)
        self.listing.show_listings(session)
        self.buttons["U"].block(
            "" if session.curation.can_undo else "There is nothing to take back."
        )

    def show_limits(self, session: OpenSession) -> None:
        """Other rows are picks."""
        self._lists.currentWidget().viewport().update()

    def show_current(self, session: OpenSession) -> None:
        """Cut out the chosen pick."""
        for part in (self.gallery, self.table, self.views):
            part.show_current()
        rows = session.rows
        for key in "YX":
            self.buttons[key].block("Choose a row first." if rows.current is None else "")
        if rows.current is None:
            self.remarks.say("Click a picture or a ring, or press N.")
        else:
            status = f"Row {rows.current + 1:,}: {rows.status(rows.current)}."
            self.remarks.say(
                f"{status} {rows.remarks(rows.current) or 'Drag a view to turn it.'}"
            )

    def _more(self) -> Sections:
        model, session = self.model, self.session
        assert session is not None
        no_row = "Choose a row first." if session.rows.current is None else ""
        snapper = model.snapper
        return [
            [
                Entry(
                    "As a table", self._switch_list, self._lists.currentWidget() is self.table
                ),
                Entry(
                    "In the template's frame",
                    partial(model.view.toggle, "aligned"),
                    model.view.aligned,
                ),
                Entry("Gallery in a large window", self._enlarge),
            ],
            [
                Entry("Flip its z axis", partial(session.turn, _FLIP, True), blocked=no_row),
                Entry("Reject it and all below", session.reject_from_here, blocked=no_row),
                *(
                    Entry(
                        f"Hand it to: {model.sessions.label(other)}",
                        partial(snapper.change_kind, session, other),
                        blocked=no_row,
                    )
                    for other in model.sessions.alongside()
                    if other.kind != session.kind
                ),
            ],
            [
                Entry(
                    "Snap points that I add or drag",
                    partial(setattr, snapper, "enabled", not snapper.enabled),
                    snapper.enabled,
                )
            ],
        ]

    def _switch_list(self) -> None:
        self._lists.setCurrentIndex(1 - self._lists.currentIndex())
        self.catch_up()

    def _enlarge(self) -> None:
        self.large = self.large or LargeGallery(self.model, self)
        self.large.show()
        self.large.raise_()
        self.large.gallery.setFocus()


class LargeGallery(Page):
    """The gallery in a window of its own, where the keys work too."""

    def __init__(self, model: PickingModel, parent: QWidget) -> None:
        super().__init__(model)
        self.gallery = Gallery(model)
        self.stack(self.gallery, stretch=False)
        self.setParent(parent.window(), Qt.WindowType.Window)
        self.setWindowTitle("Gallery: Y accepts, X rejects, U takes back")
        self.resize(parent.window().size() * 0.8)
        listen_for_keys(self, model)

    def show_no_session(self) -> None:
        """Go blank."""
        self.gallery.show_rows(None)

    def show_rows(self, session: OpenSession) -> None:
        """List the rows."""
        self.gallery.show_rows(session)

    def show_limits(self, session: OpenSession) -> None:
        """Other tiles have a bar."""
        self.gallery.viewport().update()

    def show_current(self, session: OpenSession) -> None:
        """Frame the selected tiles."""
        self.gallery.show_current()
