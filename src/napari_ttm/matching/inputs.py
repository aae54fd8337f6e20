"""Bring a tomogram and a template to one scale, and check what they must agree on."""

from __future__ import annotations

from dataclasses import replace

from napari_ttm.errors import InputError
from napari_ttm.matching.assemblies.recognition import recognise
from napari_ttm.matching.membranes.template import without_membrane
from napari_ttm.plausibility import check_units
from napari_ttm.settings import Settings
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume


def with_voxel_size(tomogram: Volume, settings: Settings) -> Volume:
    """The tomogram with its voxel size settled."""
    voxel_size = settings.voxel_size or tomogram.voxel_size
    if voxel_size is None:
        raise InputError("The tomogram's voxel size is unknown; give it in Å.", "voxel_size")
    check_units(settings, voxel_size)
    return replace(tomogram, voxel_size=voxel_size)


def built_for(
    tomogram: Volume, template: Volume | TensorialTemplate, settings: Settings
) -> TensorialTemplate:
    """The template at the voxel size of a tomogram that has one."""
    assert tomogram.voxel_size is not None
    built = build_template(template, tomogram.voxel_size, settings)
    if settings.template_mask is not None and built.source_mask is None:
        raise InputError(
            "A match reads no files, so the template mask was not applied; load the "
            "template with load_template, or pass the mask to build_template.",
            "template_mask",
        )
    protein = without_membrane(built) if settings.method == "full" else built
    # A lattice's own layers look like a bilayer, and the later stage sees to its membrane.
    return built if protein is not built and recognise(built, settings.assembly) else protein
