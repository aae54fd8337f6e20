"""The settings and versions of a data set's matches, as a methods section needs them."""

from __future__ import annotations

import platform
from collections import defaultdict
from dataclasses import fields
from importlib.metadata import version
from typing import Any

from napari_ttm import __version__, descriptions
from napari_ttm.io.names import readable
from napari_ttm.io.recipe import as_text
from napari_ttm.io.session import Session
from napari_ttm.settings import SELECTION_FIELDS, Settings

_ALWAYS = ("method", "symmetry", "tilt_range", "defocus", "rounds", "threshold")
_WITH_A_CTF = ("voltage", "spherical_aberration", "amplitude_contrast", "phase_flipped")
_MOST_LISTED = 4  # different values of one setting


class Methods:
    """Collects the values that the sessions of one template have."""

    def __init__(self) -> None:
        self._values: dict[str, dict[Any, None]] = defaultdict(dict)
        self._settings: dict[str, dict[Any, None]] = defaultdict(dict)

    def add(self, session: Session) -> None:
        """Note a session's."""
        result, evidence = session.result, session.result.evidence
        pooled = evidence.pooled if evidence else 0
        for label, value in {
            "Template": readable(session.template_name),
            "Template mirrored": session.template.mirrored,
            "Voxel size (Å)": result.candidates.voxel_size,
            "Contrast": result.contrast,
            "Also given": ", ".join(result.aids) or "nothing",
            "Decision": f"pooled over {pooled} tomograms" if pooled else "for each tomogram",
            "Suggested threshold": round(result.suggested_threshold, 3),
            "Exclusion distance (Å)": round(result.exclusion_distance),
            "Decided by hand": "some picks" if len(session.decisions.verdicts) else "none",
        }.items():
            self._values[label][value] = None
        for field in fields(Settings):
            source = session.selection if field.name in SELECTION_FIELDS else result.settings
            self._settings[field.name][getattr(source, field.name)] = None

    def table(self) -> list[tuple[str, str]]:
        """Labels and values. Other settings had their defaults."""
        rows = [(label, _listed(list(values))) for label, values in self._values.items()]
        shown = _ALWAYS + _WITH_A_CTF * (list(self._settings["defocus"]) != [None])
        for name, values in self._settings.items():
            told = name in ("threads", "contrast", "voxel_size", "mirror")
            if not told and (name in shown or list(values) != [getattr(Settings, name)]):
                about = descriptions.ALL[name]
                label = f"{about.label} ({about.unit})" if about.unit else about.label
                rows.append((label, _listed(list(values))))
        return [*rows, ("Other settings", "the defaults")]


def versions() -> list[tuple[str, str]]:
    """Of the software that is running."""
    libraries = [(name, version(name.lower())) for name in ("NumPy", "SciPy", "Numba")]
    return [("napari-ttm", __version__), ("Python", platform.python_version()), *libraries]


def _listed(values: list[Any]) -> str:
    """All of a few values, or else their range."""
    if len(values) <= _MOST_LISTED:
        return "; ".join(map(_text, values))
    known = sorted((v for v in values if v is not None), key=lambda v: (isinstance(v, str), v))
    return f"from {_text(known[0])} to {_text(known[-1])}"


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ", ".join(map(as_text, value)) if isinstance(value, tuple) else as_text(value)
