"""napari-ttm batch."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import explain, false_picks, progress_bar, say, say_written
from napari_ttm.cli.convert import objects_for
from napari_ttm.errors import InputError
from napari_ttm.settings import SELECTION_FIELDS, Settings

if TYPE_CHECKING:
    from napari_ttm.batch.job import BatchResult
    from napari_ttm.batch.run import Outcome


@options.with_settings()
def batch(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    tomograms: Annotated[
        list[Path] | None,
        typer.Argument(
            help="The tomograms; or RELION's tomograms.star, Warp's processing folder, "
            "AreTomo3's output folder or a copick configuration."
        ),
    ] = None,
    template: Annotated[
        list[str] | None, typer.Option(help=f"{options.TEMPLATE_HELP} Repeat it for several.")
    ] = None,
    pool: Annotated[
        bool,
        typer.Option(
            "--pool",
            help="One calibration, one decision and with --rounds one average for all the "
            "tomograms. Without tomograms, pool what the output folder holds.",
        ),
    ] = False,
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
    from napari_ttm.batch.job import run_job
    from napari_ttm.batch.plan import list_inputs, plan_tasks
    from napari_ttm.batch.run import Listener
    from napari_ttm.batch.search import Lineup

    searched = (template, competitor, per_tomogram, mask, membranes, region, frobenius)
    if pool and not tomograms and not any(searched):
        return _pool_folder(output, format, settings, given)
    if not (tomograms and template):
        raise typer.BadParameter(
            "Give tomograms and --template; or only --pool and -o, for a matched folder."
        )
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
    with progress_bar() as show:
        listener = Listener(show, say, _tell)
        result = run_job(tasks, settings, folder, scheduler, pool, listener, read_files)
    _conclude(result)
    if result.errors:
        say(
            f"Error: {len(result.errors)} of {len(tasks)} tomograms failed; see above.",
            err=True,
        )
        raise typer.Exit(1)


def _pool_folder(
    folder: Path, format: str | None, settings: Settings, given: Mapping[str, str]
) -> None:
    from napari_ttm.batch.job import pool_matched
    from napari_ttm.batch.run import Listener

    if others := sorted(given.keys() - {"threads", *SELECTION_FIELDS}):
        raise InputError(
            "Pooling a folder matches nothing, so it takes only limits on the picks; name the "
            "tomograms and the template to use other settings.",
            others[0],
        )
    limits = {name: getattr(settings, name) for name in SELECTION_FIELDS if name in given}
    with progress_bar() as show:
        result = pool_matched(folder, Listener(show), format, limits=limits)
    for name, picks in result.picks.items():
        say(f"{name}: {len(picks)} picks.")
    _conclude(result)


def _tell(outcome: "Outcome") -> None:
    task = outcome.task
    if outcome.error:
        say(f"Skipped {task.tomogram}: {explain(outcome.error)}", err=True)
        return
    state = " (already done)" if outcome.resumed else ""
    say(f"{task.stem}: {len(outcome.picks)} picks{state}.{false_picks(outcome.false)}")
    if task.name != task.stem:
        say(f"  Exports call it {task.name}.")
    for note in outcome.notes:
        say(f"  {note}")


def _conclude(result: "BatchResult") -> None:
    for note in result.notes:
        say(note)
    for export in result._exports:
        say_written(export, list(result.picks.values()))
    if result.report:
        say(f"The overview is in {result.report}.")
