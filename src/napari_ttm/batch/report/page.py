"""An overview as one HTML file, which loads nothing else. All that users named is escaped."""

from __future__ import annotations

import hashlib
from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

from napari_ttm.batch.report.averages import Group
from napari_ttm.batch.report.methods import versions
from napari_ttm.batch.report.overview import Overview, Row, Section
from napari_ttm.io.atomic import write_text
from napari_ttm.io.names import readable

REPORT = "report.html"
COLUMNS = ("Tomogram", "Picks", "Expected false", "Completeness", "Warnings")
"""After the thumbnail. The last sorts by the order of the rows: outliers first."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: white;
  max-width: 1120px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
table { border-collapse: collapse } td, th { padding: 4px 12px 4px 0; text-align: left }
.tomograms { width: 100% } .tomograms td { border-top: 1px solid #ddd }
.tomograms td:nth-child(2) { min-width: 9em } .tomograms td:last-child { width: 38% }
.tomograms th { position: sticky; top: 0; background: white; white-space: nowrap }
th button { font: inherit; border: 0; padding: 0; background: none; cursor: pointer }
th[aria-sort=ascending] button::after { content: " ▲" }
th[aria-sort=descending] button::after { content: " ▼" }
figure { display: inline-block; vertical-align: top; margin: 0 12px 12px 0; max-width: 360px }
figcaption { color: #555; font-size: 13px } img { display: block } .warning { color: #a83200 }
"""
_SCRIPT = """
const order = new Intl.Collator("en", {numeric: true});
for (const button of document.querySelectorAll("th button")) button.onclick = () => {
  const head = button.parentNode, body = head.closest("table").tBodies[0];
  const sign = head.getAttribute("aria-sort") == "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...body.rows].map(row => [row.cells[head.cellIndex], row]);
  rows.sort(([a], [b]) => sign * ("value" in a.dataset
    ? a.dataset.value - b.dataset.value : order.compare(a.textContent, b.textContent)));
  body.append(...rows.map(pair => pair[1]));
};
"""


def write_report(path: Path, overview: Overview, errors: Mapping[str, Exception]) -> Path:
    """`errors` say, by name, why tomograms were skipped."""
    title = escape(f"Picks in {readable(overview.folder.resolve().name)}")
    script = b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{script}'"
    skipped = [f"Skipped {readable(name)}: {error}" for name, error in errors.items()]
    methods = [
        f"<h3>{escape(section.kind)}</h3>{_pairs(section.methods)}"
        for section in overview.sections
    ]
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        _warnings([*skipped, *overview.unread]),
        *map(_section, overview.sections),
        "<h2>Settings and versions</h2>",
        *methods,
        f"<h3>Software</h3>{_pairs(versions())}<script>{_SCRIPT}</script></body></html>",
    ]
    write_text(path, "\n".join(parts))
    return path


def cells(row: Row, rank: int) -> list[tuple[str, float | None]]:
    """Under `COLUMNS`, the text and any number to sort by; what is unknown sorts lowest."""
    false, share = row.false, row.completeness
    return [
        (row.name, None),
        (f"{row.picks:,}", row.picks),
        ("–", -1) if false is None else (f"{false:.1f}", false),
        ("–", -1) if share is None else (f"{share:.0%}", share),
        (" ".join(row.warnings), rank),
    ]


def charts(section: Section) -> list[tuple[str, str]]:
    """The SVG and the caption of each."""
    return [
        (section.scores, "The scores over their decoys, which stand for the false picks."),
        (section.directions, "The directions of the picks, in cells of equal area."),
    ]


def pictures(section: Section) -> list[tuple[bytes | None, str]]:
    """The PNG, if there is one, and the caption of the average and of each group."""
    whole = [("The picks", section.average)] if section.average else []
    return [
        (group.picture, _caption(name, group))
        for name, group in (*whole, *((_name(group), group) for group in section.groups))
    ]


def _name(group: Group) -> str:
    if group.look_alike:
        return f"Look-alikes{f', group {group.number}' * bool(group.number)} (set aside)"
    return f"Group {group.number}" if group.number else "Picks without a group"


def _caption(name: str, group: Group) -> str:
    shown = f"sections xy, xz and yz of the average of {group.averaged:,}"
    shown = shown if group.picture else "the tomograms are not at hand"
    return f"{name}, {group.count:,} in all: {shown}."


def _section(section: Section) -> str:
    figures = [
        *charts(section),
        *((_image(png, "png", text) if png else "", text) for png, text in pictures(section)),
    ]
    heads = "".join(
        f"<th{' aria-sort=ascending' * (name == COLUMNS[-1])}><button>{name}</button></th>"
        for name in COLUMNS
    )
    return "\n".join(
        [
            f"<h2>{escape(section.kind)}</h2><p>{escape(section.summary)}</p>",
            _warnings(section.warnings),
            *(
                f"<figure>{f}<figcaption>{escape(text)}</figcaption></figure>"
                for f, text in figures
            ),
            "<p>Outliers come first; click a heading to sort. A thumbnail shows the middle "
            "slices, with the picks of all depths.</p>",
            f'<table class="tomograms"><thead><tr><th></th>{heads}</tr></thead><tbody>',
            *(_row(row, rank) for rank, row in enumerate(section.rows)),
            "</tbody></table>",
        ]
    )


def _row(row: Row, rank: int) -> str:
    parts = [f"<td>{_image(row.thumbnail, 'jpeg', 'thumbnail')}</td>"]
    for name, (text, value) in zip(COLUMNS, cells(row, rank), strict=True):
        number = "" if value is None else f' data-value="{value:.6g}"'
        parts.append(
            f"<td{number}{' class=warning' * (name == COLUMNS[-1])}>{escape(text)}</td>"
        )
    return f"<tr>{''.join(parts)}</tr>"


def _image(content: bytes, kind: str, words: str) -> str:
    source = f"data:image/{kind};base64,{b64encode(content).decode()}"
    return f'<img alt="{escape(words)}" src="{source}">'


def _warnings(sentences: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{escape(sentence)}</p>' for sentence in sentences)


def _pairs(rows: Iterable[tuple[str, str]]) -> str:
    lines = (
        f"<tr><th>{escape(label)}</th><td>{escape(value)}</td></tr>" for label, value in rows
    )
    return f"<table>{''.join(lines)}</table>"
