"""Coordinates for the nodes of a graph, in layers, with few crossings: Sugiyama's method."""

import graphlib
import textwrap
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from jaxmrit._base.text import shorten
from jaxmrit._networks.links import Link

_SWEEPS, _STARTS = 12, 8  # passes over the layers in each random start; the number of starts
_BEND_WIDTH = 0.22
"""The width, in inches, that an edge takes in a layer that it passes through."""
INCHES_A_LETTER, _LAYER_INCHES = 0.08, 0.8
_Edge = tuple[int, int]


def _depths(size: int, edges: list[_Edge]) -> list[int]:
    above: dict[int, list[int]] = {node: [] for node in range(size)}
    for a, b in edges:
        above[b].append(a)
    order, depth = list(graphlib.TopologicalSorter(above).static_order()), [0] * size
    for node in order:
        depth[node] = max((depth[a] + 1 for a in above[node]), default=0)
    for node in reversed(order):  # a cause moves down to its effects, if that shortens the edges
        below = [depth[b] for a, b in edges if a == node]
        if len(below) > len(above[node]):
            depth[node] = min(below) - 1
    return depth


def without_cycles(size: int, arrows: list[_Edge]) -> list[_Edge]:
    """The ``arrows``, with each one turned round that would close a cycle with those before it."""
    reaches, found = np.eye(size, dtype=bool), []
    for arrow in arrows:
        a, b = arrow[::-1] if reaches[arrow[::-1]] else arrow
        reaches[reaches[:, a]] |= reaches[b]
        found.append((a, b))
    return found


def downward(size: int, arrows: list[_Edge], lines: list[_Edge]) -> list[_Edge]:
    """The undirected ``lines``, each turned so that it closes no cycle with the arrows."""
    depth = _depths(size, arrows)
    degree = np.bincount(np.ravel(lines).astype(int), minlength=size)
    rank = list(zip(depth, (-degree).tolist(), range(size), strict=True))
    return [(a, b) if rank[a] < rank[b] else (b, a) for a, b in lines]


def _crossings(x: np.ndarray, steps: list[np.ndarray]) -> int:
    signs = (np.sign(x[step][:, None] - x[step]).prod(2) for step in steps)
    return sum(int((each < 0).sum()) for each in signs)


def layout(widths: np.ndarray, edges: list[_Edge]) -> tuple[np.ndarray, list[list[int]]]:
    """``[points, 2]`` coordinates, of the nodes and then the bends, and each edge's points.

    Nodes with no edge fill rows at the bottom.
    """
    size = widths.size
    depth, paths = _depths(size, edges), []
    for a, b in edges:
        paths.append([a, *range(len(depth), len(depth) + depth[b] - depth[a] - 1), b])
        depth += range(depth[a] + 1, depth[b])
    y = np.array(depth)
    links = np.array([s for p in paths for s in pairwise(p)], int).reshape(-1, 2)
    widths = np.append(widths, np.full(y.size - size, _BEND_WIDTH))
    alone = np.setdiff1d(np.arange(size), links)
    y[alone] = -1
    across = max(6, np.bincount(y[:size] + 1)[1:].max(initial=0), int(alone.size**0.5))
    y[alone] = y.max() + 1 + np.arange(alone.size) // across
    layers = [np.flatnonzero(y == level) for level in range(y.max() + 1)]
    steps = [links[y[links[:, 0]] == level] for level in range(y.max())]

    def settle(x: np.ndarray, layer: np.ndarray, pulls: np.ndarray) -> None:
        """Moves each point toward the mean x of its neighbours in ``pulls``, without overlaps."""
        count, total = (np.bincount(pulls[:, 0], w, x.size)[layer] for w in (None, x[pulls[:, 1]]))
        wanted = (total + 0.01 * x[layer]) / (count + 0.01)
        order = np.argsort(wanted, kind="stable")
        room = np.cumsum(widths[layer[order]]) - widths[layer[order]] / 2
        x[layer[order]] = (
            scipy.optimize.isotonic_regression(wanted[order] - room, weights=count[order] + 0.1).x
            + room
        )

    rng, both, found = np.random.default_rng(0), np.vstack([links, links[:, ::-1]]), []
    for _ in range(_STARTS):
        x = rng.random(y.size)
        for sweep in range(_SWEEPS):
            down = sweep % 2 == 0
            for layer in layers if down else layers[::-1]:
                settle(x, layer, both if sweep > _SWEEPS - 5 else links[:, ::-1] if down else links)
        found.append((_crossings(x, steps), np.ptp(x), x))
    x = min(found, key=lambda each: each[:2])[2]
    x[alone] += (x.max() + x.min()) / 2 - x[alone].mean() if alone.size else 0
    return np.column_stack([x, -y]), paths


class Arranged(NamedTuple):
    labels: list[list[str]]
    """The lines of each node."""
    edges: list[Link]
    ends: list[_Edge]
    points: np.ndarray
    """As `layout` gives them, in inches, and likewise the next."""
    paths: list[list[int]]


def arranged(nodes: list[Hashable], drawn: list[Link]) -> Arranged:
    """An edge from a node to itself becomes a line of its label."""
    indices = {name: index for index, name in enumerate(nodes)}
    labels = [textwrap.wrap(shorten(name, 36), 18) or [""] for name in nodes]
    for edge in (edge for edge in drawn if edge.x == edge.y):
        labels[indices[edge.x]].append(f"\N{ANTICLOCKWISE OPEN CIRCLE ARROW} {edge.lags}")
    edges = sorted((edge for edge in drawn if edge.x != edge.y), key=lambda edge: not edge.directed)
    ends = [(indices[edge.x], indices[edge.y]) for edge in edges]
    arrows = without_cycles(len(nodes), ends[: sum(edge.directed for edge in edges)])
    inches = np.array([max(map(len, lines)) for lines in labels]) * INCHES_A_LETTER + 0.4
    points, paths = layout(inches, arrows + downward(len(nodes), arrows, ends[len(arrows) :]))
    points[:, 1] *= _LAYER_INCHES * (1.3 if any(edge.lags for edge in drawn) else 1)
    return Arranged(labels, edges, ends, points, paths)
