"""Run a batch: skip what is done, match the rest, and store each result as it comes."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

from napari_ttm.batch.cluster import run_on_cluster
from napari_ttm.batch.folder import ResultFolder, digest_templates, recipe_of
from napari_ttm.batch.local import run_locally
from napari_ttm.batch.search import Results, Templates, picks_of
from napari_ttm.batch.tasks import Order, Task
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


def run_batch(
    tasks: Sequence[Task], folder: ResultFolder, scheduler: str | None
) -> Generator[tuple[float, Outcome | str | None], None, None]:
    """Yield the share of the matching that is done, with each outcome or piece of news."""
    lineup = folder.lineup
    built: dict[float, tuple[Templates, str]] = {}
    orders, recipes, imaging = [], [], []
    for task in tasks:
        try:
            opened = open_tomogram(task.metadata, task.settings, task.given)
        except InputError as error:
            yield 0.0, Outcome(task, error=error)
            continue
        task = replace(task, settings=opened.settings, geometry=opened.geometry)
        try:
            if (size := opened.voxel_size) not in built:
                templates = lineup.load(size, task.settings)
                built[size] = templates, digest_templates(templates, lineup.competitors)
                for template in templates.values() if len(built) == 1 else ():
                    yield 0.0, template.source.description or None
        except InputError as error:
            # A template that cannot be read fails them all; one wrong header does not.
            if error.field in ("template", "template_mask", "symmetry"):
                raise
            yield 0.0, Outcome(task, error=error)
            continue
        templates, digest = built[size]
        recipe = recipe_of(task, digest)
        if (results := folder.finished(task, recipe, templates)) is not None:
            yield 0.0, Outcome(task, *picks_of(results), resumed=True, notes=opened.lines)
            continue
        orders.append(Order(task, templates, lineup.competitors, folder.maps(task)))
        recipes.append(recipe)
        imaging.append(opened.lines)
    if not orders:
        return
    with closing(
        run_on_cluster(orders, scheduler) if scheduler else run_locally(orders)
    ) as reports:
        for done, finished in reports:
            fraction = done / len(orders)
            yield fraction, None
            for index, outcome in finished.items():
                order = orders[index]
                if isinstance(outcome, InputError):
                    yield fraction, Outcome(order.task, error=outcome)
                    continue
                kept = folder.store(order.task, recipes[index], outcome, order.templates)
                notes = (*imaging[index], *_notes(outcome), *kept)
                yield fraction, Outcome(order.task, *picks_of(outcome), notes=notes)


def _notes(results: Results) -> list[str]:
    notes = []
    for kind, result in results.items():
        mirrored = result.hand is not None and result.hand.verdict == "mirrored"
        for note in (*result.notes, *[str(result.hand)] * mirrored):
            notes.append(f"{kind}: {note}" if len(results) > 1 else note)
    return notes
