"""The parts of the plugin's state, put together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.errors import InputError, held_warnings
from napari_ttm.io import recovery
from napari_ttm.plugin.model.background import Scheduler, Task
from napari_ttm.plugin.model.display.heat_map import HeatMap
from napari_ttm.plugin.model.display.slab_view import DisplayFilter
from napari_ttm.plugin.model.display.view_options import ViewOptions
from napari_ttm.plugin.model.files.autosave import Autosave
from napari_ttm.plugin.model.files.data_set import DataSet
from napari_ttm.plugin.model.files.session_opener import SessionOpener
from napari_ttm.plugin.model.files.session_store import SessionStore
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
        self.store = store = SessionStore(recovery.default_folder())
        self.autosave = autosave = Autosave(scheduler, sessions, messages, store)
        self.opener = SessionOpener(scheduler, sessions, autosave, store, messages)
        self.data_set = DataSet(scheduler, sessions, self.opener, autosave, store, messages)
        self._heat: tuple[HeatMap, bool] | None = None
        self._followed: tuple[OpenSession, int] | None = None
        self._warming = Task(scheduler, lambda _: None)  # a real match will report its own
        self.runner.started.connect(self._warming.cancel)
        self.runner.needs_saving.connect(self.autosave.note_edit)
        sessions.changed.connect(self._follow_session)
        self.opener.opened.connect(lambda _: self.fill_form())
        self.opener.check_closing = self._check_idle

    def warm_up(self) -> None:
        """Use the time in which the user fills in the dock."""
        self._warming.start(warm_up, lambda _: None)

    def key_actions(self) -> dict[str, Callable[[], None]]:
        """What each key does, wherever it is pressed; always to the current session."""

        def on_current(act: Callable[[OpenSession], None]) -> Callable[[], None]:
            return lambda: act(self.sessions.current) if self.sessions.current else None

        actions: dict[str, Callable[[], object]] = {
            "N": on_current(lambda session: session.rows.step(1)),
            "B": on_current(lambda session: session.rows.step(-1)),
            "Y": on_current(lambda session: session.judge(ACCEPTED)),
            "X": on_current(lambda session: session.judge(REJECTED)),
            "U": on_current(OpenSession.undo),
            "T": lambda: self.data_set.step(1),
            "Shift+T": lambda: self.data_set.step(-1),
            "R": self.data_set.finish_tomogram,
            "M": partial(self.view.toggle, "map_shown"),
            "F": partial(self.view.toggle, "filtered"),
            "L": partial(self.view.toggle, "linked"),
        }
        return {key: self.guarded(action) for key, action in actions.items()}

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """The action, with its InputErrors and InputWarnings told to the user."""

        def run() -> None:
            with held_warnings() as doubts:
                try:
                    action()
                except InputError as error:
                    doubts.clear()
                    self.messages.failed.emit(error)
            if doubts:
                self.messages.warned.emit(" ".join(dict.fromkeys(doubts)))

        return run

    def unrun_changes(self, session: OpenSession) -> list[str]:
        """How the form differs from what a session's picks were matched with."""
        is_shown = session in self.sessions.of(self.inputs.tomogram)
        return self.inputs.changes_from(session.run.recipe) if is_shown else []

    def fill_form(self) -> None:
        """Let the form show the current session's recipe, unless it does already."""
        if (session := self.sessions.current) is None:
            return
        inputs, recipe = self.inputs, session.run.recipe
        if session not in self.sessions.of(inputs.tomogram):
            inputs.set_tomogram(session.tomogram, session.export_name)
        choice = inputs.choice_for(recipe)
        is_known = choice and all(other.built for other in inputs.templates)
        if is_known and not inputs.changes_from(recipe):
            inputs.select(choice)
        else:
            inputs.fill_from(recipe)

    def go_to_run(self, session: OpenSession, number: int) -> None:
        """Show another of a session's runs, and its recipe."""
        self._check_idle([session])
        session.go_to_run(number)
        self.fill_form()

    def _follow_session(self) -> None:
        """The form follows too, unless the user has changed it for a run yet to come."""
        session, before = self.sessions.current, self._followed
        self._followed = (session, session.run.run_number) if session else None
        if session and self._followed != before:
            is_busy = self.inputs.is_edited or self.runner.running
            if not is_busy or session not in self.sessions.of(self.inputs.tomogram):
                self.fill_form()

    def particle_diameter(self) -> float | None:
        """Å, of the mask of the current session's template, or else of the selected one."""
        session, choice = self.sessions.current, self.inputs.selected
        template = session.template if session else choice and choice.built
        return 2 * template.radius * template.voxel_size if template else None

    def display_filter(self) -> DisplayFilter:
        """For the canvas and the pictures of particles."""
        return self.view.own_filter or DisplayFilter.suiting(self.particle_diameter() or 0)

    def tile_filter(self) -> DisplayFilter:
        """For small pictures, in which less texture leaves a faint particle plainer."""
        whole = self.display_filter()
        return replace(whole, texture=whole.texture / 2)

    def heat_map(self) -> HeatMap | None:
        """Of the current session, if its run has a map."""
        session = self.sessions.current
        if session is None or (values := session.result.frobenius) is None:
            self._heat = None
            return None
        # The first block sets the colours, and the whole map sets them again.
        heat, is_growing = self._heat, self.runner.running and not session.result.complete
        if (
            heat is None
            or heat[0].values is not values
            or heat[1] != is_growing
            or (is_growing and not heat[0].top)
        ):
            heat = self._heat = HeatMap(values, session.template.radius), is_growing
        return heat[0]

    def close(self) -> None:
        """Stop all work, and save every session."""
        self.scheduler.close()
        self.runner.abandon()
        self.autosave.close()

    def _check_idle(self, sessions: list[OpenSession]) -> None:
        if sessions and (self.runner.running or self.snapper.task.busy):
            raise InputError("A match or a fit is still running; wait for it, or cancel it.")
