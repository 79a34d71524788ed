"""The boundaries of each numeric column, and each node's table given its parents."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.options import Options
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.states import MAX_CELLS, States, is_binned
from jaxmrit._testers.plain import PlainTester

_PRIOR_ROWS = 2.0 ** np.arange(-1, 6)
"""The weights that a table's Dirichlet prior may have. It is centred on the node's own margin."""
_RUNGS = (2, 3, 4, 5, 6, 8, 12)
"""The numbers of equal bins that a column may start from."""
_SWEEPS = 3
"""Over the single boundaries, since a column's best ones depend on those of its neighbours."""
_LADDER = 8
"""The boundaries of this many equal bins are proposed beside those of the searches."""
_WORTH = 8.0
"""The nats that a change of boundaries has to gain, since it is the best of many. With less, a few
hundred rows are predicted worse than by equal bins."""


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


def _margin(codes: np.ndarray, size: int) -> np.ndarray:
    counts = np.bincount(codes + 1, minlength=size + 1)[1:] + 0.5
    return np.asarray(counts / counts.sum())


def _counts(codes: list[np.ndarray], shape: list[int]) -> np.ndarray:
    cells, whole = np.zeros(codes[0].size, np.int64), np.min(codes, 0) >= 0
    for each, size in zip(codes, shape, strict=True):
        cells = cells * size + each
    return np.bincount(cells[whole], minlength=math.prod(shape)).reshape(shape)


def _gains(counts: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """For each prior: how much better than the margin the table predicts a row left out of it."""
    counts = counts.reshape(-1, margin.size)
    strata, states = np.nonzero(counts)
    cells, prior = counts[strata, states], _PRIOR_ROWS[:, None]
    ratio = ((cells - 1) / margin[states] + prior) / (counts.sum(1)[strata] - 1 + prior)
    return np.asarray(np.log(ratio) @ cells)


def _codes(column: Column, cuts: np.ndarray) -> np.ndarray:
    states = np.searchsorted(cuts, np.arange(column.levels.size))
    return np.append(states, -1).take(column.ranks, mode="clip")


def equal_cuts(column: Column, bins: int) -> np.ndarray:
    below = np.cumsum(column.tally)
    cuts = np.searchsorted(below, below[-1] * np.arange(1, bins) / bins)
    return np.unique(cuts.clip(max=below.size - 2))


def _proposals(
    columns: list[Column], parents: list[list[int]], options: Options, launcher: Launcher
) -> list[set[int]]:
    """The boundaries that the search draws on each column against its neighbours."""
    found = [set(equal_cuts(c, _LADDER).tolist()) if is_binned(c) else set() for c in columns]
    pairs = [(a, b) for b, above in enumerate(parents) for a in above if found[a] or found[b]]
    tester = PlainTester(columns, replace(options, pvalue=False, nan_policy="omit"), launcher)
    details = ordered_map(lambda pair: tester.detail(*pair), pairs, launcher.workers)
    for pair, detail in zip(pairs, details, strict=True):
        for node, shared, cuts in zip(pair, detail.columns, detail.cuts, strict=True):
            if found[node]:
                found[node].update(
                    np.searchsorted(columns[node].levels, shared.levels[cuts]).tolist()
                )
    return found


def choose_cuts(
    columns: list[Column], parents: list[list[int]], options: Options, launcher: Launcher
) -> list[np.ndarray]:
    """From the best number of equal bins on, a boundary comes or goes if that helps its tables."""
    proposals = _proposals(columns, parents, options, launcher)
    every = [[*above, node] for node, above in enumerate(parents) if above]
    families = [[each for each in every if node in each] for node in range(len(columns))]
    free = [node for node, proposed in enumerate(proposals) if proposed and families[node]]
    cuts = [equal_cuts(c, 2) if is_binned(c) else np.arange(c.tally.size - 1) for c in columns]
    codes, limited = list(map(_codes, columns, cuts)), set()

    def worth(families: list[list[int]]) -> float:
        total = 0.0
        for family in families:
            shape = [cuts[each].size + 1 for each in family]
            if math.prod(shape) > MAX_CELLS:
                limited.add(columns[family[-1]].name)
                return -np.inf
            counts = _counts([codes[each] for each in family], shape)
            total += _gains(counts, _margin(codes[family[-1]], shape[-1])).max()
        return total

    def attempt(new: dict[int, np.ndarray], near: list[list[int]], best: float, by: float) -> float:
        """Keep the ``new`` cuts if they beat ``best`` by enough."""
        before = {node: (cuts[node], codes[node]) for node in new}
        for node, each in new.items():
            cuts[node], codes[node] = each, _codes(columns[node], each)
        if all(each.size for each in new.values()) and (score := worth(near)) > best + by:
            return score
        for node in new:
            cuts[node], codes[node] = before[node]
        return best

    best = worth(every)
    for bins in _RUNGS[1:]:  # all together first, since a column gains little from bins of its own
        new = {node: equal_cuts(columns[node], bins) for node in free}
        if (score := attempt(new, every, best, 0)) == best:
            break
        best = score
    for node in free:
        best = worth(families[node])
        for bins in _RUNGS:
            best = attempt({node: equal_cuts(columns[node], bins)}, families[node], best, _WORTH)
    for node in free * _SWEEPS:
        best = worth(families[node])
        for cut in sorted(proposals[node] | set(cuts[node].tolist())):
            best = attempt({node: np.setxor1d(cuts[node], [cut])}, families[node], best, _WORTH)
    if limited:
        names = ", ".join(sorted(map(repr, limited)))
        note(f"coarsened the bins around {names}, to keep each table within {MAX_CELLS:,} cells")
    return cuts


def fit_tables(
    columns: list[Column], parents: list[list[int]], cuts: list[np.ndarray]
) -> list[tuple[States, Table, np.ndarray]]:
    """For each node: its states, its table and its margin."""
    states, found = list(map(States, columns, cuts)), []
    codes = [_codes(column, each.cuts) for column, each in zip(columns, states, strict=True)]
    for node, (own, above) in enumerate(zip(states, parents, strict=True)):
        family, margin = [*above, node], _margin(codes[node], own.size)
        counts = _counts([codes[each] for each in family], [states[each].size for each in family])
        posterior = counts + margin * _PRIOR_ROWS[_gains(counts, margin).argmax() if above else 0]
        names = tuple(columns[each].name for each in above)
        shares = posterior / posterior.sum(-1, keepdims=True)
        found.append((own, Table(names, own.labels, own.boundaries, counts, shares), margin))
    return found
