"""Pool a folder, or make its overview, while some of its sessions are open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from napari_ttm.batch.job import BatchResult, pool_matched
from napari_ttm.batch.report.overview import Overview, read_overview
from napari_ttm.batch.run import Listener
from napari_ttm.errors import InputError
from napari_ttm.io.session import Session
from napari_ttm.plugin.model.background import Ticket
from napari_ttm.plugin.model.files.session_store import OnDisk, SessionStore
from napari_ttm.plugin.model.messages import Messages, counted
from napari_ttm.plugin.model.sessions.open_session import OpenSession


class WholeFolder:
    """The `opened` sessions count as they are now. `pool` and `overview` run on a thread."""

    def __init__(self, folder: Path, opened: Sequence[OpenSession], store: SessionStore):
        self._folder, self._store = folder, store
        self._opened = {s.path: (s, s.result, s.snapshot()) for s in opened}
        self._on_disk: dict[Path, OnDisk] = {}
        self._pooled: dict[Path, Session] = {}

    def overview(self, ticket: Ticket) -> Overview:
        """Under each session's limits and decisions."""
        return read_overview(self._folder, _reporter(ticket), load=self._load)

    def pool(self, ticket: Ticket) -> BatchResult:
        """Rewrite the folder, but for the sessions that are open."""
        if not all(result.complete for _, result, _ in self._opened.values()):
            raise InputError("A match in this folder is unfinished; finish it first.")
        listener = Listener(_reporter(ticket))
        return pool_matched(self._folder, listener, load=self._load, save=self._save)

    def update_open_sessions(self) -> list[OpenSession]:
        """After `pool`; those that took a new result. One that was run again keeps its own."""
        updated = []
        for path, new in self._pooled.items():
            session, result, before = self._opened[path]
            if session.result is result:
                session.take_result(new.result)
                if before.reviewed and not new.reviewed:
                    session.set_reviewed(False)
                updated.append(session)
        return updated

    def _load(self, path: Path) -> Session:
        if path in self._opened:
            return self._opened[path][2]
        stored, _, self._on_disk[path] = self._store.read(path)
        return stored

    def _save(self, path: Path, session: Session) -> None:
        if path in self._opened:
            self._pooled[path] = session
        else:
            self._store.write(session, path, self._on_disk[path])


def tell_of_pooling(result: BatchResult, messages: Messages) -> None:
    """The count, and the first warning."""
    picks = counted(sum(map(len, result.picks.values())), "pick")
    messages.said.emit(f"Pooled {counted(len(result.picks), 'tomogram')}: {picks}.")
    if warnings := [note for note in result.notes if "Warning: " in note]:
        more = " The overview has more." * (len(warnings) > 1)
        messages.warned.emit(warnings[0].replace("Warning: ", "") + more)


def _reporter(ticket: Ticket) -> Callable[[str, float], None]:
    return lambda stage, fraction: ticket.report(f"{stage}: {fraction:.0%}…")
