"""A picture of a result, for where there is no viewer."""

from __future__ import annotations

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from napari_ttm.io.atomic import PathLike, atomic_write
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume

_ZOOM = 3


def write_picture(path: PathLike, tomogram: Volume, result: MatchResult, picks: Picks) -> None:
    """A PNG of a slab through the best pick, with its picks, beside the Frobenius map."""
    assert result.frobenius is not None
    reach = result.exclusion_distance / (picks.voxel_size or 1)
    middle = round(picks.positions[0, 2]) if len(picks) else tomogram.shape[0] // 2
    slab = slice(max(middle - 4, 0), middle + 5)
    left = _grey(np.mean(tomogram.data[slab], axis=0)).convert("RGB")
    right = ImageOps.colorize(
        _grey(result.frobenius[slab].max(axis=0)), "black", "yellow", "purple"
    )
    near = picks[np.abs(picks.positions[:, 2] - middle) < reach]
    picture = Image.new("RGB", (2 * left.width, left.height))
    for column, panel in enumerate((left, right)):
        draw = ImageDraw.Draw(panel)
        for position, matrix in zip(near.positions, near.rotations.as_matrix(), strict=True):
            x, y = (position[:2] + 0.5) * _ZOOM
            dx, dy = matrix[:2, 2] * reach * _ZOOM
            draw.circle((x, y), reach * _ZOOM, outline="cyan", width=2)
            draw.line((x, y, x + dx, y + dy), fill="cyan", width=2)
        picture.paste(panel, (column * left.width, 0))
    with atomic_write(path) as temporary:
        picture.save(temporary, format="PNG")


def _grey(values: np.ndarray) -> Image.Image:
    levels = np.interp(values, np.percentile(values, [0.5, 99.8]), [0, 255])
    return Image.fromarray(levels.astype(np.uint8)).resize(
        (values.shape[1] * _ZOOM, values.shape[0] * _ZOOM), Image.Resampling.BICUBIC
    )
