"""p-values of the calibrated statistic, from random tables with a pair's margins.

The draws are a function of the margins and the seed, and the number used is a function of the
pair's own statistic. So a p-value cannot depend on the rest of the batch, or on the cache.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxmrit._base.options import Options
from jaxmrit._base.threads import ordered_map
from jaxmrit._devices.batches import evaluate, pad, search_demand, search_inputs
from jaxmrit._devices.launcher import Launcher, Shape, read_back
from jaxmrit._kernel.counting.tables import count_type, select_boundaries
from jaxmrit._kernel.spec import TAIL_WIDTH, Spec
from jaxmrit._pvalues import tail
from jaxmrit._pvalues.cache import CACHE


class Margin(NamedTuple):
    """One axis, as the rows under each boundary."""

    bins: tuple[int, ...]
    """The cumulative counts at the ordinary boundaries, without repeats."""
    tails: tuple[int, ...]  # the cumulative counts at the tail boundaries

    @classmethod
    def of(cls, bins: np.ndarray, tails: np.ndarray, unordered: bool) -> "Margin":
        if unordered:  # neither the order of the levels nor the tails play a part
            bins = np.cumsum(np.sort(np.diff(bins, prepend=0)))
            tails = np.full_like(tails, bins[-1])
        return cls(tuple(np.unique(bins[bins > 0]).tolist()), tuple(tails.tolist()))


Null = tuple[Margin, Margin]
_Run = tuple[Null, int, int]
"""The draws of one null from a start to a stop."""
_RUN = 512
"""The most draws from one random generator, so that no result depends on the size of a batch."""


@dataclass(frozen=True)
class Simulator:
    """Draws the statistic under independence."""

    spec: Spec
    options: Options
    launcher: Launcher

    def draws(self, nulls: list[Null], stages: tuple[int, ...]) -> dict[Null, np.ndarray]:
        """The first ``stages[-1]`` draws of each null. Many small nulls share each batch."""
        context = self.spec, self.options.tol, self.options.seed, stages[0]
        parts = {null: [CACHE.get((null, context))] for null in nulls}
        runs = [
            (null, start, min(start + self._run, stop))
            for null, (known,) in parts.items()
            for first, stop in pairwise((0, *stages))
            for start in range(max(first, known.size), stop, self._run)
        ]

        def simulate(batch: list[_Run]) -> tuple[list[_Run], np.ndarray]:
            return batch, self.simulate(batch, lambda tested: tested.found.log_bayes_factor)

        for batch, values in ordered_map(simulate, self._packed(runs), self.launcher.workers):
            for null, start, stop in batch:
                parts[null].append(values[: stop - start])
                values = values[stop - start :]
        whole = {null: np.concatenate(each) for null, each in parts.items()}
        for null in {null for null, _, _ in runs}:
            CACHE.put((null, context), whole[null])
        return {null: draws[: stages[-1]] for null, draws in whole.items()}

    @property
    def _run(self) -> int:
        return max(1, min(_RUN, 2**22 // (self.spec.bins[0] * self.spec.bins[1])))

    def _packed(self, runs: list[_Run]) -> Iterator[list[_Run]]:
        batch: list[_Run] = []
        size = 0
        for run in runs:
            if size + run[2] - run[1] > 2 * self._run:
                yield batch
                batch, size = [], 0
            batch.append(run)
            size += run[2] - run[1]
        if batch:
            yield batch

    def _tables(self, null: Null, start: int, stop: int) -> list[np.ndarray]:
        """Random tables cut at both ordinary and tail boundaries, then each kind's indices."""
        x, y = ends = [np.union1d(m.bins, [rows for rows in m.tails if rows]) for m in null]
        seed = [self.options.seed >> shift & 0xFFFFFFFF for shift in (0, 32, 64, 96)]
        rng = np.random.default_rng(np.array([*seed, start, x.size, *x, *y], "u4"))
        # Boyett's method costs a step per row, Patefield's about six per cell.
        method = "boyett" if x[-1] < 6 * x.size * y.size else "patefield"
        sizes = (np.diff(each, prepend=0).astype(int) for each in ends)
        tables = scipy.stats.random_table.rvs(
            *sizes, size=stop - start, method=method, random_state=rng
        )
        cells = np.zeros((len(tables), *(b + TAIL_WIDTH for b in self.spec.bins)), np.int32)
        cells[:, 1 : x.size + 1, 1 : y.size + 1] = tables  # position 0 is for an empty tail
        indices = [
            np.searchsorted(each, rows, "right").astype(np.int32)
            for each, margin, bins in zip(ends, null, self.spec.bins, strict=True)
            for rows in (pad(np.array(margin.bins), (bins,), margin.bins[-1]), margin.tails)
        ]
        return [cells, *(np.tile(index, (len(cells), 1)) for index in indices)]

    def simulate(self, runs: list[_Run], keep: Any) -> np.ndarray:
        """The array that ``keep`` picks from the `Tested` of fresh tables, a row for each draw."""
        launcher, spec = self.launcher, self.spec
        parts = [np.concatenate(p) for p in zip(*(self._tables(*run) for run in runs), strict=True)]
        rows, total = max(null[0].bins[-1] for null, _, _ in runs), len(parts[0])
        parts[0] = parts[0].astype(count_type(rows))
        shared = search_inputs(launcher, rows, spec, self.options)

        def batch(start: int, size: int, shape: Shape) -> Any:
            cells, *indices = (pad(p[start : start + size], (size, *p.shape[1:])) for p in parts)
            pairs = launcher.call(select_boundaries, (), (cells, indices[:2], indices[2:]))
            tables = pairs, np.arange(size) < total - start, None
            return keep(evaluate(launcher, shared, tables, spec, shape))

        def work(shape: Shape) -> np.ndarray:
            size = shape.tile_size**2 * len(launcher.devices)
            batches = (batch(start, size, shape) for start in range(0, total, size))
            return np.concatenate(read_back(batches))[:total]

        return launcher.shrinking(work, search_demand(spec, 0, launcher.profile), total)


def pvalues(statistics: np.ndarray, margins: list[np.ndarray], simulator: Simulator) -> np.ndarray:
    """p-values of log BFs ``[P]``. ``margins`` is the cumulative bins and tails of x, then of y."""
    unordered, groups = simulator.spec.unordered, defaultdict(list)
    _, first, kinds = np.unique(np.hstack(margins), axis=0, return_index=True, return_inverse=True)
    for kind, pair in enumerate(first):
        own = [each[pair] for each in margins]
        x, y = map(Margin.of, own[::2], own[1::2], unordered)
        groups[(y, x) if unordered[0] == unordered[1] and y < x else (x, y)].append(kind)
    unclear = {null: np.flatnonzero(np.isin(kinds, each)) for null, each in groups.items()}
    found = np.empty(statistics.size)
    for stage in range(len(tail.STAGES)):
        for null, draws in simulator.draws(list(unclear), tail.STAGES[: stage + 1]).items():
            members = unclear.pop(null)
            found[members], clear = tail.pvalues(draws, statistics[members])
            if not clear.all():
                unclear[null] = members[~clear]
    return found
