"""Where each numeric column of a network is cut into states."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.options import Options
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.states import MAX_CELLS, is_binned
from jaxmrit._networks.tables import Family, Priors, in_states
from jaxmrit._testers.plain import PlainTester

# Tuned against benchmarks/networks.py.
_RUNGS = (5, 8, 12)
"""The numbers of equal bins that the columns may start from."""
_SWEEPS = 2
"""The passes in which each of a column's possible boundaries is tried in or out."""
_WORTH = 8.0
"""The nats that a change of boundaries has to gain, since it is the best of many. With less, a few
hundred rows are predicted worse than by equal bins."""
Cuts = dict[int, np.ndarray]
"""By column, the highest rank in each of its states but the last."""


def equal_cuts(column: Column, bins: int) -> np.ndarray:
    """The cuts of up to ``bins`` equal-count bins. A column that is not binned keeps its levels."""
    below = np.cumsum(column.tally)
    if not is_binned(column):
        return np.arange(below.size - 1)
    cuts = np.searchsorted(below, below[-1] * np.arange(1, bins) / bins)
    return np.unique(cuts.clip(max=below.size - 2))


class Boundaries:
    """Chooses cuts by how well the tables predict left-out rows.

    Each node takes the cuts of its column in ``sources``, so that a series and its past agree.
    A family is a node's parents and then the node, as indices of ``columns``.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        sources: Sequence[int],
        parents: Sequence[Sequence[int]],
        priors: Priors,
        launcher: Launcher,
    ) -> None:
        self._columns, self._sources, self._launcher = columns, sources, launcher
        self._priors = priors
        self._families = [(*above, node) for node, above in enumerate(parents) if above]
        self._near: dict[int, list[tuple[int, ...]]] = {}
        for family in self._families:
            for source in {sources[node] for node in family if is_binned(columns[node])}:
                self._near.setdefault(source, []).append(family)
        self._worths: dict[tuple, float] = {}
        self._start, coarsened = self._equal(_RUNGS[0])
        if coarsened:
            names = ", ".join(sorted(repr(self._columns[node].name) for node in coarsened))
            note(
                f"coarsened the bins around {names}, to keep each table within {MAX_CELLS:,} cells"
            )

    def choose(self, options: Options) -> Cuts:
        """Equal bins, finer while that pays, then each column's own if clearly better."""
        cuts = self._start
        binned = sorted({family for near in self._near.values() for family in near})
        for bins in _RUNGS[1:]:  # all together, since a column gains little from bins of its own
            finer = cuts | {k: v for k, v in self._equal(bins)[0].items() if k in self._near}
            if not self._is_better(finer, cuts, binned):
                break
            cuts = finer
        for source, proposed in sorted(self._proposals(options).items()):
            refined = self._refined(cuts, source, proposed)
            if refined is not cuts and self._is_better(refined, cuts, self._near[source]):
                cuts = refined
        return cuts

    def _equal(self, bins: int) -> tuple[Cuts, list[int]]:
        """Equal-count cuts, fewer where a table would pass MAX_CELLS, and those tables' nodes."""
        cuts = {source: equal_cuts(self._columns[source], bins) for source in self._sources}
        large = [family for family in self._families if self._cells(cuts, family) > MAX_CELLS]
        for family in large:
            free = [self._sources[node] for node in family if is_binned(self._columns[node])]
            for fewer, source in ((n, s) for n in range(bins - 1, 1, -1) for s in free):
                if cuts[source].size >= fewer and self._cells(cuts, family) > MAX_CELLS:
                    cuts[source] = equal_cuts(self._columns[source], fewer)
        return cuts, [family[-1] for family in large]

    def _proposals(self, options: Options) -> dict[int, set[int]]:
        """The boundaries that the multiresolution search draws against each column's neighbours."""
        columns, found = self._columns, {source: set[int]() for source in self._near}
        pairs = [(a, family[-1]) for family in self._families for a in family[:-1]]
        pairs = [(a, b) for a, b in pairs if is_binned(columns[a]) or is_binned(columns[b])]
        seen = [column.recoded(np.arange(column.rows)) for column in columns]
        plain = replace(options, pvalue=False, nan_policy="omit")
        tester = PlainTester(seen, plain, self._launcher)
        details = ordered_map(lambda pair: tester.detail(*pair), pairs, self._launcher.workers)
        for pair, detail in zip(pairs, details, strict=True):
            for node, shared, cuts in zip(pair, detail.columns, detail.cuts, strict=True):
                if is_binned(columns[node]):
                    ranks = np.searchsorted(columns[node].levels, shared.levels[cuts])
                    found[self._sources[node]].update(ranks.tolist())
        return found

    def _refined(self, cuts: Cuts, source: int, proposed: set[int]) -> Cuts:
        """Adds or drops one boundary at a time, judged by counts: regressing would be slower."""
        if any(self._cells(cuts, each) > self._columns[0].rows for each in self._near[source]):
            return cuts  # counts this sparse would only ever ask for fewer bins
        for cut in sorted(proposed | set(cuts[source].tolist())) * _SWEEPS:
            changed = cuts | {source: np.setxor1d(cuts[source], [cut])}
            if changed[source].size and self._is_better(changed, cuts, self._near[source], False):
                cuts = changed
        return cuts

    def _is_better(
        self, new: Cuts, old: Cuts, families: Sequence[tuple[int, ...]], regress: bool = True
    ) -> bool:
        def gain(family: tuple[int, ...]) -> float:
            return self._worth(new, family, regress) - self._worth(old, family, regress)

        return sum(ordered_map(gain, families, self._launcher.workers if regress else 1)) > _WORTH

    def _worth(self, cuts: Cuts, family: tuple[int, ...], regress: bool) -> float:
        if self._cells(cuts, family) > MAX_CELLS:
            return -np.inf
        own = [cuts[self._sources[node]] for node in family]
        key = family, regress, *(each.tobytes() for each in own)
        if key not in self._worths:
            columns = [in_states(self._columns[n], c) for n, c in zip(family, own, strict=True)]
            self._worths[key] = Family(columns, self._priors if regress else None).worth()
        return self._worths[key]

    def _cells(self, cuts: Mapping[int, np.ndarray], family: Sequence[int]) -> int:
        return math.prod(cuts[self._sources[node]].size + 1 for node in family)
