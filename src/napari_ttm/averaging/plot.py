"""A picture of an average's FSC."""

from __future__ import annotations

import textwrap

from PIL import Image, ImageDraw, ImageFont

from napari_ttm.averaging.averager import OPTIMISM, Average

LEVELS = (0.5, 0.143)
"""The FSC's usual cut-offs."""
_SIZE = (1600, 1120)  # pixels; drawn at twice the size, for smooth lines
_LEFT, _TOP, _RIGHT, _BOTTOM = 150, 110, 1520, 850
_LOWEST = -0.2
_TICKS = 5


def plot_fsc(average: Average) -> Image.Image:
    """The curve, where it crosses `LEVELS`, and why it is optimistic."""
    picture = Image.new("RGB", _SIZE, "white")
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(30)
    highest = average.frequencies[-1]

    def at(frequency: float, fsc: float) -> tuple[float, float]:
        down = (1 - max(fsc, _LOWEST)) / (1 - _LOWEST)
        return _LEFT + (_RIGHT - _LEFT) * frequency / highest, _TOP + (_BOTTOM - _TOP) * down

    def write(x: float, y: float, text: str, anchor: str, colour: str = "black") -> None:
        # Pillow's own font has no Å.
        draw.text((x, y), text.replace("Å", "A"), colour, font, anchor)

    for tick in range(_TICKS + 1):
        frequency, fsc = highest * tick / _TICKS, tick / _TICKS
        draw.line([at(0, fsc), at(highest, fsc)], "gainsboro", 2)
        write(_LEFT - 15, at(0, fsc)[1], f"{fsc:.1f}", "rm")
        if tick:
            draw.line([at(frequency, 1), at(frequency, _LOWEST)], "gainsboro", 2)
            write(at(frequency, 0)[0], _BOTTOM + 15, f"{1 / frequency:.1f}", "mt")
    draw.rectangle([at(0, 1), at(highest, _LOWEST)], outline="black", width=2)
    for level in LEVELS:
        draw.line([at(0, level), at(highest, level)], "firebrick", 2)
        write(_LEFT + 15, at(0, level)[1] - 8, describe(average, level), "ld", "firebrick")
    curve = zip(average.frequencies[1:], average.fsc[1:], strict=True)
    draw.line([at(*point) for point in curve], "steelblue", 6, "curve")
    title = (
        f"FSC of {average.count} particles, within {average.mask_radius:.0f} Å of the centre"
    )
    write(_LEFT, _TOP - 30, title, "ld")
    write((_LEFT + _RIGHT) / 2, _BOTTOM + 65, "Resolution (Å)", "mt")
    write(_LEFT, _BOTTOM + 140, textwrap.fill(OPTIMISM, 95), "la")
    return picture.reduce(2)


def describe(average: Average, level: float) -> str:
    """The resolution at one cut-off, in words."""
    resolution = average.resolution(level)
    if resolution is None:
        return f"none at FSC {level:g}"
    limit = " (the voxels' limit)" if resolution == 1 / average.frequencies[-1] else ""
    return f"{resolution:.1f} Å{limit} at FSC {level:g}"
