"""The tensorial template as one versioned file (.ttm)."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.io.archive import Record, check_plain_fields, open_archive, write_archive
from napari_ttm.io.atomic import PathLike
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

SUFFIX = ".ttm"
VERSION = 1
_KIND = "tensorial template"
_VALUES = ("voxel_size", "radius", "symmetry", "mirrored", "requested_radius")
_ARRAYS = ("density", "envelope", "offset")


def save_template(path: PathLike, template: TensorialTemplate) -> None:
    """Write a built template, with the density that it was built from."""
    write_archive(path, _KIND, VERSION, template_to_record(template))


def read_template_file(path: PathLike) -> TensorialTemplate:
    """Read a .ttm file."""
    with open_archive(path, _KIND, VERSION) as record:
        return template_from_record(record)


def template_to_record(template: TensorialTemplate) -> Record:
    """All that a template holds, for a file."""
    values = {name: getattr(template, name) for name in _VALUES}
    values["source_voxel_size"] = template.source.voxel_size
    arrays = {name: getattr(template, name) for name in _ARRAYS}
    arrays["symmetry_rotations"] = template.symmetry_rotations.as_quat()
    arrays["source"] = template.source.data
    if template.source_mask is not None:
        arrays["source_mask"] = template.source_mask.data
    return values, arrays


def template_from_record(record: Record) -> TensorialTemplate:
    """The inverse of `template_to_record`; raises ValueError on a record that is amiss."""
    values, arrays = record
    size, mask = len(arrays["density"]), arrays.get("source_mask")
    shapes = [arrays[name].shape for name in _ARRAYS]
    if (
        shapes != [(size,) * 3, (size,) * 3, (3,)]
        or size % 2 == 0
        or not (0 < values["radius"] < size / 2 and values["voxel_size"] > 0)
        or not all(np.isfinite(arrays[name]).all() for name in _ARRAYS)
    ):
        raise ValueError("its template is inconsistent")
    template = TensorialTemplate(
        **{name: values[name] for name in _VALUES},
        density=arrays["density"],
        envelope=arrays["envelope"],
        offset=arrays["offset"],
        symmetry_rotations=Rotation.from_quat(arrays["symmetry_rotations"]),
        source=Volume(arrays["source"], values["source_voxel_size"]),
        source_mask=None if mask is None else Volume(mask, values["source_voxel_size"]),
    )
    check_plain_fields(template)
    return template
