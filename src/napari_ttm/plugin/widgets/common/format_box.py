"""The choice of a format for picks, and of the file to write."""

from __future__ import annotations

from qtpy.QtWidgets import QComboBox

from napari_ttm.io.picks import PICK_FORMATS
from napari_ttm.io.results import ResultFile
from napari_ttm.plugin.widgets.common import dialogs


class FormatBox(QComboBox):
    """With `merging`, it offers only the formats that hold several tomograms."""

    def __init__(self, merging: bool = False) -> None:
        super().__init__()
        self._names = [name for name, f in PICK_FORMATS.items() if f.merges or not merging]
        self.addItems([PICK_FORMATS[name].title for name in self._names])
        self.setToolTip("The program that the picks are for.")

    def ask_for_file(self, stem: str, pixel: float | None = None) -> ResultFile | None:
        """`stem` is the default name; `pixel` is the tilt series' size in Å, if known."""
        name = self._names[self.currentIndex()]
        if name == "relion4" and pixel is None and (pixel := dialogs.tilt_pixel_size()) is None:
            return None
        entry = PICK_FORMATS[name]
        path = dialogs.file_to_save(entry.title, stem + entry.suffixes[0])
        return ResultFile(path, name, pixel) if path else None
