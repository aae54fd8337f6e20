"""IMOD models. Points are voxels; orientations are slicer angles, one for each point."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.picks import listing
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.picks import Picks

_FIRST_VOXEL = np.array([0.5, 0.5, 0])
_FLIPPED = 1 << 16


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
    contours = [c.points for part in model.objects for c in part.contours]
    points = np.concatenate([np.empty((0, 3)), *contours])
    slicers = model.slicer_angles
    if not slicers or len(slicers) < len(points):  # a few saved views are not poses
        return Listing(points - _FIRST_VOXEL, "voxels")
    angles = np.array([slicer.angles for slicer in slicers])
    centres = np.array([slicer.center for slicer in slicers])
    return Listing(centres - _FIRST_VOXEL, "voxels", listing.from_euler(path, "xyz", -angles))


def write(lists: Sequence[Picks], _: Extras) -> bytes:
    """One object of scattered points."""
    from imodmodel.models import SLAN, Contour, ImodModel, Object

    picks = lists[0]
    points = picks.positions + _FIRST_VOXEL
    scattered = Object(contours=[Contour(points=points)] if len(picks) else [])
    scattered.header.flags.scattered = True
    scattered.header.pdrawsize = 5
    model = ImodModel(objects=[scattered])
    if picks.tomogram_shape:
        model.header.zmax, model.header.ymax, model.header.xmax = picks.tomogram_shape
    if picks.oriented:
        angles = -listing.euler_angles(picks.rotations, "xyz")
        model.slicer_angles = [
            SLAN(time=1, angles=tuple(turn), center=tuple(point), label="")
            for turn, point in zip(angles, points, strict=True)
        ]
    with tempfile.TemporaryDirectory() as folder:
        model.to_file(Path(folder, "picks.mod"))
        return Path(folder, "picks.mod").read_bytes()
