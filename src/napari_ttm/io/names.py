"""What other programs call a tomogram or a template, and the numbers that stand for them."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from napari_ttm.volume import name_of, zarr_root

_FILE = re.compile(r"\.((mrcs?|rec|map|st|ali|ccp4|em|tiff?|zarr)(\.gz|\.bz2)?)$", re.I)
_WARP = re.compile(r"(.+?)(_\d+\.\d+Apx|\.tomostar$)")
_ADDED = re.compile(
    r"([_.-](half[12]|evn|even|odd|2nd|3rd|vol|full|rec|bin\d+|\d+(\.\d+)?Apx"
    r"|wbp|sirt|sart|denoised|deconv))+$",
    re.I,
)
_SCALE = re.compile(r"bin_?\d+|half[12]|\d+(\.\d+)?_?(Apx|A(?![a-z]))", re.I)
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)", re.I)  # of Windows
_LONGEST_PATH = 1024  # characters; the patterns here are slow on longer text
_LONGEST_STEM = 150  # bytes; a name may have 255, and kinds and extensions follow
_LARGEST_NUMBER = 2**24  # motive lists hold float32


class ExportName(str):
    """A name that a user or a project has settled. Exports never shorten it."""

    __slots__ = ()


def tomogram_name(path: Path) -> ExportName:
    """What exports call the tomogram in this file, unless someone says otherwise."""
    return run_name(path) or series_name(readable(name_of(path)))


def run_name(path: Path) -> ExportName | None:
    """The run of a volume in copick's layout, run/VoxelSpacing10.000/wbp.zarr."""
    folder = (zarr_root(path) or path).absolute().parent
    if not re.fullmatch(r"VoxelSpacing[\d.]+", folder.name):
        return None
    run = folder.parent
    if run.name in ("Tomograms", "Reconstructions"):  # the Data Portal's layouts
        run = run.parent
    return ExportName(readable(run.name))


def series_name(name: str) -> ExportName:
    """A name without the folder, extension and tags that reconstruction gave it."""
    if isinstance(name, ExportName):
        return name
    if len(name) > _LONGEST_PATH:
        return ExportName(name)
    if _FILE.search(name) or name.endswith(".tomostar"):
        name = _FILE.sub("", re.split(r"[/\\]", name)[-1])
    if warp := _WARP.match(name):
        return ExportName(warp[1])
    # The stack's own extension may have stayed in the name, as in TS_01.mrc_Vol.mrc.
    return ExportName(_FILE.sub("", _ADDED.sub("", name.removeprefix("rec_"))) or name)


def distinct_series_names(names: Sequence[str]) -> list[ExportName]:
    """`series_name` of each; names that it would merge stay as they are."""
    short = {name: series_name(name) for name in names}
    counts = Counter(short.values())
    return [ExportName(name) if counts[short[name]] > 1 else short[name] for name in names]


def tomogram_numbers(names: Sequence[str]) -> list[int]:
    """The last number of each name if all differ; else the first; else 1, 2, …"""
    found = [
        [
            int(digits)
            for digits in re.findall("[0-9]{1,18}", _SCALE.sub("_", name[:_LONGEST_PATH]))
        ]
        for name in names
    ]
    for place in (-1, 0):
        numbers = [row[place] for row in found if row and row[place] <= _LARGEST_NUMBER]
        if len(set(numbers)) == len(names):
            return numbers
    return list(range(1, len(names) + 1))


def kind_name(template: str) -> str:
    """The kind that a template's picks have: its file's name without extensions."""
    if re.match("(sphere|cylinder):", template, re.I):
        return re.sub("[:,]", "-", template.lower())
    return readable(name_of(Path(template)))


def portable(name: str) -> str:
    """A name that Windows, macOS and Linux all take for a file's stem."""
    safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]|^\.|[. ]$|^$', "_", name)
    if _DEVICE.match(safe):
        safe = f"_{safe}"
    short = safe.encode(errors="surrogateescape")[:_LONGEST_STEM]
    return on_disk(safe if len(short) < _LONGEST_STEM else short.decode(errors="ignore"))


def readable(name: str) -> str:
    """A name from the file system as text, also where the locale is not UTF-8."""
    try:
        return name.encode(errors="surrogateescape").decode()
    except UnicodeError:
        return name


def on_disk(text: str) -> str:
    """Text as a name for the file system; the inverse of `readable`."""
    try:
        os.fsencode(text)
    except UnicodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text
