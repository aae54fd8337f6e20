"""Go through the filaments or lattices, and accept, reject or flip a whole one."""

from __future__ import annotations

from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions import assemblies
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import combo, fill, row


class AssembliesSection(Page):
    """It appears with a result that has assemblies, and follows the current row."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.list = combo(
            "Choose a filament or lattice to go there, or click one of its picks."
        )
        self.list.activated.connect(self._go_to)
        self.accept = self.session_button(
            "Accept whole",
            "Keep all its picks, whatever their scores.",
            lambda session: assemblies.judge(session, self._chosen, ACCEPTED),
        )
        self.reject = self.session_button(
            "Reject whole",
            "Leave out all its picks.",
            lambda session: assemblies.judge(session, self._chosen, REJECTED),
        )
        self.flip = self.session_button(
            "Flip",
            "Reverse a filament's polarity, or turn a lattice inside out.",
            lambda session: assemblies.flip(session, self._chosen),
        )
        self._numbers: list[int] = []
        self._chosen = 0
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.list, row(self.accept, self.reject, self.flip), stretch=False)

    def show_limits(self, session: OpenSession) -> None:
        """The counts follow the limits."""
        self._numbers = assemblies.numbers(session)
        self.setHidden(not self._numbers)
        if self._numbers:
            self._chosen = self._chosen if self._chosen in self._numbers else self._numbers[0]
            lines = [assemblies.describe(session, number) for number in self._numbers]
            fill(self.list, lines, self._numbers.index(self._chosen))

    def show_current(self, session: OpenSession) -> None:
        """Choose the current row's assembly."""
        row = session.rows.current
        if (
            row is not None
            and (number := session.curation.table.assembly[row]) in self._numbers
        ):
            self._chosen = int(number)
            self.list.setCurrentIndex(self._numbers.index(self._chosen))

    def _go_to(self, index: int) -> None:
        if (session := self.session) is not None:
            self._chosen = self._numbers[index]
            session.rows.choose(assemblies.middle_row(session, self._chosen))
