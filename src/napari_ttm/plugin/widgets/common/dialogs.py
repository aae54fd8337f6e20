"""Every modal dialog of the plugin. Each returns None when the user backs out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QInputDialog,
    QMessageBox,
    QSpinBox,
)

from napari_ttm.descriptions import number_or_word
from napari_ttm.errors import InputError
from napari_ttm.io.names import tomogram_name
from napari_ttm.io.picks import list_kinds, list_tomograms, read_picks_for
from napari_ttm.io.projects.imaging import geometry_of_volume
from napari_ttm.io.volumes import MRC_SUFFIXES
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume

VOLUME_PATTERNS = " ".join(
    f"*{suffix}" for suffix in (*MRC_SUFFIXES, ".gz", ".bz2", ".em", ".tif", ".tiff")
)
PICK_PATTERNS = "*.csv *.star *.tbl *.em *.ndjson *.json *.mod *.txt *.xyz *.coords *.tsv"
_TITLE = "napari-ttm"
_ALL = "all kinds"
_last_folder = [Path()]


def file_to_open(what: str, patterns: str) -> Path | None:
    """`patterns` is as "*.mrc *.em"."""
    filters = f"{what} ({patterns} {patterns.upper()});;All files (*)"
    return _remember(
        QFileDialog.getOpenFileName(
            QApplication.activeWindow(), f"Open: {what}", str(_last_folder[0]), filters
        )[0]
    )


def folder_to_open(what: str) -> Path | None:
    """A folder that exists."""
    return _remember(
        QFileDialog.getExistingDirectory(
            QApplication.activeWindow(), f"Open: {what}", str(_last_folder[0])
        )
    )


def file_to_save(what: str, suggestion: str | Path) -> Path | None:
    """The suggestion's extension is added to a name that has none."""
    suffix = Path(suggestion).suffix
    dialog = QFileDialog(
        QApplication.activeWindow(),
        f"Save: {what}",
        str(_last_folder[0] / suggestion),
        f"{what} (*{suffix})",
    )
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    return _remember(dialog.selectedFiles()[0] if dialog.exec() else "")


def _remember(name: str) -> Path | None:
    if not name:
        return None
    _last_folder[0] = Path(name).parent
    return Path(name)


def answer(question: str, options: Sequence[str], editable: bool = False) -> str | None:
    """One of `options`, or any text if `editable`."""
    text, accepted = QInputDialog.getItem(
        QApplication.activeWindow(), _TITLE, question, list(options), 0, editable
    )
    return text if accepted else None


def tilt_pixel_size() -> float | None:
    """Å; RELION 4 counts in pixels of the unbinned tilt series."""
    question = "Pixel size of the unbinned tilt series (Å):"
    size, accepted = QInputDialog.getDouble(
        QApplication.activeWindow(), _TITLE, question, 0, 0, 1000, 4
    )
    return size if accepted else None


def confirm(question: str, yes: str) -> bool:
    """Whether the user presses the button called `yes`."""
    box = QMessageBox(
        QMessageBox.Icon.Warning, _TITLE, question, parent=QApplication.activeWindow()
    )
    box.setTextFormat(Qt.TextFormat.PlainText)
    agree = box.addButton(yes, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    return box.clickedButton() == agree


def whole_numbers(title: str, fields: dict[str, tuple[int, int]]) -> list[int] | None:
    """`fields` gives each label's first value and its highest; the lowest is 0."""
    dialog = QDialog(QApplication.activeWindow(), windowTitle=title)
    form, boxes = QFormLayout(dialog), []
    for label, (value, highest) in fields.items():
        boxes.append(QSpinBox(maximum=highest))
        boxes[-1].setValue(value)
        form.addRow(label, boxes[-1])
    standard = QDialogButtonBox.StandardButton
    buttons = QDialogButtonBox(standard.Ok | standard.Cancel)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    form.addRow(buttons)
    return [box.value() for box in boxes] if dialog.exec() else None


def tomogram_of_session(was: str) -> Path | None:
    """Where a session's tomogram is now."""
    question = f"The session's tomogram cannot be found. It was {was or 'not a file'}."
    if not confirm(question, "Find it…"):
        return None
    if ".zarr" in was.lower():
        return folder_to_open(Path(was).name)
    return file_to_open(Path(was).name or "Tomogram", VOLUME_PATTERNS)


def read_one_kind(path: Path, tomogram: Volume | None, name: str | None = None) -> Picks | None:
    """As `read_picks_asking`; of several kinds of particle, the user chooses."""
    kinds = list_kinds(path)
    kind = _ALL if len(kinds) < 2 else answer(f"Which kind in {path.name}?", [_ALL, *kinds])
    if kind is None:
        return None
    return read_picks_asking(path, tomogram, None if kind == _ALL else kind, name)


def read_picks_asking(
    path: Path, tomogram: Volume | None, kind: str | None = None, name: str | None = None
) -> Picks | None:
    """Read picks for a tomogram, and ask for whatever the file does not say.

    `name` is what a file of several tomograms calls this one; by default, as its file has it.
    """
    name = name or (tomogram_name(tomogram.path) if tomogram and tomogram.path else "")
    facts: dict[str, Any] = {"kind": kind}
    if tomogram is not None:
        facts |= {"voxel_size": tomogram.voxel_size, "tomogram_shape": tomogram.shape}
        facts["geometry"] = geometry_of_volume(tomogram)
    while True:
        try:
            return read_picks_for(path, name, **facts)
        except InputError as error:
            if error.field == "tomogram_name":
                reply: Any = answer(f"Which tomogram of {path.name}?", list_tomograms(path))
            elif error.field in ("units", "voxel_size"):
                reply = answer(
                    str(error),
                    ["voxels", "fractions"] if error.field == "units" else [""],
                    editable=True,
                )
            else:
                raise
            if reply is None:
                return None
            facts[error.field] = (
                reply if error.field == "tomogram_name" else number_or_word(reply)
            )
