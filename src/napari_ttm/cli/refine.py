"""napari-ttm refine."""

from pathlib import Path
from typing import Annotated

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import progress_bar, say
from napari_ttm.descriptions import number_or_word
from napari_ttm.settings import Settings

_BATCH = 20


@options.with_settings("Template", "Imaging")
def refine(
    tomogram: options.Tomogram,
    template: options.Template,
    picks: Annotated[Path, typer.Argument(help="Picks in any format, with or without angles.")],
    output: options.Output,
    format: options.Format = None,
    tomogram_name: options.TomogramName = None,
    units: options.Units = None,
    kind: options.Kind = None,
    tilt_pixel_size: options.TiltPixelSize = None,
    *,
    settings: Settings,
    read_files: list[Path],
) -> None:
    """Move given picks to the best pose within a few voxels, and score them."""
    from napari_ttm.io.picks import read_picks_for
    from napari_ttm.io.results import ResultFile
    from napari_ttm.io.templates import load_template
    from napari_ttm.io.volumes import read_tomogram
    from napari_ttm.matching.refinement import Refiner
    from napari_ttm.picks import concatenate

    volume, voxel_size = read_tomogram(tomogram, settings.voxel_size)
    given = read_picks_for(
        picks,
        volume.name,
        voxel_size=voxel_size,
        tomogram_shape=volume.shape,
        tomogram_name=tomogram_name,
        units=number_or_word(units),
        kind=kind,
    )
    target = ResultFile(output, format, tilt_pixel_size)
    target.check([tomogram, template, picks, *read_files])
    refiner = Refiner(volume, load_template(template, voxel_size, settings), settings)
    refiner.check(given)
    parts = []
    with progress_bar() as show:
        for start in range(0, max(len(given), 1), _BATCH):
            show("Refining", start / max(len(given), 1))
            parts.append(refiner.refine(given[start : start + _BATCH]))
    target.write(concatenate(parts).best_first(), settings, read_files)
    say(f"Wrote {len(given)} picks to {output}.")
