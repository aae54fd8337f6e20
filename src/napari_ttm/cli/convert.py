"""napari-ttm convert."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import progress_bar, say, say_written
from napari_ttm.descriptions import number_or_word
from napari_ttm.errors import InputError

if TYPE_CHECKING:
    from napari_ttm.io.copick_objects import CopickObject
    from napari_ttm.io.results import ResultFile
    from napari_ttm.picks import Picks


def convert(
    source: Annotated[
        Path, typer.Argument(help="Picks, a session (.ttms), a batch's folder or a volume.")
    ],
    target: Annotated[Path | None, typer.Argument(help="The file to write.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The same as TARGET.")
    ] = None,
    format: options.Format = None,
    input_format: Annotated[
        str | None, typer.Option(help="Format of the source, if its name misleads.")
    ] = None,
    tomogram: options.TomogramFile = None,
    voxel_size: options.VoxelSize = None,
    tomogram_size: Annotated[
        tuple[int, int, int] | None,
        typer.Option(
            metavar="X Y Z",
            min=1,
            help="Size of the tomogram in voxels, instead of --tomogram.",
        ),
    ] = None,
    tomogram_name: options.TomogramName = None,
    name: Annotated[
        list[str] | None,
        typer.Option(help="What to call the tomogram; of several, OLD=NEW, once for each."),
    ] = None,
    kind: options.Kind = None,
    units: options.Units = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    copick_objects: options.CopickObjects = None,
) -> None:
    """Convert picks, the curated picks of a session or batch, or a volume.

    A merged file stays merged, unless a tomogram is named.
    """
    from napari_ttm.io import volumes
    from napari_ttm.io.atomic import check_writable
    from napari_ttm.io.picks import is_volume_rather_than_picks, read_all_picks, read_picks_for
    from napari_ttm.io.projects import find_metadata
    from napari_ttm.io.results import ResultFile

    destination = target or output
    if destination is None or (target and output):
        raise InputError("Name one file to write, after the source or with -o.")
    if not input_format and is_volume_rather_than_picks(source):
        check_writable(destination, [source, tomogram])
        volumes.write_volume(destination, volumes.read_volume(source, voxel_size))
        say(f"Wrote {destination}.")
        return
    result = ResultFile(destination, format, tilt_pixel_size)
    if source.is_dir() or source.suffix.lower() == ".ttms":
        _convert_curated(source, result, tomogram_name, name or [], kind, copick_objects)
        return
    facts = tomogram_facts(tomogram, voxel_size, units)
    facts["kind"] = kind
    if tomogram_size:
        facts |= {"tomogram_shape": tomogram_size[::-1], "geometry": None}
    if tomogram or tomogram_name:
        found = find_metadata(tomogram) if tomogram else None
        own = found.name if found else ""
        picks = read_picks_for(source, own, input_format, tomogram_name=tomogram_name, **facts)
        lists = [replace(picks, tomogram_name=picks.tomogram_name or tomogram_name or own)]
        if found and tilt_pixel_size is None:
            result = replace(result, tilt_pixel_size=found.tilt_pixel_size)
    else:
        lists = read_all_picks(source, input_format, **facts)
    lists = _renamed(lists, name or [], source)
    if tomogram and not tomogram_size:
        result = replace(result, geometries={lists[0].tomogram_name: facts["geometry"]})
    kinds = sorted({kind for picks in lists for kind in picks.kinds.tolist()})
    result = replace(
        result, objects=objects_for(format, kinds, copick_objects, (), destination)
    )
    result.check([source, tomogram])
    say_written(result.write(lists, None), lists)


def _convert_curated(
    source: Path,
    result: "ResultFile",
    chosen: str | None,
    names: list[str],
    kind: str | None,
    copick_objects: list[str] | None,
) -> None:
    from napari_ttm.batch.gather import gather_picks
    from napari_ttm.io.picks.placing import choose_tomogram
    from napari_ttm.io.recovery import warn_of_stand_ins

    with progress_bar() as show:
        gathered = gather_picks(source, lambda fraction: show("Reading sessions", fraction))
    warn_of_stand_ins(gathered.inputs)
    lists = gathered.lists
    if chosen is not None:
        chosen = choose_tomogram(source, [picks.tomogram_name for picks in lists], chosen)
        lists = [picks for picks in lists if picks.tomogram_name == chosen]
    if kind is not None:
        kinds = sorted({*gathered.kinds, *(k for picks in lists for k in picks.kinds)} - {""})
        if kind not in kinds:
            fix = f"choose one of {', '.join(kinds)}" if kinds else "it has only one"
            raise InputError(f"{source.name} has no particles of kind {kind}; {fix}.", "kind")
        lists = [picks[picks.kinds == kind] for picks in lists]
        gathered = replace(gathered, kinds=[])
    renamed = _renamed(lists, names, source)
    geometries = {
        new.tomogram_name: gathered.geometries[old.tomogram_name]
        for old, new in zip(lists, renamed, strict=True)
        if old.tomogram_name in gathered.geometries
    }
    if copick_objects or not gathered.objects:
        kinds = gathered.kinds or [kind or ""]
        objects = objects_for(result.format, kinds, copick_objects, (), result.path)
        result = replace(result, objects=objects)
    say_written(replace(gathered, lists=renamed, geometries=geometries).write(result), renamed)


def _renamed(lists: "list[Picks]", names: list[str], source: Path) -> "list[Picks]":
    from napari_ttm.io.picks.placing import choose_tomogram

    present, changes = [picks.tomogram_name for picks in lists], {}
    for entry in names:
        old, sign, new = entry.partition("=")
        if sign and (len(lists) > 1 or old in present):
            changes[choose_tomogram(source, present, old)] = options.to_name(new)
        elif len(lists) == len(names) == 1:
            changes[present[0]] = options.to_name(entry)
        else:
            raise InputError(
                f"{source.name} holds {len(lists)} tomograms; write OLD=NEW, or choose one "
                "with --tomogram-name.",
                "name",
            )
    final = [changes.get(name, name) for name in present]
    if len(set(final)) < len(final):
        raise InputError("Two tomograms would have one name; give each its own.", "name")
    return [replace(p, tomogram_name=name) for p, name in zip(lists, final, strict=True)]


def tomogram_facts(
    tomogram: Path | None, voxel_size: float | None, units: str | None
) -> dict[str, Any]:
    """Keywords of `read_picks_for`, from the flags."""
    from napari_ttm.io.projects import find_metadata
    from napari_ttm.io.projects.imaging import geometry_of, project_voxel_size
    from napari_ttm.io.volumes import read_volume

    facts: dict[str, Any] = {"voxel_size": voxel_size, "units": number_or_word(units)}
    if tomogram:
        found = find_metadata(tomogram)
        size = project_voxel_size(found) if voxel_size is None else voxel_size
        volume = read_volume(tomogram, size)
        facts |= {"voxel_size": volume.voxel_size, "tomogram_shape": volume.shape}
        facts["geometry"] = geometry_of(found, volume.voxel_size)
    return facts


def objects_for(
    format: str | None,
    kinds: Sequence[str],
    choices: list[str] | None,
    known: "Sequence[CopickObject]",
    *places: Path,
) -> dict[str, str]:
    """What copick is to call each kind. Its project may be `known`, or at one of `places`."""
    from napari_ttm.io.copick_objects import choose_objects
    from napari_ttm.io.picks.export import is_copick_folder
    from napari_ttm.io.projects.copick import objects_near

    if not is_copick_folder(places[0], format):
        return choose_objects(kinds, choices or [])
    known = known or next(filter(None, map(objects_near, places)), ())
    objects = choose_objects(kinds, choices or [], known)
    for kind, name in objects.items():
        if kind and name != kind:
            say(f"copick will know {kind} as {name} (--object).")
    return objects
