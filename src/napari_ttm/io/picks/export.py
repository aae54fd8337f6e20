"""The files that picks become in a format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError, warn
from napari_ttm.io.atomic import atomic_write, make_folder
from napari_ttm.io.names import distinct_series_names, on_disk
from napari_ttm.io.picks import numbering, points_json
from napari_ttm.io.picks.formats import PICK_FORMATS, PickFormat, pick_format
from napari_ttm.io.picks.listing import Extras
from napari_ttm.picks import Picks


@dataclass(frozen=True)
class Export:
    """The content of each pick file, and the numbers that stand for names in it."""

    files: dict[Path, bytes]
    legend: numbering.Legend
    is_tree: bool = False
    is_rounded: bool = False  # whether Warp's fractions are of a volume whose size is a guess

    def write(self) -> None:
        """Write each file atomically, with its legend beside it."""
        for path, content in self.files.items():
            if self.is_tree:
                make_folder(path.parent)
            with atomic_write(path) as temporary:
                temporary.write_bytes(content)
            if self.legend:
                with atomic_write(numbering.legend_path(path)) as temporary:
                    temporary.write_bytes(numbering.encode_legend(self.legend))
            else:
                numbering.legend_path(path).unlink(missing_ok=True)
        if self.is_rounded:
            warn(
                "Warp's settings were not found above the tomogram, so its volume is taken to "
                "be a whole number of voxels, and picks may be up to one voxel off in Warp; "
                "the format warp-voxels, for --coords_angpix, is exact without them."
            )


def is_copick_folder(path: Path, format: str | None) -> bool:
    """Whether picks are to go into copick's tree of folders under `path`."""
    return (format or "").lower() == "copick" and (path.is_dir() or not path.suffix)


def encode_picks(extras: Extras, picks: Picks | Sequence[Picks], format: str | None) -> Export:
    """What `write_picks` would write."""
    lists = [picks] if isinstance(picks, Picks) else list(picks)
    entry = pick_format(extras.path, format)
    lists = [_upright(each, extras, entry) for each in lists]
    if len(extras.kinds) == 1:  # the picks of a lone template carry no kind
        if entry is PICK_FORMATS["copick"]:
            lists = [
                replace(p, kinds=np.where(p.kinds == "", extras.kinds[0], p.kinds))
                for p in lists
            ]
        else:
            extras = replace(extras, kinds=())
    if is_copick_folder(extras.path, format):
        return Export(_copick_tree(lists, extras), [], is_tree=True)
    if not lists or (len(lists) > 1 and not entry.merges):
        other = ", or name a folder" if entry is PICK_FORMATS["copick"] else ""
        raise InputError(
            f"A {entry.title} file cannot hold {len(lists)} tomograms; write one a "
            f"file{other}.",
            "format",
        )
    classes = numbering.class_numbers(lists, extras.kinds)
    if entry is PICK_FORMATS["copick"] and len(classes) > 1:
        return Export(_copick_objects(lists[0], extras), [])
    if len(classes) > 1 and not entry.has_kinds:
        warn(
            f"The {entry.title} format has no kinds, so {extras.path.name} mixes "
            f"{len(classes)}; convert a CSV with --kind to keep them apart."
        )
    content = entry.write(lists, extras)
    return Export(
        {extras.path: content.encode() if isinstance(content, str) else content},
        _legend(entry, lists, classes),
        is_rounded=entry is PICK_FORMATS["warp"]
        and not all(extras.geometry(p).extent for p in lists),
    )


def _upright(picks: Picks, extras: Extras, entry: PickFormat) -> Picks:
    geometry = extras.geometry(picks)
    if geometry.layout != "xyz" and entry.crops:
        warn(
            f"The {entry.title} picks count the voxels of the upright tomogram, which its file "
            "is not; use them with an upright copy, which 'napari-ttm convert TOMOGRAM "
            "upright.mrc' writes."
        )
    return geometry.upright(picks) if geometry.as_stored else picks


def _legend(
    entry: PickFormat, lists: Sequence[Picks], classes: dict[str, int]
) -> numbering.Legend:
    rows = numbering.tomogram_legend(lists) + [("kind", n, kind) for kind, n in classes.items()]
    return [row for row in rows if row[0] in entry.numbered and row[2] not in ("", str(row[1]))]


def _copick_objects(picks: Picks, extras: Extras) -> dict[Path, bytes]:
    """A copick file holds one kind, so each gets its own, beside `extras.path`."""
    user, session, default = points_json.copick_fields(extras.path, "")
    files = {}
    for kind in numbering.class_numbers([picks], extras.kinds) or [""]:
        name = points_json.copick_word(extras.objects.get(kind, kind)) or default
        path = extras.path.with_name(on_disk(f"{user}_{session}_{name}.json"))
        if path in files:
            raise InputError(f"Two kinds would both be called {name} in copick; rename one.")
        own = picks[picks.kinds == kind]
        files[path] = points_json.write_copick([own], replace(extras, path=path)).encode()
    return files


def _copick_tree(lists: Sequence[Picks], extras: Extras) -> dict[Path, bytes]:
    files: dict[Path, bytes] = {}
    runs = distinct_series_names([picks.tomogram_name for picks in lists])
    for picks, run in zip(lists, runs, strict=True):
        if not run.strip(".") or set(run) & set("/\\\0"):
            raise InputError(f"{run!r} cannot be a copick run; rename the tomogram.", "name")
        folder = extras.path / "ExperimentRuns" / on_disk(run) / "Picks"
        own = replace(
            extras, path=folder / "particle.json", geometries={run: extras.geometry(picks)}
        )
        files |= _copick_objects(replace(picks, tomogram_name=run), own)
    return files
