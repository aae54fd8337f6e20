"""The options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_ttm import descriptions
from napari_ttm.errors import InputError
from napari_ttm.score_scale import warn_of_foreign_limits
from napari_ttm.settings import Settings

if TYPE_CHECKING:
    from napari_ttm.volume import Region

TEMPLATE_HELP = (
    "A map, a PDB or mmCIF model, a .ttm file, sphere:DIAMETER or cylinder:DIAMETER,LENGTH (Å)."
)
Tomogram = Annotated[Path, typer.Argument(help="An MRC, EM, TIFF or OME-Zarr volume.")]
Template = Annotated[str, typer.Argument(help=TEMPLATE_HELP)]
Output = Annotated[
    Path,
    typer.Option(
        "--output", "-o", help="The picks. The extension chooses the format; .star is RELION 5."
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        help="Format of the output: csv, relion5, relion4, relion3, warp, warp-voxels, "
        "dynamo, stopgap, motl, portal, copick, imod or xyz."
    ),
]
TiltPixelSize = Annotated[
    float | None,
    typer.Option(metavar="Å", help="Pixel size of the unbinned tilt series, for RELION 4."),
]
Mask = Annotated[
    Path | None,
    typer.Option(help="A volume of the tomogram's shape; search where it is positive."),
]
Membranes = Annotated[
    Path | None,
    typer.Option(
        metavar="SEGMENTATION",
        help="Search only in these membranes. The template's voxel n // 2 is in the membrane, "
        "and its z is the normal.",
    ),
]
Competitors = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEMPLATE",
        help="A template that takes density from the others, but gives no picks. Repeatable.",
    ),
]
CopickObjects = Annotated[
    list[str] | None,
    typer.Option(
        "--object",
        metavar="NAME",
        help="Which of a copick project's objects the picks are; of several kinds, KIND=NAME.",
    ),
]
Name = Annotated[str | None, typer.Option(help="What exports call the tomogram.")]
UseMetadata = Annotated[
    bool,
    typer.Option(
        help="Take tilts, defocus and optics that are not given from files beside the tomogram."
    ),
]
Box = tuple[int, int, int, int, int, int]
RegionOption = Annotated[
    Box | None,
    typer.Option(
        "--region",
        metavar="X0 X1 Y0 Y1 Z0 Z1",
        help="Search only these voxels; upper limits are left out.",
    ),
]
Units = Annotated[
    str | None,
    typer.Option(
        help="Of a pick file that does not say: voxels, fractions, or the Å in one unit."
    ),
]
TomogramName = Annotated[str | None, typer.Option(help="Which tomogram of a merged file.")]
Kind = Annotated[
    str | None, typer.Option(help="Which kind, or class, of a list that holds several.")
]
TomogramFile = Annotated[
    Path | None,
    typer.Option("--tomogram", help="The tomogram, for its size, voxel size and name."),
]
VoxelSize = Annotated[
    float | None, typer.Option(metavar="Å", help="Voxel size of the tomogram.")
]

_PANELS = {
    "Template": descriptions.TEMPLATE,
    "Imaging": descriptions.IMAGING,
    "Search": descriptions.SEARCH,
    "Selection": descriptions.SELECTION,
}


def with_settings(
    *panels: str, also: Sequence[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each setting in these panels, or in all, and those in `also`.

    The command receives `settings`, and `read_files`: those that the flags named. If it
    takes `given`, that says where each setting that was set came from.
    """
    options = {
        "settings_file": (
            Path,
            typer.Option("--settings", help="A TOML file of settings; flags override it."),
        )
    }
    for panel in panels or _PANELS:
        options |= {name: _option(name, about, panel) for name, about in _PANELS[panel].items()}
    options |= {name: _option(name, descriptions.ALL[name], "Search") for name in also}
    if "tilt_range" in options:
        about = "A .tlt, .rawtlt, .mdoc, .aln, RELION STAR or Warp XML, for the tilt range."
        options["tilt_file"] = (Path, typer.Option(help=about, rich_help_panel="Imaging"))

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {
                name: value for name in options if (value := arguments.pop(name)) is not None
            }
            settings, origins = _settings(given)
            if "given" in inspect.signature(command).parameters:
                arguments["given"] = origins
            if "threshold" in options:
                warn_of_foreign_limits(settings)
            files = [given.get("settings_file"), given.get("tilt_file"), settings.template_mask]
            command(settings=settings, read_files=[Path(f) for f in files if f], **arguments)

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = [
            p
            for p in inspect.signature(command).parameters.values()
            if p.name not in ("settings", "read_files", "given")
        ]
        added = [
            inspect.Parameter(
                name, keyword, default=None, annotation=Annotated[kind | None, option]
            )
            for name, (kind, option) in options.items()
        ]
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
        return run

    return decorate


def _option(name: str, about: descriptions.Description, panel: str) -> tuple[Any, Any]:
    flag = descriptions.flag(name)
    if about.kind is bool:
        return bool, typer.Option(
            f"{flag}/--no-{flag[2:]}",
            help=about.help,
            rich_help_panel=panel,
            show_default=False,
        )
    pair = about.kind is tuple
    option = typer.Option(
        flag,
        help=f"{about.help} Default: {about.unset}.",
        metavar="MIN MAX" if pair else about.unit or None,
        rich_help_panel=panel,
        show_default=False,
    )
    return tuple[float, float] if pair else about.kind, option


def _settings(given: Mapping[str, Any]) -> tuple[Settings, dict[str, str]]:
    from napari_ttm.io.settings_file import read_stored_settings
    from napari_ttm.io.tilts import read_tilt_range

    values = dict(given)
    base, origins = Settings(), {}
    if file := values.pop("settings_file", None):
        base = read_stored_settings(file)
        # Our own files spell out the defaults, which must not hide a project's values.
        origins = {k: file.name for k, v in vars(Settings()).items() if getattr(base, k) != v}
    origins |= {name: descriptions.flag(name) for name in values}
    if "tilt_file" in values:
        if "tilt_range" in values:
            raise InputError("Both --tilt-range and --tilt-file are given; keep one.")
        origins["tilt_range"] = values["tilt_file"].name
        try:
            values["tilt_range"] = read_tilt_range(values.pop("tilt_file"))
        except InputError as error:
            raise InputError(str(error), "tilt_file") from None
    if "threshold" in values:
        values["threshold"] = descriptions.number_or_word(values["threshold"])
    return replace(base, **values), origins


def to_name(text: str) -> str:
    """A name that the user gave, which exports keep as it is."""
    from napari_ttm.io.names import ExportName, readable

    if not text.strip():
        raise InputError("The tomogram's name is blank; give one.", "name")
    return ExportName(readable(text.strip()))


def to_region(box: Box | None) -> "Region | None":
    """zyx slices from the flag's xyz limits."""
    if box is None:
        return None
    if min(box) < 0:
        raise InputError("The region has a negative limit; count voxels from 0.", "region")
    return slice(*box[4:]), slice(*box[2:4]), slice(*box[:2])
