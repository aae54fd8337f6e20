"""napari-ttm batch."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import explain, progress_bar, say
from napari_ttm.settings import Settings


@options.with_settings()
def batch(
    tomograms: Annotated[list[Path], typer.Argument(help="The tomograms.")],
    template: Annotated[str, typer.Option(help=options.TEMPLATE_HELP)],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    per_tomogram: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE.csv",
            help="Columns tomogram, and any of tilt_min, tilt_max, tilt_file, defocus and "
            "mask.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="Format of the merged file: relion5, relion4, relion3, warp, stopgap, "
            "dynamo, motl or csv."
        ),
    ] = None,
    frobenius: Annotated[
        bool, typer.Option("--frobenius", help="Also write each Frobenius map.")
    ] = False,
    mask: options.Mask = None,
    region: options.RegionOption = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    *,
    settings: Settings,
    read_files: list[Path],
) -> None:
    """Match many tomograms. The same command resumes where it stopped."""
    from napari_ttm.batch.folder import ResultFolder
    from napari_ttm.batch.run import Outcome, run_batch
    from napari_ttm.batch.tasks import Task, plan_tasks

    common = Task(Path(), "", settings, mask, options.to_region(region), frobenius)
    tasks = plan_tasks(tomograms, common, per_tomogram)
    folder = ResultFolder(output, template, format, tilt_pixel_size)
    folder.prepare(tasks, [*read_files, per_tomogram])
    done: list[Outcome] = []
    failed = 0
    with progress_bar() as show, closing(run_batch(tasks, folder, scheduler)) as reports:
        for fraction, outcome in reports:
            show(f"{len(done) + failed} of {len(tasks)} tomograms", fraction)
            if outcome is None:
                continue
            if outcome.error:
                failed += 1
                say(f"Skipped {outcome.task.tomogram}: {explain(outcome.error)}", err=True)
                continue
            done.append(outcome)
            state = " (already done)" if outcome.resumed else ""
            say(f"{outcome.task.name}: {len(outcome.picks)} picks{state}.")
            for note in outcome.notes:
                say(f"  {note}")
    if done:
        by_name = {outcome.task.name: outcome.picks for outcome in done}
        folder.merged.write(
            [by_name[t.name] for t in tasks if t.name in by_name], settings, read_files
        )
        say(
            f"Wrote {sum(map(len, by_name.values()))} picks of {len(done)} tomograms to "
            f"{folder.merged.path}."
        )
    if failed:
        say(f"Error: {failed} of {len(tasks)} tomograms failed; see above.", err=True)
        raise typer.Exit(1)
