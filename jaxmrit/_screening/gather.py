"""Running a screen: the records to keep from its stream, and its counts, q-values and notes."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from jaxmrit._base.options import Options, RunOptions
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._pvalues.fdr import Family
from jaxmrit._screening.job import INDEPENDENCE, TesterFactory
from jaxmrit._screening.neighbours import Nearest
from jaxmrit._screening.sieve import Sieve, suits
from jaxmrit._screening.stream import block_rows, sifted_rows
from jaxmrit._screening.untested import Untested
from jaxmrit._testers.notes import Flagged, note_confounded
from jaxmrit._testers.records import (
    OK,
    RECORD,
    STATUSES,
    is_uncorrelated,
    keep_strongest,
    strongest,
)

MAX_KEPT = 500_000_000  # the most pairs in a result
_UNCORRELATED = 1000  # the most pairs in `Screened.uncorrelated`


class Screened:
    """The records that a run keeps, and counts of them all."""

    def __init__(self, request: Request, run: RunOptions) -> None:
        size, self._columns, self._top = request.pairs.size, len(request.columns), run.top
        most = min(run.neighbors * self._columns if run.neighbors else run.top or size, size)
        if most > MAX_KEPT:
            raise ValueError(
                f"a result holds at most {MAX_KEPT:,} pairs, and this one would hold {most:,}; "
                "pass top=k or neighbors=k to keep the strongest, or stream them all with "
                "'jaxmrit pairs --out'"
            )
        self._listed = isinstance(request.pairs, Listed)
        self._near = Nearest(request.columns, run.neighbors) if run.neighbors else None
        self._kept = np.empty(0 if run.top or run.neighbors else size, RECORD)
        self.family = Family(run.fdr_method)
        self.statuses, self.dependent = [0] * len(STATUSES), 0
        self.uncorrelated = np.zeros(0, RECORD) if run.neighbors else None
        """For a report: the strongest pairs with no trend, which are seldom neighbours."""

    def add(self, block_row: np.ndarray) -> None:
        seen = sum(self.statuses)
        self.family.add(block_row["pvalue"])
        tally = np.bincount(block_row["status"], minlength=len(STATUSES))
        self.statuses = (tally + self.statuses).tolist()
        self.dependent += int((block_row["log_bayes_factor"] > 0).sum())
        if self._near and self.uncorrelated is not None:
            self._near.add(block_row)
            missed = block_row[is_uncorrelated(block_row, self._columns)]
            self.uncorrelated = keep_strongest(self.uncorrelated, missed, _UNCORRELATED, "no_trend")
        elif self._top:
            self._kept = keep_strongest(self._kept, block_row, self._top, "log_bayes_factor")
        else:
            self._kept[seen : seen + block_row.size] = block_row

    @property
    def records(self) -> np.ndarray:
        if self._near is None:
            return self._kept[: sum(self.statuses)]
        near = self._near.records
        if not self._listed:
            near = near[np.lexsort((near["j"], near["i"]))]
        return near[strongest(near, self._top)] if self._top else near


def screen(
    request: Request,
    options: Options,
    run: RunOptions,
    watch: Callable[[np.ndarray], None] | None = None,
    notes: bool = True,
    factory: TesterFactory = INDEPENDENCE,
) -> Screened:
    """Test every pair, and keep those that ``run`` asks for.

    ``watch`` sees the records go by: all of them, unless ``run`` asks for a few and bounds suit.
    """
    found, flagged = Screened(request, run), Flagged()
    untested, sieve = Untested(request, factory), None
    if factory is INDEPENDENCE and suits(request, options, run):
        sieve = Sieve(request, options, run, found.family, flagged)
        stream = sifted_rows(request, options, run, sieve)
    else:
        stream = block_rows(request, options, run, factory)
    with closing(stream):
        for block_row in stream:
            found.add(block_row)
            untested.add(block_row)
            flagged.add(block_row["log_bayes_factor"][block_row["confounded"]])
            if watch is not None:
                watch(block_row)
    if sieve:
        found.statuses[OK] += int(sieve.dropped)
        found.dependent += int(sieve.dependent)
    if notes:
        untested.report(found.statuses)
        factory.note_serial(request, options)
        note_confounded(flagged.count, request.pairs.size, flagged.strongest)
    return found
