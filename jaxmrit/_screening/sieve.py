"""A screen that searches only the pairs whose place in its answer is open.

Pairs arrive either exact or with a lower bound. A bound settles a pair that it shows to be a
discovery, unless the pair might be among the best. The others wait in a pool. The bars rise as
the screen goes on, which settles most of those too, and the rest are tested in full batches.
"""

import math
from collections.abc import Iterator

import numpy as np

from jaxmrit._base.constants import DEFAULT_FDR, SMALLEST
from jaxmrit._base.options import Options, RunOptions
from jaxmrit._data.pairs import Block, Listed
from jaxmrit._data.request import Request
from jaxmrit._devices.squares import Ask
from jaxmrit._kernel.search.sifting import CODES, DEPENDENT, FLOORED, SETTLED, Bar, Leads
from jaxmrit._pvalues import fitted
from jaxmrit._pvalues.fdr import Family, largest_pvalues, round_down
from jaxmrit._screening.leaders import Leaders
from jaxmrit._testers.interface import Bounded
from jaxmrit._testers.notes import Flagged
from jaxmrit._testers.records import OK, clear_evidence

# Tuned against benchmarks/bounded.py.
FEWEST_PAIRS = 2**15
"""Fewer pairs are all searched: that takes less time than compiling the kernels for bounds. For
the same reason, no search is put off until this many pairs are certain discoveries."""
_FEWEST_COLUMNS = 32  # on either side: one tile's width
_MOST_TOP, _MOST_NEIGHBORS = 2**14, 256
_FLAT = 2000
"""How many of the pairs with no trend are kept by evidence, for a report to choose from."""
_AHEAD = 3.0
"""About how many nats -log p is ahead of the evidence."""
_POOL = 2**20
"""When twice this many pairs are waiting, those with the largest p-values are tested."""
_LEADS = list(zip(Leads._fields, ("f8", "f4", "f8", "?"), strict=True))
_WAITING = np.dtype([("i", "i4"), ("j", "i4"), ("confounded", "?"), *_LEADS])


def suits(request: Request, options: Options, run: RunOptions) -> bool:
    """Whether the answer leaves out most pairs, and the test has bounds."""
    pairs, columns = request.pairs, len(request.columns)
    top = run.listed or run.top or 0
    kept = max(top, (run.neighbors or 0) * columns)
    if run.exhaustive or run.checkpoint is not None or isinstance(pairs, Listed):
        return False
    return (
        pairs.size >= max(FEWEST_PAIRS, 8 * kept)
        and kept > 0
        and top <= _MOST_TOP
        and (run.neighbors or 0) <= _MOST_NEIGHBORS
        and pairs.size >= _FEWEST_COLUMNS * columns
        and not options.rules.weighs_spacing
        and options.engine == "factored"
        and (fitted.covers(options) or not options.pvalue)
    )


class Sieve:
    """The bars of one screen, and its pool. Dropped pairs count in ``family`` and ``flagged``."""

    def __init__(
        self, request: Request, options: Options, run: RunOptions, family: Family, flagged: Flagged
    ) -> None:
        self._flagged = flagged
        self._family, self._pvalue, self._run = family, options.pvalue, run
        self._pairs, columns = family.multiplier(request.pairs.size), len(request.columns)
        self._shown = run.listed or run.top
        self._top, self._found = Leaders(1, self._shown), Leaders(1, run.fdr and self._shown)
        self._near = Leaders(columns, run.neighbors)
        self._flat = Leaders(1, run.neighbors and _FLAT, clear_evidence(columns))
        self._pool: list[np.ndarray] = []
        self._certain = 0
        """A count of pairs that are known to be discoveries, none of them in the pool."""
        self._known = 0
        """Such a count with those in the pool, from when it was last gone through."""
        self.dropped = self.dependent = 0
        """How many pairs were tested and will have no record; how many of those have log BF > 0."""

    @property
    def _bar(self) -> Bar:
        """If R pairs have p <= level R / m, then any other with p <= level (R + 1) / m is a
        discovery too, by the rule of Benjamini and Hochberg (1995)."""
        level = self._run.fdr or DEFAULT_FDR
        certain = round_down(level * min((max(self._certain, self._known) + 1) / self._pairs, 1))
        top, found, flat = (each.least[0] for each in (self._top, self._found, self._flat))
        return Bar._make(map(np.float64, (certain, top, found, level, flat, math.log(self._pairs))))

    def ask(self) -> Ask:
        bar, run = self._bar, self._run
        enough = max(math.ceil(-math.log(bar.certain) - _AHEAD), 0) if self._pvalue else 0
        worth = self._certain >= FEWEST_PAIRS
        sizes = self._shown or 1, run.neighbors or 1
        return Ask(bar, self._near.least.copy(), *sizes, enough if worth else math.inf)

    def add(self, bounded: Bounded) -> np.ndarray:
        """Take in a square, and give those of its records that are exact."""
        records, guess, dropped, counts = bounded
        bar, tested = self._bar, records["status"] == OK
        if counts is not None:
            self._tally(dropped, counts, bar)
        leads = Leads.of(records, guess)
        certain, exact = leads.are_certain(bar, np) & tested, np.isnan(guess)
        self._certain += _count(certain & exact)
        low = np.where(tested, leads.low, -np.inf)
        self._top.enter(0, low)
        self._found.enter(0, low[certain])
        self._flat.enter(0, low[leads.flat])
        self._near.enter(np.append(records["i"], records["j"]), np.tile(low, 2))
        if exact.all():
            return records
        waiting = np.empty(_count(~exact), _WAITING)
        own = {name: records[name] for name in ("i", "j", "confounded")}
        for name, values in (own | leads._asdict()).items():
            waiting[name] = values[~exact]
        self._pool.append(self._still_open(waiting))
        return records[exact]

    def _tally(self, dropped: int, counts: np.ndarray, bar: Bar) -> None:
        self.dropped, self.dependent = self.dropped + dropped, self.dependent + counts[DEPENDENT]
        if not self._pvalue:
            self._certain += counts[DEPENDENT]
            return
        self._family.add_largest(counts[:CODES])
        self._family.add_bounded(bar.certain, counts[SETTLED] - counts[FLOORED], counts[FLOORED])
        small = largest_pvalues(CODES) <= bar.certain
        self._certain += counts[SETTLED] + counts[:CODES][small].sum()

    def _still_open(self, waiting: np.ndarray) -> np.ndarray:
        """Settle the pairs that no longer matter, and give the others."""
        bar, leads, near = self._bar, _leads(waiting), self._near.least
        matter = leads.matter(bar, np.minimum(near[waiting["i"]], near[waiting["j"]]), np)
        settled, floored = (_count(~matter & m) for m in (True, leads.pvalue <= SMALLEST))
        self.dropped, self._certain = self.dropped + settled, self._certain + settled
        self.dependent += _count(~matter & (leads.low > 0))
        self._flagged.add(leads.low[~matter & waiting["confounded"]])
        if self._pvalue:
            self._family.add_bounded(bar.certain, settled - floored, floored)
        return waiting[matter]

    def due(self, size: int, last: bool) -> Iterator[Block]:
        """Lists of ``size`` squared pairs to test now: all that are open, if it is ``last``."""
        if not self._pool or (not last and sum(map(len, self._pool)) < 2 * _POOL):
            return
        waiting, before = np.concatenate(self._pool), math.inf
        self._pool = []
        while waiting.size < 0.99 * before:  # each pair that is certain makes others so
            self._known = self._certain + _count(_leads(waiting).are_certain(self._bar, np))
            waiting, before = self._still_open(waiting), waiting.size
        if not last:
            later = np.zeros(waiting.size, bool)
            later[np.argsort(waiting["pvalue"], kind="stable")[:_POOL]] = True
            self._pool, waiting = [waiting[later]], waiting[~later]
        yield from Listed(waiting["i"].copy(), waiting["j"].copy()).blocks(size)

    def finish(self) -> None:
        """Tell the family which of its q-values the bounds leave exact."""
        self._family.doubt = self._family.doubt._replace(over=np.exp(min(self._bar.reach(np), 0)))


def _leads(waiting: np.ndarray) -> Leads:
    return Leads._make(waiting[name] for name in Leads._fields)


def _count(mask: np.ndarray) -> int:
    return int(np.count_nonzero(mask))
