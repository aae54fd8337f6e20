"""What a data set lends to the search of each of its tomograms."""

from __future__ import annotations

from dataclasses import dataclass

from napari_ttm.matching.pooling.average import PickSums
from napari_ttm.matching.pooling.calibration import SharedCalibration


@dataclass(frozen=True, eq=False)
class Shared:
    """For one template. From round 2, `others` sums picks of other tomograms, if enough."""

    calibration: SharedCalibration
    others: PickSums | None = None
    round: int = 1
