"""Fields for settings, made from their descriptions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, get_args, get_origin, get_type_hints

from magicgui import widgets
from qtpy.QtWidgets import QFormLayout, QWidget

from napari_ttm import descriptions
from napari_ttm.errors import InputError
from napari_ttm.io.recipe import as_text
from napari_ttm.plugin.widgets.common.parts import Note
from napari_ttm.settings import Settings

_CHOICES = {
    name: get_args(hint)
    for name, hint in get_type_hints(Settings).items()
    if get_origin(hint) is Literal
}
_DEFAULTS = Settings()


class SettingsForm(QWidget):
    """`apply(name, value)` takes an edit; its InputError appears beside the field.

    `fields` are the magicgui widgets by name. An empty field means the default.
    """

    def __init__(self, names: Sequence[str], apply: Callable[[str, Any], None]) -> None:
        super().__init__()
        self._apply = apply
        self.fields: dict[str, Any] = {}
        self.notes: dict[str, Note] = {}
        self.invalid: dict[str, str] = {}
        """Why what is typed in a field was refused."""
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(3)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for name in names:
            about = descriptions.ALL[name]
            field = self.fields[name] = self._make(name, about)
            self.notes[name] = Note()
            unit = f" ({about.unit})" if about.unit not in ("", "file", "count", "0–1") else ""
            layout.addRow(about.label + unit, field.native)
            layout.addRow(self.notes[name])

    def _make(self, name: str, about: descriptions.Description) -> Any:
        field: Any
        if name in _CHOICES or about.kind is bool:
            field = (
                widgets.ComboBox(choices=_CHOICES[name])
                if name in _CHOICES
                else widgets.CheckBox()
            )
            field.changed.connect(lambda: self.commit(name))
        else:
            field = widgets.LineEdit()
            field.native.setPlaceholderText(
                "such as -60 60" if about.kind is tuple else about.unset
            )
            field.native.editingFinished.connect(lambda: self.commit(name))
        field.tooltip = about.help
        field.native.setMinimumWidth(40)
        return field

    def commit(self, name: str) -> None:
        """Hand a field's content to `apply`."""
        self.invalid.pop(name, None)
        self.notes[name].say("")
        try:
            self._apply(name, _parse(name, self.fields[name].value))
        except InputError as error:
            self.invalid[name] = str(error)
            self.notes[name].say(str(error), is_error=True)

    def commit_typed(self) -> None:
        """Take what is typed but not yet entered."""
        for name, field in self.fields.items():
            if isinstance(field, widgets.LineEdit) and field.native.isModified():
                field.native.setModified(False)
                self.commit(name)

    def display(self, settings: Settings) -> None:
        """Show settings, but keep what the user is typing or has yet to correct."""
        for name, field in self.fields.items():
            value = getattr(settings, name)
            if isinstance(field, widgets.LineEdit):
                if name in self.invalid or (
                    field.native.hasFocus() and field.native.isModified()
                ):
                    continue
                value = "" if value == getattr(_DEFAULTS, name) else as_text(value)
            if field.value != value:
                with field.changed.blocked():
                    field.value = value


def _parse(name: str, content: Any) -> Any:
    """Text that is no number is passed on, for Settings to refuse in its own words."""
    kind = descriptions.ALL[name].kind
    if kind is bool or name in _CHOICES:
        return content
    text = content.strip()
    if not text:
        return getattr(_DEFAULTS, name)
    if kind is str and name != "threshold":
        return text
    text = text.replace("−", "-")
    if kind is tuple:
        return tuple(map(descriptions.number_or_word, text.replace(",", " ").split()))
    return int(text) if kind is int and text.isdecimal() else descriptions.number_or_word(text)
