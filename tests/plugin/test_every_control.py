"""Every button, field, menu entry and key of the real dock is carried through to its result.

The tours are in tour_of_*.py; their `visit_` functions run in order, on one dock. A control
that no visit has worked through `User` fails the test, so a new one needs a visit.
"""

from types import SimpleNamespace

import pytest
from plugin import tour_of_inputs, tour_of_results, tour_of_review

pytestmark = pytest.mark.display


def controls_of(dock):
    """Each control as (widget, part), with words by which to find it."""
    from qtpy import QtWidgets as Qt
    from qtpy.QtGui import QShortcut

    from napari_ttm.plugin.widgets.common.parts import MenuButton
    from napari_ttm.plugin.widgets.tune.plots import Histogram

    kinds = (
        Qt.QAbstractButton,
        Qt.QComboBox,
        Qt.QLineEdit,
        Qt.QAbstractSlider,
        Qt.QAbstractSpinBox,
        Qt.QAbstractItemView,
        Histogram,
    )
    composite = (Qt.QComboBox, Qt.QAbstractSpinBox, Qt.QAbstractItemView, Qt.QTabBar)

    def is_part_of_qt(widget):
        parent = widget.parent()
        return parent is not None and (isinstance(parent, composite) or is_part_of_qt(parent))

    def takes_the_mouse(widget):
        ours = (c for c in type(widget).__mro__ if c.__module__.startswith("napari_ttm"))
        return any("mousePressEvent" in vars(c) for c in ours)

    windows = [w for w in dock.window().findChildren(Qt.QWidget) if w.isWindow()]
    roots = [dock, *(w for w in windows if type(w).__module__.startswith("napari_ttm"))]
    found = {("key", s.key().toString()): "a key" for s in dock.findChildren(QShortcut)}
    for widget in (w for root in roots for w in (root, *root.findChildren(Qt.QWidget))):
        if isinstance(widget, Qt.QScrollBar) or is_part_of_qt(widget):
            continue
        if isinstance(widget, MenuButton):
            parts = [entry.text.split(":")[0] for part in widget.sections() for entry in part]
        elif isinstance(widget, Qt.QTabBar):
            parts = [widget.tabText(index) for index in range(widget.count())]
        else:
            parts = [""] * (isinstance(widget, kinds) or takes_the_mouse(widget))
        words = (
            f"{type(widget).__name__} {getattr(widget, 'text', str)()!r}: {widget.toolTip()}"
        )
        found |= {(widget, part): words for part in parts}
    return found


def test_every_control_is_carried_through(user, matcher, scene, files, batch, rated, tmp_path):
    world = SimpleNamespace(
        matcher=matcher, scene=scene, files=files, batch=batch, rated=rated, folder=tmp_path
    )
    met = {}
    for tour in (tour_of_inputs, tour_of_results, tour_of_review):
        for name, visit in vars(tour).items():
            if name.startswith("visit_"):
                visit(user, world)
                user.wait()
                assert not user.errors, name
                met |= controls_of(user.dock) if user.session else {}
    assert len(met) > 100
    assert not [f"{words} {key[1]}" for key, words in met.items() if key not in user.operated]
