"""Text from bytes whose encoding nobody states."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from pathlib import Path

from napari_ttm.errors import InputError

CODE_PAGES = {"cp1252": "Windows-1252", "cp932": "Shift-JIS", "latin-1": "Latin-1"}
# Two accented letters of a European word also pass as Shift-JIS, but only as rare kanji,
# whose first byte is 0xE0 or more.
_JAPANESE = re.compile(rb"[\x81-\x9f][\x40-\xfc][\x81-\x9f\xe0-\xea][\x40-\xfc]")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def decode(data: bytes, path: Path) -> tuple[str, str]:
    """The text of the file at `path`, with \\n line ends, and the name of its codec."""
    for encoding in _likely_encodings(data):
        with suppress(UnicodeDecodeError):
            if "\0" not in (text := data.decode(encoding)):
                return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), encoding
    raise InputError(f"{path.name} is not a text file; check its format and extension.")


def _likely_encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in data[:2]:
        return ["utf-16-le" if data[0] else "utf-16-be"]
    if data.isascii():
        return ["ascii"]
    pages = ["cp932", "cp1252"] if _JAPANESE.search(data) else ["cp1252", "cp932"]
    # Latin-1 takes any bytes, so the numbers of other code pages are read too.
    return ["utf-8-sig", *pages, *["latin-1"] * (_CONTROL.search(data) is None)]
