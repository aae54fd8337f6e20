"""Save, reopen and export a workbench's work."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path

from napari.layers import Image
from platformdirs import user_data_path

from napari_ttm.errors import InputError
from napari_ttm.io import session as session_file
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import Session, load_session, save_session
from napari_ttm.io.volumes import read_volume
from napari_ttm.plugin import sources
from napari_ttm.plugin.background import Background
from napari_ttm.plugin.inputs import short_name
from napari_ttm.plugin.work import Work
from napari_ttm.plugin.workbench import Workbench
from napari_ttm.volume import Volume


class Keeper:
    """Files go to and from disk on a thread, and the workbench says how it went."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._background = Background(bench.failed.emit)
        self._brought: dict[Work, list[Image]] = {}

    @property
    def busy(self) -> bool:
        """Whether a file is being read or written."""
        return self._background.busy

    def close(self) -> None:
        """A write that has begun still finishes."""
        self._background.cancel()

    def inputs_of(self, work: Work) -> list[Path | None]:
        """The files that nothing may be written over."""
        mask = work.result.settings.template_mask
        return [work.tomogram.path, Path(work.template_name), Path(mask) if mask else None]

    def save(self, work: Work, path: Path, wait: bool = False) -> None:
        """Write a session. With `wait`, at once, and errors are raised."""
        session = work.session()

        def write(_: object = None) -> None:
            check_writable(path, self.inputs_of(work))
            save_session(path, session)

        def written(_: object = None) -> None:
            work.mark_saved(session, path)
            self._bench.said.emit(f"Saved {path.name}.")

        if wait:
            write()
            written()
        else:
            self._bench.said.emit(f"Saving {path.name}…")
            self._background.start(write, written)

    def rescue(self) -> list[Path]:
        """Save unsaved decisions, without their maps, where no one could be asked."""
        paths: list[Path] = []
        for work in self._bench.layers:
            if work.unsaved:
                folder = user_data_path("napari-ttm", ensure_exists=True)
                name = f"rescued-{time.strftime('%Y%m%d-%H%M%S')}-{len(paths) + 1}"
                paths.append(folder / f"{name}{session_file.SUFFIX}")
                session = work.session()
                save_session(
                    paths[-1], replace(session, result=replace(session.result, frobenius=None))
                )
                work.mark_saved(session, None)
        return paths

    def export(self, work: Work, target: ResultFile) -> None:
        """Write exactly the accepted picks, with the settings beside them."""
        picks = work.curation.picks
        target.check(self.inputs_of(work))
        name = picks.tomogram_name or self._bench.layers[work].tomogram.name
        target.write(replace(picks, tomogram_name=name), work.settings)
        self._bench.said.emit(f"Wrote {len(picks)} picks to {target.path.name}.")

    def open(self, path: Path, instead_of: Work | None = None) -> None:
        """Reopen a session, with its tomogram, perhaps in place of another."""

        def show(session: Session) -> None:
            try:
                self._show(path, session, instead_of)
            except InputError as error:
                self._bench.failed.emit(error)

        self._background.start(lambda _: load_session(path), show)

    def _show(self, path: Path, session: Session, instead_of: Work | None) -> None:
        bench, viewer, candidates = (self._bench, self._bench.viewer, session.result.candidates)
        layer = self._find_tomogram(session)
        volume = sources.volume_of(layer, "tomogram") if layer else self._read_tomogram(session)
        volume = replace(volume, voxel_size=candidates.voxel_size)
        if instead_of is not None:
            bench.remove_work(instead_of)
            in_use = [layer, *(layers.tomogram for layers in bench.layers.values())]
            for old in self._brought.pop(instead_of, []):
                if old in viewer.layers and old not in in_use:
                    viewer.layers.remove(old)
        brought = []
        if layer is None:
            data, options, _ = sources.image_data(volume, volume.name, str(volume.path))
            layer = viewer.add_image(data, **options)
            brought.append(layer)
        template = session.template
        data, options, _ = sources.image_data(
            Volume(template.density, template.voxel_size),
            short_name(session.template_name) or "template",
            session.template_name,
            template,
        )
        brought.append(viewer.add_image(data, **options, visible=False))
        sources.put_in_angstroms(viewer, layer, template.voxel_size)
        work = bench.add_work(volume, session, layer)
        work.mark_saved(work.session(), path)
        self._brought[work] = brought
        bench.adopt(work, layer, brought[-1])
        bench.inputs.choose("tomogram", layer)
        bench.inputs.choose("template", brought[-1])
        bench.inputs.set_settings(replace(work.settings, template_mask=None))
        bench.finished.emit()
        bench.said.emit(f"Opened {path.name}.")

    def _find_tomogram(self, session: Session) -> Image | None:
        """An open layer of the session's file; or the chosen one, if that file is gone."""
        path, shape = session.tomogram_path, session.result.candidates.tomogram_shape
        for layer in filter(sources.is_input, self._bench.viewer.layers):
            source = layer.metadata.get(sources.SOURCE) or layer.source.path
            same = bool(path and source) and Path(source).resolve() == path
            stand_in = layer is self._bench.inputs.tomogram and not (path and path.exists())
            if (same or stand_in) and tuple(layer.level_shapes[0]) == shape:
                return layer
        return None

    def _read_tomogram(self, session: Session) -> Volume:
        path, candidates = session.tomogram_path, session.result.candidates
        if path is None or not path.exists():
            raise InputError(
                f"The session's tomogram{f', {path},' if path else ''} is not there; "
                "choose it as the tomogram, then open the session again."
            )
        volume = read_volume(path, candidates.voxel_size)
        if volume.shape != candidates.tomogram_shape:
            raise InputError(
                f"{path.name} has changed size since the match; restore it, or match again."
            )
        return volume


def neighbour(path: Path, by: int) -> Path | None:
    """The next (1) or previous (−1) session in the same folder, by name."""
    sessions = sorted(path.parent.glob(f"*{session_file.SUFFIX}"))
    index = sessions.index(path) + by if path in sessions else -1
    return sessions[index] if 0 <= index < len(sessions) else None
