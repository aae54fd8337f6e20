"""Everything that the dock can do, without any widget."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import Any

from napari.layers import Image
from psygnal import Signal

from napari_ttm.errors import InputError
from napari_ttm.io.session import Session
from napari_ttm.matching.pipeline import iter_match
from napari_ttm.matching.result import Progress
from napari_ttm.plugin import sources
from napari_ttm.plugin.background import Background, Ticket, allow_full_collections
from napari_ttm.plugin.inputs import Inputs, short_name
from napari_ttm.plugin.layers import WorkLayers
from napari_ttm.plugin.snapping import Snapper
from napari_ttm.plugin.work import Work
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Volume

_SWITCH_INTERVAL = 0.001  # s; the Qt thread waits this long for the GIL, many times a frame


class Workbench:
    """The inputs, and a piece of work for each pair of tomogram and template."""

    works_changed = Signal()
    progressed = Signal(str, float)
    said = Signal(str)
    failed = Signal(InputError)
    finished = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer = getattr(viewer, "__wrapped__", viewer)  # docks get a proxy
        self.inputs = Inputs(self.viewer)
        self.layers: dict[Work, WorkLayers] = {}
        self.work: Work | None = None
        self._keys: dict[tuple[object, ...], Work] = {}
        self._matcher = Background(self._match_failed)
        self.snapper = Snapper(self.said.emit, self.failed.emit)
        self._made = 0
        self.finished.connect(lambda: allow_full_collections(True))
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))

    @property
    def running(self) -> bool:
        """Whether a match is under way."""
        return self._matcher.busy

    def run(self, preview: bool = False) -> None:
        """Match the whole tomogram, or the part in view. While one runs, do nothing."""
        if self.running:
            return
        inputs = self.inputs
        try:
            choice = inputs.choice()
            layer, template_layer = inputs.tomogram, inputs.template
            assert layer is not None and template_layer is not None
            mask = None if inputs.mask is None else sources.mask_of(inputs.mask, layer)
        except InputError as error:
            self.failed.emit(error)
            return
        depth = 1.5 * inputs.built.radius if inputs.built else 24
        region = sources.region_in_view(self.viewer, layer, depth) if preview else None
        inputs.keep_choices()
        for helper in (template_layer, inputs.mask):
            if isinstance(helper, Image):
                helper.visible = False
        sources.put_in_angstroms(self.viewer, layer, choice.voxel_size)

        key: tuple[object, ...] = (layer, template_layer, choice.voxel_size)
        # A preview must not replace a whole match.
        if preview and key in self._keys and self._keys[key].result.complete:
            key += ("preview",)
        shown = None

        def match(ticket: Ticket) -> None:
            import_module("pandas")  # else the first Vectors layer does, on the Qt thread
            built = choice.build()
            with closing(
                iter_match(choice.tomogram, built, choice.settings, mask=mask, region=region)
            ) as reports:
                latest = Progress("Preparing", 0.0)
                for report in reports:
                    # News replaces news, so each carries the last result.
                    latest = report if report.result is not None else latest
                    ticket.report((built, report, latest))

        def show(news: tuple[TensorialTemplate, Progress, Progress]) -> Iterator[None]:
            nonlocal shown
            built, report, latest = news
            self.progressed.emit(report.stage, report.fraction)
            if latest.result is not None and latest is not shown:
                shown = latest
                result = replace(latest.result, complete=latest.result.complete and not preview)
                session = Session(result, built, choice.settings, None, choice.template_name)
                yield from self._show(key, layer, choice.tomogram, session, latest.updated)

        allow_full_collections(False)
        self._matcher.start(match, lambda _: self.finished.emit(), show)
        self.progressed.emit("Preparing", 0.0)

    def _show(
        self,
        key: tuple[object, ...],
        layer: Image,
        tomogram: Volume,
        news: Session,
        updated: Region | None,
    ) -> Iterator[None]:
        """Show a new or a growing result, in short steps."""
        if key not in self._keys:
            work = self._keys[key] = self._new_work(tomogram, news, layer)
            yield from self.layers[work].appear(updated)
            self.select(work)
            return
        work = self._keys[key]
        layers = self.layers[work]
        if work.result.frobenius is not news.result.frobenius:  # a new run
            layers.restore()
            self.select(work)

        def take_result() -> None:
            before = work.template
            work.take_result(tomogram, news.template, news.result)
            self.snapper.refit_if_changed(work, before)

        yield from layers.grow(take_result, updated)

    def add_work(self, tomogram: Volume, session: Session, layer: Image) -> Work:
        """Show a result on the tomogram's layer, and make it the current work."""
        work = self._new_work(tomogram, session, layer)
        for _ in self.layers[work].appear(None):
            pass
        self.select(work)
        return work

    def _new_work(self, tomogram: Volume, session: Session, layer: Image) -> Work:
        title = short_name(session.template_name)
        if any(layers.tomogram is not layer for layers in self.layers.values()):
            title += f" in {layer.name}"
        if any(work.title == title for work in self.layers):
            title += f" ({self._made + 1})"
        work = Work(tomogram, session, title)
        layers = self.layers[work] = WorkLayers(self.viewer, work, layer, self._made)
        self._made += 1
        layers.editor.point_put.connect(
            lambda positions, old: self.snapper.place_points(work, positions, old)
        )
        return work

    def adopt(self, work: Work, layer: Image, template_layer: Image) -> None:
        """Make a reopened work the one that the next run on these layers updates."""
        self._keys[layer, template_layer, work.tomogram.voxel_size] = work

    def remove_work(self, work: Work) -> None:
        """Forget a work, and remove its layers."""
        self.cancel()
        self.snapper.cancel()
        self.layers.pop(work).close(remove=True)
        self._keys = {key: other for key, other in self._keys.items() if other is not work}
        self.select(next(reversed(self.layers), None))

    def select(self, work: Work | None) -> None:
        """Choose the work that the pages show."""
        self.work = work
        self.works_changed.emit()

    def cancel(self) -> None:
        """Stop the match; the blocks that are done stay."""
        if self.running:
            self._matcher.wind_up()
            self.finished.emit()
            self.said.emit("Cancelled. What was found so far is kept.")

    def close(self) -> None:
        """Stop all work and let go of the viewer. The layers stay."""
        allow_full_collections(True)
        self._matcher.cancel()
        self.snapper.cancel()
        self.inputs.close()
        for layers in self.layers.values():
            layers.close(remove=False)

    def _match_failed(self, error: InputError) -> None:
        self.finished.emit()
        self.failed.emit(error)
