"""Run a batch: skip what is done, match the rest, and store each result as it comes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from napari_ttm.batch.cluster import run_on_cluster
from napari_ttm.batch.folder import ResultFolder
from napari_ttm.batch.local import run_locally
from napari_ttm.batch.orders import Order
from napari_ttm.batch.recipes import Recipe, digest_templates, recipe_of
from napari_ttm.batch.search import Lineup, Results, Templates, picks_of
from napari_ttm.batch.tasks import Task
from napari_ttm.errors import InputError
from napari_ttm.io.projects.imaging import open_tomogram
from napari_ttm.picks import Picks, no_picks


@dataclass(frozen=True)
class Outcome:
    """How one tomogram ended. `false` is how many picks are expected to be false."""

    task: Task
    picks: Picks = field(default_factory=no_picks)
    false: float | None = None
    error: InputError | None = None
    resumed: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Listener:
    """Who hears of a batch: its stage and the share of that done, sentences, and outcomes."""

    progress: Callable[[str, float], None] = lambda stage, fraction: None
    say: Callable[[str], None] = lambda sentence: None
    ended: Callable[[Outcome], None] = lambda outcome: None


@dataclass(frozen=True)
class Opened:
    """A task whose tomogram can be read. `lines` say which imaging is in use, and why."""

    task: Task
    templates: Templates
    digest: str
    recipe: Recipe
    lines: tuple[str, ...]


def run_batch(
    tasks: Sequence[Task], folder: ResultFolder, scheduler: str | None, listener: Listener
) -> None:
    """Match each tomogram on its own."""
    waiting = []
    for own in open_tasks(tasks, folder.lineup, listener):
        if (results := folder.finished(own.task, own.recipe, own.templates)) is None:
            waiting.append(own)
        else:
            listener.ended(Outcome(own.task, *picks_of(results), resumed=True, notes=own.lines))

    def store(index: int, results: Results | InputError) -> None:
        own = waiting[index]
        if isinstance(results, InputError):
            return listener.ended(Outcome(own.task, error=results))
        kept = folder.store(own.task, own.recipe, results, own.templates)
        notes = (*own.lines, *notes_of(results), *kept)
        listener.ended(Outcome(own.task, *picks_of(results), notes=notes))

    run_orders(
        [order_for(own, folder) for own in waiting], scheduler, "Matching", listener, store
    )


def open_tasks(tasks: Sequence[Task], lineup: Lineup, listener: Listener) -> list[Opened]:
    """Those that can be opened. Templates are built once for each voxel size."""
    built: dict[float, tuple[Templates, str]] = {}
    opened = []
    for task in tasks:
        try:
            imaged = open_tomogram(task.metadata, task.settings, task.given)
        except InputError as error:
            listener.ended(Outcome(task, error=error))
            continue
        task = replace(task, settings=imaged.settings, geometry=imaged.geometry)
        try:
            if (size := imaged.voxel_size) not in built:
                templates = lineup.load(size, task.settings)
                built[size] = templates, digest_templates(templates, lineup.competitors)
                for template in templates.values() if len(built) == 1 else ():
                    if template.source.description:
                        listener.say(template.source.description)
        except InputError as error:
            # A template that cannot be read fails them all; one wrong header does not.
            if error.field in ("template", "template_mask", "symmetry"):
                raise
            listener.ended(Outcome(task, error=error))
            continue
        templates, digest = built[size]
        opened.append(Opened(task, templates, digest, recipe_of(task, digest), imaged.lines))
    return opened


def order_for(opened: Opened, folder: ResultFolder, **more: Any) -> Order:
    """With `more` of an order's fields."""
    task = opened.task
    return Order(task, opened.templates, folder.lineup.competitors, folder.maps(task), **more)


def run_orders(
    orders: Sequence[Order],
    scheduler: str | None,
    stage: str,
    listener: Listener,
    take: Callable[[int, Any], None],
) -> None:
    """Give `take` each order's index, and what it gave or its InputError, as it ends."""
    if not orders:
        return
    ended = 0
    running = run_on_cluster(orders, scheduler) if scheduler else run_locally(orders)
    with closing(running) as reports:
        for done, finished in reports:
            ended += len(finished)
            listener.progress(
                f"{stage}: {ended} of {len(orders)} tomograms", done / len(orders)
            )
            for index, value in finished.items():
                take(index, value)


def notes_of(results: Results) -> list[str]:
    """Of a tomogram's results, with the kind in front where there are several."""
    notes = []
    for kind, result in results.items():
        mirrored = result.hand is not None and result.hand.verdict == "mirrored"
        for note in (*result.notes, *[str(result.hand)] * mirrored):
            notes.append(f"{kind}: {note}" if len(results) > 1 else note)
    return notes
