"""A mask or a segmentation, small enough to keep in a session."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_ttm.errors import held_warnings
from napari_ttm.io.archive import Record
from napari_ttm.masking import mask_level
from napari_ttm.volume import Region, Shape, Volume


@dataclass(frozen=True)
class PackedMask:
    """A lazy zyx array that is `label` where a search may go, and 0 elsewhere.

    Two are equal if their voxels are.

    Attributes
    ----------
    planes : for each z, the plane's bits, deflated.
    name : what the user calls it.
    file : where it was read from; "" if it was drawn.
    """

    shape: Shape
    planes: tuple[bytes, ...] = field(repr=False)
    label: int = 1
    name: str = field(default="", compare=False)
    file: str = field(default="", compare=False)

    @classmethod
    def of(
        cls,
        volume: Volume,
        label: int | None = None,
        name: str = "",
        checkpoint: Callable[[], None] = lambda: None,
    ) -> PackedMask:
        """The voxels that have `label`, or else those that a match takes to be inside."""
        if isinstance(volume.data, cls) and label in (None, volume.data.label):
            return volume.data
        level, planes = mask_level(volume) if label is None else 0, []
        for z in range(volume.shape[0]):
            checkpoint()
            plane = np.asarray(volume.data[z : z + 1])
            inside = plane > level if label is None else plane == label
            planes.append(_pack(inside))
        file = str(volume.path.absolute()) if volume.path else ""
        return cls(volume.shape, tuple(planes), int(label or 1), name or volume.name, file)

    def within(self, region: Region) -> PackedMask:
        """Its part in a box."""
        box = np.zeros(self.shape[1:], dtype=bool)
        box[region[1:]] = True
        kept = range(self.shape[0])[region[0]]
        planes = (_pack(self._plane(z) & box & (z in kept)) for z in range(self.shape[0]))
        return replace(self, planes=tuple(planes), file="")

    @property
    def dtype(self) -> np.dtype:
        """The smallest that holds the label."""
        return np.min_scalar_type(self.label)

    def __getitem__(self, key: Any) -> np.ndarray:
        z, *rest = key if isinstance(key, tuple) else (key,)
        if not isinstance(z, slice):
            return self._plane(z)[tuple(rest)] * self.dtype.type(self.label)
        return np.array([self[(at, *rest)] for at in range(self.shape[0])[z]], self.dtype)

    def _plane(self, z: int) -> np.ndarray:
        count = self.shape[1] * self.shape[2]
        bits = zlib.decompressobj().decompress(self.planes[z], count // 8 + 1)
        return np.unpackbits(np.frombuffer(bits, np.uint8))[:count].reshape(self.shape[1:])

    def to_record(self) -> Record:
        """For a file."""
        values = {"label": self.label, "name": self.name, "file": self.file}
        arrays = {
            "planes": np.frombuffer(b"".join(self.planes), np.uint8),
            "ends": np.cumsum([len(plane) for plane in self.planes]),
        }
        return values | {"shape": self.shape}, arrays

    @classmethod
    def from_record(cls, record: Record) -> PackedMask:
        """The inverse of `to_record`; raises ValueError on a record that is amiss."""
        values, arrays = record
        nz, ny, nx = values["shape"]
        planes = tuple(part.tobytes() for part in np.split(arrays["planes"], arrays["ends"]))
        if len(planes) != nz + 1:
            raise ValueError("a mask lacks planes")
        return cls((nz, ny, nx), planes[:-1], values["label"], values["name"], values["file"])


def pack_limits(
    shape: Shape,
    label: int | None,
    region: Region | None,
    mask: Volume | None = None,
    membranes: Volume | None = None,
) -> dict[str, Any]:
    """Where a finished match searched, as the `mask` and `membranes` of its session."""
    with held_warnings():  # the match warned
        packed = PackedMask.of(mask) if mask else None
        if region is not None:
            everywhere = Volume(np.broadcast_to(True, shape))
            packed = (packed or PackedMask.of(everywhere, 1, "region")).within(region)
        return {"mask": packed, "membranes": membranes and PackedMask.of(membranes, label)}


def _pack(inside: np.ndarray) -> bytes:
    return zlib.compress(np.packbits(inside).tobytes())
