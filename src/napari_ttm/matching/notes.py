"""What users should know about the method that they chose, for their template."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.matching.membranes.template import MEMBRANE_REMOVED
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.so3.harmonics import wigner_matrices
from napari_ttm.numerics.so3.tensors import TENSOR_DEGREE
from napari_ttm.settings import Settings
from napari_ttm.template.expansion import Modes, expand
from napari_ttm.template.tensorial import TensorialTemplate

_ONLY_IN_FULL = ("tilt_range", "defocus", "low_pass", "high_pass", "spacing")
_VISIBLE = 1e-3  # of the template's energy


def method_notes(template: TensorialTemplate, settings: Settings, binning: float) -> list[str]:
    """Sentences for `MatchResult.notes`."""
    notes = [MEMBRANE_REMOVED] * (template.source.description == MEMBRANE_REMOVED)
    if template.mirrored:
        notes.append("The poses are those of the template mirrored in z.")
    if binning > 1:
        notes.append(
            f"The match ran at {template.voxel_size * binning:.3g} Å a voxel, since finer "
            "detail adds little for so large a template; set a finer low pass to use it."
        )
    if settings.method == "full":
        return notes
    unused = [name for name in _ONLY_IN_FULL if getattr(settings, name) is not None]
    if unused:
        names = ", ".join(name.replace("_", " ") for name in unused)
        notes.append(f"Method {settings.method} does not use these settings: {names}.")
    if blind_spot := _blind_spot(template):
        notes.append(
            f"Warning: with this template's symmetry, method {settings.method} finds "
            f"{blind_spot}; use method full for complete poses."
        )
    return notes


def unused_notes(settings: Settings, repeat: Repeat | None) -> list[str]:
    """Of settings that were changed, but do not apply to a template with this `repeat`."""
    kind = repeat.kind if repeat else "lone particle"
    names = ["spacing"] * (kind != "filament")
    names += ["membrane_side", "membrane_cone"] * bool(repeat)
    unused = [name for name in names if getattr(settings, name) != getattr(Settings, name)]
    listed = ", ".join(unused).replace("_", " ")
    return [f"These settings do not apply to a {kind}: {listed}."] * bool(unused)


def reading_notes(reader: Reader) -> list[str]:
    """What reading the tomogram has shown so far."""
    note = "Warning: the tomogram has NaN or infinite voxels; they were taken as background."
    return reader.notes + [note] * reader.met_non_finite


def _blind_spot(template: TensorialTemplate) -> str:
    """What a tensor of degree 4 makes of the template's rotation, if not all of it."""
    modes = expand(template.normalised(), TENSOR_DEGREE)
    rates = _turn_sensitivities(modes)
    if template.symmetry in ("T", "O", "I") or rates[-1] < 20 * _VISIBLE:
        return "no rotation at all"
    if int(template.symmetry[1:]) >= 3 or rates[0] < 5 * _VISIBLE:
        return "the particle's axis but not the turn about it"
    return ""


def _turn_sensitivities(modes: list[Modes]) -> np.ndarray:
    """(3,) rising: the energy that changes, per radian squared, about principal axes."""
    angle = 1e-3
    turns = Rotation.from_rotvec(angle * np.eye(3)).as_matrix()
    changes = [
        (matrices @ own.mixing - own.mixing) * np.sqrt(own.energies) / angle
        for own, matrices in zip(modes, wigner_matrices(turns, TENSOR_DEGREE), strict=True)
    ]
    return np.linalg.eigvalsh(sum(np.einsum("amj,bmj->ab", c, c) for c in changes))
