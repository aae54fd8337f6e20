"""An average of a membrane protein often includes its membrane, which fits any membrane."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_ttm.matching.decision.sheets import best_sheet
from napari_ttm.numerics.grids import box_offsets, soft_step
from napari_ttm.template.build import build_template
from napari_ttm.template.density import outline
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

MEMBRANE_REMOVED = "The template includes a membrane; only the protein outside it was matched."
_HALF_BILAYER = 38.0  # Å
_LEAST_RADIUS = 70.0  # Å; a smaller patch could be a protein's own disc
_EVEN = 0.4  # of a slab's spread lies in its profile: 0.5 for bilayers, 0.25 for proteins
_LEAST_PROTEIN = 0.03  # of the mass; a template with less is meant to find membranes
_POINTS = 3000


def without_membrane(template: TensorialTemplate) -> TensorialTemplate:
    """The template, or what lies outside its bilayer; poses mean the same for both."""
    density = replace(template, density=template.density * template.envelope).about_origin()
    depths = _bilayer_depths(density, template.voxel_size)
    if depths is None:
        return template
    protein = density * (1 - soft_step(np.abs(depths), _HALF_BILAYER - 5, _HALF_BILAYER + 10))
    if np.maximum(protein, 0).sum() < _LEAST_PROTEIN * np.maximum(density, 0).sum():
        return template
    source = Volume(
        protein.astype(np.float32), template.voxel_size, description=MEMBRANE_REMOVED
    )
    return replace(build_template(source, template.voxel_size), mirrored=template.mirrored)


def _bilayer_depths(density: np.ndarray, voxel_size: float) -> np.ndarray | None:
    """Å from the middle of a wide, even slab, for each voxel of a cube; None without one."""
    inside, offsets = outline(density), box_offsets(len(density))
    centre = np.average(offsets[inside], axis=0)
    points = (offsets - centre).astype(np.float32)
    reach = np.percentile(np.linalg.norm(points[inside], axis=1), 95)
    if reach * voxel_size < _LEAST_RADIUS:
        return None
    ball = np.flatnonzero(np.linalg.norm(points, axis=-1) <= reach)
    some = np.random.default_rng(0).permutation(ball)[:_POINTS]
    values = density.ravel()[some] - density.ravel()[some].mean()
    flat = np.ascontiguousarray(points.reshape(-1, 3).T)
    depths = best_sheet(flat, some, values, reach / 2).reshape(density.shape) * voxel_size
    ordered = np.sort(depths[inside])
    held = np.searchsorted(ordered, ordered + 2 * _HALF_BILAYER) - np.arange(len(ordered))
    depths -= np.mean(ordered[held.argmax() :][: held.max()])

    slab = np.abs(depths) < _HALF_BILAYER
    distances = np.linalg.norm(points - points[slab & inside].mean(axis=0), axis=-1)
    radius = np.percentile(distances[slab & inside], 80)
    disc = slab & (distances < radius)
    bins = ((depths[disc] + _HALF_BILAYER) / (0.7 * voxel_size)).astype(np.intp)
    # Medians, since the protein takes up part of the disc.
    profile = np.array(ndimage.median(density[disc], bins, np.arange(bins.max() + 1)))
    spreads = [
        np.mean(np.minimum(np.abs(density[disc] - fit), np.ptp(profile)))
        for fit in (profile[bins], np.median(density[disc]))
    ]
    even = 1 - spreads[0] / max(spreads[1], 1e-9)
    return depths if even > _EVEN and radius * voxel_size > _LEAST_RADIUS else None
