"""Warp's XML files: one for each tilt series, and the settings of a project."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.text import Table, read_text


def read_xml(path: Path) -> ElementTree.Element:
    """The root. Warp may declare one encoding and write another."""
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path)))
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name} is not whole XML ({error}); copy it again.") from None


def parameter(root: ElementTree.Element, *places: str) -> str:
    """The first value found at places such as "CTF/Voltage"; "" if there is none."""
    for place in places:
        group, _, name = place.rpartition("/")
        found = root.find(f"{group}/Param[@Name='{name}']")
        if found is not None and (value := found.get("Value")):
            return value
    return ""


class WarpSeries:
    """What Warp knows of a tilt series. Tilts that it does not use are left out."""

    def __init__(self, path: Path) -> None:
        self.path, self._root = path, read_xml(path)
        self.is_unselected = self._root.get("UnselectManual", "").lower() == "true"

    def tilts(self) -> np.ndarray:
        """Degrees, with our sign, which is the opposite of Warp's."""
        angles = self._numbers("Angles", self._root.findtext("Angles", "").split())
        return -self._used(angles) - self._numbers(
            "level", [self._root.get("LevelAngleY", "0")]
        )

    def slope(self) -> np.ndarray:
        """(1,) degrees by which Warp turned the volume about x to level it."""
        return self._numbers("LevelAngleX", [self._root.get("LevelAngleX", "0")])

    def extent(self) -> np.ndarray:
        """(3,) xyz Å of the volume. Older files have none, or zeros."""
        cells = self._root.get("VolumeDimensionsAngstrom", "").replace(",", " ").split()
        return self._numbers("VolumeDimensionsAngstrom", cells)

    def pixel_size(self) -> np.ndarray:
        """(1,) Å of an unbinned pixel, or none. The CTF's own may be a binned one."""
        value = parameter(self._root, "OptionsCTF/PixelSize", "CTF/PixelSize")
        return self._numbers("PixelSize", [value] if value else [])

    def per_tilt(self, grid: str, common: str) -> np.ndarray:
        """The values of a grid over the tilts; without a fitted one, the CTF's `common` one."""
        nodes = sorted(
            self._root.findall(f"{grid}/Node"), key=lambda n: n.get("Z", "").zfill(9)
        )
        values = self._numbers(grid, [node.get("Value", "") for node in nodes])
        return self._used(values) if values.any() else self.ctf(common)

    def ctf(self, name: str) -> np.ndarray:
        """One parameter of the CTF, or none."""
        value = parameter(self._root, f"CTF/{name}", f"OptionsCTF/{name}")
        return self._numbers(name, [value] if value else [])

    def _used(self, values: np.ndarray) -> np.ndarray:
        used = [word.lower() != "false" for word in self._root.findtext("UseTilt", "").split()]
        return values[used] if used and len(used) == len(values) else values

    def _numbers(self, name: str, cells: list[str]) -> np.ndarray:
        return numbers(self.path, name, cells)


def numbers(path: Path, name: str, cells: list[str]) -> np.ndarray:
    """The cells of an entry of a file. Warp may write decimal commas."""
    table = Table.of(path, [name.lower()], ((1, [" ".join(cell.split())]) for cell in cells))
    try:
        return table.numbers(name)[:, 0]
    except InputError:
        raise InputError(
            f"{path.name} has something in {name} that is no number; correct it."
        ) from None
