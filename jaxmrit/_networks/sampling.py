"""New rows from a network's tables, as the numbers of their states."""

import graphlib
from collections.abc import Hashable, Mapping

import numpy as np

from jaxmrit._networks.tables import Table
from jaxmrit._networks.unrolled import Past

_BURN_IN = 200
"""The steps that a series runs before its first row, so that its start is forgotten."""
Codes = dict[Hashable, np.ndarray]


def _in_order(tables: Mapping[Hashable, Table]) -> dict[Hashable, np.ndarray]:
    """The cumulative probabilities of each node, with parents before their children."""
    order = graphlib.TopologicalSorter({name: table.parents for name, table in tables.items()})
    return {name: tables[name].probabilities.cumsum(-1)[..., :-1] for name in order.static_order()}


def draw_rows(tables: Mapping[Hashable, Table], n: int, rng: np.random.Generator) -> Codes:
    codes: Codes = {}
    for name, below in _in_order(tables).items():
        at = tuple(codes[parent] for parent in tables[name].parents)
        codes[name] = (rng.random((n, 1)) > below[at]).sum(1)
    return codes


def draw_series(
    tables: Mapping[Hashable, Table], past: Past, n: int, rng: np.random.Generator
) -> Codes:
    """The states of one series of ``n`` steps, for the nodes at lag 0 only."""
    lags, start = past.series.lags, past.series.lags + _BURN_IN
    codes = {k: v for k, v in draw_rows(tables, start + n, rng).items() if k not in past.nodes}
    for name, rises in past.steady.items():
        values = np.sort(codes[name][start:]) if rises and n else codes[name][:1]
        codes[name] = np.pad(values, (start + n - values.size, 0), "edge")
    steps = [
        (codes[name], below, [past.nodes.get(p, (p, 0)) for p in tables[name].parents])
        for name, below in _in_order(tables).items()
        if name in codes and name not in past.steady
    ]
    for now in range(lags, start + n):
        for (own, below, parents), draw in zip(steps, rng.random(len(steps)), strict=True):
            own[now] = below[tuple(codes[p][now - k] for p, k in parents)].searchsorted(draw)
    return {name: each[start:] for name, each in codes.items()}
