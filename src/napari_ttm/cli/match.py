"""napari-ttm match."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import false_picks, progress_bar, say, say_written
from napari_ttm.cli.convert import objects_for
from napari_ttm.errors import InputError
from napari_ttm.settings import Settings

if TYPE_CHECKING:
    from napari_ttm.batch.search import Lineup, Results, Templates
    from napari_ttm.io.projects.imaging import Imaged
    from napari_ttm.io.results import ResultFile
    from napari_ttm.volume import Volume


@options.with_settings()
def match(
    tomogram: options.Tomogram,
    templates: Annotated[
        list[str],
        typer.Argument(metavar="TEMPLATE...", help=f"{options.TEMPLATE_HELP} Several compete."),
    ],
    output: options.Output,
    competitor: options.Competitors = None,
    format: options.Format = None,
    name: options.Name = None,
    frobenius: Annotated[
        Path | None, typer.Option(metavar="MAP.mrc", help="Also write the Frobenius map.")
    ] = None,
    session: Annotated[
        Path | None,
        typer.Option(metavar="WORK.ttms", help="Also write a session, to curate in napari."),
    ] = None,
    mask: options.Mask = None,
    membranes: options.Membranes = None,
    region: options.RegionOption = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    metadata: options.UseMetadata = True,
    copick_objects: options.CopickObjects = None,
    *,
    settings: Settings,
    read_files: list[Path],
    given: Mapping[str, str],
) -> None:
    """Find one or more templates in a tomogram, and write oriented picks."""
    from napari_ttm.batch.carry_over import keep_work_in
    from napari_ttm.batch.search import Lineup, check_fit, picks_of, read_limits
    from napari_ttm.io import volumes
    from napari_ttm.io.fingerprint import fingerprint
    from napari_ttm.io.packed_mask import pack_limits
    from napari_ttm.io.recipe import rivals_of
    from napari_ttm.io.results import ResultFile
    from napari_ttm.io.session import Session, save_session
    from napari_ttm.volume import Volume

    lineup = Lineup.of(templates, competitor or [])
    objects = objects_for(format, lineup.sought, copick_objects, (), output)
    target = ResultFile(output, format, tilt_pixel_size, lineup.sought, objects=objects)
    opened, name, target = open_for(tomogram, name, metadata, settings, given, target)
    settings, limits = opened.settings, read_limits(tomogram, mask, membranes)
    inputs = [tomogram, *lineup.sources.values(), mask, membranes, *read_files]
    target.check(inputs)
    maps, sessions = (_for_each_kind(path, lineup) for path in (frobenius, session))
    _check_extras([*maps.values(), *sessions.values()], output, inputs)
    if frobenius:
        volumes.check_volume_name(frobenius)

    built = lineup.load(opened.voxel_size, settings)
    check_fit(opened.volume, built)
    results = run_match(
        opened.volume,
        name,
        built,
        lineup.competitors,
        settings,
        region=options.to_region(region),
        frobenius=bool(maps or sessions),
        **limits,
    )
    picks, false = picks_of(results)
    export = target.write(picks, settings, read_files)
    for kind, path in maps.items():
        volumes.write_volume(path, Volume(results[kind].frobenius, opened.voxel_size))
    for kind, path in sessions.items():
        work = Session(results[kind], built[kind], settings, tomogram, lineup.sources[kind])
        work = replace(
            work,
            tomogram_fingerprint=fingerprint(opened.volume),
            rivals=rivals_of(kind, lineup.sources, built, lineup.competitors),
            **pack_limits(
                opened.volume.shape,
                settings.membrane_label,
                options.to_region(region),
                **limits,
            ),
        )
        if spare := keep_work_in(path):
            say(f"{path.name} held earlier work, which is kept as {spare.name}.")
        save_session(path, work)
    say_written(export, [picks], false_picks(false))


def open_for(
    tomogram: Path,
    name: str | None,
    look_beside: bool,
    settings: Settings,
    given: Mapping[str, str],
    target: "ResultFile",
) -> "tuple[Imaged, str, ResultFile]":
    """Open a tomogram and say how it was imaged; complete its name and the export."""
    from napari_ttm.io.names import tomogram_name
    from napari_ttm.io.projects import Metadata, find_metadata, other_half
    from napari_ttm.io.projects.imaging import open_tomogram

    found = Metadata(tomogram, tomogram_name(tomogram))
    if look_beside:
        found = replace(find_metadata(tomogram), tomogram=tomogram)
    opened = open_tomogram(found, settings, given)
    for line in opened.lines:
        say(line)
    if second := other_half(tomogram):
        say(f"{second.name} is not used; 'batch tomograms.star' matches the sum of the halves.")
    if name is None and found.name != opened.volume.name:
        say(f"Exports call the tomogram {found.name} (--name).")
    name = found.name if name is None else options.to_name(name)
    target = replace(
        target,
        tilt_pixel_size=target.tilt_pixel_size or found.tilt_pixel_size,
        geometries={name: opened.geometry},
    )
    return opened, name, target


def run_match(
    tomogram: "Volume",
    name: str,
    templates: "Templates",
    competitors: Sequence[str],
    settings: Settings,
    **limits: Any,
) -> "Results":
    """Search under a progress bar, and say what was used, chosen and found."""
    from napari_ttm.batch.search import picks_of, search

    for template in templates.values():
        if template.source.description:
            say(template.source.description)
    with progress_bar() as show:
        results = search(
            tomogram,
            name,
            templates,
            competitors,
            settings,
            lambda progress: show(progress.stage, progress.fraction),
            **limits,
        )
    for kind, result in results.items():
        indent = "  " * (len(results) > 1)
        if indent:
            picks, false = picks_of({kind: result})
            say(f"{kind}: {len(picks)} picks.{false_picks(false)}")
        for note in result.notes:
            say(indent + note, err=note.startswith("Warning"))
        if result.hand:
            say(f"{indent}{result.hand}")
        if result.detected:
            say(f"{indent}The suggested threshold is {result.suggested_threshold:.3f}.")
    return results


def _for_each_kind(path: Path | None, lineup: "Lineup") -> dict[str, Path]:
    if path is None:
        return {}
    stem = path.parent / path.stem
    return {kind: lineup.file_for(kind, stem, path.suffix) for kind in lineup.sought}


def _check_extras(paths: list[Path], output: Path, inputs: Sequence[Any]) -> None:
    from napari_ttm.io.atomic import check_writable

    if len({path.resolve() for path in (output, *paths)}) <= len(paths):
        raise InputError("Two outputs have the same name; give each its own.")
    for path in paths:
        check_writable(path, inputs)
