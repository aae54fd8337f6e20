"""napari-ttm batch."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import explain, false_picks, progress_bar, say, say_written
from napari_ttm.cli.convert import objects_for
from napari_ttm.settings import Settings

if TYPE_CHECKING:
    from napari_ttm.batch.folder import ResultFolder
    from napari_ttm.batch.run import Outcome
    from napari_ttm.batch.tasks import Task


@options.with_settings()
def batch(
    tomograms: Annotated[
        list[Path],
        typer.Argument(
            help="The tomograms; or RELION's tomograms.star, Warp's processing folder, "
            "AreTomo3's output folder or a copick configuration."
        ),
    ],
    template: Annotated[
        list[str], typer.Option(help=f"{options.TEMPLATE_HELP} Repeat it for several.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    competitor: options.Competitors = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    per_tomogram: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE.csv",
            help="Columns tomogram, and any of name, tilt_min, tilt_max, tilt_file, defocus, "
            "phase_shift, mask and membranes.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="Format of the merged file: relion5, relion4, relion3, warp, "
            "warp-voxels, stopgap, dynamo, motl, copick or csv. Default: the project's, or "
            "relion5."
        ),
    ] = None,
    frobenius: Annotated[
        bool, typer.Option("--frobenius", help="Also write each Frobenius map.")
    ] = False,
    mask: options.Mask = None,
    membranes: options.Membranes = None,
    region: options.RegionOption = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    tomogram_type: Annotated[
        str | None, typer.Option(help="Which tomograms of a copick project, such as wbp.")
    ] = None,
    metadata: options.UseMetadata = True,
    copick_objects: options.CopickObjects = None,
    *,
    settings: Settings,
    read_files: list[Path],
    given: Mapping[str, str],
) -> None:
    """Match many tomograms. The same command resumes where it stopped."""
    from napari_ttm.batch.folder import ResultFolder
    from napari_ttm.batch.gather import common_settings
    from napari_ttm.batch.plan import list_inputs, plan_tasks
    from napari_ttm.batch.search import Lineup

    lineup = Lineup.of(template, competitor or [])
    found, projects = list_inputs(tomograms, settings.voxel_size, tomogram_type, metadata)
    for project in projects:
        say(f"Found {len(project.tomograms)} tomograms in {project.title}.")
        for note in project.notes:
            say(note)
    tasks = plan_tasks(
        found,
        projects,
        output,
        per_tomogram,
        settings=settings,
        given=given,
        mask=mask and mask.absolute(),
        membranes=membranes and membranes.absolute(),
        region=options.to_region(region),
        frobenius=frobenius,
    )
    if tilt_pixel_size is None and len(pixels := {f.tilt_pixel_size for f in found}) == 1:
        tilt_pixel_size = pixels.pop()
    format = format or (projects[0].format if projects else "relion5")
    known = [each for project in projects for each in project.objects]
    objects = objects_for(format, lineup.sought, copick_objects, known, output, tomograms[0])
    folder = ResultFolder(output, lineup, format, tilt_pixel_size, objects)
    folder.prepare(tasks, [*read_files, per_tomogram, *(tomograms if projects else ())])
    if done := _run(tasks, folder, scheduler):
        geometries = {each.task.name: each.task.geometry for each in done}
        shared = common_settings(each.task.settings for each in done)
        lists = [each.picks for each in done]
        for merged in folder.merged:
            export = replace(merged, geometries=geometries).write(lists, shared, read_files)
            say_written(export, lists)
    if failed := len(tasks) - len(done):
        say(f"Error: {failed} of {len(tasks)} tomograms failed; see above.", err=True)
        raise typer.Exit(1)


def _run(tasks: "list[Task]", folder: "ResultFolder", scheduler: str | None) -> "list[Outcome]":
    """Tell of each tomogram as it ends; return those that succeeded, in the tasks' order."""
    from napari_ttm.batch.run import run_batch

    ended: dict[str, Outcome] = {}
    with progress_bar() as show, closing(run_batch(tasks, folder, scheduler)) as reports:
        for fraction, outcome in reports:
            show(f"{len(ended)} of {len(tasks)} tomograms", fraction)
            if outcome is None:
                continue
            if isinstance(outcome, str):
                say(outcome)
                continue
            task = outcome.task
            ended[task.stem] = outcome
            if outcome.error:
                say(f"Skipped {task.tomogram}: {explain(outcome.error)}", err=True)
                continue
            state = " (already done)" if outcome.resumed else ""
            say(f"{task.stem}: {len(outcome.picks)} picks{state}.{false_picks(outcome.false)}")
            if task.name != task.stem:
                say(f"  Exports call it {task.name}.")
            for note in outcome.notes:
                say(f"  {note}")
    return [ended[task.stem] for task in tasks if not ended[task.stem].error]
