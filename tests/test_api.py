import ast
import re
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import napari_ttm as ttm
from napari_ttm import descriptions

PACKAGE = Path(ttm.__file__).parent
LEVELS = {
    "numerics": 0,
    "template": 2,
    "matching": 3,
    "averaging": 3,
    "curation": 4,
    "simulate": 4,
    "io": 5,
    "batch": 6,
    "plugin": 6,
    "cli": 7,
}


def test_every_public_name_exists_and_is_documented():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    for name in ttm.__all__:
        assert getattr(ttm, name).__doc__
        assert re.search(rf"`{name}\b", page), name


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [a.name for a in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            for top, below, *_ in (f"{name}.".split(".") for name in names):
                assert top not in ("napari", "qtpy", "magicgui") or part == "plugin", path
                if top == "napari_ttm" and not part.startswith("__"):
                    assert LEVELS.get(below, 0) <= LEVELS.get(part, 0), (path, below)


def test_the_package_and_its_help_import_nothing_heavy():
    code = "import sys, napari_ttm.cli; print(*{'numpy', 'numba', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_replacing_the_rows_of_picks_needs_only_the_first_three_fields(result):
    picks = ttm.select(result)
    fewer = replace(
        picks, positions=picks.positions[:2], rotations=picks.rotations[:2], scores=[1, 1]
    )
    assert len(fewer) == 2 and np.isnan(fewer.fdr).all() and np.isfinite(picks.fdr).all()


def test_every_setting_is_described():
    assert set(descriptions.ALL) == {field.name for field in fields(ttm.Settings)}


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("method", "fast"),
        ("voxel_size", -1),
        ("voxel_size", float("nan")),
        ("fdr", 5),
        ("rounds", 0),
        ("membrane_side", "up"),
        ("symmetry", "D1"),
        ("tilt_range", (60, -60)),
        ("defocus", 30_000),
        ("threshold", "high"),
        ("max_picks", 2.5),
        ("mirror", "no"),
    ],
)
def test_a_bad_setting_is_named(field, value):
    with pytest.raises(ttm.InputError, match="give") as caught:
        ttm.Settings(**{field: value})
    assert caught.value.field == field
