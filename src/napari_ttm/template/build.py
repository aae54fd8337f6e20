"""Build the tensorial template from a density as users have it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError, warn
from napari_ttm.numerics.grids import box_distances
from napari_ttm.settings import Settings
from napari_ttm.template import masks
from napari_ttm.template.density import (
    SURVEY_SIZE,
    Rescaled,
    bright_on_zero,
    centre_of_mass,
    extremes,
    outline,
    resample,
)
from napari_ttm.template.symmetry import find_symmetry, symmetrise
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

MAX_TEMPLATE_VOXELS = 640**3
MAX_RADIUS = 128
"""Of the mask, in voxels of the tomogram."""
_MIN_EXTENT = 1.5  # voxels of the tomogram
_COPIED_VOXELS = 2**22  # larger templates stay where they are, as a rule on disk


def build_template(
    template: Volume | TensorialTemplate,
    voxel_size: float,
    settings: Settings | None = None,
    mask: Volume | None = None,
) -> TensorialTemplate:
    """Prepare a template for tomograms with voxels of `voxel_size` Å.

    The density may have any voxel size, box, position, sign and background. Of
    `settings`, `template_voxel_size`, `mask_radius`, `mirror` and `symmetry` apply.
    `mask` has the template's shape. A template that is already built keeps its own
    choices where `settings` makes none, and is built again only if something differs.
    """
    settings = settings or Settings()
    if not 0 < voxel_size < np.inf:
        raise InputError(
            f"The voxel size is {voxel_size}; give a positive number of Å.", "voxel_size"
        )
    if isinstance(template, TensorialTemplate):
        return _rebuild(template, voxel_size, settings, mask)
    source_size = _source_size(template, settings)
    check_template_shape(template.shape)
    source = _kept(template, source_size)
    mask = mask and _kept(mask, source_size)
    step = voxel_size / source_size
    return _build(source, mask, voxel_size, 1 if abs(step - 1) < 1e-3 else step, settings)


def check_template_shape(shape: tuple[int, ...]) -> None:
    """Refuse a template, or its mask, that is too large to build."""
    if np.prod(shape, dtype=float) > MAX_TEMPLATE_VOXELS:
        raise InputError(
            f"The template has shape {shape}, more than 640³ voxels; crop or bin it, and "
            "check that it is not the tomogram.",
            "template",
        )


def check_particle_size(extent: float, voxel_size: float) -> None:
    """Refuse a particle by its reach from its centre, in voxels of `voxel_size` Å."""
    if not _MIN_EXTENT <= extent <= MAX_RADIUS:
        raise InputError(
            f"The particle would be {2 * extent:.1f} voxels of {voxel_size:g} Å across, "
            f"outside the range {2 * _MIN_EXTENT:.0f} to {2 * MAX_RADIUS}; check both "
            "voxel sizes, or use a tomogram with another binning.",
            "template_voxel_size",
        )


def _kept(volume: Volume, voxel_size: float) -> Volume:
    large = np.prod(volume.shape, dtype=float) > _COPIED_VOXELS
    data = volume.data if large else np.array(volume.data[:, :, :])
    return replace(volume, data=data, voxel_size=voxel_size)


def _source_size(template: Volume, settings: Settings) -> float:
    """Files without headers, such as EM, tend to come in pairs on one grid."""
    if known := settings.template_voxel_size or template.voxel_size:
        return known
    if settings.voxel_size is None:
        raise InputError(
            "The template's voxel size is unknown; give it in Å.", "template_voxel_size"
        )
    warn(
        f"The template's voxel size is unknown, so it was taken as the {settings.voxel_size:g} "
        "Å given for the tomogram; give the template's own if it differs."
    )
    return settings.voxel_size


def _rebuild(
    built: TensorialTemplate, voxel_size: float, settings: Settings, mask: Volume | None
) -> TensorialTemplate:
    had = Settings(
        template_voxel_size=built.source.voxel_size,
        mask_radius=built.requested_radius,
        mirror=built.mirrored,
        symmetry=built.symmetry,
    )
    wanted = replace(
        had,
        template_voxel_size=settings.template_voxel_size or had.template_voxel_size,
        mask_radius=settings.mask_radius or had.mask_radius,
        mirror=settings.mirror or had.mirror,
        symmetry=had.symmetry if settings.symmetry == "C1" else settings.symmetry,
    )
    if mask is None and wanted == had and abs(voxel_size / built.voxel_size - 1) < 1e-4:
        return built
    return build_template(built.source, voxel_size, wanted, mask or built.source_mask)


def _mask_weights(mask: Volume, source: Volume) -> Rescaled:
    """From 0 to 1. A background that is not 0, as in IMOD's signed bytes, is taken off."""
    if mask.shape != source.shape:
        raise InputError(
            f"The template mask has shape {mask.shape} and the template "
            f"{source.shape}; give a mask on the template's grid.",
            "template_mask",
        )
    low, high = extremes(mask.data)
    zero = 0.0 if low <= 0 <= high or low == high else low
    if high <= zero:
        raise InputError(
            "The template mask is empty; give one that is positive on the particle.",
            "template_mask",
        )
    return Rescaled(mask.data, zero, 1 / (high - zero), least=0)


def _build(
    source: Volume, mask: Volume | None, voxel_size: float, step: float, settings: Settings
) -> TensorialTemplate:
    """`step` is one voxel of the tomogram, in voxels of the source."""
    whole = bright_on_zero(source.data)
    weights = None if mask is None else _mask_weights(mask, source)
    origin = np.array(source.shape[::-1]) // 2.0
    if settings.mirror:
        whole = replace(whole, flipped=True)
        weights = None if weights is None else replace(weights, flipped=True)
        origin[2] = source.shape[0] - 1 - origin[2]

    symmetric = settings.symmetry != "C1"
    centre, extent = _locate(whole, weights, origin, step, symmetric)
    if settings.mask_radius is None and step > 1 and extent < 2 * _MIN_EXTENT * step:
        # On the tomogram's grid, blur makes even a point about three voxels wide.
        check_particle_size(_locate(whole, weights, origin, 1, False)[1] / step, voxel_size)
    radius = _mask_radius(extent / step, voxel_size, settings.mask_radius)
    size = masks.box_size(radius)
    density = resample(whole, centre, step, size)
    envelope = masks.spherical_mask(size, radius)
    if np.ptp(density[envelope > 0.5]) < 1e-3:
        raise InputError(
            "The template is constant under its mask; widen the mask.", "mask_radius"
        )
    group = Rotation.identity(1)
    if symmetric:
        group = find_symmetry(density, radius, settings.symmetry)
        density = symmetrise(density, group)
    if weights is not None:
        envelope *= np.clip(resample(weights, centre, step, size), 0, 1)
    elif settings.mask_radius is None:
        envelope *= masks.shaped_mask(outline(density))
    return TensorialTemplate(
        density=density,
        envelope=envelope,
        voxel_size=float(voxel_size),
        radius=radius,
        offset=(centre - origin) / step,
        symmetry=settings.symmetry,
        symmetry_rotations=group,
        mirrored=settings.mirror,
        source=source,
        source_mask=mask,
        requested_radius=settings.mask_radius,
    )


def _locate(
    density: Rescaled,
    weights: Rescaled | None,
    origin: np.ndarray,
    step: float,
    symmetric: bool,
) -> tuple[np.ndarray, float]:
    """The xyz point to turn the particle about, and its reach from there, in voxels."""
    coarseness = max(step, 1.0, max(density.shape) / SURVEY_SIZE)
    size = 2 * int(max(density.shape) / coarseness / 2 + 2) + 1
    small = resample(density, origin, coarseness, size)
    if weights is None:
        inside = outline(small)
        mass = np.maximum(small, 0) * masks.shaped_mask(inside)
    else:
        mass = np.maximum(resample(weights, origin, coarseness, size), 0)
        inside = mass >= 0.5 * mass.max()
    shift = centre_of_mass(mass) - size // 2
    if not symmetric:
        # Whole voxels need no interpolation, and keep the paper's positions whole.
        near = np.linalg.norm(shift) <= max(0.1 * box_distances(size)[inside].max(), 1.5)
        shift = np.zeros(3) if near else shift.round()
    points = np.argwhere(inside)[:, ::-1] - size // 2 - shift
    extent = np.percentile(np.linalg.norm(points, axis=1), 99.5)
    return origin + shift * coarseness, float(extent * coarseness)


def _mask_radius(extent: float, voxel_size: float, requested: float | None) -> float:
    """In voxels of the tomogram, as `extent` is; `requested` is in Å."""
    if requested is not None:
        radius = requested / voxel_size
        if not _MIN_EXTENT <= radius <= MAX_RADIUS:
            raise InputError(
                f"A mask radius of {requested:g} Å is {radius:.1f} voxels of the "
                f"tomogram; give {_MIN_EXTENT * voxel_size:g} to "
                f"{MAX_RADIUS * voxel_size:g} Å.",
                "mask_radius",
            )
        return radius
    check_particle_size(extent, voxel_size)
    return extent + masks.MARGIN
