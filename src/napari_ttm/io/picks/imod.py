"""IMOD models. Points are voxels; orientations are slicer angles, one for each point."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.picks import listing, numbering
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.io.text import printable
from napari_ttm.picks import Picks

_FIRST_VOXEL = np.array([0.5, 0.5, 0])
_FLIPPED = 1 << 16
_HAS_ORIGIN = 1 << 14
_NANOMETRES = -9
_COLOURS = ((0, 1, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 1), (1, 0, 0))


class _WholeReads(io.BytesIO):
    """imodmodel loops for ever on a damaged model, unless a read past the end raises."""

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if len(data) != size:
            raise EOFError
        return data


def read(path: Path) -> Listing:
    """The points of all contours; or the slicer angles' own centres, if there are any."""
    from imodmodel.parsers import parse_model

    content = path.read_bytes()
    if content[:4] != b"IMOD" or b"IEOF" not in content[-16:]:
        raise InputError(f"{path.name} is not a whole IMOD model; copy it again.")
    try:
        model = parse_model(_WholeReads(content))
    except Exception as error:  # its parser raises whatever struct and pydantic do
        raise InputError(f"{path.name} is a damaged IMOD model; save it again.") from error
    if int(model.header.flags) & _FLIPPED:
        raise InputError(
            f"{path.name} was made on a volume with y and z flipped; rotate the volume "
            "about x, open the model on it in 3dmod and save it again."
        )
    objects = [
        (part.header.name or str(number), contour.points)
        for number, part in enumerate(model.objects, start=1)
        for contour in part.contours
    ]
    points = np.concatenate([np.empty((0, 3)), *(own for _, own in objects)])
    kinds = [name for name, own in objects for _ in own]
    slicers, rotations = model.slicer_angles, None
    if slicers and len(slicers) >= len(points):  # a few saved views are not poses
        centres = np.array([slicer.center for slicer in slicers])
        if not (centres.shape == points.shape and np.allclose(centres, points, atol=1)):
            kinds = []
        angles = np.array([slicer.angles for slicer in slicers])
        points, rotations = centres, listing.from_euler(path, "xyz", -angles)
    steps, corner = _image_scale(model)
    size = float(f"{steps[0]:.6g}")
    sizes = None if size == 1 else np.full(len(points), size)
    return Listing(
        (points * steps + corner) / steps[0] - _FIRST_VOXEL,
        "voxels" if sizes is None else sizes,
        rotations,
        voxel_sizes=sizes,
        kinds=kinds or None,
    )


def _image_scale(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """(3,) xyz Å in the voxels that the model was made on, and Å to the part that was loaded.

    A step of 1 means unknown, as in an MRC header.
    """
    header, image = model.header, model.minx
    if image is not None and all(1e-3 < step < 1e6 for step in image.cscale):
        cropped = bool(int(header.flags) & _HAS_ORIGIN)
        return np.array(image.cscale), np.subtract(image.otrans, image.ctrans) * cropped
    known = -10 <= header.units < 0 and 1e-12 < header.pixelsize < 1e6
    return np.full(3, header.pixelsize * 10.0 ** (header.units + 10) if known else 1), np.zeros(
        3
    )


def write(lists: Sequence[Picks], extras: Extras) -> bytes:
    """An object of scattered points for each kind, and the scale of the image."""
    from imodmodel.models import MINX, SLAN, Contour, ImodModel, Object

    kinds = list(numbering.class_numbers(lists, extras.kinds)) or [""]
    picks = lists[0][np.argsort(lists[0].kinds, kind="stable")]
    points = picks.positions + _FIRST_VOXEL
    objects = []
    for index, kind in enumerate(kinds):
        own = points[picks.kinds == kind]
        objects.append(Object(contours=[Contour(points=own)] if len(own) else []))
        header = objects[-1].header
        header.name = printable(kind).encode()[:63].decode(errors="ignore")
        header.red, header.green, header.blue = _COLOURS[index % len(_COLOURS)]
        header.flags.scattered = True
        header.pdrawsize = 5
    model = ImodModel(objects=objects)
    if picks.tomogram_shape:
        model.header.zmax, model.header.ymax, model.header.xmax = picks.tomogram_shape
    if size := picks.voxel_size:
        model.header.pixelsize, model.header.units = size / 10, _NANOMETRES
        zeros = dict.fromkeys(("otrans", "orot", "ctrans", "crot"), (0, 0, 0))
        model.minx = MINX(oscale=(1, 1, 1), cscale=(size,) * 3, **zeros)
    if picks.oriented:
        angles = -listing.euler_angles(picks.rotations, "xyz")
        model.slicer_angles = [
            SLAN(time=1, angles=tuple(turn), center=tuple(point), label="")
            for turn, point in zip(angles, points, strict=True)
        ]
    with tempfile.TemporaryDirectory() as folder:
        model.to_file(Path(folder, "picks.mod"))
        return Path(folder, "picks.mod").read_bytes()
