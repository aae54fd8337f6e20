"""napari-ttm convert."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import say
from napari_ttm.descriptions import number_or_word
from napari_ttm.errors import InputError


def convert(
    source: Annotated[Path, typer.Argument(help="Picks, a session (.ttms) or a volume.")],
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
    units: options.Units = None,
    tilt_pixel_size: options.TiltPixelSize = None,
) -> None:
    """Convert picks, or a volume, to another format.

    A merged file stays merged, unless a tomogram is named.
    """
    from napari_ttm.io import volumes
    from napari_ttm.io.atomic import check_writable
    from napari_ttm.io.picks import (
        is_volume_rather_than_picks,
        read_all_picks,
        read_picks_for,
        write_picks,
    )
    from napari_ttm.volume import name_of

    destination = target or output
    if destination is None or (target and output):
        raise InputError("Name one file to write, after the source or with -o.")
    check_writable(destination, [source, tomogram])
    if not input_format and is_volume_rather_than_picks(source):
        volumes.write_volume(destination, volumes.read_volume(source, voxel_size))
        say(f"Wrote {destination}.")
        return
    facts = tomogram_facts(tomogram, voxel_size, units)
    if tomogram_size:
        facts["tomogram_shape"] = tomogram_size[::-1]
    if source.suffix.lower() == ".ttms":
        from napari_ttm.io.session import load_session

        lists = [load_session(source).curation().picks]
    elif tomogram or tomogram_name:
        stem = name_of(tomogram) if tomogram else ""
        picks = read_picks_for(source, stem, input_format, tomogram_name=tomogram_name, **facts)
        lists = [replace(picks, tomogram_name=picks.tomogram_name or tomogram_name or stem)]
    else:
        lists = read_all_picks(source, input_format, **facts)
    write_picks(destination, lists, format, tilt_pixel_size=tilt_pixel_size)
    say(f"Wrote {sum(map(len, lists))} picks to {destination}.")


def tomogram_facts(
    tomogram: Path | None, voxel_size: float | None, units: str | None
) -> dict[str, Any]:
    """Keywords of `read_picks`, from the flags."""
    from napari_ttm.io.volumes import read_volume

    facts = {"voxel_size": voxel_size, "units": number_or_word(units)}
    if tomogram:
        volume = read_volume(tomogram, voxel_size)
        facts |= {"voxel_size": volume.voxel_size, "tomogram_shape": volume.shape}
    return facts
