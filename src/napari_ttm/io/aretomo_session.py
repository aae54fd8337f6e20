"""AreTomo3's names for its volumes, and the options in its AreTomo3_Session.json."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import remembered
from napari_ttm.io.text import read_text

SESSION = "AreTomo3_Session.json"
VOLUME = re.compile(r"(.+?)(_(?:EVN|ODD|2ND|3RD))?_Vol\.mrc")
"""The series' name, and the tag of a half or of a further binning."""
Options = dict[str, list[float]]


@remembered
def read_options(path: Path) -> Options:
    """The numeric options, by their names in lower case."""
    try:
        given: dict[str, Any] = dict(json.loads(read_text(path))["parameters"])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"{path.name} has no readable parameters; copy it again.") from error
    listed = {k.lower(): v if isinstance(v, list) else [v] for k, v in given.items()}
    return {
        key: [float(value) for value in values]
        for key, values in listed.items()
        if values and all(isinstance(v, int | float) and abs(v) < 1e15 for v in values)
    }
