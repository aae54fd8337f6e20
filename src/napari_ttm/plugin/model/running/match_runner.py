"""Run a match on a thread, and hand its results to sessions."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from psygnal import Signal

from napari_ttm import descriptions
from napari_ttm.errors import InputError
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session
from napari_ttm.io.templates import load_template
from napari_ttm.matching.pipeline import iter_match, iter_match_together
from napari_ttm.matching.result import MatchResult, Progress
from napari_ttm.plausibility import check_units
from napari_ttm.plugin.model.background import Scheduler, Task, Ticket
from napari_ttm.plugin.model.inputs.match_inputs import MatchInputs, TemplateChoice
from napari_ttm.plugin.model.messages import Messages
from napari_ttm.plugin.model.running.interpreter import favouring_the_window
from napari_ttm.plugin.model.running.snapping import Snapper
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Volume

_WORTH = {"preview": 0, "partial": 1, "": 2}


@dataclass(eq=False)
class _Run:
    """The inputs as they were at the start, and what the thread has made of them."""

    tomogram: Volume
    tomogram_name: str
    settings: Settings
    choices: dict[str, tuple[TemplateChoice, Settings]]
    mask: Volume | None
    membranes: Volume | None
    region: Region | None
    fingerprint: str = ""

    def __post_init__(self) -> None:
        self.templates: dict[str, TensorialTemplate] = {}
        self.competitors = [kind for kind, (c, _) in self.choices.items() if c.competitor]
        self.sought = [kind for kind in self.choices if kind not in self.competitors]
        self.leading = self.sought[0]
        """The kind whose session becomes the current one."""
        self.shown: dict[str, Progress] = {}
        self.sessions: dict[str, OpenSession] = {}

    def reports(self) -> Generator[tuple[str, Progress], None, None]:
        """Each report, with the kind that its result belongs to."""
        import_module("pandas")  # else the first Vectors layer does, on the window's thread
        self.fingerprint = fingerprint(self.tomogram)
        for kind, (choice, settings) in self.choices.items():
            self.templates[kind] = choice.built or load_template(
                choice.source, self.tomogram.voxel_size or 0, settings
            )
        where: dict[str, Any] = {
            "mask": self.mask,
            "region": self.region,
            "membranes": self.membranes,
        }
        only, (_, settings) = next(iter(self.choices.items()))
        if len(self.choices) == 1:
            reports = iter_match(self.tomogram, self.templates[only], settings, **where)
        else:
            reports = iter_match_together(
                self.tomogram,
                self.templates,
                self.settings,
                competitors=self.competitors,
                **where,
            )
        with closing(reports):
            for report in reports:
                yield report.kind or only, report


class MatchRunner:
    """A finished match stays until another has finished; a preview replaces only a preview."""

    started = Signal()
    progressed = Signal(str, float)
    map_grew = Signal(OpenSession, object)
    needs_saving = Signal(OpenSession)
    ended = Signal(bool)
    """With whether the match ran to its end."""

    def __init__(
        self,
        scheduler: Scheduler,
        inputs: MatchInputs,
        sessions: Sessions,
        snapper: Snapper,
        messages: Messages,
    ) -> None:
        self._inputs, self._sessions = inputs, sessions
        self._snapper, self._messages = snapper, messages
        self._task = Task(scheduler, self._failed)
        self._while_running = ExitStack()
        self._run: _Run | None = None

    @property
    def running(self) -> bool:
        """Whether a match is under way."""
        return self._run is not None

    def start(
        self,
        mask: Volume | None = None,
        membranes: Volume | None = None,
        preview: Region | None = None,
        rounds: int | None = None,
    ) -> None:
        """Match the inputs, perhaps in more `rounds`. While a match runs, do nothing."""
        inputs = self._inputs
        if self.running:
            return
        if error := inputs.error:
            raise error
        assert inputs.tomogram is not None and inputs.voxel_size is not None
        check_units(inputs.settings, inputs.voxel_size)
        rounds = rounds or inputs.settings.rounds
        self._run = run = _Run(
            replace(inputs.tomogram, voxel_size=inputs.voxel_size),
            inputs.tomogram_name,
            replace(inputs.settings, rounds=rounds),
            {
                c.kind: (replace(c), replace(inputs.settings_of(c), rounds=rounds))
                for c in inputs.templates
            },
            mask,
            membranes,
            preview,
        )
        if (current := self._sessions.current) and current.kind in run.sought:
            run.leading = current.kind

        def match(ticket: Ticket) -> None:
            latest: dict[str, Progress] = {}
            with closing(run.reports()) as reports:
                for kind, report in reports:
                    # News replaces news, so each carries the last result of every kind.
                    if kind in run.sought and report.result is not None:
                        latest = latest | {kind: report}
                    ticket.report((report, latest))

        self._while_running.enter_context(favouring_the_window())
        self._task.start(match, lambda _: self._end(True), self._show)
        self._messages.said.emit("")
        self.started.emit()
        self.progressed.emit("Preparing", 0.0)

    def cancel(self) -> None:
        """Stop the match."""
        run = self._run
        if run is None:
            return
        self._task.poll()  # for the news that there is
        if self.running:
            self._end(False)
            kept = "What was found so far is kept." if run.sessions else "Nothing has changed."
            self._messages.said.emit(f"Cancelled. {kept}")

    def abandon(self) -> None:
        """As `cancel`, but tell no one who draws: the dock may be gone."""
        run, self._run = self._run, None
        self._task.cancel()
        self._while_running.close()
        for session in run.sessions.values() if run else ():
            self.needs_saving.emit(session)

    def _show(self, news: tuple[Progress, dict[str, Progress]]) -> None:
        run, (report, latest) = self._run, news
        assert run is not None
        self.progressed.emit(report.stage, report.fraction)
        for kind, progress in latest.items():
            if progress is not run.shown.get(kind) and progress.result is not None:
                run.shown[kind] = progress
                self._deliver(run, kind, progress.result, progress.updated)

    def _deliver(
        self, run: _Run, kind: str, result: MatchResult, updated: Region | None
    ) -> None:
        choice, settings = run.choices[kind]
        template, preview = run.templates[kind], run.region is not None
        own = {name: getattr(settings, name) for name in descriptions.TEMPLATE}
        result = replace(
            result,
            settings=replace(result.settings, **own),
            complete=result.complete and not preview,
        )
        worth = _WORTH["preview" if preview else "" if result.complete else "partial"]
        earlier = [
            session
            for session in self._sessions.of(run.tomogram)
            if session.template_name == choice.name
            and session.tomogram.voxel_size == run.tomogram.voxel_size
            and (session.is_preview or not preview)
        ]
        session = run.sessions.get(kind) or max(
            earlier, key=lambda s: (_WORTH[s.extent], s is self._sessions.current), default=None
        )
        if session is None:
            stored = Session(result, template, settings, None, choice.name)
            session = OpenSession(run.tomogram, stored)
            session.fingerprint, session.is_preview = run.fingerprint, preview
            others = self._sessions.of(run.tomogram)
            session.export_name = others[0].export_name if others else run.tomogram_name
            run.sessions[kind] = session
            self._sessions.swap([], [session], select=kind == run.leading)
        elif kind in run.sessions or worth >= _WORTH[session.extent]:
            before, is_new = session.template, kind not in run.sessions
            run.sessions[kind], session.is_preview = session, preview
            session.take_result(template, result)
            self._snapper.refit_if_changed(session, before)
            if is_new:
                self._sessions.select(
                    session if kind == run.leading else self._sessions.current
                )
            self.map_grew.emit(session, updated)

    def _end(self, finished: bool) -> None:
        run = self._run
        assert run is not None
        self.abandon()
        outdated = [
            session
            for session in self._sessions.of(run.tomogram)
            if session.is_disposable and session.kind in run.sessions and run.region is None
        ]
        self._sessions.swap(outdated, [])
        self.ended.emit(finished)

    def _failed(self, error: InputError) -> None:
        self._end(False)
        self._messages.failed.emit(error)
