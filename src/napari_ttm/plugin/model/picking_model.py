"""The parts of the plugin's state, put together."""

from __future__ import annotations

import warnings
from collections.abc import Callable

from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.errors import InputError, InputWarning
from napari_ttm.matching.result import name_aids
from napari_ttm.plugin.model.background import Scheduler, Task
from napari_ttm.plugin.model.display.slab_view import DisplayFilter
from napari_ttm.plugin.model.display.view_options import ViewOptions
from napari_ttm.plugin.model.files import recovery
from napari_ttm.plugin.model.files.autosave import Autosave
from napari_ttm.plugin.model.files.data_set import DataSet
from napari_ttm.plugin.model.files.session_opener import SessionOpener
from napari_ttm.plugin.model.inputs.match_inputs import MatchInputs
from napari_ttm.plugin.model.messages import Messages
from napari_ttm.plugin.model.running.match_runner import MatchRunner
from napari_ttm.plugin.model.running.snapping import Snapper
from napari_ttm.plugin.model.running.warm_up import warm_up
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions


class PickingModel:
    """Everything that the dock shows and does. Its owner polls the `scheduler`."""

    def __init__(self) -> None:
        self.scheduler = scheduler = Scheduler()
        self.messages = messages = Messages()
        self.sessions = sessions = Sessions()
        self.view = ViewOptions()
        self.inputs = MatchInputs(scheduler)
        self.snapper = Snapper(scheduler, messages)
        self.runner = MatchRunner(scheduler, self.inputs, sessions, self.snapper, messages)
        self.autosave = Autosave(scheduler, sessions, messages, recovery.default_folder())
        self.opener = SessionOpener(scheduler, sessions, self.autosave, messages)
        self.data_set = DataSet(scheduler, sessions, self.opener, self.autosave, messages)
        self._warming = Task(scheduler, lambda _: None)  # a real match will report its own
        self.runner.started.connect(self._warming.cancel)
        self.runner.needs_saving.connect(self.autosave.note_edit)
        self.opener.opened.connect(self.inputs.take_from)
        self.opener.check_closing = self._check_closing

    def warm_up(self) -> None:
        """Use the time in which the user fills in the dock."""
        self._warming.start(warm_up, lambda _: None)

    def key_actions(self) -> dict[str, Callable[[], None]]:
        """What each key does, wherever it is pressed; always to the current session."""

        def on_current(act: Callable[[OpenSession], None]) -> Callable[[], None]:
            return lambda: act(self.sessions.current) if self.sessions.current else None

        actions = {
            "N": on_current(lambda session: session.rows.step(1)),
            "B": on_current(lambda session: session.rows.step(-1)),
            "Y": on_current(lambda session: session.judge(ACCEPTED)),
            "X": on_current(lambda session: session.judge(REJECTED)),
            "U": on_current(OpenSession.undo),
            "T": lambda: self.data_set.step(1),
            "Shift+T": lambda: self.data_set.step(-1),
            "R": self.data_set.finish_tomogram,
        }
        return {key: self.guarded(action) for key, action in actions.items()}

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """The action, with its InputErrors and InputWarnings told to the user."""

        def run() -> None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                try:
                    action()
                except InputError as error:
                    caught.clear()
                    self.messages.failed.emit(error)
            ours = [str(w.message) for w in caught if issubclass(w.category, InputWarning)]
            if ours:
                self.messages.warned.emit(" ".join(dict.fromkeys(ours)))
            for other in caught:
                if not issubclass(other.category, InputWarning):
                    warnings.showwarning(
                        other.message, other.category, other.filename, other.lineno
                    )

        return run

    def forgotten_aids(self, mask: bool, membranes: bool) -> list[str]:
        """What a run would lack of what the reopened matches that it replaces had."""
        templates = self.inputs.templates
        chosen = name_aids(mask, membranes, (choice.kind for choice in templates))
        sought = {choice.name for choice in templates if not choice.competitor}
        had = (
            aid
            for session in self.sessions.of(self.inputs.tomogram)
            if session.is_reopened and session.template_name in sought
            for aid in session.result.aids
        )
        return [aid for aid in dict.fromkeys(had) if aid not in chosen]

    def particle_diameter(self) -> float | None:
        """Å, of the mask of the current session's template, or else of the selected one."""
        session, choice = self.sessions.current, self.inputs.selected
        template = session.template if session else choice and choice.built
        return 2 * template.radius * template.voxel_size if template else None

    def display_filter(self) -> DisplayFilter:
        """For the canvas and the pictures of particles."""
        return self.view.display_filter(self.particle_diameter() or 0)

    def close(self) -> None:
        """Stop all work, and save every session."""
        self.scheduler.close()
        self.runner.abandon()
        self.autosave.close()

    def _check_closing(self, sessions: list[OpenSession]) -> None:
        if sessions and (self.runner.running or self.snapper.task.busy):
            raise InputError("A match or a fit is still running; wait for it, or cancel it.")
