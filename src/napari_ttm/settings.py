"""Every choice a user can make about a match. Imports nothing heavy."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, NoReturn, get_args

from napari_ttm.errors import InputError

Method = Literal["full", "ttm-ref", "ttm"]
Contrast = Literal["auto", "dark", "bright"]
TiltAxis = Literal["y", "x"]
AssemblyKind = Literal["auto", "none", "filament", "lattice"]
MembraneSide = Literal["both", "outside", "inside"]

SELECTION_FIELDS = ("threshold", "max_score", "max_picks", "min_distance", "fdr")
"""Fields that only choose among candidates, so that a change needs no new match."""

_SYMMETRY = re.compile(r"C[1-9]\d?|D([2-9]|[1-9]\d)|T|O|I")
_OPTIONAL_LENGTHS = (
    "voxel_size",
    "template_voxel_size",
    "template_resolution",
    "mask_radius",
    "low_pass",
    "high_pass",
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of a match. None means "find it from the data" or "do without".

    Attributes
    ----------
    method : "full", or the paper's "ttm-ref" and "ttm".
    contrast : how particles look in the tomogram.
    voxel_size, template_voxel_size : Å; they override the files' headers.
    template_resolution : Å, of the density made from an atomic model.
    template_mask : path of a mask with the template's shape.
    mask_radius : Å.
    mirror : flip the template in z, about voxel n // 2.
    symmetry : Cn, Dn, T, O or I. The axes are found from the template.
    tilt_range : lowest and highest tilt about y, degrees.
    defocus : µm, positive for underfocus. Turns on the CTF.
    voltage : kV.
    spherical_aberration : mm.
    amplitude_contrast : fraction.
    phase_flipped : whether the tomogram was CTF-corrected by phase flipping.
    low_pass, high_pass : finest and coarsest detail to use, Å.
    whiten : flatten the tomogram's radial spectrum (method "full").
    exact : compute the Frobenius map at full rank and on every voxel.
    threshold : lowest score to keep: "auto" (the suggested one), "none" or a number.
    max_score : highest score to keep.
    max_picks : keep at most this many.
    min_distance : Å between picks.
    threads : default, every core that the process may use.
    block_size : longest edge of a block without its halo, voxels.
    fdr : keep picks up to this estimated share of false ones. It takes the place of the
        suggested threshold.
    phase_shift : degrees, of a phase plate.
    tilt_axis : "y", or "x"; the tilt θ then measures the plane kz = ky tan θ.
    rounds : from the second, match with the average of the confident picks.
    membrane_label : the value that marks the membranes to search; default, all of them.
    membrane_offset : Å from the middle of the membrane to the template's voxel n // 2,
        along the template's z.
    membrane_reach : Å by which a particle may lie off that height.
    membrane_cone : degrees by which its z axis may lie off the normal.
    membrane_side : where its z axis points. The outside is the side that bulges.
    assembly : whether the template is a piece of a "filament" or a "lattice", or "none";
        "auto" goes by the template.
    spacing : Å between picks along a filament; default, the repeat nearest 80 Å.
    """

    method: Method = "full"
    contrast: Contrast = "auto"
    voxel_size: float | None = None

    template_voxel_size: float | None = None
    template_resolution: float | None = None
    template_mask: str | None = None
    mask_radius: float | None = None
    mirror: bool = False
    symmetry: str = "C1"

    tilt_range: tuple[float, float] | None = None
    defocus: float | None = None
    voltage: float = 300.0
    spherical_aberration: float = 2.7
    amplitude_contrast: float = 0.07
    phase_flipped: bool = True
    low_pass: float | None = None
    high_pass: float | None = None
    whiten: bool = True
    exact: bool = False

    threshold: float | Literal["auto", "none"] = "auto"
    max_score: float | None = None
    max_picks: int | None = None
    min_distance: float | None = None

    threads: int | None = None
    block_size: int | None = None

    fdr: float | None = None
    phase_shift: float = 0.0
    tilt_axis: TiltAxis = "y"

    rounds: int = 1
    membrane_label: int | None = None
    membrane_offset: float = 0.0
    membrane_reach: float = 25.0
    membrane_cone: float = 25.0
    membrane_side: MembraneSide = "both"

    assembly: AssemblyKind = "auto"
    spacing: float | None = None

    def __post_init__(self) -> None:
        self._check_choices()
        self._check_numbers()
        self._check_tilt_range()

    def _refuse(self, field: str, wanted: str) -> NoReturn:
        name = field.replace("_", " ")
        raise InputError(
            f"The {name} setting is {getattr(self, field)!r}; give {wanted}.", field
        )

    def _check_choices(self) -> None:
        for field, kind in (
            ("method", Method),
            ("contrast", Contrast),
            ("tilt_axis", TiltAxis),
            ("membrane_side", MembraneSide),
            ("assembly", AssemblyKind),
        ):
            if (word := str(getattr(self, field)).strip().lower()) not in get_args(kind):
                self._refuse(field, "one of " + ", ".join(get_args(kind)))
            object.__setattr__(self, field, word)
        if isinstance(self.threshold, str):
            object.__setattr__(self, "threshold", self.threshold.strip().lower())
        for field in ("mirror", "phase_flipped", "whiten", "exact"):
            if not isinstance(getattr(self, field), bool):
                self._refuse(field, "true or false")
        if not isinstance(self.template_mask, str | None):
            self._refuse("template_mask", "a path as text")
        symmetry = str(self.symmetry).strip().upper()
        if not _SYMMETRY.fullmatch(symmetry):
            self._refuse("symmetry", "Cn, Dn, T, O or I, such as C6 or D7")
        object.__setattr__(self, "symmetry", symmetry)

    def _check_numbers(self) -> None:
        for field in _OPTIONAL_LENGTHS:
            value = getattr(self, field)
            if value is not None and not _within(value, 1e-3, 1e6):
                self._refuse(field, "a positive number of Å")
        for field, low, high, optional, wanted in (
            ("defocus", 0, 50, True, "0 to 50 µm, positive for underfocus"),
            ("voltage", 20, 3000, False, "20 to 3000 kV"),
            ("spherical_aberration", 0, 20, False, "0 to 20 mm"),
            ("amplitude_contrast", 0, 1, False, "a fraction from 0 to 1"),
            ("phase_shift", 0, 180, False, "0 to 180 degrees"),
            ("membrane_offset", -1000, 1000, False, "-1000 to 1000 Å"),
            ("membrane_reach", 1, 300, False, "1 to 300 Å"),
            ("membrane_cone", 1, 180, False, "1 to 180 degrees"),
            ("fdr", 0, 1, True, "a share from 0 to 1, such as 0.05"),
            ("max_score", -1, 1, True, "a score from -1 to 1"),
            ("spacing", 1, 1e4, True, "1 to 10000 Å"),
            ("min_distance", 0, 1e6, True, "a number of Å that is not negative"),
        ):
            value = getattr(self, field)
            if not (optional and value is None) and not _within(value, low, high):
                self._refuse(field, wanted)
        for field, least in (
            ("max_picks", 1),
            ("threads", 1),
            ("block_size", 16),
            ("membrane_label", 1),
        ):
            value = getattr(self, field)
            if value is not None and not (
                isinstance(value, Integral) and _within(value, least, math.inf)
            ):
                self._refuse(field, f"a whole number of at least {least}")
        if not (isinstance(self.rounds, Integral) and _within(self.rounds, 1, 10)):
            self._refuse("rounds", "a whole number from 1 to 10")
        if self.threshold not in ("auto", "none") and not _within(self.threshold, -1, 1):
            self._refuse("threshold", "auto, none or a score from -1 to 1")
        if self.low_pass and self.high_pass and self.high_pass <= self.low_pass:
            self._refuse("high_pass", f"more than the low pass, {self.low_pass:g} Å")

    def _check_tilt_range(self) -> None:
        tilts = self.tilt_range
        if tilts is None:
            return
        if not (
            isinstance(tilts, tuple | list)
            and len(tilts) == 2
            and all(_within(tilt, -90, 90) for tilt in tilts)
            and tilts[0] < tilts[1]
        ):
            self._refuse("tilt_range", "the lowest, then the highest tilt, within ±90°")
        object.__setattr__(self, "tilt_range", (float(tilts[0]), float(tilts[1])))


def _within(value: object, low: float, high: float) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and low <= value <= high  # type: ignore[operator]
