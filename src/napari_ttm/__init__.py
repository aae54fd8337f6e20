"""Find macromolecules in cryo-electron tomograms by tensorial template matching.

The names in `__all__` are the public API; every module below this one is private.
They load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from napari_ttm.averaging.averager import average
    from napari_ttm.batch.api import match_batch, pool_folder
    from napari_ttm.batch.job import BatchResult
    from napari_ttm.errors import InputError, InputWarning
    from napari_ttm.evaluation import Evaluation, evaluate
    from napari_ttm.io.picks import list_tomograms, read_picks, write_picks
    from napari_ttm.io.settings_file import read_settings, write_settings
    from napari_ttm.io.template_file import save_template
    from napari_ttm.io.templates import load_template
    from napari_ttm.io.tilts import read_tilt_range
    from napari_ttm.io.volumes import read_volume, write_volume
    from napari_ttm.matching.decision.selection import select
    from napari_ttm.matching.pipeline import (
        iter_match,
        iter_match_together,
        match,
        match_together,
    )
    from napari_ttm.matching.refinement import refine
    from napari_ttm.matching.result import HandCheck, MatchResult, Progress
    from napari_ttm.picks import Picks
    from napari_ttm.settings import Settings
    from napari_ttm.template.tensorial import TensorialTemplate
    from napari_ttm.volume import Volume

__all__ = [
    "BatchResult",
    "Evaluation",
    "HandCheck",
    "InputError",
    "InputWarning",
    "MatchResult",
    "Picks",
    "Progress",
    "Settings",
    "TensorialTemplate",
    "Volume",
    "average",
    "evaluate",
    "iter_match",
    "iter_match_together",
    "list_tomograms",
    "load_template",
    "match",
    "match_batch",
    "match_together",
    "pool_folder",
    "read_picks",
    "read_settings",
    "read_tilt_range",
    "read_volume",
    "refine",
    "save_template",
    "select",
    "write_picks",
    "write_settings",
    "write_volume",
]  # fmt: skip

_HOMES = {
    "averaging.averager": ("average",),
    "batch.api": ("match_batch", "pool_folder"),
    "batch.job": ("BatchResult",),
    "errors": ("InputError", "InputWarning"),
    "evaluation": ("Evaluation", "evaluate"),
    "io.picks": ("list_tomograms", "read_picks", "write_picks"),
    "io.settings_file": ("read_settings", "write_settings"),
    "io.template_file": ("save_template",),
    "io.templates": ("load_template",),
    "io.tilts": ("read_tilt_range",),
    "io.volumes": ("read_volume", "write_volume"),
    "matching.pipeline": ("iter_match", "iter_match_together", "match", "match_together"),
    "matching.refinement": ("refine",),
    "matching.result": ("HandCheck", "MatchResult", "Progress"),
    "matching.decision.selection": ("select",),
    "picks": ("Picks",),
    "settings": ("Settings",),
    "template.tensorial": ("TensorialTemplate",),
    "volume": ("Volume",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
