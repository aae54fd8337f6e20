"""A result on disk: its picks, with the settings that made them beside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike, check_writable, make_folder
from napari_ttm.io.geometry import Geometry
from napari_ttm.io.picks.export import Export, encode_picks, is_copick_folder
from napari_ttm.io.picks.listing import Extras
from napari_ttm.io.settings_file import settings_path, write_settings
from napari_ttm.picks import Picks, no_picks
from napari_ttm.settings import Settings


@dataclass(frozen=True)
class ResultFile:
    """Where and how picks are to be written. `Extras` explains the last three."""

    path: Path
    format: str | None = None
    tilt_pixel_size: float | None = None
    kinds: Sequence[str] = ()
    geometries: Mapping[str, Geometry] = field(default_factory=dict)
    objects: Mapping[str, str] = field(default_factory=dict)

    def check(self, inputs: Sequence[PathLike | None], tomograms: int = 1) -> None:
        """Raise now whatever `write` would raise after the long work."""
        nothing = replace(
            no_picks(), voxel_size=1.0, tomogram_shape=(1, 1, 1), tomogram_name="tomogram"
        )
        export = self._encode([nothing] * tomograms, None)
        if export.is_tree:
            make_folder(self.path)
        else:
            for path in export.files:
                check_writable(path, inputs)
        check_writable(self._settings_path())

    def write(
        self,
        picks: Picks | Sequence[Picks],
        settings: Settings | None,
        inputs: Sequence[Path] = (),
    ) -> Export:
        """Write the picks, and any settings.

        A settings file among `inputs` is kept; ours takes another name.
        """
        export = self._encode(picks, settings.tilt_range if settings else None)
        export.write()
        if settings is not None:
            beside = self._settings_path()
            try:
                check_writable(beside, inputs)
            except InputError:
                beside = beside.with_suffix(".used.toml")
            write_settings(beside, settings)
        return export

    def _settings_path(self) -> Path:
        tree = is_copick_folder(self.path, self.format)
        return settings_path(self.path / "merged" if tree else self.path)

    def _encode(
        self, picks: Picks | Sequence[Picks], tilt_range: tuple[float, float] | None
    ) -> Export:
        extras = Extras(
            self.path,
            self.tilt_pixel_size,
            tilt_range,
            self.kinds,
            self.geometries,
            self.objects,
        )
        return encode_picks(extras, picks, self.format)
