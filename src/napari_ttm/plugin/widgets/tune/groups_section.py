"""The groups of candidates that look alike: their averages, and a verdict on each."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget
from scipy import ndimage

from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.plugin.model.background import Ticket
from napari_ttm.plugin.model.display.colours import number_colour
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions import groups
from napari_ttm.plugin.model.sessions.groups import Group
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Fold, column, row
from napari_ttm.plugin.widgets.common.pictures import common_limits, picture, three_slices
from napari_ttm.volume import Volume

_SIZE = 52  # pixels
_BLUR = 0.02  # of the box; an average of a few is noisy
_MOST_SHOWN = 60  # members of an average; more change nothing for the eye


class GroupRow(QWidget):
    """Two slices of one group's average, its figures, and what can be done with it."""

    def __init__(self, section: GroupsSection, index: int) -> None:
        super().__init__()
        self.slices = [QLabel(), QLabel()]
        for label, plane in zip(self.slices, ("xy", "xz"), strict=True):
            label.setFixedSize(_SIZE, _SIZE)
            label.setStyleSheet("background: rgba(128, 128, 128, 40); padding: 0;")
            label.setToolTip(f"The group's average: {plane}, in the template's frame.")
        self.figures = QLabel()
        self.figures.setTextFormat(Qt.TextFormat.RichText)
        self.figures.setStyleSheet("font-size: 8pt;")

        def on_group(
            act: Callable[[OpenSession, Group], None],
        ) -> Callable[[OpenSession], None]:
            return lambda session: act(session, groups.groups_of(session)[index])

        self.accept = section.session_button(
            "Accept",
            "Make picks of the whole group, whatever the threshold. Undo takes it back.",
            on_group(lambda session, group: session.decide(group.members(session), ACCEPTED)),
        )
        self.reject = section.session_button(
            "Reject",
            "Reject the whole group. Undo takes it back.",
            on_group(lambda session, group: session.decide(group.members(session), REJECTED)),
        )
        self.compete = section.session_button(
            "Compete",
            "Add the group's average to the Match page as a template that only competes. In "
            "the next run, it takes the places that it fits better.",
            on_group(section.add_competitor),
        )
        for button in (self.accept, self.reject, self.compete):
            button.setStyleSheet("font-size: 8pt; padding: 1px 3px; min-height: 16px;")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for label in self.slices:
            layout.addWidget(label)
        layout.addWidget(column(self.figures, row(self.accept, self.reject, self.compete)), 1)

    def show_group(self, session: OpenSession, group: Group) -> None:
        """Its figures; the number has the colour that the canvas gives the group."""
        colour = QColor.fromRgbF(*number_colour(group.number)).name()
        text = group.describe(session).replace("\n", "<br>")
        self.figures.setText(
            f'<span style="color: {colour}">●</span> <b>{group.number}</b>: {text}'
        )
        enough = len(group.rows) >= groups.LEAST_AVERAGED
        self.compete.block("" if enough else "There are too few members to average.")


class GroupsSection(Page):
    """It appears when a run has groups. Their averages are made when it is opened."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.rows: list[GroupRow] = []
        self.averages: list[np.ndarray] = []
        self._holder = column()
        self.fold = Fold("", self._holder)
        self._averaged: object = None
        self._averager, self._builder = self.task(), self.task()
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.fold, stretch=False)
        self.fold.button.clicked.connect(lambda: self.catch_up())

    def show_limits(self, session: OpenSession) -> None:
        """How much of each group is picked follows the limits."""
        found = groups.groups_of(session)
        self.setHidden(not found)
        self.fold.set_title(groups.summary(session, found))
        if not self.fold.is_open:
            return
        for index in range(len(self.rows), len(found)):
            self.rows.append(GroupRow(self, index))
            self._holder.layout().addWidget(self.rows[-1])
        for index, own in enumerate(self.rows):
            own.setVisible(index < len(found))
        for own, group in zip(self.rows, found, strict=False):
            own.show_group(session, group)
        if (state := (session.images, [group.number for group in found])) != self._averaged:
            self._averaged = state
            self._draw(session, found)

    def _draw(self, session: OpenSession, found: list[Group]) -> None:
        samples = [groups.sample(group.members(session), _MOST_SHOWN) for group in found]
        images = session.images

        def average(ticket: Ticket) -> list[np.ndarray]:
            return [images.patches.average(some, ticket.checkpoint) for some in samples]

        def show(averages: list[np.ndarray]) -> None:
            self.averages = averages
            for own, volume in zip(self.rows, averages, strict=False):
                blur = _BLUR * len(volume)
                smooth = ndimage.gaussian_filter(volume - volume.mean(), blur)
                slices = three_slices(smooth, round(2 * blur))[:2]
                for label, image in zip(own.slices, slices, strict=True):
                    label.setPixmap(picture(image, _SIZE, common_limits(slices)))

        self.averages = []
        for label in (label for own in self.rows for label in own.slices):
            label.clear()
        self._averager.start(average, show)

    def add_competitor(self, session: OpenSession, group: Group) -> None:
        """Average a group, and put that on the Match page beside the session's template."""
        model, members = self.model, group.members(session)
        name = f"{session.kind}_run{session.run.run_number}_group{group.number}"

        def build(ticket: Ticket) -> Volume:
            return groups.as_template(
                session, members, lambda done: ticket.report(f"Averaging… {done:.0%}")
            )

        def add(average: Volume) -> None:
            if session is not self.session:  # the form now belongs to another
                return
            if model.inputs.choice_for(session.run.recipe) is None:
                model.fill_form()
            model.inputs.add_template(average, name)
            model.inputs.set_competitor(True)
            model.messages.said.emit(f"{name} now competes. Press Run to match again.")

        self._builder.start(
            build,
            lambda average: model.guarded(lambda: add(average))(),
            model.messages.said.emit,
        )
