"""Gathering the stream of records into a result."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ._data.request import Request
from ._options import Options, RunOptions
from ._pairwise_result import PairwiseResult
from ._pvalues.fdr import Family
from ._run.records import RECORD, strongest
from ._run.stream import stripes

MAX_KEPT = 500_000_000


def screen(
    request: Request,
    options: Options,
    run: RunOptions,
    watch: Callable[[np.ndarray], None] | None = None,
) -> tuple[PairwiseResult, Family]:
    """Test every pair, keeping all of them or the ``top``. ``watch`` sees each stripe go by."""
    size = request.pairs.size
    if min(run.top or size, size) > MAX_KEPT:
        raise ValueError(
            f"a result holds at most {MAX_KEPT:,} pairs, and this one would hold {size:,}; "
            "pass top=k to keep the strongest, or stream them all with 'jaxmrit pairs --out'"
        )
    family = Family(run.fdr_method)
    kept, filled = np.empty(0 if run.top else size, RECORD), 0
    with closing(stripes(request, options, run)) as stream:
        for stripe in stream:
            family.add(stripe["pvalue"])
            if watch is not None:
                watch(stripe)
            if run.top:
                kept = np.concatenate([kept, stripe])
                kept = kept[strongest(kept["log_bayes_factor"], run.top)]
            else:
                kept[filled : filled + stripe.size] = stripe
                filled += stripe.size
    return PairwiseResult(kept, family.qvalues(kept["pvalue"]), request, options), family
