"""Shapes for the drawings of a page, and its heat map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmrit._base.text import shorten, signed
from jaxmrit._plot.signs import Signs
from jaxmrit._plot.style import INK, MUTED, UNTESTED
from jaxmrit._report.parts import Drawing, Shape

LINE = 15
_CELL, _LONGEST = (46, 22), 44
_FALLS, _NONE, _RISES = (33, 102, 172), (247, 247, 247), (178, 24, 43)


def text(x: float, y: float, words: str, anchor: str = "middle", **more: Any) -> Shape:
    """``more`` has attributes, and perhaps a ``link`` and a ``tip``."""
    own = {name: more.pop(name, "") for name in ("link", "tip")}
    place = {"x": round(x, 1), "y": round(y, 1), "text-anchor": anchor, "fill": INK}
    return Shape("text", place | more, words, **own)


def box(x: float, y: float, width: float, height: float, fill: str, **more: Any) -> Shape:
    own = {name: more.pop(name, "") for name in ("link", "tip")}
    sizes = {"x": x, "y": y, "width": width, "height": height}
    return Shape("rect", {k: round(v, 1) for k, v in sizes.items()} | {"fill": fill} | more, **own)


def width_of(words: str) -> float:
    """About, and rather too much than too little."""
    return sum(
        12 if letter > "\u2e7f" else 8.6 if letter.isupper() or letter.isdigit() else 6.8
        for letter in words
    )


def _shade(trend: float) -> str:
    colour = abs(trend) * np.subtract(_RISES if trend > 0 else _FALLS, _NONE)
    return "#" + bytes((colour + _NONE).round().astype(np.uint8)).hex()


def _ring(x: float, y: float) -> Shape:
    return Shape(
        "circle",
        {"cx": x, "cy": y, "r": 3.5, "fill": "none", "stroke": INK, "pointer-events": "none"},
    )


def heat_map(
    found: Signs, pairs: np.ndarray, axes: Sequence[np.ndarray], names: Sequence[str]
) -> Drawing:
    """``axes`` has the entries of the rows and of the columns, and ``pairs`` a pair or -1 for each
    cell. A cell links to its pair, and a name to its column."""
    labels = [[shorten(names[entry], _LONGEST) for entry in axis] for axis in axes]
    left, top = (max(map(width_of, each)) + 12 for each in labels)
    (width, height), top, shapes = _CELL, top * 0.72 + 8, []
    for a, (entry, label) in enumerate(zip(axes[0], labels[0], strict=True)):
        y, about = top + (a + 0.7) * height, {"link": f"column={entry}", "tip": names[entry]}
        shapes.append(text(left - 6, y, label, "end", **about))
    for b, (entry, label) in enumerate(zip(axes[1], labels[1], strict=True)):
        x, about = left + (b + 0.4) * width, {"link": f"column={entry}", "tip": names[entry]}
        turn = f"rotate(-45 {x:.1f} {top - 6:.1f})"
        shapes.append(text(x, top - 6, label, "start", transform=turn, **about))
    for (a, b), pair in np.ndenumerate(pairs):
        x, y, trend = left + b * width, top + a * height, np.nan_to_num(found.trend[a, b])
        fill = UNTESTED if pair < 0 else _shade(trend * found.is_found[a, b])
        about = {"link": f"pair={pair}", "tip": f"{names[axes[0][a]]} and {names[axes[1][b]]}"}
        shapes.append(
            box(x, y, width, height, fill, stroke="white", **about if found.is_found[a, b] else {})
        )
        if found.is_found[a, b]:
            is_flat, ink = found.is_flat[a, b], "white" if abs(trend) > 0.6 else INK
            value, plain = found.strength[a, b] if is_flat else trend, {"pointer-events": "none"}
            shapes.append(
                text(x + width - 5, y + 15, signed(float(value)), "end", fill=ink, **plain)
            )
            shapes += [_ring(x + 8, y + height / 2)] if is_flat else []
    right = max(left + len(axes[1]) * width + top * 0.9, 330)
    shapes += _key(top + len(axes[0]) * height + 16, bool((pairs < 0).any()))
    return Drawing(right, shapes[-1].attributes["y"] + 10, shapes)


def _key(y: float, has_unknown: bool) -> list[Shape]:
    rows = [
        (_shade(0.7), "rise together; the number is the trend"),
        (_shade(-0.7), "one falls as the other rises"),
        ("", "little or no trend; the number is the strength"),
        (_shade(0), "no clear relation"),
        *[(UNTESTED, "not tested, or not in this page")] * has_unknown,
    ]
    shapes = []
    for number, (fill, words) in enumerate(rows):
        at = y + 18 * number
        shapes.append(box(4, at, 14, 14, fill, stroke=MUTED) if fill else _ring(11, at + 7))
        shapes.append(text(24, at + 11, words, "start"))
    return shapes
