"""A pair's plot as coordinates for the template's SVG. matplotlib is too slow for hundreds."""

import math
from typing import NamedTuple

import numpy as np

from jaxmrit._base.text import compact, shorten
from jaxmrit._data.columns import Column
from jaxmrit._plot.axes import Scale, scale_of
from jaxmrit._plot.excess import pearson
from jaxmrit._testers.interface import Detail

LEFT, RIGHT, BOTTOM, TOP = 84, 400, 264, 8
"""The sides of the plot, in the template's view box of 420 x 320."""
_MOST_POINTS = 600
_LETTER, _LINE = 7.5, 16
"""The width of a letter and the height of a line in a tick's label, in the view box's units."""
_FAINT = 0.05  # a cell with no more shade than this is not drawn


class Axis(NamedTuple):
    name: str
    ticks: list[tuple[int, str]]


class Sketch(NamedTuple):
    x: Axis
    y: Axis
    cells: list[tuple[int, int, int, int, float]]
    """The left, top, width, height and shade, from -1 for a lack of points to 1 for an excess."""
    points: str
    """The ``d`` attribute of an SVG path with a dot for each of the ``shown`` rows."""
    shown: int
    rows: int


def sketch(detail: Detail) -> Sketch:
    rng = np.random.default_rng(0)
    shown = rng.permutation(detail.columns[0].rows)[:_MOST_POINTS]
    axes, edges, points = [], [], []
    for axis, span in enumerate(((LEFT, RIGHT), (BOTTOM, TOP))):
        column = detail.columns[axis]
        scale = scale_of(column, detail.cuts[axis], rng)
        ticks = scale.ticks or _round_ticks(column, scale)
        pixels = (
            np.interp(each, scale.gaps[[0, -1]], span).round().astype(int)
            for each in (scale.edges, scale.points[shown], np.array(list(ticks)))
        )
        edges.append(next(pixels).tolist())
        points.append(next(pixels))
        labels = [shorten(text, 12 if axis == 0 else 9) for text in ticks.values()]
        suffix = " (residual rank)" if detail.residual[axis] else scale.suffix
        name = shorten(column.name, (48, 40)[axis] - len(suffix)) + suffix
        axes.append(Axis(name, _spaced(next(pixels).tolist(), labels, across=axis == 0)))
    (x, y), shades = edges, pearson(detail.counts())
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
        pixels = np.linspace(low, high, 7)[1::2]
        times = np.datetime_as_string((pixels * 86_400).astype(int).astype("M8[s]"))
        return {p: t[:10] if high - low > 3 else t[11:] for p, t in zip(pixels, times, strict=True)}
    if not high > low:  # one value, too large for a margin to show
        return {low: compact(low)}
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k * 6 >= high - low)
    step = max(step, 1) if column.levels.dtype.kind in "iu" else step
    digits = 2 + max(int(math.log10(max(abs(low), abs(high), step) / step)), 1)
    pixels = step * np.array(range(math.ceil(low / step), math.floor(high / step) + 1), float)
    return {pixel: compact(pixel, digits) for pixel in pixels}


def _spaced(pixels: list[int], labels: list[str], across: bool) -> list[tuple[int, str]]:
    """The ticks whose labels are clear of the one before."""
    kept: list[tuple[int, str]] = []
    for pixel, label in zip(pixels, labels, strict=True):
        last, text = kept[-1] if kept else (-1000, "")
        if abs(pixel - last) >= (_LETTER * (len(label) + len(text) + 1) / 2 if across else _LINE):
            kept.append((pixel, label))
    return kept
