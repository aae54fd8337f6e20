"""The two JSON formats: the cryoET Data Portal's ndjson, and copick."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.names import ExportName, readable, series_name
from napari_ttm.io.picks import listing
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.io.text import read_lines, read_text
from napari_ttm.picks import Picks

_MATRIX = "xyz_rotation_matrix"


@contextmanager
def _parsing(where: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        OverflowError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{where} is not {kind} ({cause}); correct it.") from None


def _location(point: dict[str, Any]) -> list[float]:
    location = [float(point["location"][axis]) for axis in "xyz"]
    if not np.isfinite(location).all():
        raise ValueError("a location is not finite")
    return location


def read_portal(path: Path) -> Listing:
    """Locations are voxels of the annotated tomogram."""
    locations, matrices, oriented = [], [], False
    for number, line in read_lines(path):
        with _parsing(f"{path.name}, line {number},", "a Data Portal point"):
            point = json.loads(line)
            locations.append(_location(point))
            matrices.append(np.array(point.get(_MATRIX, np.eye(3)), float).reshape(3, 3))
            oriented |= _MATRIX in point
    rotations = listing.from_matrices(path, np.array(matrices)) if oriented else None
    return Listing(np.reshape(locations, (-1, 3)), "voxels", rotations)


def write_portal(lists: Sequence[Picks], _: Extras) -> str:
    """The format has no place for scores."""
    picks, lines = lists[0], []
    for position, matrix in zip(
        picks.positions.tolist(), picks.rotations.as_matrix(), strict=True
    ):
        point = {"type": "point", "location": dict(zip("xyz", position, strict=True))}
        if picks.oriented:
            point |= {"type": "orientedPoint", _MATRIX: matrix.tolist()}
        lines.append(json.dumps(point) + "\n")
    return "".join(lines)


def read_copick(path: Path) -> Listing:
    """A transform's translation adds to the location."""
    with _parsing(path.name, "a copick picks file"):
        content = json.loads(read_text(path))
        points = content["points"] or []
        transforms = np.array([p.get("transformation_") or np.eye(4) for p in points], float)
        transforms = transforms.reshape(len(points), 4, 4)
        locations = np.reshape([_location(point) for point in points], (-1, 3))
        turned = not np.allclose(transforms[:, :3, :3], np.eye(3))
        oriented = turned and content.get("trust_orientation") is not False
        spacing = float(content.get("voxel_spacing") or np.nan)
        return Listing(
            locations + transforms[:, :3, 3],
            1.0 if content.get("unit", "angstrom") == "angstrom" else None,
            listing.from_matrices(path, transforms[:, :3, :3]) if oriented else None,
            np.array([point.get("score") for point in points], dtype=float),
            [ExportName(content.get("run_name") or "")] * len(points),
            origin="first voxel",
            voxel_sizes=np.full(len(points), spacing),
            kinds=[str(content.get("pickable_object_name") or "")] * len(points),
        )


def copick_word(name: str) -> str:
    """A name as copick allows it for an object."""
    return re.sub(r"[^\w.]+|_", "-", name)


def copick_fields(path: Path, kind: str) -> list[str]:
    """User, session and object. A file named <user>_<session>_<object>.json has all three."""
    stem = readable(path.stem)
    if stem.count("_") == 2:
        return stem.split("_")
    return ["napari-ttm", "0", copick_word(kind or stem)]


def write_copick(lists: Sequence[Picks], extras: Extras) -> str:
    """The picks of one kind."""
    picks = lists[0]
    kind, geometry = picks.kinds[0] if len(picks) else "", extras.geometry(picks)
    named = copick_fields(extras.path, extras.objects.get(kind, kind))
    transforms = np.tile(np.eye(4), (len(picks), 1, 1))
    transforms[:, :3, :3] = picks.rotations.as_matrix()
    locations = geometry.to_angstroms(picks.positions, "first voxel")
    points = (
        {
            "location": dict(zip("xyz", location.tolist(), strict=True)),
            "transformation_": transform.tolist(),
            "instance_id": 0,
        }
        | ({"score": score} if np.isfinite(score) else {})
        for location, transform, score in zip(locations, transforms, picks.scores, strict=True)
    )
    content = dict(zip(("user_id", "session_id", "pickable_object_name"), named, strict=True))
    head = json.dumps(
        {
            **content,
            "run_name": series_name(picks.tomogram_name) or None,
            "voxel_spacing": geometry.voxel_size,
            "unit": "angstrom",
            "trust_orientation": picks.oriented,
        }
    )
    # A point at a time, since as objects they take ten times the room of their text.
    return f'{head[:-1]}, "points": [{", ".join(map(json.dumps, points))}]}}'
