"""napari-ttm template."""

from pathlib import Path
from typing import Annotated

import typer

from napari_ttm.cli import options
from napari_ttm.cli.console import say
from napari_ttm.errors import InputError
from napari_ttm.settings import Settings


@options.with_settings("Template")
def template(
    template: options.Template,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="A .ttm file; or a volume, for the density as it is matched, centred on the "
            "point that picks place.",
        ),
    ],
    voxel_size: options.VoxelSize = None,
    *,
    settings: Settings,
    read_files: list[Path],
) -> None:
    """Build the tensorial template, and save it for later matches."""
    from napari_ttm.batch.search import Lineup
    from napari_ttm.io import template_file, volumes
    from napari_ttm.io.atomic import check_writable
    from napari_ttm.template.build import check_template_shape
    from napari_ttm.volume import Volume

    check_writable(output, [template, *read_files])
    size = settings.voxel_size if voxel_size is None else voxel_size
    if size is None and volumes.is_volume_path(template):
        size = volumes.read_as_stored(
            template, settings.template_voxel_size, check_template_shape
        ).voxel_size
    if size is None or not 0 < size < 1e6:
        raise InputError("Give the voxel size of the tomograms to match, in Å.", "voxel_size")
    (built,) = Lineup.of([template]).load(size, settings).values()
    if built.source.description:
        say(built.source.description)
    if output.suffix.lower() == template_file.SUFFIX:
        template_file.save_template(output, built)
    else:
        volumes.write_volume(output, Volume(built.about_origin(), size))
    say(f"Wrote {output}: voxels of {size:g} Å, mask radius {built.radius * size:.0f} Å.")
