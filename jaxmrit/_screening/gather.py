"""Gathering the stream of records."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from jaxmrit._base.options import Options, RunOptions
from jaxmrit._data.request import Request
from jaxmrit._pvalues.fdr import Family
from jaxmrit._screening.neighbours import Nearest
from jaxmrit._screening.stream import stripes
from jaxmrit._testers.notes import note_confounded, note_serial
from jaxmrit._testers.records import RECORD, strongest

MAX_KEPT = 500_000_000


class Screened(NamedTuple):
    records: np.ndarray
    """Those that were kept."""
    family: Family
    """The p-values of them all."""

    def with_qvalues(self) -> tuple[np.ndarray, np.ndarray]:
        return self.records, self.family.qvalues(self.records["pvalue"])


def screen(
    request: Request,
    options: Options,
    run: RunOptions,
    watch: Callable[[np.ndarray], None] | None = None,
    notes: bool = True,
) -> Screened:
    """Test every pair, and keep those that ``run`` asks for. ``watch`` sees each stripe go by."""
    size = request.pairs.size
    most = run.neighbors * len(request.columns) if run.neighbors else run.top or size
    if min(most, size) > MAX_KEPT:
        raise ValueError(
            f"a result holds at most {MAX_KEPT:,} pairs, and this one would hold {size:,}; pass "
            "top=k or neighbors=k to keep the strongest, or stream them all with "
            "'jaxmrit pairs --out'"
        )
    family, flagged, strongest_flagged = Family(run.fdr_method), 0, -np.inf
    near = Nearest(request.columns, run.neighbors) if run.neighbors else None
    kept, filled = np.empty(0 if run.top or near else size, RECORD), 0
    with closing(stripes(request, options, run)) as stream:
        for stripe in stream:
            family.add(stripe["pvalue"])
            doubted = stripe["log_bayes_factor"][stripe["confounded"]]
            flagged += doubted.size
            strongest_flagged = doubted.max(initial=strongest_flagged)
            if watch is not None:
                watch(stripe)
            if near:
                near.add(stripe)
            elif run.top:
                kept = np.concatenate([kept, stripe[strongest(stripe, run.top)]])
                kept = kept[strongest(kept, run.top)]
            else:
                kept[filled : filled + stripe.size] = stripe
                filled += stripe.size
    if near:
        kept = near.records[strongest(near.records, run.top)] if run.top else near.records
    if notes:
        note_serial(request, options)
        note_confounded(flagged, size, strongest_flagged)
    return Screened(kept, family)
