"""Whatever a user does, in any order, no run is lost and all outputs show the same picks."""

import shutil
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from plugin.driving import Driver
from plugin.stand_ins import refuse_writes, signature

import napari_ttm as ttm
from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.io.picks import read_all_picks
from napari_ttm.io.results import ResultFile
from napari_ttm.plugin.model.files.exporting import gather_open
from napari_ttm.plugin.model.inputs.choices import Area
from napari_ttm.plugin.model.picking_model import PickingModel

ANY = st.integers(0, 5)
Z, _, X = np.indices((48, 96, 96))
AREAS = {"mask": ttm.Volume(X < 60), "membranes": ttm.Volume(Z < 28)}


def one_of(things, index):
    things = list(things)
    return things[index % len(things)]


def signature_of(recipe):
    rivals = [rival.kind for rival in recipe.rivals]
    return signature(
        recipe.settings, recipe.template.voxel_size, recipe.mask, recipe.membranes, rivals
    )


def runs_of(session):
    return {
        run.run_number: (run.result.candidates.scores.tobytes(), signature_of(run.recipe))
        for run in session.runs_now()
    }


def has_session(machine):
    return machine.driver.session is not None


class Work(RuleBasedStateMachine):
    """`runs` holds what each open session has had, and `closed` what each file must give."""

    def __init__(self, project, folder, matcher, template):
        super().__init__()
        self.folder, self.matcher, self.template = folder, matcher, template
        self.batch = shutil.copytree(project / "picks", folder).resolve()
        self.names, self.patches = count(), pytest.MonkeyPatch()
        self.runs, self.closed = {}, dict.fromkeys(sorted(self.batch.iterdir()))
        self.start_napari()

    def start_napari(self):
        self.model = PickingModel()
        self.model.store.folder = self.folder / "user data"
        self.driver = Driver(self.model)

    def teardown(self):
        self.matcher.go_on.set()
        self.model.close()
        self.patches.undo()

    def note_closed(self, sessions):
        self.model.autosave.flush(sessions)
        for session in sessions:
            file = session.path or self.model.autosave.spare(session)
            self.closed[file] = session.picks.positions, self.runs.pop(session)

    def new_file(self, suffix):
        (self.folder / "out").mkdir(exist_ok=True)
        return self.folder / "out" / f"{next(self.names)}{suffix}"

    @initialize(read_only=st.booleans())
    def begin(self, read_only):
        if read_only:
            refuse_writes(self.patches, self.batch)
        self.reopen(0)

    @precondition(lambda self: self.closed)
    @rule(index=ANY)
    def reopen(self, index):
        path = one_of(self.closed, index)
        session, left = self.driver.open_session(path), self.closed.pop(path)
        if left is not None:
            np.testing.assert_array_equal(session.picks.positions, left[0])
            assert runs_of(session) == left[1]
        assert not self.model.unrun_changes(session)

    @precondition(has_session)
    @rule(all_of_napari=st.booleans())
    def close(self, all_of_napari):
        sessions = list(self.model.sessions) if all_of_napari else [self.driver.session]
        self.note_closed(sessions)
        if all_of_napari:
            self.model.close()
            self.start_napari()
        else:
            self.model.opener.close(sessions)

    @precondition(lambda self: list(self.model.sessions))
    @rule(index=ANY)
    def switch(self, index):
        self.model.sessions.select(one_of(self.model.sessions, index))

    @precondition(lambda self: self.model.inputs.selected)
    @rule(what=st.sampled_from(["defocus", "mask", "membranes", "rival"]), value=ANY)
    def change_the_form(self, what, value):
        inputs = self.model.inputs
        if what == "defocus":
            inputs.set_values({"defocus": value / 2 or None})
        elif what in AREAS:
            inputs.set_area(
                what, None if inputs.area(what) else Area(what, lambda: AREAS[what])
            )
        elif len(inputs.templates) > 1:
            inputs.remove_template(inputs.templates[-1])
        else:
            inputs.add_template(
                self.template, "lump.mrc" if inputs.selected.kind == "other" else "other"
            )
            inputs.set_competitor(value == 0)

    @precondition(lambda self: not self.model.inputs.error)
    @rule(again=st.booleans(), cancel=st.booleans())
    def run(self, again, cancel):
        runner, session, calls = self.model.runner, self.driver.session, len(self.matcher.calls)
        finished = {s: s.picks.positions for s in self.model.sessions if not s.extent}
        again = again and session is not None and session.result.settings.rounds < 10
        recipe = session and session.run.recipe
        self.driver.wait()
        self.matcher.go_on.clear()
        runner.match_again(session) if again else runner.start()
        self.driver.wait(lambda: len(self.matcher.calls) > calls and runner._delivery.seen)
        if cancel:
            runner.cancel()
        self.matcher.go_on.set()
        self.driver.wait()
        for other, positions in finished.items():
            if cancel or (again and other is not session):
                np.testing.assert_array_equal(other.picks.positions, positions)
        if again:
            more = replace(recipe.settings, rounds=recipe.settings.rounds + 1)
            assert session.runs_now()[-1].result.notes == (
                signature_of(replace(recipe, settings=more)),
            )
        elif not cancel:
            assert not self.model.unrun_changes(self.driver.session)

    @precondition(lambda self: has_session(self) and self.driver.session.other_runs)
    @rule(index=ANY)
    def go_back(self, index):
        session = self.driver.session
        run = one_of(
            (r for r in session.runs_now() if r.run_number != session.run.run_number), index
        )
        self.model.go_to_run(session, run.run_number)
        assert len(session.picks) == run.pick_count and not self.model.unrun_changes(session)

    @precondition(has_session)
    @rule(most=ANY)
    def tune(self, most):
        self.driver.session.set_limits(max_picks=most or None)

    @precondition(has_session)
    @rule(steps=ANY, verdict=st.sampled_from([ACCEPTED, REJECTED, None]))
    def judge(self, steps, verdict):
        session = self.driver.session
        session.rows.step(steps)
        session.undo() if verdict is None else session.judge(verdict)

    @precondition(has_session)
    @rule()
    def save_as(self):
        session = self.driver.session
        before = session.path
        self.model.autosave.save_as(session, self.new_file(".ttms"))
        if before and before.parent == self.batch:
            self.closed[before] = None

    @precondition(has_session)
    @rule()
    def export(self):
        session, path = self.driver.session, self.new_file(".csv")
        gather_open([session]).write(ResultFile(path))
        written = [picks.positions for picks in read_all_picks(path)] or [np.empty((0, 3))]
        np.testing.assert_allclose(np.vstack(written), session.picks.positions, atol=1e-3)

    @precondition(lambda self: self.model.data_set.folder == self.batch)
    @rule()
    def export_all(self):
        data_set, path = self.model.data_set, self.new_file(".csv")
        self.driver.wait()
        shown = sum(s.picks for entry in data_set.entries() for s in entry.sessions.values())
        data_set.export(ResultFile(path))
        self.driver.wait()
        assert sum(map(len, read_all_picks(path))) == shown

    @invariant()
    def every_run_stays_with_the_recipe_that_made_it(self):
        assert not self.driver.errors
        assert self.runs.keys() <= set(self.model.sessions)
        for session in self.model.sessions:
            now = runs_of(session)
            assert self.runs.get(session, {}).items() <= now.items()
            self.runs[session] = now
            for run in session.runs_now():
                assert not run.run_time or run.result.notes == (now[run.run_number][1],)


@pytest.mark.filterwarnings("ignore::napari_ttm.InputWarning")
def test_any_order_of_work(batch, matcher, template, tmp_path):
    project, numbers = batch(count=2), count()
    run_state_machine_as_test(
        lambda: Work(project, project / f"copy {next(numbers)}", matcher, template),
        settings=settings(
            max_examples=15, stateful_step_count=30, suppress_health_check=list(HealthCheck)
        ),
    )
