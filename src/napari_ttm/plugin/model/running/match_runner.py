"""Run a job on a thread, and hand its results to sessions as new runs."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

from psygnal import Signal

from napari_ttm.errors import InputError
from napari_ttm.io.session import Session
from napari_ttm.matching.result import Progress
from napari_ttm.plausibility import check_units
from napari_ttm.plugin.model.background import Scheduler, Task, Ticket
from napari_ttm.plugin.model.inputs.match_inputs import MatchInputs
from napari_ttm.plugin.model.inputs.watched_file import overwritten
from napari_ttm.plugin.model.messages import Messages
from napari_ttm.plugin.model.running.interpreter import favouring_the_window
from napari_ttm.plugin.model.running.job import Job, Report
from napari_ttm.plugin.model.running.snapping import Snapper
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions
from napari_ttm.volume import Region

_WORTH = {"preview": 0, "partial": 1, "": 2}


@dataclass(eq=False)
class _Delivery:
    """What has become of a job's results, by kind.

    Attributes
    ----------
    leading : the kind whose session becomes the current one.
    target : the session that is matched again, if that is the job.
    showing : the sessions that show this job's run.
    waiting : unfinished runs, with the sessions that go on showing a finished one.
    """

    job: Job
    tomogram_name: str
    leading: str
    target: OpenSession | None
    seen: dict[str, Progress] = field(default_factory=dict)
    showing: dict[str, OpenSession] = field(default_factory=dict)
    waiting: dict[str, tuple[OpenSession, Session]] = field(default_factory=dict)


class MatchRunner:
    """A finished run stays in view until another has finished; none is ever overwritten."""

    started = Signal()
    progressed = Signal(str, float)
    map_grew = Signal(OpenSession)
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
        self._delivery: _Delivery | None = None

    @property
    def running(self) -> bool:
        """Whether a match is under way."""
        return self._delivery is not None

    def start(self, preview: Region | None = None) -> None:
        """Match what the form shows. While a match runs, do nothing."""
        inputs, current = self._inputs, self._sessions.current
        if self.running:
            return
        if error := inputs.error:
            raise error
        assert inputs.tomogram is not None and inputs.voxel_size is not None
        check_units(inputs.settings, inputs.voxel_size)
        tomogram = replace(inputs.tomogram, voxel_size=inputs.voxel_size)
        job = Job(tomogram, inputs.templates, inputs.settings, inputs.mask, preview)
        kinds = [own.kind for own in (inputs.selected, current) if own]
        leading = next(kind for kind in (*kinds, *job.wanted) if kind in job.wanted)
        self._launch(_Delivery(job, inputs.tomogram_name, leading, None))
        inputs.is_edited = False

    def match_again(self, session: OpenSession) -> None:
        """Repeat a session's own recipe with one more round, whatever the form shows."""
        if not self.running:
            recipe = session.run.recipe
            threads = self._inputs.settings.threads  # the run may have been on another machine
            settings = replace(
                recipe.settings, rounds=recipe.settings.rounds + 1, threads=threads
            )
            job = Job.repeating(session.tomogram, replace(recipe, settings=settings))
            self._launch(_Delivery(job, session.export_name, session.kind, session))

    def cancel(self) -> None:
        """Stop the match."""
        delivery = self._delivery
        if delivery is None:
            return
        self._task.poll()  # for the news that there is
        if self.running:
            self._end(False)
            kept = "Nothing has changed."
            if delivery.showing:
                kept = "What was found so far is kept."
            elif delivery.waiting:
                kept = "The finished run stays; what this one found is under Runs."
            self._messages.said.emit(f"Cancelled. {kept}")

    def abandon(self) -> None:
        """As `cancel`, but tell no one who draws: the dock may be gone."""
        delivery, self._delivery = self._delivery, None
        self._task.cancel()
        self._while_running.close()
        if delivery is None:
            return
        for session in delivery.showing.values():
            session.seal_map()
            self.needs_saving.emit(session)
        for session, run in delivery.waiting.values():
            session.file_run(run)
            self.needs_saving.emit(session)

    def _launch(self, delivery: _Delivery) -> None:
        job = delivery.job
        if error := overwritten(job.tomogram.data):
            raise error

        def match(ticket: Ticket) -> None:
            latest: dict[str, Progress] = {}
            with closing(job.reports(ticket.checkpoint)) as reports:
                for report in reports:
                    # News replaces news, so each carries the last result of every kind.
                    if report.kind in job.wanted and report.progress.result is not None:
                        latest = latest | {report.kind: report.progress}
                    ticket.report((report, latest))

        self._delivery = delivery
        self._while_running.enter_context(favouring_the_window())
        self._task.start(match, lambda _: self._end(True), self._show)
        self._messages.said.emit("")
        self.started.emit()
        self.progressed.emit("Preparing", 0.0)

    def _show(self, news: tuple[Report, dict[str, Progress]]) -> None:
        delivery, (report, latest) = self._delivery, news
        assert delivery is not None
        self.progressed.emit(report.progress.stage, report.fraction)
        for kind, progress in latest.items():
            if progress is not delivery.seen.get(kind) and (result := progress.result):
                delivery.seen[kind] = progress
                self._deliver(delivery, kind, delivery.job.run_of(kind, result))
                if kind in delivery.showing:
                    self.map_grew.emit(delivery.showing[kind])

    def _deliver(self, delivery: _Delivery, kind: str, run: Session) -> None:
        sessions, job = self._sessions, delivery.job
        preview, leads = job.region is not None, kind == delivery.leading
        if kind in delivery.showing:
            delivery.showing[kind].take_result(run.result)
            return
        siblings = sessions.of(job.tomogram)
        earlier = [
            session
            for session in siblings
            if session.template_name == run.template_name
            and (session.is_preview or not preview)
        ]
        session = delivery.target or max(
            earlier, key=lambda s: (_WORTH[s.extent], s is sessions.current), default=None
        )
        if session is None:
            session = delivery.showing[kind] = OpenSession(job.tomogram, run)
            session.is_preview = preview
            session.export_name = (
                siblings[0].export_name if siblings else delivery.tomogram_name
            )
            sessions.swap([], [session], select=leads)
        elif session.extent or run.result.complete:
            before, delivery.showing[kind] = session.template, session
            delivery.waiting.pop(kind, None)
            session.add_run(run, preview)
            self._snapper.refit_if_changed(session, before)
            sessions.select(session if leads else sessions.current)
        else:
            delivery.waiting[kind] = session, run

    def _end(self, finished: bool) -> None:
        delivery = self._delivery
        assert delivery is not None
        self.abandon()
        is_whole = delivery.job.region is None
        outdated = [
            session
            for session in self._sessions.of(delivery.job.tomogram)
            if session.is_disposable and session.kind in delivery.showing and is_whole
        ]
        self._sessions.swap(outdated, [])
        self.ended.emit(finished)

    def _failed(self, error: InputError) -> None:
        self._end(False)
        self._messages.failed.emit(error)
