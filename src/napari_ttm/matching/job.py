"""One match: its prepared method, its blocks and what they have found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import fft

from napari_ttm.errors import InputError
from napari_ttm.matching.decision.contrast import SIGNS, decide_contrast
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.threshold import check_hand, suggest_threshold
from napari_ttm.matching.field.frobenius import full_size_map
from napari_ttm.matching.field.tensor_field import Field
from napari_ttm.matching.full import FullMethod
from napari_ttm.matching.notes import method_notes
from napari_ttm.matching.paper.method import PaperMethod
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.resources import usable_cores, usable_memory
from napari_ttm.matching.result import MatchResult
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.tomogram.blocks import Block, plan_blocks, to_binned, to_file
from napari_ttm.settings import Settings
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Volume

_BLOCK_BYTES = 400 * 2**20  # for each thread, where there is room; more gains little
_SAME_PARTICLE = 2.0  # working voxels


def at_one_scale(
    tomogram: Volume, template: Volume | TensorialTemplate, settings: Settings
) -> tuple[Volume, TensorialTemplate]:
    """The tomogram with its voxel size settled, and the template built for it."""
    voxel_size = settings.voxel_size or tomogram.voxel_size
    if voxel_size is None:
        raise InputError("The tomogram's voxel size is unknown; give it in Å.", "voxel_size")
    built = build_template(template, voxel_size, settings)
    if settings.template_mask is not None and built.source_mask is None:
        raise InputError(
            "A match reads no files, so the template mask was not applied; load the "
            "template with load_template, or pass the mask to build_template.",
            "template_mask",
        )
    return replace(tomogram, voxel_size=voxel_size), built


class Job:
    """Making one prepares the match; `scan` then runs on many threads."""

    def __init__(
        self,
        tomogram: Volume,
        template: Volume | TensorialTemplate,
        settings: Settings,
        area: SearchArea,
        frobenius: bool,
    ) -> None:
        self.tomogram, self.template = at_one_scale(tomogram, template, settings)
        self.settings, self.area = settings, area
        kind = FullMethod if settings.method == "full" else PaperMethod
        self.method = kind(self.tomogram, self.template, settings)
        self.notes = method_notes(self.template, settings, self.method.reader.binning)
        self.map = np.zeros(tomogram.shape, dtype=np.float32) if frobenius else None
        self._plan()
        self.contrast: Literal["dark", "bright"] = (
            "dark" if settings.contrast == "auto" else settings.contrast
        )

    def last_preparations(self) -> list[Callable[[Callable[[], None]], object]]:
        """Independent steps that must precede `scan`; each takes a checkpoint."""
        return [self._settle_contrast, lambda _: self.method.kernels(self.blocks[0].shape)]

    def _settle_contrast(self, checkpoint: Callable[[], None]) -> None:
        if self.settings.contrast != "auto":
            return
        judge = self.method
        if not isinstance(judge, FullMethod):
            quick = replace(self.settings, exact=False)
            judge = FullMethod(self.tomogram, self.template, quick)
        self.contrast, reason = decide_contrast(judge, self.area, checkpoint)
        self.notes.insert(0, reason)

    def _plan(self) -> None:
        """Blocks do not depend on `threads`, so neither do the results."""
        method, settings = self.method, self.settings
        binning, cores = method.reader.binning, usable_cores()
        kernel_count = sum((2 * m.degree + 1) * len(m.energies) for m in method.modes)
        voxel_bytes = 14 + (36 + kernel_count) / method.step**3
        memory = 0.6 * usable_memory()
        self.blocks = plan_blocks(
            to_binned(self.area.bounds, binning),
            method.reader.shape,
            method.halo,
            min(_BLOCK_BYTES, memory / cores) / voxel_bytes,
            settings.block_size and max(settings.block_size // binning, 8),
        )
        threads = settings.threads or cores
        fitting = int(memory / (voxel_bytes * np.prod(self.blocks[0].shape)))
        self.block_threads = max(min(threads, len(self.blocks), fitting), 1)
        self._fft_threads = max(threads // self.block_threads, 1)

    def box(self, block: Block) -> Region:
        """The voxels of the file that a block answers for."""
        box = to_file(block.core, self.method.reader.binning)
        z, y, x = (
            slice(part.start, min(part.stop, length))
            for part, length in zip(box, self.tomogram.shape, strict=True)
        )
        return z, y, x

    def scan(self, block: Block, checkpoint: Callable[[], None]) -> Poses:
        """Fill a block's part of the map, and return what it holds."""
        method, box = self.method, self.box(block)
        part = self.area.part(box, 8 * method.reader.binning)
        if part.is_empty:
            return Poses.of([])

        def show(field: Field, whole: np.ndarray) -> None:
            part.paste(full_size_map(field, block, method.reader, method.step), box, whole)

        shown = None if self.map is None else partial(show, whole=self.map)
        with fft.set_workers(self._fft_threads):
            return method.scan(block, part, SIGNS[self.contrast], checkpoint, shown)

    def result(self, found: Poses, complete: bool) -> MatchResult:
        """The result for poses that are sorted best first."""
        method = self.method
        binning = method.reader.binning
        distinct = found[exclude(found.centres, self.template.exclusion_radius)]
        found = found[exclude(found.centres, _SAME_PARTICLE * binning)]
        ceiling = method.noise.ceiling(float(np.prod(method.reader.shape)))
        notes = list(self.notes)
        if method.reader.met_non_finite:
            notes.append(
                "Warning: the tomogram has NaN or infinite voxels; they were taken as "
                "background."
            )
        full = isinstance(method, FullMethod)
        return MatchResult(
            candidates=found.to_picks(method.template.offset * binning, self.tomogram),
            frobenius=self.map,
            suggested_threshold=suggest_threshold(
                distinct.scores, distinct.mirror_scores, ceiling, method.chirality
            ),
            exclusion_distance=self.template.exclusion_radius * self.template.voxel_size,
            contrast=self.contrast,
            settings=self.settings,
            hand=check_hand(distinct.scores, distinct.mirror_scores, ceiling) if full else None,
            notes=tuple(notes),
            complete=complete,
        )
