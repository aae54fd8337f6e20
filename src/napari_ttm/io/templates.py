"""A template from whatever a user names: a map, a model, a shape or a .ttm file."""

from __future__ import annotations

import re
from pathlib import Path

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io import template_file
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.atoms import is_model_path, read_model
from napari_ttm.io.volumes import read_as_stored, read_mask
from napari_ttm.settings import Settings
from napari_ttm.template import shapes
from napari_ttm.template.build import build_template, check_particle_size, check_template_shape
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_SHAPE = re.compile(r"(sphere|cylinder):(.*)", re.I)


def is_shape(source: PathLike) -> bool:
    """Whether a template is named as sphere:… or cylinder:…."""
    return bool(_SHAPE.fullmatch(str(source)))


def load_template(
    source: PathLike | Volume | TensorialTemplate,
    voxel_size: float,
    settings: Settings | None = None,
) -> TensorialTemplate:
    """Read a template and `settings.template_mask`, and build for `voxel_size` Å.

    `source` is a volume, a PDB or mmCIF model, a .ttm file, "sphere:DIAMETER" or
    "cylinder:DIAMETER,LENGTH" (Å), or a template in memory.
    """
    settings = settings or Settings()
    mask = None
    if settings.template_mask:
        with blamed_on("template_mask"):
            mask = read_mask(settings.template_mask, check_template_shape)
    with blamed_on("template"):
        if not isinstance(source, Volume | TensorialTemplate):
            source = read_template(source, voxel_size, settings)
        return build_template(source, voxel_size, settings, mask)


def read_template(
    source: PathLike, voxel_size: float, settings: Settings
) -> Volume | TensorialTemplate:
    """The template as it is given. Models and shapes are drawn at `voxel_size` Å."""
    path, shape = Path(source), _SHAPE.fullmatch(str(source))
    if (shape or is_model_path(path)) and settings.template_voxel_size:
        raise InputError(
            "A model or shape has no voxel size of its own; leave that setting out.",
            "template_voxel_size",
        )
    if shape:
        return _draw(shape[1].lower(), shape[2], voxel_size)
    if is_model_path(path):
        return read_model(path, voxel_size, settings.template_resolution)
    if path.suffix.lower() == template_file.SUFFIX:
        return template_file.read_template_file(path)
    return read_as_stored(path, settings.template_voxel_size, check_template_shape)


def _draw(kind: str, sizes: str, voxel_size: float) -> Volume:
    try:
        lengths = [float(size) / voxel_size for size in sizes.split(",")]
    except ValueError:
        lengths = []
    if len(lengths) != (1 if kind == "sphere" else 2) or not all(
        2 <= n <= 256 for n in lengths
    ):
        raise InputError(
            f"{kind}:{sizes} is not a usable shape; write sphere:DIAMETER or "
            f"cylinder:DIAMETER,LENGTH, with {2 * voxel_size:g} to {256 * voxel_size:g} Å."
        )
    check_particle_size(max(lengths) / 2, voxel_size)
    draw = shapes.sphere if kind == "sphere" else shapes.cylinder
    return Volume(draw(*lengths), voxel_size)
