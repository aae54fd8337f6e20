"""napari-ttm match."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import progress_bar, say
from napari_ttm.errors import InputError, blamed_on
from napari_ttm.settings import Settings

if TYPE_CHECKING:
    from napari_ttm.matching.result import MatchResult


@options.with_settings()
def match(
    tomogram: options.Tomogram,
    template: options.Template,
    output: options.Output,
    format: options.Format = None,
    frobenius: Annotated[
        Path | None, typer.Option(metavar="MAP.mrc", help="Also write the Frobenius map.")
    ] = None,
    session: Annotated[
        Path | None,
        typer.Option(metavar="WORK.ttms", help="Also write a session, to curate in napari."),
    ] = None,
    mask: options.Mask = None,
    region: options.RegionOption = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    *,
    settings: Settings,
    read_files: list[Path],
) -> None:
    """Find a template in a tomogram, and write oriented picks."""
    from napari_ttm.io import volumes
    from napari_ttm.io.atomic import check_writable
    from napari_ttm.io.results import ResultFile
    from napari_ttm.io.session import Session, save_session
    from napari_ttm.io.templates import load_template
    from napari_ttm.matching.decision.selection import select
    from napari_ttm.volume import Volume

    volume, voxel_size = volumes.read_tomogram(tomogram, settings.voxel_size)
    with blamed_on("mask"):
        area = volumes.read_mask(mask) if mask else None
    inputs = [tomogram, template, mask, *read_files]
    target = ResultFile(output, format, tilt_pixel_size)
    target.check(inputs)
    extras = [path for path in (frobenius, session) if path]
    if len({path.resolve() for path in (output, *extras)}) <= len(extras):
        raise InputError("Two outputs have the same name; give each its own.")
    for path in extras:
        check_writable(path, inputs)
    if frobenius:
        volumes.check_volume_name(frobenius)

    built = load_template(template, voxel_size, settings)
    result = run_match(
        volume,
        built,
        settings,
        mask=area,
        region=options.to_region(region),
        frobenius=bool(extras),
    )
    picks = select(result)
    target.write(picks, settings, read_files)
    if frobenius:
        volumes.write_volume(frobenius, Volume(result.frobenius, voxel_size))
    if session:
        save_session(session, Session(result, built, settings, tomogram, template))
    say(f"Wrote {len(picks)} picks to {output}.")


def run_match(*arguments: Any, **keywords: Any) -> "MatchResult":
    """Drive `iter_match` under a progress bar, and say what it chose and found."""
    from napari_ttm.matching.pipeline import iter_match

    with progress_bar() as show, closing(iter_match(*arguments, **keywords)) as reports:
        for report in reports:
            show(report.stage, report.fraction)
    result = report.result
    assert result is not None
    for note in result.notes:
        say(note, err=note.startswith("Warning"))
    if result.hand:
        say(result.hand)
    say(f"The suggested threshold is {result.suggested_threshold:.3f}.")
    return result
