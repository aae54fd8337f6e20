"""A pooled batch: calibrate once, then match, decide and average, round by round."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from operator import add

import numpy as np

from napari_ttm.batch.folder import ResultFolder
from napari_ttm.batch.pooled.deciding import Pooled, decide_folder
from napari_ttm.batch.pooled.learnt import FOLDS, Learnt, load_learnt, save_learnt
from napari_ttm.batch.recipes import digest, search_settings
from napari_ttm.batch.run import Listener, Opened, Outcome, open_tasks, order_for, run_orders
from napari_ttm.batch.search import Results
from napari_ttm.batch.tasks import Task
from napari_ttm.curation import Curation
from napari_ttm.errors import InputError
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import load_session
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.io.volumes import read_tomogram
from napari_ttm.matching.full.rounds import LEAST_PICKS, MOST_PICKS
from napari_ttm.matching.pooling.average import PickSums, common_grid
from napari_ttm.matching.pooling.calibration import SharedCalibration, sample_of
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings

_MOST_SUMMED = 200  # tomograms; their sums wait in memory, to be added in one order
_MIRRORED = (
    "Warning: the data set has the other hand, so the template was mirrored, and poses are "
    "those of its mirror image. Check the reconstruction; --no-mirror keeps the template."
)


class PooledBatch:
    """`settings` are the command's, before any tomogram's own."""

    def __init__(
        self,
        tasks: Sequence[Task],
        settings: Settings,
        folder: ResultFolder,
        scheduler: str | None,
        listener: Listener,
    ) -> None:
        if settings.method != "full":
            raise InputError(
                f"Method {settings.method} has no decoys to pool; choose full.", "method"
            )
        self._folder, self._scheduler, self._listener = folder, scheduler, listener
        self._settings = settings
        self._opened = open_tasks(tasks, folder.lineup, listener)
        values = settings_to_values(search_settings(settings))
        self._keys = [digest(own.digest, values) for own in self._opened]
        self._rounds: dict[str, int] = {}  # that each tomogram has reached, by stem
        self._notes: dict[str, list[str]] = {}  # of those that are matched now

    def run(self) -> Pooled | None:
        """None if no tomogram could be matched."""
        learnt = self._resume()
        behind = len(self._rounds) < len(self._opened)
        if learnt is None and (behind or self._settings.rounds > 1):
            learnt = self._calibrate()
        if learnt is not None:
            self._match(learnt)
        while learnt is not None and self._opened and learnt.round < self._settings.rounds:
            self._decide(overview=False)
            if (learnt := self._average(learnt)) is not None:
                self._match(learnt)
        if not self._opened:
            return None
        pooled = self._decide(overview=True)
        for own in self._opened:
            stem, task = own.task.stem, own.task
            picks, false, notes = pooled.tomograms[stem]
            notes = (*own.lines, *notes, *self._notes.get(stem, ()))
            self._listener.ended(
                Outcome(task, picks, false, None, stem not in self._notes, notes)
            )
        return pooled

    def _resume(self) -> Learnt | None:
        """The latest that was learnt; and note the round that each tomogram has reached."""
        stored: list[Learnt] = []
        while len(stored) < self._settings.rounds and (
            learnt := load_learnt(self._folder.path, len(stored) + 1, self._keys)
        ):
            stored.append(learnt)
        if stored and stored[0].mirror:
            self._mirror() if self._may_mirror() else stored.clear()
        averages = {"": 1} | {learnt.average: learnt.round for learnt in stored}
        for own in self._opened:
            record = self._folder.adopt(own.task, own.recipe, own.templates)
            if record and record.average in averages:
                self._rounds[own.task.stem] = averages[record.average]
        return stored[-1] if stored else None

    def _calibrate(self) -> Learnt | None:
        """From the pilots of a sample. A tomogram that fails its pilot is bad."""
        while self._opened:
            by_name = sorted(self._opened, key=lambda own: own.task.stem)
            sample = [by_name[index] for index in sample_of(len(by_name))]
            trials = self._run(sample, "Calibrating", job="pilot")
            if trials:
                break
        else:
            return None
        calibrations = {
            kind: SharedCalibration.of([own[kind] for own in trials.values()])
            for kind in self._folder.lineup.sources
        }
        found = [own.calibration for own in calibrations.values() if own.calibration.count]
        mirror = bool(found) and all(own.mirrored for own in found)
        # What is already matched stays as it is; the decision then tells of its hand.
        mirror = mirror and self._may_mirror() and not self._rounds
        learnt = Learnt(min(self._keys), calibrations, mirror)
        save_learnt(self._folder.path, learnt)
        self._listener.say(f"Calibrated once, on {len(trials)} of the tomograms.")
        if mirror:
            self._mirror()
        return learnt

    def _may_mirror(self) -> bool:
        """Not against the user's word, nor a .ttm file's."""
        return not any(
            "mirror" in own.task.given or any(t.mirrored for t in own.templates.values())
            for own in self._opened
        )

    def _mirror(self) -> None:
        tasks = [
            replace(own.task, settings=replace(own.task.settings, mirror=True))
            for own in self._opened
        ]
        lines = {own.task.stem: own.lines for own in self._opened}
        opened = open_tasks(tasks, self._folder.lineup, Listener(ended=self._listener.ended))
        self._opened = [replace(own, lines=lines[own.task.stem]) for own in opened]
        self._listener.say(_MIRRORED)

    def _match(self, learnt: Learnt) -> None:
        """Those that have not reached its round, each without the folds that hold its picks."""
        folder, shared = self._folder, cache(learnt.shared_without)
        waiting = [o for o in self._opened if self._rounds.get(o.task.stem, 0) < learnt.round]
        orders = []
        for own in waiting:
            names = _names(own.task) if learnt.folds else ()
            folds = frozenset(learnt.folds[name] for name in names if name in learnt.folds)
            orders.append(order_for(own, folder, shared=shared(folds)))
        stage = f"Round {learnt.round}" if self._settings.rounds > 1 else "Matching"

        def store(index: int, results: Results | InputError) -> None:
            own = waiting[index]
            if isinstance(results, InputError):
                return self._drop(own, results)
            self._notes[own.task.stem] = folder.store(
                own.task, own.recipe, results, own.templates, learnt.round, learnt.average
            )
            self._rounds[own.task.stem] = learnt.round
            self._listener.say(f"{stage}: {own.task.stem} is searched.")

        run_orders(orders, self._scheduler, stage, self._listener, store)

    def _decide(self, overview: bool) -> Pooled:
        folder = self._folder
        return decide_folder(
            folder.path, self._listener.progress, kinds=folder.lineup.sought, overview=overview
        )

    def _average(self, learnt: Learnt) -> Learnt | None:
        """The next round's, from the data set's best picks; None where they are too few."""
        chosen, number = self._best_picks(), learnt.round + 1
        grids = {
            kind: common_grid(self._opened[0].templates[kind], own.voxel_size)
            for kind, own in learnt.calibrations.items()
        }
        summed = [own for own in self._opened if own.task.stem in chosen]
        picks = [{k: (p, grids[k]) for k, p in chosen[o.task.stem].items()} for o in summed]
        first = Learnt(learnt.key, learnt.calibrations).shared_without(())
        parts = self._run(summed, "Averaging", picks, job="sum", shared=first)
        folds: dict[str, int] = {}
        by_fold: dict[str, dict[int, list[PickSums]]] = defaultdict(lambda: defaultdict(list))
        for turn, (index, own) in enumerate(parts.items()):
            stem, mark = _names(summed[index].task)
            fold = folds[stem] = folds.setdefault(mark, turn % FOLDS)
            for kind, part in own.items():
                by_fold[kind][fold].append(part)
        sums = {
            kind: {fold: reduce(add, some) for fold, some in own.items()}
            for kind, own in by_fold.items()
            if len(own) > 1
            and sum(s.counts.sum() for f in own.values() for s in f) >= LEAST_PICKS
        }
        if not sums:
            self._listener.say(
                f"Round {number} was not run: an average needs {LEAST_PICKS} confident picks, "
                "in two tomograms or more."
            )
            return None
        following = replace(learnt, round=number, sums=sums, folds=folds)
        save_learnt(self._folder.path, following)
        return following

    def _best_picks(self) -> dict[str, dict[str, Picks]]:
        """By stem and kind: the best that are suggested or accepted, and not rejected."""
        chosen: dict[str, dict[str, Picks]] = defaultdict(dict)
        for kind in self._folder.lineup.sought:
            lists = {}
            for own in sorted(self._opened, key=lambda own: own.task.stem):
                session = load_session(self._folder.sessions(own.task)[kind])
                picks = Curation(session.result, Settings(), session.decisions).picks
                if len(picks := picks[np.isfinite(picks.scores)][:MOST_PICKS]):
                    lists[own.task.stem] = picks
            stems = sorted(lists, key=lambda stem: -lists[stem].scores[0])[:_MOST_SUMMED]
            scores = np.concatenate([[], *(lists[stem].scores for stem in stems)])
            least = np.sort(scores)[-MOST_PICKS:].min(initial=1)
            for stem in stems:
                if len(picks := lists[stem][lists[stem].scores >= least]):
                    chosen[stem][kind] = picks
        return chosen

    def _run(
        self, some: Sequence[Opened], stage: str, picks: Sequence[dict] = (), **job: object
    ) -> dict[int, dict]:
        """What a job gives for `some` tomograms, by index and in their order."""
        orders = [order_for(own, self._folder, **job) for own in some]
        orders = [replace(o, picks=p) for o, p in zip(orders, picks, strict=False)] or orders
        given = {}

        def take(index: int, value: dict | InputError) -> None:
            if isinstance(value, InputError):
                self._drop(some[index], value)
            else:
                given[index] = value

        run_orders(orders, self._scheduler, stage, self._listener, take)
        return dict(sorted(given.items()))

    def _drop(self, bad: Opened, error: InputError) -> None:
        self._opened = [own for own in self._opened if own is not bad]
        self._listener.ended(Outcome(bad.task, error=error))


def _names(task: Task) -> tuple[str, str]:
    """A tomogram's stem and fingerprint; it keeps one if it is renamed, or made again."""
    return task.stem, fingerprint(read_tomogram(task.tomogram, task.settings.voxel_size)[0])
