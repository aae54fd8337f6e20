"""A folder of sessions, such as a batch's, to review one tomogram after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from psygnal import Signal

from napari_ttm.batch.gather import gather_picks, list_sessions
from napari_ttm.batch.job import BatchResult
from napari_ttm.batch.report.overview import Overview
from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import (
    Session,
    SessionSummary,
    read_summary,
)
from napari_ttm.plugin.model.background import Scheduler, Task, Ticket
from napari_ttm.plugin.model.files.autosave import Autosave
from napari_ttm.plugin.model.files.exporting import write_and_describe
from napari_ttm.plugin.model.files.session_opener import SessionOpener
from napari_ttm.plugin.model.files.session_store import SessionStore
from napari_ttm.plugin.model.files.whole_folder import WholeFolder, tell_of_pooling
from napari_ttm.plugin.model.messages import Messages, counted
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions


@dataclass(frozen=True)
class Entry:
    """One tomogram, with the summary of each of its sessions."""

    name: str
    sessions: dict[Path, SessionSummary]

    @property
    def reviewed(self) -> bool:
        """Whether all its sessions are."""
        return all(summary.reviewed for summary in self.sessions.values())


class DataSet:
    """The folder is that of the last session to be opened or saved."""

    changed = Signal()

    def __init__(
        self,
        scheduler: Scheduler,
        sessions: Sessions,
        opener: SessionOpener,
        autosave: Autosave,
        store: SessionStore,
        messages: Messages,
    ) -> None:
        self._sessions, self._opener, self._store = sessions, opener, store
        self._autosave, self._messages = autosave, messages
        self.folder: Path | None = None
        self._summaries: dict[Path, SessionSummary] = {}
        self._asked_for: Path | None = None
        self._heading_for: int | None = None
        self._lister = Task(scheduler, messages.failed.emit)
        self._writer = Task(scheduler, self._writing_failed)
        self._surveyor = Task(scheduler, messages.failed.emit)
        sessions.changed.connect(self._follow_current)
        opener.closed.connect(self._note)

    def entries(self) -> list[Entry]:
        """By name, with the open sessions as they are now."""
        self._note(list(self._sessions))
        groups: dict[str, dict[Path, SessionSummary]] = {}
        for path, summary in self._summaries.items():
            groups.setdefault(summary.tomogram_name or path.stem, {})[path] = summary
        return [Entry(name, summaries) for name, summaries in groups.items()]

    @property
    def was_asked_for(self) -> bool:
        """Whether the user opened the folder itself, and the current session is in it."""
        return self.folder == self._asked_for and self._sessions.current in self._open()

    @property
    def is_a_batch(self) -> bool:
        """Whether the user opened the folder itself, or it holds several tomograms."""
        names = {summary.tomogram_name or path for path, summary in self._summaries.items()}
        return self.folder is not None and (self.folder == self._asked_for or len(names) > 1)

    def index(self, entries: list[Entry]) -> int | None:
        """Of the current session's tomogram."""
        path = self._sessions.current and self._sessions.current.path
        return next((i for i, entry in enumerate(entries) if path in entry.sessions), None)

    def open_folder(self, folder: Path) -> None:
        """List a folder, and open the first tomogram that is not reviewed."""
        if not list_sessions(folder):
            raise InputError(f"{folder} holds no sessions; choose the folder of a batch.")
        self._asked_for = folder.resolve()
        self._list(self._asked_for, then_open=True)

    def go_to(self, index: int) -> None:
        """Swap the open sessions of this folder for those of another tomogram."""
        self._refuse_while_writing()
        self._heading_for = index
        self._opener.open(list(self.entries()[index].sessions), instead_of=self._open())

    def step(self, by: int) -> None:
        """Go to the next (1) or previous (−1) tomogram."""
        entries = self.entries()
        on_the_way = self._opener.task.busy and self._heading_for is not None
        at = self._heading_for if on_the_way else self.index(entries)
        target = 0 if at is None else at + by
        if self._lister.busy:
            self._messages.said.emit("The folder is still being read.")
        elif 0 <= target < len(entries):
            self.go_to(target)
        elif entries:
            self._messages.said.emit(f"This is the {'last' if by > 0 else 'first'} tomogram.")

    def mark_reviewed(self, reviewed: bool) -> None:
        """Of all the current tomogram's sessions."""
        for session in self._sessions.alongside():
            session.set_reviewed(reviewed)
        self.changed.emit()

    def finish_tomogram(self) -> None:
        """Mark it as reviewed, and go on."""
        if not self._opener.task.busy:
            self.mark_reviewed(True)
            self.step(1)

    def apply_threshold(self, model: OpenSession) -> None:
        """Give its lowest score and false share to all sessions of the same template."""
        self._refuse_while_writing()
        threshold, fdr = model.curation.selection.threshold, model.curation.selection.fdr
        paths = [
            p for p, s in self._summaries.items() if kind_name(s.template_name) == model.kind
        ]
        opened = [session for session in self._open() if session.path in paths]
        for session in opened:
            session.set_limits(threshold=threshold, fdr=fdr)
        others = [path for path in paths if path not in {s.path for s in opened}]

        def write(ticket: Ticket) -> int:
            without_rate = 0
            for done, path in enumerate(others):
                ticket.report(f"Applying it to {done + 1} of {len(others)}…")
                stored, _, on_disk = self._store.read(path)
                selection = replace(stored.selection, threshold=threshold, fdr=fdr)
                self._store.write(replace(stored, selection=selection), path, on_disk)
                without_rate += bool(np.isnan(stored.result.candidates.fdr).all())
            return without_rate

        def written(without_rate: int) -> None:
            self._messages.said.emit(f"Applied it to {counted(len(paths), 'tomogram')}.")
            if fdr is not None and without_rate:
                self._messages.warned.emit(
                    f"{without_rate} of {len(paths)} tomograms have no error rate, so the "
                    "false share does not limit their picks; the threshold does."
                )
            self._list(self.folder)

        self._writer.start(write, written, self._messages.said.emit)

    def pool(self) -> None:
        """Decide on all the folder's sessions together; open ones take their new results."""
        self._refuse_while_writing()
        assert self.folder is not None
        whole = WholeFolder(self.folder, self._open(), self._store)

        def done(result: BatchResult) -> None:
            for session in whole.update_open_sessions():
                self._autosave.note_edit(session)
            tell_of_pooling(result, self._messages)
            self._list(self.folder)

        self._writer.start(whole.pool, done, self._messages.said.emit)

    def make_overview(self, show: Callable[[Overview], object]) -> None:
        """Of the folder, with the open sessions as they are now."""
        self._refuse_while_writing()
        assert self.folder is not None
        whole = WholeFolder(self.folder, self._open(), self._store)

        def done(overview: Overview) -> None:
            self._messages.said.emit("")
            show(overview)

        self._surveyor.start(whole.overview, done, self._messages.said.emit)

    def export(self, target: ResultFile) -> None:
        """Write the picks that the list counts to one file, or else nothing."""
        self._refuse_while_writing()
        folder, opened = self.folder, self._open()
        assert folder is not None
        for session in opened:
            if session.path and not session.path.exists():
                self._autosave.note_edit(session)
        self._autosave.flush(opened)
        self._note(opened)
        listed, shown = dict(self._summaries), {s.path: s.snapshot() for s in opened}

        def changed(path: Path) -> InputError:
            return InputError(
                f"Another program has changed {path.name}, so nothing was written. The list is "
                "now up to date; check it, and export again."
            )

        def load(path: Path) -> Session:
            stored = shown.get(path) or self._store.read(path)[0]
            if path not in listed or stored.pick_count != listed[path].picks:
                raise changed(path)
            return stored

        def write(_: Ticket) -> str:
            if gone := listed.keys() - set(list_sessions(folder)):
                raise changed(min(gone))
            return write_and_describe(gather_picks(folder, load=load), target)

        self._messages.said.emit(f"Writing {target.path.name}…")
        self._writer.start(write, self._messages.said.emit)

    def _writing_failed(self, error: InputError) -> None:
        self._list(self.folder)
        self._messages.failed.emit(error)

    def _open(self) -> list[OpenSession]:
        return [s for s in self._sessions if s.path and s.path.parent == self.folder]

    def _refuse_while_writing(self) -> None:
        if self._writer.busy:
            raise InputError("The folder is being written; try again in a moment.")

    def _note(self, sessions: list[OpenSession]) -> None:
        for s in sessions:
            if s.path and s.path.parent == self.folder:
                self._summaries[s.path] = SessionSummary(
                    s.export_name, s.template_name, int(s.curation.accepted.sum()), s.reviewed
                )

    def _follow_current(self) -> None:
        self._heading_for = None
        path = self._sessions.current and self._sessions.current.path
        if path and path.parent != self.folder:
            self._list(path.parent)
        self.changed.emit()

    def _list(self, folder: Path | None, then_open: bool = False) -> None:
        assert folder is not None
        if folder != self.folder:
            self.folder, self._summaries = folder, {}

        def read(ticket: Ticket) -> tuple[dict[Path, SessionSummary], list[InputError]]:
            summaries, errors, stand_ins = {}, [], self._store.stand_ins()
            for path in list_sessions(folder):
                ticket.checkpoint()
                try:
                    summaries[path] = read_summary(stand_ins.get(path, path))
                except InputError as error:
                    errors.append(error)
            return summaries, errors

        def show(found: tuple[dict[Path, SessionSummary], list[InputError]]) -> None:
            self._summaries, errors = found
            self.changed.emit()
            if then_open and (entries := self.entries()):
                self.go_to(next((i for i, e in enumerate(entries) if not e.reviewed), 0))
            if errors:
                left_out = counted(len(errors), "session")
                self._messages.warned.emit(f"The list lacks {left_out}: {errors[0]}")

        self._lister.start(read, show)
