"""Generated tomograms with planted particles, for the demo, tests and benchmarks."""

from napari_ttm.simulate.faint import FaintScene, faint_scene, sample_scene
from napari_ttm.simulate.particles import (
    lumpy_particle,
    membrane_particle,
    ring_particle,
    vesicle,
)
from napari_ttm.simulate.rendering import VOXEL_SIZE, image, plant, scatter
from napari_ttm.simulate.scenes import Scene, small_scene

__all__ = [
    "VOXEL_SIZE", "FaintScene", "Scene", "faint_scene", "image", "lumpy_particle",
    "membrane_particle", "plant", "ring_particle", "sample_scene", "scatter",
    "small_scene", "vesicle",
]  # fmt: skip
