"""Run a batch: skip what is done, match the rest, and store each result as it comes."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from napari_ttm.batch.executors import Order, run_locally, run_on_cluster
from napari_ttm.batch.folder import ResultFolder, recipe_of
from napari_ttm.batch.tasks import Task
from napari_ttm.errors import InputError
from napari_ttm.io.templates import load_template
from napari_ttm.io.volumes import read_tomogram
from napari_ttm.picks import Picks, no_picks
from napari_ttm.template.tensorial import TensorialTemplate


@dataclass(frozen=True)
class Outcome:
    """How one tomogram ended."""

    task: Task
    picks: Picks = field(default_factory=no_picks)
    error: InputError | None = None
    resumed: bool = False
    notes: tuple[str, ...] = ()


def run_batch(
    tasks: Sequence[Task], folder: ResultFolder, scheduler: str | None
) -> Generator[tuple[float, Outcome | None], None, None]:
    """Yield the share of the matching that is done, and each outcome."""
    templates: dict[float, TensorialTemplate] = {}
    orders, recipes = [], []
    for task in tasks:
        try:
            _, size = read_tomogram(task.tomogram, task.settings.voxel_size)
            if size not in templates:
                templates[size] = load_template(folder.template_name, size, task.settings)
        except InputError as error:
            # A template that cannot be read fails them all; one wrong header does not.
            if error.field in ("template", "template_mask", "symmetry"):
                raise
            yield 0.0, Outcome(task, error=error)
            continue
        recipe = recipe_of(task, templates[size])
        if (picks := folder.finished(task, recipe)) is not None:
            yield 0.0, Outcome(task, picks, resumed=True)
            continue
        orders.append(Order(task, templates[size], folder.file(task, ".frobenius.mrc")))
        recipes.append(recipe)
    if not orders:
        return
    with closing(
        run_on_cluster(orders, scheduler) if scheduler else run_locally(orders)
    ) as reports:
        for done, finished in reports:
            fraction = done / len(orders)
            yield fraction, None
            for index, result in finished.items():
                task, template, _ = orders[index]
                if isinstance(result, InputError):
                    yield fraction, Outcome(task, error=result)
                    continue
                picks = folder.store(task, recipes[index], result, template)
                notes = result.notes
                if result.hand and result.hand.verdict == "mirrored":
                    notes += (str(result.hand),)
                yield fraction, Outcome(task, picks, notes=notes)
