"""napari-ttm average."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import progress_bar, say
from napari_ttm.descriptions import number_or_word
from napari_ttm.errors import InputError, warn
from napari_ttm.settings import Settings

if TYPE_CHECKING:
    from napari_ttm.averaging.averager import Average
    from napari_ttm.picks import Picks
    from napari_ttm.volume import Volume

_SOLVENT = 1.2  # the box of a session's average, over its template's


class _Source(NamedTuple):
    """One tomogram's picks.

    A session also knows the `width` in voxels that its template needs, and the tomogram's
    `fingerprint`.
    """

    tomogram: Path
    picks: "Picks"
    settings: Settings
    width: float | None = None
    fingerprint: str = ""


def average(
    source: Annotated[
        Path, typer.Argument(help="A tomogram; or alone, a batch folder or a session (.ttms).")
    ],
    picks: Annotated[
        Path | None, typer.Argument(help="The tomogram's picks, with angles, in any format.")
    ] = None,
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The average: .mrc, .em or .tif.")
    ],
    box: Annotated[
        int | None,
        typer.Option(
            metavar="VOXELS",
            help="Edge of the average. Default: about 480 Å, or to suit a session's template.",
        ),
    ] = None,
    kind: options.Kind = None,
    tilt_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="MIN MAX", help="Lowest and highest tilt, for the wedge."),
    ] = None,
    tilt_file: Annotated[
        Path | None, typer.Option(help="A file of tilt angles, for the tilt range.")
    ] = None,
    tilt_axis: Annotated[str | None, typer.Option(help="y or x.")] = None,
    contrast: Annotated[
        str | None, typer.Option(help="How particles look: auto, dark or bright.")
    ] = None,
    voxel_size: options.VoxelSize = None,
    settings_file: Annotated[
        Path | None,
        typer.Option(
            "--settings",
            help="A TOML file of settings; flags override it. Default: those of the match, "
            "from the session or the file beside the picks.",
        ),
    ] = None,
    tomogram_name: options.TomogramName = None,
    units: options.Units = None,
) -> None:
    """Average picks, weighted by their wedges, with half maps and an FSC plot."""
    from napari_ttm.averaging.averager import Averager, box_for
    from napari_ttm.io.atomic import check_writable
    from napari_ttm.io.settings_file import read_stored_settings
    from napari_ttm.io.tilts import read_tilt_range
    from napari_ttm.io.volumes import check_volume_name

    check_volume_name(output)
    if tilt_file and tilt_range:
        raise InputError("Both --tilt-range and --tilt-file are given; keep one.")
    given: dict[str, Any] = {
        "tilt_range": read_tilt_range(tilt_file) if tilt_file else tilt_range,
        "tilt_axis": tilt_axis,
        "contrast": contrast,
        "voxel_size": voxel_size,
    }
    flags = {name: value for name, value in given.items() if value is not None}
    chosen = read_stored_settings(settings_file) if settings_file else None
    if picks is None:
        sources = [
            each._replace(settings=replace(chosen or each.settings, **flags))
            for each in _from_sessions(source, kind)
        ]
    else:
        settings = replace(chosen or _settings_beside(picks), **flags)
        facts = {"tomogram_name": tomogram_name, "units": number_or_word(units), "kind": kind}
        sources = [_Source(source, _from_list(source, picks, settings, facts), settings)]
    for path in _output_paths(output):
        check_writable(path, [picks, *(each.tomogram for each in sources)])

    if box is None and sources and sources[0].width:
        box = box_for(sources[0].width)
    averager = Averager(box)
    with progress_bar() as show:
        for index, each in enumerate(sources):

            def report(fraction: float, done: int = index) -> None:
                show("Averaging", (done + fraction) / len(sources))

            if len(each.picks):
                averager.add(_tomogram(each, picks is None), each.picks, each.settings, report)
    _write(averager.result(), output)


def _tomogram(source: _Source, both_halves: bool) -> "Volume":
    """A batch matches the sum of RELION's half tomograms, and its sessions name the first."""
    from napari_ttm.io.fingerprint import fingerprint, was_matched_as_stored
    from napari_ttm.io.projects import other_half
    from napari_ttm.io.volumes import read_as_stored, read_tomogram

    path, voxel_size = source.tomogram, source.settings.voxel_size
    if source.width and was_matched_as_stored(path, source.fingerprint):
        return read_as_stored(path, voxel_size)
    volume, _ = read_tomogram(path, voxel_size)
    if source.fingerprint and source.fingerprint != fingerprint(volume):
        message = f"{path.name} has changed since it was matched; check that the picks fit it."
        warn(message)
    if both_halves and (second := other_half(path)):
        volume, _ = read_tomogram(path, voxel_size, second)
    return volume


def _settings_beside(picks: Path) -> Settings:
    from napari_ttm.io.settings_file import read_stored_settings, settings_path

    if not (path := settings_path(picks)).is_file():
        return Settings()
    say(f"Using the match's settings, from {path.name}.")
    # The tomogram may be a copy with the other contrast.
    return replace(read_stored_settings(path), contrast="auto")


def _from_list(
    tomogram: Path, path: Path, settings: Settings, facts: dict[str, Any]
) -> "Picks":
    from napari_ttm.io.picks import list_kinds, read_picks_for
    from napari_ttm.io.picks.placing import choose_tomogram
    from napari_ttm.io.projects import find_metadata
    from napari_ttm.io.projects.imaging import geometry_of
    from napari_ttm.io.volumes import read_tomogram

    volume, voxel_size = read_tomogram(tomogram, settings.voxel_size)
    facts = facts | {"geometry": geometry_of(find_metadata(tomogram), voxel_size)}
    if facts["kind"] is None and len(kinds := list_kinds(path)) > 1:
        raise InputError(
            f"{path.name} holds several kinds; choose one of {', '.join(kinds[:12])}.", "kind"
        )
    try:  # without the tomogram's shape, so that the file's own is checked against it
        picks = read_picks_for(path, volume.name, voxel_size=voxel_size, **facts)
    except InputError as error:
        if error.field != "tomogram_shape":
            raise
        picks = read_picks_for(
            path, volume.name, voxel_size=voxel_size, tomogram_shape=volume.shape, **facts
        )
    try:
        choose_tomogram(path, [picks.tomogram_name], facts["tomogram_name"] or volume.name)
    except InputError:
        warn(
            f"{path.name} holds picks of {picks.tomogram_name}, not of {volume.name}; check "
            "that both show the same specimen."
        )
    return picks


def _from_sessions(source: Path, kind: str | None) -> list[_Source]:
    """The curated picks of a session, or of all in a folder, that are of one kind."""
    from napari_ttm.batch.gather import list_sessions
    from napari_ttm.io.names import kind_name
    from napari_ttm.io.session import SUFFIX, load_session

    paths = list_sessions(source) if source.is_dir() else [source]
    if not paths or paths[0].suffix.lower() != SUFFIX:
        raise InputError(
            f"{source} is neither a batch folder nor a session; after a tomogram, name "
            "its picks."
        )
    by_kind: dict[str, list[_Source]] = {}
    for path in paths:
        session = load_session(path)
        picks, result = session.curation().picks, session.result
        if session.tomogram_path is None:
            raise InputError(
                f"{path.name} names no tomogram file; convert it to a list of picks, and "
                "give that after the tomogram."
            )
        settings = replace(
            result.settings, contrast=result.contrast, voxel_size=picks.voxel_size
        )
        width = _SOLVENT * len(session.template.about_origin())
        own = kind_name(session.template_name)
        for name in sorted(set(picks.kinds.tolist())) or [""]:
            part = _Source(
                session.tomogram_path,
                picks[picks.kinds == name],
                settings,
                width,
                session.tomogram_fingerprint,
            )
            by_kind.setdefault(name or own, []).append(part)
    if kind is None and len(by_kind) == 1:
        return by_kind.popitem()[1]
    if kind not in by_kind:
        has = f"no particles of kind {kind}" if kind else "several kinds"
        raise InputError(f"{source} holds {has}; choose one of {', '.join(by_kind)}.", "kind")
    return by_kind[kind]


def _output_paths(output: Path) -> list[Path]:
    """The average, its two half maps and the plot."""
    halves = (output.with_stem(f"{output.stem}_half{number}") for number in (1, 2))
    return [output, *halves, output.with_name(f"{output.stem}_fsc.png")]


def _write(result: "Average", output: Path) -> None:
    from napari_ttm.averaging.plot import LEVELS, describe, plot_fsc
    from napari_ttm.io.atomic import atomic_write
    from napari_ttm.io.volumes import write_volume

    *maps, plot = _output_paths(output)
    for path, volume in zip(maps, (result.volume, *result.halves), strict=True):
        write_volume(path, volume)
    with atomic_write(plot) as temporary:
        plot_fsc(result).save(temporary, format="PNG")
    say(
        f"Wrote the average of {result.count} picks to {output}, with {maps[1].name}, "
        f"{maps[2].name} and {plot.name}."
    )
    say(f"Resolution: {'; '.join(describe(result, level) for level in LEVELS)}.")
    for note in result.notes:
        say(note)
