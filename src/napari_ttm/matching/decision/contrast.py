"""Whether particles are dark or bright, from trials of both on equal terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np

Contrast = Literal["dark", "bright"]
SIGNS: dict[Contrast, int] = {"dark": -1, "bright": 1}
Trials = Mapping[Contrast, np.ndarray]
"""The falling scores of distinct places, for each contrast."""
_PLACES = 8  # at most, that are compared
_CLEAR = 2.5  # deviations; the k best scores of two searches of noise differ by about 0.7 / √k
_STRONG_SKEW = 0.15  # weaker ones come from filters and halos as often as from the sample


def clear_contrast(trials: Trials, deviation: float) -> Contrast | None:
    """The contrast whose best places lead by more than chance, if one does.

    `deviation` is that of a score in noise.
    """
    dark, bright = trials["dark"], trials["bright"]
    count = min(len(dark), len(bright), _PLACES)
    leads = np.cumsum(dark[:count] - bright[:count]) / np.sqrt(np.arange(1, count + 1))
    lead = max(leads, key=abs, default=0.0) / deviation
    return None if abs(lead) < _CLEAR else "dark" if lead > 0 else "bright"


def likelier_contrast(skewness: float) -> Contrast:
    """Without a clear trial: dark, as matter is in a microscope, unless the skew is strong."""
    return "bright" if skewness > _STRONG_SKEW else "dark"


def explain_contrast(chosen: Contrast, trials: Trials, clear: bool, skewness: float) -> str:
    """A sentence for the user."""
    if clear:
        other: Contrast = "bright" if chosen == "dark" else "dark"
        return (
            f"Contrast: particles are {chosen} (a trial scored up to {trials[chosen][0]:.2f}, "
            f"against {trials[other][0]:.2f} for {other})."
        )
    cause = "from the skew of the values" if abs(skewness) > _STRONG_SKEW else "as is usual"
    return (
        f"Contrast: taken as {chosen}, {cause}, because a trial of both was not clear; set "
        "the contrast if you know it."
    )
