"""The plugin's imports point one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import napari_ttm.plugin

PLUGIN = Path(napari_ttm.plugin.__file__).parent
LEVELS = {"model": 0, "layers": 1, "widgets": 2}
QT = {"qtpy", "superqt", "pyqtgraph", "magicgui", "PyQt6", "PySide6"}


def imports():
    """All that each module imports, also inside functions."""
    found = {}
    for path in PLUGIN.rglob("*.py"):
        names = found[".".join(path.relative_to(PLUGIN).with_suffix("").parts)] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                names |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
    return found


def test_model_then_layers_then_widgets_and_no_circle():
    found = imports()
    graph = {
        module: {name.removeprefix("napari_ttm.plugin.") for name in names} & found.keys()
        for module, names in found.items()
    }
    assert "model.picking_model" in graph["widgets.dock"]
    TopologicalSorter(graph).prepare()
    for module, used in graph.items():
        level = LEVELS.get(module.split(".")[0], 3)
        assert all(LEVELS.get(name.split(".")[0], 3) <= level for name in used), module
        libraries = {name.split(".")[0] for name in found[module]}
        assert level > 1 or not libraries & QT, module
        assert level > 0 or "napari" not in libraries, module
    for entry in ("readers", "writers"):
        assert not graph[entry] & {"demo", "widgets.dock"}
