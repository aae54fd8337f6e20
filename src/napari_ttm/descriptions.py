"""How each setting is put to users, on the command line and in the plugin alike."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

from napari_ttm.settings import Settings


class Description(NamedTuple):
    """`kind` is the type of a value; `unset` says what happens without one."""

    label: str
    unit: str
    kind: type
    unset: str
    help: str


TEMPLATE = {
    "template_voxel_size": Description(
        "Voxel size", "Å", float, "from the file", "Voxel size of the template."
    ),
    "template_resolution": Description(
        "Model resolution",
        "Å",
        float,
        "two voxels",
        "Resolution of the density that is made from an atomic model.",
    ),
    "template_mask": Description(
        "Template mask",
        "file",
        str,
        "from the density",
        "A mask on the template's grid; it turns with the particle.",
    ),
    "mask_radius": Description(
        "Mask radius", "Å", float, "from the density", "Use a spherical mask of this radius."
    ),
    "symmetry": Description(
        "Symmetry", "", str, "C1", "Cn, Dn, T, O or I. The axes are found from the template."
    ),
    "mirror": Description(
        "Mirror the template",
        "",
        bool,
        "",
        "Flip the template in z, for a tomogram of the other hand.",
    ),
}
IMAGING = {
    "voxel_size": Description(
        "Voxel size", "Å", float, "from the file", "Voxel size of the tomogram."
    ),
    "contrast": Description(
        "Particles are",
        "",
        str,
        "auto",
        "How particles look in the tomogram: auto, dark or bright.",
    ),
    "tilt_range": Description(
        "Tilt range",
        "°",
        tuple,
        "from the spectrum",
        "Lowest and highest tilt, for the missing wedge.",
    ),
    "tilt_axis": Description("Tilt axis", "", str, "y", "The tomogram's tilt axis: y or x."),
    "defocus": Description(
        "Defocus", "µm", float, "no CTF", "Underfocus; it applies the CTF to the template."
    ),
    "voltage": Description("Voltage", "kV", float, "300", "Accelerating voltage."),
    "spherical_aberration": Description("Cs", "mm", float, "2.7", "Spherical aberration."),
    "amplitude_contrast": Description(
        "Amplitude contrast", "0–1", float, "0.07", "Share of amplitude contrast."
    ),
    "phase_shift": Description("Phase shift", "°", float, "0", "Phase shift of a phase plate."),
    "phase_flipped": Description(
        "Phases were flipped",
        "",
        bool,
        "",
        "Whether the tomogram was CTF-corrected by phase flipping (default: yes).",
    ),
    "low_pass": Description("Low pass", "Å", float, "automatic", "The finest detail to use."),
    "high_pass": Description(
        "High pass", "Å", float, "automatic", "The coarsest detail to use."
    ),
    "whiten": Description(
        "Whiten the spectrum",
        "",
        bool,
        "",
        "Flatten the tomogram's radial spectrum (default: yes).",
    ),
}
SEARCH = {
    "method": Description(
        "Method", "", str, "full", "full is the most accurate; ttm-ref and ttm are the paper's."
    ),
    "rounds": Description(
        "Rounds",
        "count",
        int,
        "1",
        "From the second, match with the average of the confident picks.",
    ),
    "assembly": Description(
        "Assembly",
        "",
        str,
        "auto",
        "What the template is a piece of: auto, none, filament or lattice.",
    ),
    "spacing": Description(
        "Filament spacing",
        "Å",
        float,
        "the repeat nearest 80",
        "Between picks along a filament.",
    ),
    "exact": Description(
        "Exact Frobenius map",
        "",
        bool,
        "",
        "Compute the map at full rank on every voxel; several times slower.",
    ),
    "threads": Description("Threads", "count", int, "all cores", "How many threads to use."),
    "block_size": Description(
        "Block size", "voxels", int, "by memory", "Longest edge of a block, without its halo."
    ),
}
MEMBRANES = {
    "membrane_label": Description(
        "Label", "value", int, "all labels", "The value that marks the membranes to search."
    ),
    "membrane_side": Description(
        "Side",
        "",
        str,
        "both",
        "Where the template's z points: both, outside (the side that bulges) or inside.",
    ),
    "membrane_offset": Description(
        "Offset",
        "Å",
        float,
        "0",
        "From the membrane's middle to the template's voxel n // 2, along its z.",
    ),
    "membrane_reach": Description(
        "Reach", "Å", float, "25", "How far a particle may lie off that height."
    ),
    "membrane_cone": Description(
        "Cone", "°", float, "25", "How far its z axis may lie off the normal."
    ),
}
SELECTION = {
    "threshold": Description(
        "Lowest score", "", str, "auto", "The lowest score to keep: auto, none or a number."
    ),
    "fdr": Description(
        "False share",
        "0–1",
        float,
        "the suggested threshold",
        "Keep picks up to this estimated share of false ones, such as 0.05.",
    ),
    "max_score": Description(
        "Highest score", "", float, "no limit", "The highest score to keep."
    ),
    "max_picks": Description(
        "Top N", "count", int, "no limit", "Keep at most this many picks."
    ),
    "min_distance": Description(
        "Min. distance",
        "Å",
        float,
        "from the template",
        "The least distance between two picks.",
    ),
}
ALL = TEMPLATE | IMAGING | SEARCH | MEMBRANES | SELECTION


def flag(name: str) -> str:
    """The command-line flag of a setting."""
    return "--" + name.replace("_", "-")


def number_or_word(text: str | None) -> Any:
    """A float if the text is one, and else the text in lower case."""
    with suppress(ValueError, TypeError):
        return float(text)  # type: ignore[arg-type]
    return text and text.lower()


def command_line(template: str, settings: Settings, tomograms: Sequence[str]) -> str:
    """The `batch` command, quoted for a POSIX shell, that repeats these settings."""
    paths = [f"./{path}" if path.startswith("-") else path for path in tomograms]
    words = ["napari-ttm", "batch", *paths, "--template", template, "-o", "picks"]
    for field in fields(settings):
        value = getattr(settings, field.name)
        if value == field.default:
            continue
        if isinstance(value, bool):
            words.append(flag(field.name if value else f"no_{field.name}"))
        else:
            parts = value if isinstance(value, tuple) else (value,)
            words += [
                flag(field.name),
                *(f"{p:.10g}" if isinstance(p, float) else str(p) for p in parts),
            ]
    return shlex.join(words)
