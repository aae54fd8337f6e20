"""Open sessions with their tomograms, and close them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from psygnal import Signal

from napari_ttm.errors import InputError
from napari_ttm.io import recovery
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session
from napari_ttm.plugin.model.background import Scheduler, Task, Ticket
from napari_ttm.plugin.model.files.autosave import Autosave
from napari_ttm.plugin.model.files.session_files import with_map_beside
from napari_ttm.plugin.model.files.session_store import OnDisk, SessionStore
from napari_ttm.plugin.model.files.tomogram_finder import TomogramFinder
from napari_ttm.plugin.model.inputs.watched_file import overwritten
from napari_ttm.plugin.model.messages import Messages
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions
from napari_ttm.volume import Volume

_Read = tuple[OpenSession, OnDisk]


class SessionOpener:
    """Files are read on a thread.

    Attributes
    ----------
    loaded_volumes : gives the volumes that the viewer holds.
    ask_for_tomogram : given the name of one that cannot be found, gives a file or None.
    check_closing : raises InputError if sessions may not be closed now.
    """

    opened = Signal(list, bool)
    """With the sessions, and whether they replaced others."""
    closed = Signal(list)

    def __init__(
        self,
        scheduler: Scheduler,
        sessions: Sessions,
        autosave: Autosave,
        store: SessionStore,
        messages: Messages,
    ) -> None:
        self._sessions, self._autosave, self._messages = sessions, autosave, messages
        self._store, self._finder = store, TomogramFinder()
        self.task = Task(scheduler, messages.failed.emit)
        self.loaded_volumes: Callable[[], list[Volume]] = list
        self.ask_for_tomogram: Callable[[str], Path | None] = lambda _: None
        self.check_closing: Callable[[list[OpenSession]], None] = lambda _: None

    def open(
        self,
        paths: Sequence[Path],
        instead_of: Sequence[OpenSession] = (),
        chosen_tomogram: Path | None = None,
    ) -> None:
        """Open the sessions of one tomogram, and only then close those of `instead_of`."""
        paths = [path.resolve() for path in paths]
        already = [s for s in self._sessions if {s.path, self._autosave.spare(s)} & {*paths}]
        wanted = [path for path in paths if path not in self._files(already)]
        leaving = [session for session in instead_of if session not in already]
        loaded = [*(session.tomogram for session in self._sessions), *self.loaded_volumes()]
        loaded = [volume for volume in loaded if not overwritten(volume.data)]

        def read(ticket: Ticket) -> list[_Read] | str:
            found = []
            for path in wanted:
                stored, own_file, on_disk = self._store.read(path)
                volume = self._finder.find(stored, own_file or path, loaded, ticket.checkpoint)
                if volume is None and chosen_tomogram:
                    volume = self._finder.accept(stored, chosen_tomogram, loaded)
                if volume is None:
                    return str(stored.tomogram_path or stored.result.candidates.tomogram_name)
                loaded.insert(0, volume)
                found.append(_with_tomogram(stored, own_file, volume, on_disk))
            return found

        def show(found: list[_Read] | str) -> None:
            if not isinstance(found, str):
                self._show(found, already, leaving)
            elif chosen := self.ask_for_tomogram(found):
                self.open(paths, instead_of, chosen)
            else:
                raise InputError(
                    f"The session's tomogram, {found}, was not found; open the session "
                    "again, and say where it is."
                )

        self._messages.said.emit(f"Opening {paths[0].name}…")
        self.task.start(read, show)

    def close(self, sessions: Sequence[OpenSession], new: Sequence[OpenSession] = ()) -> None:
        """Save and drop sessions. One that cannot be saved anywhere stays open."""
        self.check_closing(list(sessions))
        if not self._autosave.flush(sessions):
            raise InputError("The session cannot be saved, so it stays open; use Save as.")
        self._autosave.forget(sessions)
        self._sessions.swap(sessions, new)
        self.closed.emit(list(sessions))

    def recoverable(self) -> list[Path]:
        """The sessions in the recovery folder that are not open."""
        in_use = self._files(list(self._sessions))
        left = recovery.left_behind(self._store.folder.resolve())
        return [path for path in left if path not in in_use]

    def _files(self, sessions: Sequence[OpenSession]) -> set[Path]:
        files = (path for s in sessions for path in (s.path, self._autosave.spare(s)))
        return {path.resolve() for path in files if path}

    def _show(
        self, found: list[_Read], already: list[OpenSession], leaving: list[OpenSession]
    ) -> None:
        self._messages.said.emit("")
        for session, on_disk in found:
            if any(other.path == session.path for other in self._sessions):
                session.path = None  # a copy of a session that is open
            if on_disk.spare:
                with suppress(OSError):  # so that other viewers leave it to this one
                    on_disk.spare = on_disk.spare.rename(
                        recovery.new_path(on_disk.spare.parent)
                    )
                    on_disk.spare.touch()
            self._autosave.on_disk[session] = on_disk
        new = [session for session, _ in found]
        self.close(leaving, new)
        if not new:
            self._sessions.select(already[0])
        self.opened.emit([*already, *new], bool(leaving))


def _with_tomogram(
    stored: Session, path: Path | None, volume: Volume, on_disk: OnDisk
) -> _Read:
    if stored.result.frobenius is None and path:
        stored, on_disk.map_fingerprint = with_map_beside(stored, path)
    session = OpenSession(
        volume, replace(stored, tomogram_fingerprint=fingerprint(volume)), path
    )
    if not session.run.map_fingerprint:
        session.seal_map()
    return session, on_disk
