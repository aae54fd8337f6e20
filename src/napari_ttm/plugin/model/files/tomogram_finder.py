"""Find a session's tomogram after files have moved, and never take another for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_ttm.errors import InputError, held_warnings
from napari_ttm.io.fingerprint import fingerprint, was_matched_as_stored
from napari_ttm.io.projects import other_half
from napari_ttm.io.session import Session
from napari_ttm.io.volumes import is_volume_path, read_as_stored, read_tomogram
from napari_ttm.matching.patches import Patches
from napari_ttm.plugin.model.inputs.watched_file import watched
from napari_ttm.volume import Volume

_POSES = 24  # of the best candidates, and of places that are taken at random
_LEAST_Z = 4.0  # by chance, once in 30,000 tomograms


class TomogramFinder:
    """Remembers where tomograms turned up, so that their neighbours need no question."""

    def __init__(self) -> None:
        self._roots: dict[Path, None] = {}

    def find(
        self,
        stored: Session,
        session_path: Path,
        loaded: Sequence[Volume],
        checkpoint: Callable[[], None],
    ) -> Volume | None:
        """One of the `loaded` volumes, or else a file; None if the user must be asked."""
        was, shape = stored.tomogram_path, stored.result.candidates.tomogram_shape
        folders = [volume.path.parent for volume in loaded if volume.path]
        folders += [*self._roots, session_path.parent, session_path.parent.parent]
        at_home = [v for v in loaded if v.path and v.path.resolve() == was]
        files = (_read(path, stored) for path in _places(stored, list(dict.fromkeys(folders))))
        # Without a fingerprint, what lies where the tomogram was is taken to be it.
        if not stored.tomogram_fingerprint and was and was.exists():
            upright = at_home and not was_matched_as_stored(was, "")
            volume = at_home[0] if upright else _read(was, stored)
            return volume if volume and volume.shape == shape else None
        for volumes in (at_home, loaded, files):
            for volume in volumes:
                checkpoint()
                if volume and volume.shape == shape and _is_tomogram_of(volume, stored):
                    self._remember(was, volume)
                    return volume
        return None

    def accept(self, stored: Session, path: Path, loaded: Sequence[Volume]) -> Volume:
        """The file that the user chose. It may be another version, such as a denoised one."""
        same = [v for v in loaded if v.path and v.path.resolve() == path.resolve()]
        volume = same[0] if same else _read_whole(path, stored)
        if volume.shape != stored.result.candidates.tomogram_shape or not (
            fingerprint(volume) == stored.tomogram_fingerprint or holds_picks(volume, stored)
        ):
            raise InputError(
                f"{path.name} is not the tomogram that this session was matched in; open "
                "the session again, and choose that one."
            )
        self._remember(stored.tomogram_path, volume)
        return volume

    def _remember(self, was: Path | None, volume: Volume) -> None:
        """Note the folder, and the top of the tree that moved with the file."""
        if volume.path is None:
            return
        now = volume.path.resolve()
        self._roots[now.parent] = None
        while was and was.name and was.name == now.name:
            was, now = was.parent, now.parent
            self._roots[now] = None


def _places(stored: Session, folders: list[Path]) -> Iterator[Path]:
    """Where it was; the ends of that path in each folder; then files under other names."""
    if was := stored.tomogram_path:
        yield was
        for depth in range(len(was.parts) - 1, 0, -1):
            yield from (folder.joinpath(*was.parts[-depth:]) for folder in folders)
    if stored.tomogram_fingerprint:
        for folder in folders:
            with suppress(OSError):
                for path in sorted(folder.iterdir()):
                    if is_volume_path(path) and (was is None or path.suffix == was.suffix):
                        yield path


def _read_whole(path: Path, stored: Session) -> Volume:
    """With its second half, if it has one; and turned as it was when it was matched."""
    if was_matched_as_stored(path, stored.tomogram_fingerprint):
        return watched(read_as_stored(path, stored.template.voxel_size))
    half = other_half(path)
    return watched(read_tomogram(path, stored.template.voxel_size, half)[0], half)


def _read(path: Path, stored: Session) -> Volume | None:
    with suppress(InputError), held_warnings():
        return _read_whole(path, stored)
    return None


def _is_tomogram_of(volume: Volume, stored: Session) -> bool:
    if stored.tomogram_fingerprint:
        return fingerprint(volume) == stored.tomogram_fingerprint
    was = stored.tomogram_path
    named_alike = not (was and volume.path) or was.name == volume.path.name
    return named_alike and holds_picks(volume, stored)


def holds_picks(volume: Volume, stored: Session) -> bool:
    """Whether the template fits at the best candidates' poses far better than elsewhere.

    A candidate is a best fit even where it is noise, so this holds for any match.
    """
    template, best = stored.template, stored.result.candidates[:_POSES]
    if not len(best):
        return True
    density = template.about_origin() * (-1 if stored.result.contrast == "dark" else 1)
    detail = ndimage.gaussian_filter(density, 0.7) - ndimage.gaussian_filter(density, 2)
    patches = Patches(replace(volume, voxel_size=template.voxel_size), len(density))
    matrices = best.rotations.as_matrix()
    elsewhere = np.random.default_rng(0).uniform(0.2, 0.8, (_POSES, 3)) * volume.shape[::-1]
    here, chance = (
        np.array(
            [
                np.sum(patches.aligned(position, matrices[index % len(best)]) * detail)
                for index, position in enumerate(positions)
            ]
        )
        for positions in (best.positions, elsewhere)
    )
    error = np.sqrt(np.mean(chance**2) / len(here))
    return bool(here.mean() > _LEAST_Z * error)
