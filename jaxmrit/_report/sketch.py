"""A pair's plot as coordinates for the template's SVG. matplotlib is too slow for hundreds."""

import math
from typing import NamedTuple

import numpy as np

from jaxmrit._base.text import compact, shorten
from jaxmrit._data.columns import Column
from jaxmrit._plot.axes import Scale, excess, scale_of
from jaxmrit._testers.interface import Detail

LEFT, RIGHT, BOTTOM, TOP = 84, 400, 264, 8
"""The sides of the plot, in the template's view box of 420 x 320."""
_MOST_POINTS = 600
_LETTER, _LINE = 7.5, 16
"""The room that a tick's label takes."""
_FAINT = 0.05


class Axis(NamedTuple):
    name: str
    ticks: list[tuple[int, str]]


class Sketch(NamedTuple):
    x: Axis
    y: Axis
    cells: list[tuple[int, int, int, int, float]]
    """The left, top, width, height and shade, from -1 for a lack of points to 1 for an excess."""
    points: str
    """The data of a path."""
    shown: int
    rows: int


def sketch(detail: Detail) -> Sketch:
    rng = np.random.default_rng(0)
    shown = rng.permutation(detail.columns[0].rows)[:_MOST_POINTS]
    axes, edges, points = [], [], []
    for side, span in enumerate(((LEFT, RIGHT), (BOTTOM, TOP))):
        column = detail.columns[side]
        scale = scale_of(column, detail.cuts[side], rng)
        ticks = scale.ticks or _round_ticks(column, scale)
        places = (
            np.interp(each, scale.gaps[[0, -1]], span).round().astype(int)
            for each in (scale.edges, scale.points[shown], np.array(list(ticks)))
        )
        edges.append(next(places).tolist())
        points.append(next(places))
        labels = [shorten(text, 12 if side == 0 else 9) for text in ticks.values()]
        suffix = " (residual rank)" if detail.residual[side] else scale.suffix
        name = shorten(column.name, (48, 40)[side] - len(suffix)) + suffix
        axes.append(Axis(name, _spaced(next(places).tolist(), labels, across=side == 0)))
    (x, y), shades = edges, excess(detail.counts())
    shades = shades / max(4.0, np.abs(shades).max(initial=0))
    cells = [
        (x[a], y[b + 1], x[a + 1] - x[a], y[b] - y[b + 1], round(float(shades[a, b]), 2))
        for a, b in np.argwhere(np.abs(shades) > _FAINT)
    ]
    path = "".join(f"M{a} {b}h0" for a, b in zip(*points, strict=True))
    return Sketch(axes[0], axes[1], cells, path, shown.size, detail.columns[0].rows)


def _round_ticks(column: Column, scale: Scale) -> dict[float, str]:
    low, high = scale.gaps[[0, -1]]
    if column.levels.dtype.kind == "M":
        places = np.linspace(low, high, 7)[1::2]
        times = np.datetime_as_string((places * 86_400).astype(int).astype("M8[s]"))
        return {p: t[:10] if high - low > 3 else t[11:] for p, t in zip(places, times, strict=True)}
    if not high > low:  # one value, too large for a margin to show
        return {low: compact(low)}
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k * 6 >= high - low)
    step = max(step, 1) if column.levels.dtype.kind in "iu" else step
    digits = 2 + max(int(math.log10(max(abs(low), abs(high), step) / step)), 1)
    places = step * np.array(range(math.ceil(low / step), math.floor(high / step) + 1), float)
    return {place: compact(place, digits) for place in places}


def _spaced(places: list[int], labels: list[str], across: bool) -> list[tuple[int, str]]:
    """The ticks whose labels are clear of the one before."""
    kept: list[tuple[int, str]] = []
    for place, label in zip(places, labels, strict=True):
        last, text = kept[-1] if kept else (-1000, "")
        if abs(place - last) >= (_LETTER * (len(label) + len(text) + 1) / 2 if across else _LINE):
            kept.append((place, label))
    return kept
