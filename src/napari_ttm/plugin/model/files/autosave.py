"""Save every session soon after it changes, without being asked."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from psygnal import Signal

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import check_writable
from napari_ttm.plugin.model.background import Delay, Scheduler
from napari_ttm.plugin.model.files.session_files import input_files, map_path, stamp_of
from napari_ttm.plugin.model.files.session_store import OnDisk, SessionStore
from napari_ttm.plugin.model.messages import Messages
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions

_PAUSE = 0.5  # s; the most that a crash can cost


class Autosave:
    """A session goes to its own file; if it has none, or that fails, to the recovery folder.

    One thread does all the writing, so an older state never replaces a newer one.
    """

    state_changed = Signal()

    def __init__(
        self, scheduler: Scheduler, sessions: Sessions, messages: Messages, store: SessionStore
    ) -> None:
        self._sessions, self._messages, self._store = sessions, messages, store
        self.on_disk: dict[OpenSession, OnDisk] = {}
        self._edited: set[OpenSession] = set()
        self._writing: dict[OpenSession, Future[str]] = {}
        self._writer = ThreadPoolExecutor(1, "napari-ttm-autosave")
        self._soon = Delay(scheduler, _PAUSE, self._write_edited)
        self._watch = Delay(scheduler, 0, self._collect)
        sessions.edited.connect(self.note_edit)

    def note_edit(self, session: OpenSession) -> None:
        """Save this soon. A mere preview, or the demo, is no one's work."""
        if session.needs_no_saving:
            return
        if session not in self._edited:
            self._edited.add(session)
            self.state_changed.emit()
        if not self._soon.busy:
            self._soon.start()

    def state(self, session: OpenSession) -> str:
        """Where a session is saved, as a sentence."""
        if session in self._edited or session in self._writing:
            return "Saving…" if self._soon.busy or self._writing else "Not saved."
        if self.spare(session):
            return (
                "Saved for recovery, without its map. File > Save session as gives it a file."
            )
        return (
            f"Saved in {session.path.name}."
            if session.path
            else "A preview or a demo is not saved."
        )

    def spare(self, session: OpenSession) -> Path | None:
        """The file in the recovery folder that holds the session's latest state, if any."""
        return self.on_disk.get(session, OnDisk()).spare

    def flush(self, sessions: Sequence[OpenSession]) -> bool:
        """Write these now, and return whether they are all safe on disk."""
        self._write_edited()
        wait([self._writing[session] for session in sessions if session in self._writing])
        self._collect()
        return not self._edited.intersection(sessions)

    def forget(self, sessions: Sequence[OpenSession]) -> None:
        """These are closed."""
        for session in sessions:
            self.on_disk.pop(session, None)
            self._edited.discard(session)

    def save_as(self, session: OpenSession, path: Path) -> None:
        """Make this the session's file from now on."""
        path = path.resolve()
        if any(other.path == path for other in self._sessions if other is not session):
            raise InputError(f"{path.name} is another open session; choose another name.")
        for target in (path, map_path(path)):
            check_writable(target, input_files(session))
        self.flush([session])
        if path != session.path:
            self.on_disk[session] = OnDisk(spare=self.spare(session))
            if session.result.frobenius is None and not session.run.map_fingerprint:
                # It would pass for this session's map.
                map_path(path).unlink(missing_ok=True)
        self.on_disk.setdefault(session, OnDisk()).stamp = stamp_of(path)
        session.path = path
        self._edited.add(session)
        self._write_edited()
        self._sessions.changed.emit()

    def close(self) -> None:
        """Write what is left, and end the thread."""
        self.flush(list(self._sessions))
        self._writer.shutdown()

    def _write_edited(self) -> None:
        for session in list(self._edited):
            on_disk = self.on_disk.setdefault(session, OnDisk())
            job = (session.snapshot(), session.path, on_disk)
            try:
                self._writing[session] = self._writer.submit(self._store.write, *job)
            except RuntimeError:  # Python is exiting, and starts no more work on threads
                self._store.write(*job)
        self._edited.clear()
        self._watch.start()

    def _collect(self) -> None:
        for session, outcome in list(self._writing.items()):
            if not outcome.done():
                self._watch.start()
                continue
            del self._writing[session]
            if error := outcome.exception():
                self._edited.add(session)
                self._messages.warned.emit(f"The session is not saved: {error}")
            elif outcome.result():
                self._messages.warned.emit(outcome.result())
            self.state_changed.emit()
