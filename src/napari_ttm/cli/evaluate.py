"""napari-ttm evaluate."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import say
from napari_ttm.cli.convert import tomogram_facts
from napari_ttm.errors import InputError


def evaluate(
    picks: Annotated[Path, typer.Argument(help="The picks to judge.")],
    reference: Annotated[Path, typer.Argument(help="The true particles.")],
    radius: Annotated[
        float, typer.Option(help="A pick this near a true particle is a hit, in voxels.")
    ] = 5.0,
    symmetry: Annotated[
        str, typer.Option(help="Measure angles modulo this point group.")
    ] = "C1",
    template: Annotated[
        str | None,
        typer.Option(
            help="The template, for the symmetry's axes; else they are the standard ones."
        ),
    ] = None,
    tomogram: options.TomogramFile = None,
    voxel_size: options.VoxelSize = None,
    tomogram_name: options.TomogramName = None,
    units: options.Units = None,
    kind: options.Kind = None,
) -> None:
    """Precision, recall, F1 and pose error against a reference list."""
    import numpy as np
    from scipy.spatial.transform import Rotation

    from napari_ttm import evaluation
    from napari_ttm.io.picks import list_kinds, list_tomograms, read_picks_for
    from napari_ttm.io.projects import find_metadata
    from napari_ttm.io.templates import load_template
    from napari_ttm.picks import Picks
    from napari_ttm.settings import Settings

    settings = Settings(symmetry=symmetry)
    facts = tomogram_facts(tomogram, voxel_size, units)
    stated = facts.pop("units")

    def read(path: Path, name: str, **more: Any) -> Picks:
        try:
            return read_picks_for(path, tomogram_name or name, **facts, **more)
        except InputError as error:  # --units is for the file that does not say
            if error.field != "units" or stated is None:
                raise
            return read_picks_for(path, tomogram_name or name, units=stated, **facts, **more)

    def adopt(known: Picks) -> None:
        facts.update(voxel_size=known.voxel_size, tomogram_shape=known.tomogram_shape)

    own = find_metadata(tomogram).name if tomogram else ""
    of_kind = kind if kind in list_kinds(picks) else None
    try:
        found = read(picks, own, kind=of_kind)
    except InputError as error:  # the reference may know the tomogram
        if error.field not in ("voxel_size", "tomogram_shape"):
            raise
        adopt(read(reference, own or next(iter(list_tomograms(picks)), "")))
        found = read(picks, own, kind=of_kind)
    adopt(found)
    plain = of_kind is not None and not list_kinds(reference)
    truth = read(reference, found.tomogram_name, kind=None if plain else kind)
    if kind is None and len(kinds := list_kinds(reference)) > 1:
        say(
            f"Warning: {reference.name} holds {len(kinds)} kinds; --kind chooses one.",
            err=True,
        )
    group = Rotation.create_group(settings.symmetry)
    if template:
        group = load_template(template, found.voxel_size or 10, settings).symmetry_rotations
    result = evaluation.evaluate(found, truth, radius=radius, symmetry=group)

    say(
        f"{len(found)} picks, {len(truth)} in the reference, {len(result.position_errors)} "
        "hits."
    )
    if len(found):
        say(
            f"All picks: precision {result.precision[-1]:.3f}, recall "
            f"{result.recall[-1]:.3f}, F1 {result.f1[-1]:.3f}."
        )
        best = int(result.f1.argmax())
        say(
            f"Best F1 {result.best_f1:.3f}, with the top {best + 1} picks (score "
            f"{result.scores[best]:.3f})."
        )
    for name, errors, unit in (
        ("Position", result.position_errors, " voxels"),
        ("Rotation", result.rotation_errors, "°"),
    ):
        if len(errors):
            say(
                f"{name} error: median {np.median(errors):.2f}{unit}, mean "
                f"{errors.mean():.2f}{unit}, largest {errors.max():.2f}{unit}."
            )
