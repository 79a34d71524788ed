"""A node's table given its parents: its counts, smoothed toward its regression on them."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._data.columns import Column, present
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.regressions import MOST_ROWS, Regressions
from jaxmrit._networks.states import States

# Tuned against benchmarks/networks.py.
_PRIOR_ROWS = 2.0 ** np.arange(-1, 11)
"""The equivalent sample sizes among which a table's Dirichlet prior is chosen."""
_PENALTY = 1.5
"""Nats a coefficient. That is near AIC's 1, since this regression is to predict, not to choose."""


@dataclass(frozen=True, eq=False)
class Table:
    """The distribution of one node given its parents."""

    parents: tuple[Hashable, ...]
    states: tuple[Any, ...]
    """The levels, or for a binned column the names of its bins."""
    boundaries: np.ndarray | None
    """The inner boundaries of those bins. A value on one belongs to the bin below."""
    counts: np.ndarray
    """An axis for each parent, then one for the node, over the rows that have them all."""
    probabilities: np.ndarray
    """The Dirichlet posterior's mean, in the same shape."""


class _Prior(NamedTuple):
    """The centre of a table's prior: logits = intercepts + the sum of the parents' effects."""

    intercepts: np.ndarray
    effects: list[np.ndarray]
    """``[its states, the node's states]`` for each parent, or none at all."""
    cost: float = 0.0
    """About the nats by which it predicts its own rows better than new ones."""


def in_states(column: Column, cuts: np.ndarray) -> Column:
    """The column with the numbers of its states as levels, whether or not each has rows."""
    ranks = column.by_row(
        np.searchsorted(cuts, np.arange(column.levels.size)).astype(np.int32), MISSING
    )
    return Column(column.name, ranks, np.arange(cuts.size + 1), column.unordered)


def margin(column: Column) -> np.ndarray:
    """The share of each state, with half a row added to each."""
    tally = column.tally
    counts = np.pad(tally, (0, column.levels.size - tally.size)) + 0.5
    return np.asarray(counts / counts.sum())


class Priors:
    """Regresses each family once, though the choice of boundaries and the tables both ask."""

    def __init__(self, launcher: Launcher) -> None:
        self._launcher, self._found = launcher, dict[tuple[bytes, ...], _Prior]()

    def of(self, columns: Sequence[Column]) -> _Prior:
        key = tuple(column.digest() for column in columns)
        if key not in self._found:
            self._found[key] = _regressed(columns, self._launcher)
        return self._found[key]


class Family:
    """The parents and then the node, each `in_states`. With no ``priors`` there is no regression,
    and the prior is the node's margin."""

    def __init__(self, columns: Sequence[Column], priors: Priors | None = None) -> None:
        self._columns, self._rows = columns, present(columns)
        self._shape = [column.levels.size for column in columns]
        self._margin = margin(columns[-1])
        codes = [column.ranks[self._rows] for column in columns]
        self._cells, self._counts = np.unique(
            np.ravel_multi_index(codes, self._shape), return_counts=True
        )
        self._prior = priors.of(columns) if priors else _Prior(np.log(self._margin), [])

    def worth(self) -> float:
        """The leave-one-out log likelihood gained over the margin, less the prior's ``cost``."""
        return float(self._gains().max()) - self._prior.cost

    def table(self, states: States) -> Table:
        counts = np.zeros(math.prod(self._shape), np.int64)
        counts[self._cells] = self._counts
        counts = counts.reshape(self._shape)
        weight = _PRIOR_ROWS[self._gains().argmax() if len(self._shape) > 1 else 0]
        posterior = counts + weight * self._expected(np.indices(self._shape[:-1], sparse=True))
        parents = tuple(column.name for column in self._columns[:-1])
        shares = posterior / posterior.sum(-1, keepdims=True)
        return Table(parents, states.labels, states.boundaries, counts, shares)

    def _expected(self, parents: Sequence[np.ndarray]) -> np.ndarray:
        """``[..., states]``: the prior's probabilities at these states of the parents."""
        effects = (effect[each] for effect, each in zip(self._prior.effects, parents, strict=False))
        logits = sum(effects, self._prior.intercepts)
        shares = np.exp(logits - logits.max(-1, keepdims=True))
        shares *= self._rows.size / shares.sum(-1, keepdims=True)
        # One row's worth of the margin keeps every state possible.
        return np.asarray((shares + self._margin) / (self._rows.size + 1))

    def _gains(self) -> np.ndarray:
        """The gain for each weight w of the prior, by leaving one row out (Stone, 1974): the sum
        over the rows of log((count - 1 + w expected) / (total - 1 + w) / margin)."""
        *parents, states = np.unravel_index(self._cells, self._shape)
        strata = np.unique(self._cells // self._shape[-1], return_inverse=True)[1]
        totals = np.bincount(strata, self._counts)[strata]
        expected = np.broadcast_to(self._expected(parents), (states.size, self._shape[-1]))
        weights = _PRIOR_ROWS[:, None]
        others = self._counts - 1 + weights * expected[np.arange(states.size), states]
        ratios = others / (totals - 1 + weights) / self._margin[states]
        return np.asarray(np.log(ratios) @ self._counts)


def _regressed(columns: Sequence[Column], launcher: Launcher) -> _Prior:
    rows, shape = present(columns), [column.levels.size for column in columns]
    rows = rows[:: -(-rows.size // MOST_ROWS) or 1]
    *parents, node = seen = [column.recoded(rows) for column in columns]
    if not parents or node.levels.size < 2:
        return _Prior(np.log(margin(columns[-1])), [])
    order = sorted(range(len(parents)), key=lambda index: parents[index].digest())
    candidates, room = [list[int]()] * len(parents) + [order], columns[0].rows
    regressions = Regressions(seen, candidates, launcher, _PENALTY, room, discrete=True)
    cost, found, changes = regressions.logits(len(parents))
    intercepts = np.full(shape[-1], -np.inf)
    effects = [np.zeros((size, shape[-1])) for size in shape[:-1]]
    intercepts[node.levels] = found
    for index, change in zip(order, changes, strict=True):
        effects[index][np.ix_(parents[index].levels, node.levels)] = change
    return _Prior(intercepts, effects, cost / _PENALTY)


def fit_tables(
    columns: Sequence[Column],
    sources: Sequence[int],
    parents: Sequence[Sequence[int]],
    cuts: Mapping[int, np.ndarray],
    priors: Priors,
) -> list[tuple[States, Table, np.ndarray]]:
    """For each node: its states, table and margin. A lagged node has the states of its series."""
    coded = [in_states(column, cuts[s]) for column, s in zip(columns, sources, strict=True)]
    found = []
    for node, (source, above) in enumerate(zip(sources, parents, strict=True)):
        states = States(replace(columns[source], name=columns[node].name), cuts[source])
        family = Family([coded[each] for each in (*above, node)], priors)
        found.append((states, family.table(states), margin(coded[node])))
    return found
