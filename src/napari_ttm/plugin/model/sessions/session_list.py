"""The open sessions, and the current one, which the pages show and the keys act on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from psygnal import Signal, SignalInstance

from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.volume import Volume

Colour = tuple[float, float, float, float]
# Those that the heat map lacks come first.
_COLOURS: tuple[Colour, ...] = (
    (0, 0.9, 1, 1),
    (0.75, 1, 0.2, 1),
    (0.55, 0.65, 1, 1),
    (1, 0.8, 0.7, 1),
    (1, 0.5, 1, 1),
    (1, 0.65, 0.2, 1),
)


class Sessions:
    """Passes on the signals of each session, with the session as the first argument."""

    changed = Signal()
    """Sessions came or went, another is current, or one has another title, file or run."""
    rows_changed = Signal(OpenSession)
    limits_changed = Signal(OpenSession)
    current_row_changed = Signal(OpenSession, bool)
    relisted = Signal(OpenSession)
    edited = Signal(OpenSession)

    def __init__(self) -> None:
        self._open: list[OpenSession] = []
        self._kinds: list[str] = []
        self.current: OpenSession | None = None

    def __iter__(self) -> Iterator[OpenSession]:
        return iter(list(self._open))

    def of(self, tomogram: Volume | None) -> list[OpenSession]:
        """The sessions of a tomogram."""
        return [s for s in self._open if tomogram and s.tomogram.data is tomogram.data]

    def alongside(self) -> list[OpenSession]:
        """The current session, and the others of its tomogram."""
        return self.of(self.current.tomogram) if self.current else []

    def colour(self, kind: str) -> Colour:
        """RGBA; a template keeps its colour from one tomogram to the next."""
        if kind not in self._kinds:
            self._kinds.append(kind)
        return _COLOURS[self._kinds.index(kind) % len(_COLOURS)]

    def label(self, session: OpenSession) -> str:
        """Tells a session from the others of its tomogram."""
        alike = [
            other
            for other in self.of(session.tomogram)
            if (other.kind, other.is_preview) == (session.kind, session.is_preview)
        ]
        number = f" {alike.index(session) + 1}" if session in alike[1:] else ""
        return session.kind + number + " (preview)" * session.is_preview

    def title(self, session: OpenSession) -> str:
        """Tells a session from all others."""
        partial_ = " (partial)" * (session.extent == "partial")
        run = f", run {session.run.run_number}" if session.other_runs else ""
        return f"{self.label(session)}{partial_} in {session.export_name}{run}"

    def select(self, session: OpenSession | None) -> None:
        """Make a session the current one."""
        self.current = session
        self.changed.emit()

    def swap(
        self, old: Sequence[OpenSession], new: Sequence[OpenSession], select: bool = True
    ) -> None:
        """Drop and add sessions in one step, and select a new one, of the same kind if any."""
        before = self.current
        for session in new:
            self.colour(session.kind)
            for signal, own in (
                (self.rows_changed, session.rows_changed),
                (self.limits_changed, session.limits_changed),
                (self.current_row_changed, session.rows.current_changed),
                (self.relisted, session.rows.relisted),
                (self.edited, session.edited),
            ):
                own.connect(partial(self._pass_on, signal, session), check_nargs=False)
            session.run_changed.connect(self.changed.emit)
        self._open = [session for session in self._open if session not in old] + list(new)
        if new and select:
            self.select(next((s for s in new if before and s.kind == before.kind), new[0]))
        else:
            self.select(next(iter(self.alongside()), None) if before in old else before)

    def _pass_on(self, signal: SignalInstance, session: OpenSession, *values: object) -> None:
        if session in self._open:
            signal.emit(session, *values)
