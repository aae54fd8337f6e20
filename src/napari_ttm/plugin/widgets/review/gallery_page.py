"""The page that shows all picks side by side."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page, listen_for_keys
from napari_ttm.plugin.widgets.common.parts import Button, Note, check_box, row
from napari_ttm.plugin.widgets.review.gallery import Gallery
from napari_ttm.plugin.widgets.review.table import listing_box, show_listings

_LARGE_TILE = 104  # pixels


class GalleryPage(Page):
    """With a `parent`, it is a large window of its own."""

    def __init__(self, model: PickingModel, parent: QWidget | None = None) -> None:
        super().__init__(model)
        self.gallery = Gallery(model)
        self.remarks = Note(small=True)
        self.listing = listing_box(model.sessions)
        self.aligned = check_box(
            "Aligned",
            "Turn each particle into the template's frame; else show the tomogram's xy.",
            partial(setattr, model.view, "aligned"),
        )
        keys = model.key_actions()
        self.accept = Button("Accept", "Keep the selected at any threshold (Y).", keys["Y"])
        self.reject = Button("Reject", "Leave the selected out (X).", keys["X"])
        self.reject_below = self.session_button(
            "Reject all below",
            "Reject the current one, and all that are listed after it.",
            OpenSession.reject_from_here,
        )
        self.undo = Button("Undo", "Take back the last decision (U).", keys["U"])
        self.large: GalleryPage | None = None
        self.enlarge = Button("Enlarge", "Open the gallery in a large window.", self._enlarge)
        self.stack(
            row(self.listing, self.aligned, self.enlarge),
            self.gallery,
            self.remarks,
            row(self.accept, self.reject, self.reject_below, self.undo),
            stretch=False,
        )
        if parent is not None:
            self.setParent(parent, Qt.WindowType.Window)
            self.setWindowTitle("Gallery")
            self.resize(parent.window().size() * 0.8)
            self.gallery.least_tile = _LARGE_TILE
            self.enlarge.hide()
            listen_for_keys(self, model)

    def _enlarge(self) -> None:
        self.large = self.large or GalleryPage(self.model, self.window())
        self.large.show()
        self.large.raise_()
        self.large.gallery.setFocus()

    def show_no_session(self) -> None:
        """Go blank."""
        self.gallery.show_rows(None)

    def show_rows(self, session: OpenSession) -> None:
        """List the rows."""
        self.gallery.show_rows(session)
        show_listings(self.listing, session)
        self.aligned.setChecked(self.model.view.aligned)
        self.undo.block("" if session.curation.can_undo else "There is nothing to take back.")

    def show_limits(self, session: OpenSession) -> None:
        """Other tiles have a bar."""
        self.gallery.viewport().update()

    def show_current(self, session: OpenSession) -> None:
        """Frame the selected tiles."""
        current = session.rows.current
        self.remarks.say("" if current is None else session.rows.remarks(current))
        self.gallery.show_current()
        for button in (self.accept, self.reject, self.reject_below):
            button.block("Click a picture first." if current is None else "")
