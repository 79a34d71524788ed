"""p-values of the calibrated statistic, from random tables with a pair's margins.

The draws are a function of the margins and the seed, and the number used is a function of the
pair's own statistic. So a p-value cannot depend on the rest of the batch, or on the cache.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxmrit._base.options import DEFAULTS, Options
from jaxmrit._base.threads import ordered_map
from jaxmrit._kernel.spec import Spec
from jaxmrit._pvalues import tail
from jaxmrit._pvalues.cache import CACHE
from jaxmrit._pvalues.fdr import round_up

LIGHT_TIES = 0.2
"""A margin none of whose bins holds more than this share of the rows counts as tie-free."""
SHORT_FACTOR = 2
"""Under ``_SHORT`` rows light ties can raise the tail by half, so their p-values are doubled."""
_SHORT = 80
_FEWEST_BINS = 12
_BATCH = 256
_SHARED_LOCK = threading.Lock()


class Margins(NamedTuple):
    """The occupied bins of both axes."""

    x: tuple[int, ...]
    y: tuple[int, ...]


_Run = tuple[Margins, int, int]
"""The draws of one null from a start to a stop."""


@dataclass(frozen=True)
class Simulator:
    """Draws the statistic under independence."""

    spec: Spec
    options: Options
    statistic: Callable[[np.ndarray], np.ndarray]
    """From count tables ``[P, Bx, By]`` to log Bayes factors."""
    workers: int

    def draws(self, nulls: list[Margins], stages: tuple[int, ...]) -> dict[Margins, np.ndarray]:
        """The first ``stages[-1]`` draws of each null. Many small nulls share each batch."""
        context = self.spec, self.options.tol, self.options.seed, stages[0]
        parts = {margins: [CACHE.get((margins, context))] for margins in nulls}
        runs = [
            (margins, start, min(start + self._batch, stop))
            for margins, (known,) in parts.items()
            for first, stop in pairwise((0, *stages))
            for start in range(max(first, known.size), stop, self._batch)
        ]
        for batch, values in ordered_map(self._simulate, self._packed(runs), self.workers):
            for margins, start, stop in batch:
                parts[margins].append(values[: stop - start])
                values = values[stop - start :]
        whole = {margins: np.concatenate(each) for margins, each in parts.items()}
        for margins in {margins for margins, _, _ in runs}:
            CACHE.put((margins, context), whole[margins])
        return {margins: draws[: stages[-1]] for margins, draws in whole.items()}

    @property
    def _batch(self) -> int:
        return max(1, min(_BATCH, 2**22 // (self.spec.bins[0] * self.spec.bins[1])))

    def _packed(self, runs: list[_Run]) -> Iterator[list[_Run]]:
        batch: list[_Run] = []
        size = 0
        for run in runs:
            if size + run[2] - run[1] > self._batch:
                yield batch
                batch, size = [], 0
            batch.append(run)
            size += run[2] - run[1]
        if batch:
            yield batch

    def _simulate(self, batch: list[_Run]) -> tuple[list[_Run], np.ndarray]:
        from scipy.stats import random_table  # slow to import, and needed only for p-values

        cells = np.zeros((sum(stop - start for _, start, stop in batch), *self.spec.bins), np.int32)
        filled = 0
        for (x, y), start, stop in batch:
            rng = np.random.default_rng(np.array([*self._seed_words, start, len(x), *x, *y], "u4"))
            # Boyett's method costs a step per row, Patefield's about six per cell.
            method = "boyett" if sum(x) < 6 * len(x) * len(y) else "patefield"
            tables = random_table.rvs(x, y, size=stop - start, method=method, random_state=rng)
            cells[filled : filled + len(tables), : len(x), : len(y)] = tables
            filled += len(tables)
        return batch, self.statistic(cells)

    @property
    def _seed_words(self) -> list[int]:
        return [self.options.seed >> shift & 0xFFFFFFFF for shift in (0, 32, 64, 96)]


@lru_cache(maxsize=1024)
def tie_free_margin(n: int, candidates: int = DEFAULTS.most_candidates) -> tuple[int, ...]:
    """The bins that the kernel makes of ``n`` distinct values."""
    bins = min(n, candidates + 1)
    slot = np.arange(bins + 1)
    return tuple(np.diff((2 * slot * n + bins - (2 * slot > bins)) // (2 * bins)).tolist())


def rounded_rows(n: int) -> int:
    """``n`` rounded down to five significant bits. The null moves toward safety, by under 3%."""
    spare = max(n.bit_length() - 5, 0)
    return n >> spare << spare


def pvalues(
    statistics: np.ndarray, x: np.ndarray, y: np.ndarray, simulator: Simulator
) -> np.ndarray:
    """p-values of log Bayes factors ``[P]`` whose tables have the margins ``x[P, Bx]``, ``y``."""
    shared, own, factor = _group(x, y, simulator)
    found = np.empty(statistics.size)
    for margins, members in shared.items():
        with _SHARED_LOCK:  # other threads will want the same null, and can wait for it
            draws = simulator.draws([margins], (tail.SHARED_DRAWS,))[margins]
        found[members] = tail.shared_pvalues(draws, statistics[members])
    for stage in range(len(tail.STAGES)):
        unclear = {}
        for margins, draws in simulator.draws(list(own), tail.STAGES[: stage + 1]).items():
            members = own[margins]
            found[members], clear = tail.own_pvalues(draws, statistics[members])
            if not clear.all():
                unclear[margins] = members[~clear]
        own = unclear
    return round_up(found * factor)


def _group(
    x: np.ndarray, y: np.ndarray, simulator: Simulator
) -> tuple[dict[Margins, np.ndarray], dict[Margins, np.ndarray], np.ndarray]:
    """The pairs of each tie-free null, those of each other null, and each pair's safety factor."""
    n, fixed, candidates = x.sum(1), simulator.spec.fixed, simulator.options.most_candidates
    candidates = min(candidates, max(simulator.spec.bins) - 1)
    default = simulator.options.candidates == DEFAULTS.most_candidates
    light = [
        (default and not unordered) & (bins.max(1) <= LIGHT_TIES * n)
        for bins, unordered in zip((x, y), fixed, strict=True)
    ]
    many_bins = np.minimum((x > 0).sum(1), (y > 0).sum(1)) >= _FEWEST_BINS
    both = light[0] & light[1] & (many_bins | (n >= _SHORT))
    groups: tuple[dict[Margins, list[int]], ...] = defaultdict(list), defaultdict(list)
    factor = np.ones(n.size)
    for rows in np.unique(n[both]).tolist():
        members = np.flatnonzero(both & (n == rows))
        margin = tie_free_margin(rounded_rows(rows))
        groups[0][Margins(margin, margin)] += members.tolist()
        if rows < _SHORT:
            exact = tie_free_margin(rows)
            tied = [(bins[members, : len(exact)] != exact).any(1) for bins in (x, y)]
            factor[members[tied[0] | tied[1]]] = SHORT_FACTOR
    for pair in np.flatnonzero(~both).tolist():
        free = tie_free_margin(int(n[pair]), candidates)
        sides = []
        for bins, is_light, unordered in zip((x[pair], y[pair]), light, fixed, strict=True):
            occupied = sorted(bins[bins > 0].tolist()) if unordered else bins[bins > 0].tolist()
            sides.append(free if is_light[pair] and n[pair] >= _SHORT else tuple(occupied))
        own = any(fixed) or len(free) < _FEWEST_BINS or sides != [free, free]
        groups[own][Margins(*(sorted(sides) if fixed[0] == fixed[1] else sides))].append(pair)
    shared, others = ({margins: np.array(p) for margins, p in group.items()} for group in groups)
    return shared, others, factor
