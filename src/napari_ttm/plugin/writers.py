"""napari's writers: an Image layer as a volume, and a Points layer as picks."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.picks import warn_if_misplaced, write_picks
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.projects.imaging import geometry_of_volume
from napari_ttm.io.volumes import write_volume
from napari_ttm.picks import Picks
from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.model.inputs.watched_file import overwritten
from napari_ttm.volume import Volume

_QUATERNION = ["qx", "qy", "qz", "qw"]


def write_image(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """MRC, EM or TIFF, by the extension."""
    check_writable(path, [state["metadata"].get(sources.SOURCE)])
    finest = data[0] if state.get("multiscale") else data
    if error := overwritten(finest):
        raise error
    write_volume(path, Volume(finest, sources.angstroms(state["scale"], state["units"])))
    return [path]


def write_points(
    path: str, data: np.ndarray, state: dict[str, Any], format: str | None = None
) -> list[str]:
    """The points that are shown, with their scores and orientations."""
    if data.shape[1] != 3:
        raise InputError(f"{state['name']} is not 3D; choose points in a tomogram.")
    shown = np.asarray(state["shown"], dtype=bool)
    features = state["features"].reindex(columns=["score", *_QUATERNION]).to_numpy(float)[shown]
    unknown = np.isnan(features[:, 1:]).any(axis=1)
    if unknown.any() and not unknown.all():
        raise InputError(
            f"Some points of {state['name']} have no orientation; remove or refine them."
        )
    oriented = not unknown.any()
    shape, name = state["metadata"].get(sources.TOMOGRAM, (None, ""))
    if shape is None and (layer := sources.likeliest_tomogram(napari.current_viewer())):
        same_grid = np.allclose(layer.scale, state["scale"]) and np.allclose(
            layer.translate, state["translate"]
        )
        shape, name = (
            (tuple(layer.level_shapes[0]), name or layer.name) if same_grid else (None, name)
        )
    picks = Picks(
        data[shown, ::-1],
        Rotation.from_quat(features[:, 1:]) if oriented else Rotation.identity(len(features)),
        features[:, 0],
        sources.angstroms(state["scale"], state["units"]),
        shape,
        name,
        oriented,
        fdr=state["features"].reindex(columns=["fdr"]).to_numpy(float)[shown, 0],
    )
    warn_if_misplaced([picks], state["name"])
    pixel = None
    if format == "relion4":
        from napari_ttm.plugin.widgets.common import dialogs  # Qt

        if (pixel := dialogs.tilt_pixel_size()) is None:
            return []
    write_picks(Path(path), picks, format, tilt_pixel_size=pixel, tomogram=_file_of(picks))
    return [path]


def _file_of(picks: Picks) -> Path | None:
    """The file of the picks' tomogram, if that is open, so that its project places them."""
    viewer = napari.current_viewer()
    for layer in filter(sources.is_input, viewer.layers if viewer else ()):
        with suppress(InputError):
            volume = sources.volume_of(layer, "tomogram")
            if volume.path and volume.shape == picks.tomogram_shape:
                names = layer.name, volume.name, find_metadata(volume.path).name
                if picks.tomogram_name in names and geometry_of_volume(volume):
                    return volume.path
    return None


# These share .star with RELION 5, so each needs an entry in the save dialog.
write_relion4 = partial(write_points, format="relion4")
write_relion3 = partial(write_points, format="relion3")
write_warp = partial(write_points, format="warp")
write_stopgap = partial(write_points, format="stopgap")
