"""A graph as the shapes of a report's SVG."""

from collections.abc import Hashable, Mapping

import numpy as np

from jaxmrit._base.text import printable
from jaxmrit._networks.layout import arranged
from jaxmrit._networks.links import Link, key_of
from jaxmrit._plot.style import INK
from jaxmrit._report.drawings import LINE, box, text, width_of
from jaxmrit._report.parts import Drawing, Shape

_PIXELS = 100  # for an inch of the layout
_APART = 9  # between two opposite arrows


def drawing(
    nodes: list[Hashable],
    drawn: list[Link],
    entries: Mapping[Hashable, int],
    pairs: Mapping[tuple, int],
) -> Drawing:
    """A node links to its entry, and an edge to its pair if it has just one."""
    labels, edges, ends, points, paths = arranged(nodes, drawn)
    sizes = np.array([(max(map(width_of, lines)) + 14, LINE * len(lines) + 10) for lines in labels])
    points = (points * [1, -1] - (points * [1, -1]).min(0)) * _PIXELS + sizes.max(0) / 2 + 6
    shapes = []
    for edge, (a, b), path in zip(edges, ends, paths, strict=True):
        line = points[path if path[0] == a else path[::-1]]
        down = np.sign(line[-1, 1] - line[0, 1])
        line[[0, -1], 1] += [down * sizes[a, 1] / 2, -down * sizes[b, 1] / 2]
        line[[0, -1], 0] += np.clip(
            (line[[1, -2], 0] - line[[0, -1], 0]) / 5,
            -sizes[[a, b], 0] / 2.5,
            sizes[[a, b], 0] / 2.5,
        )
        line[:, 0] += down * _APART * ((b, a) in ends)
        pair = pairs.get((edge.x, edge.y)) if not edge.lags else None
        shapes += _arrow(edge, line, "" if pair is None else f"pair={pair}")
    for name, lines, (x, y), (width, height) in zip(nodes, labels, points, sizes, strict=False):
        about = {"link": f"column={entries[name]}", "tip": printable(name)}
        shapes.append(
            box(x - width / 2, y - height / 2, width, height, "#f4f6f9", rx=5, stroke=INK, **about)
        )
        top, plain = y - LINE * (len(lines) - 1) / 2 + 4, {"pointer-events": "none"}
        shapes += [text(x, top + LINE * k, line, **plain) for k, line in enumerate(lines)]
    right, bottom = points.max(0) + sizes.max(0) / 2 + 6
    for words, example in key_of(drawn).items():
        bottom += 20
        if example:
            shapes += _arrow(example, np.array([[6, bottom - 4], [46, bottom - 4]]), "")
        shapes.append(text(54, bottom, words, "start"))
    return Drawing(max(right, 400), bottom + 10, shapes)


def _arrow(edge: Link, line: np.ndarray, link: str) -> list[Shape]:
    def path(points: np.ndarray) -> str:
        return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points)

    style = {"fill": "none", "stroke": edge.colour, "stroke-width": round(1.4 * edge.width, 1)}
    style |= {"stroke-dasharray": "6 4"} if edge.is_dashed else {}
    shapes = [Shape("path", {"d": path(line), "stroke-linejoin": "round"} | style)]
    if edge.directed:
        along = (line[-1] - line[-2]) / np.linalg.norm(line[-1] - line[-2])
        base, side = line[-1] - 11 * along, 4.5 * along[::-1] * [1, -1]
        shapes.append(
            Shape(
                "path",
                {"d": path(np.array([line[-1], base + side, base - side])), "fill": edge.colour},
            )
        )
    if link:  # wide enough to hit
        wide = {"fill": "none", "stroke": "white", "stroke-opacity": 0, "stroke-width": 12}
        shapes.append(
            Shape(
                "path",
                {"d": path(line)} | wide,
                link=link,
                tip=f"{printable(edge.x)} and {printable(edge.y)}",
            )
        )
    if edge.lags:
        (x, y), width = line[-2:].mean(0), width_of(edge.lags) + 4
        shapes += [box(x - width / 2, y - 8, width, 15, "white"), text(x, y + 4, edge.lags)]
    return shapes
