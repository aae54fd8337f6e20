"""Every modal dialog of the plugin. Each returns None when the user backs out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog, QMessageBox

from napari_ttm.descriptions import number_or_word
from napari_ttm.errors import InputError
from napari_ttm.io.picks import list_kinds, list_tomograms, read_picks_for
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume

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


def save_first(title: str) -> bool | None:
    """Whether to save a work's decisions before they are dropped."""
    buttons = QMessageBox.StandardButton
    box = QMessageBox(
        QMessageBox.Icon.Warning,
        _TITLE,
        "Some decisions are not saved.",
        buttons.Save | buttons.Discard | buttons.Cancel,
        QApplication.activeWindow(),
    )
    box.setInformativeText(f"Save the session of {title.replace('<', '‹')} first?")
    box.exec()
    return {buttons.Save: True, buttons.Discard: False}.get(
        box.standardButton(box.clickedButton())
    )


def read_one_kind(path: Path, tomogram: Volume) -> Picks | None:
    """As `read_picks_asking`; of several kinds of particle, the user chooses."""
    kinds = list_kinds(path)
    kind = _ALL if len(kinds) < 2 else answer(f"Which kind in {path.name}?", [_ALL, *kinds])
    if kind is None:
        return None
    return read_picks_asking(path, tomogram, None if kind == _ALL else kind)


def read_picks_asking(
    path: Path, tomogram: Volume | None, kind: str | None = None
) -> Picks | None:
    """Read picks for a tomogram, and ask for whatever the file does not say."""
    facts: dict[str, Any] = {"kind": kind}
    if tomogram is not None:
        facts |= {"voxel_size": tomogram.voxel_size, "tomogram_shape": tomogram.shape}
    while True:
        try:
            return read_picks_for(path, tomogram.name if tomogram else "", **facts)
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
