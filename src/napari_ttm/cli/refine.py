"""napari-ttm refine."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import progress_bar, say, say_written
from napari_ttm.cli.match import open_for
from napari_ttm.descriptions import number_or_word
from napari_ttm.settings import Settings

_BATCH = 20
_KEPT = ("kinds", "groups", "assembly", "track", "flip_chance")  # a new pose changes none


@options.with_settings("Template", "Imaging", also=["threads"])
def refine(
    tomogram: options.Tomogram,
    template: options.Template,
    picks: Annotated[Path, typer.Argument(help="Picks in any format, with or without angles.")],
    output: options.Output,
    format: options.Format = None,
    tomogram_name: options.TomogramName = None,
    name: options.Name = None,
    units: options.Units = None,
    kind: options.Kind = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    metadata: options.UseMetadata = True,
    *,
    settings: Settings,
    read_files: list[Path],
    given: Mapping[str, str],
) -> None:
    """Move given picks to the best pose within a few voxels, and score them."""
    from napari_ttm.batch.search import Lineup
    from napari_ttm.io.picks import read_picks_for
    from napari_ttm.io.projects import find_metadata
    from napari_ttm.io.results import ResultFile
    from napari_ttm.matching.refinement import Refiner
    from napari_ttm.matching.resources import usable_cores
    from napari_ttm.matching.workers import Workers, single_threaded_blas
    from napari_ttm.picks import Picks, concatenate

    target = ResultFile(output, format, tilt_pixel_size)
    opened, called, target = open_for(tomogram, name, metadata, settings, given, target)
    listed = read_picks_for(
        picks,
        find_metadata(tomogram).name,
        voxel_size=opened.voxel_size,
        tomogram_shape=opened.volume.shape,
        geometry=opened.geometry,
        tomogram_name=tomogram_name,
        units=number_or_word(units),
        kind=kind,
    )
    if name is None and listed.tomogram_name:
        called = listed.tomogram_name
        target = replace(target, geometries={called: opened.geometry})
    target.check([tomogram, template, picks, *read_files])
    (built,) = Lineup.of([template]).load(opened.voxel_size, opened.settings).values()
    if built.source.description:
        say(built.source.description)
    refiner = Refiner(opened.volume, built, opened.settings)
    refiner.check(listed)
    batches = [listed[start : start + _BATCH] for start in range(0, len(listed) or 1, _BATCH)]
    parts: dict[int, Picks] = {}
    threads = settings.threads or usable_cores()
    with progress_bar() as show, single_threaded_blas(), Workers(threads) as workers:
        for finished in workers.each(refiner.refine, batches):
            parts |= finished
            show("Refining", len(parts) / len(batches))
    refined = replace(
        concatenate([parts[index] for index in range(len(batches))]),
        tomogram_name=called,
        **{name: getattr(listed, name) for name in _KEPT},
    ).best_first()
    say_written(target.write(refined, opened.settings, read_files), [refined])
