"""A result on disk: its picks, with the settings that made them beside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike, check_writable
from napari_ttm.io.picks import encode_picks, write_picks
from napari_ttm.io.picks.listing import Extras
from napari_ttm.io.settings_file import settings_path, write_settings
from napari_ttm.picks import Picks, no_picks
from napari_ttm.settings import Settings


@dataclass(frozen=True)
class ResultFile:
    """Where and how picks are to be written."""

    path: Path
    format: str | None = None
    tilt_pixel_size: float | None = None

    def check(self, inputs: Sequence[PathLike | None], tomograms: int = 1) -> None:
        """Raise now whatever `write` would raise after the long work."""
        nothing = replace(no_picks(), voxel_size=1.0, tomogram_shape=(1, 1, 1))
        encode_picks(
            Extras(self.path, self.tilt_pixel_size), [nothing] * tomograms, self.format
        )
        check_writable(self.path, inputs)
        check_writable(settings_path(self.path))

    def write(
        self, picks: Picks | Sequence[Picks], settings: Settings, inputs: Sequence[Path] = ()
    ) -> None:
        """Write both files. A settings file among `inputs` is kept; ours takes another name."""
        write_picks(
            self.path,
            picks,
            self.format,
            tilt_pixel_size=self.tilt_pixel_size,
            tilt_range=settings.tilt_range,
        )
        beside = settings_path(self.path)
        try:
            check_writable(beside, inputs)
        except InputError:
            beside = beside.with_suffix(".used.toml")
        write_settings(beside, settings)
