"""Units of length, as image headers spell them."""

from __future__ import annotations

import re
import unicodedata

_ANGSTROMS = {
    r"a|ang|ang?strom|angstroem|aangstroem": 1.0,
    r"pm|picomet(er|re)": 0.01,
    r"nm|nanomet(er|re)": 10.0,
    r"[uμ]m|micron|micromet(er|re)": 1e4,
    r"mm|millimet(er|re)": 1e7,
    r"m|met(er|re)": 1e10,
}


def angstroms_in(unit: object) -> float:
    """Å in one `unit`; 0 if it is no length that voxels are measured in."""
    # ImageJ writes µ and Å as \u escapes.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit))
    letters = unicodedata.normalize("NFKD", text).strip().lower()
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return next(
        (a for names, a in _ANGSTROMS.items() if re.fullmatch(f"({names})s?", plain)), 0
    )
