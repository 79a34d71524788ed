"""The entry point for a saved result."""

import os

from jaxmrit._differential.result import Differences, groups_of
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._results.saved import Saved


def load(path: str | os.PathLike[str]) -> PairwiseResult | Differences:
    """The result that ``result.save`` or ``--save`` wrote. No code in the file is ever run.

    It has the tested columns too, so plots, modules and reports work as they did. A file that is
    damaged, or from a later release, raises ValueError.
    """
    with Saved(path, (PairwiseResult, Differences)) as saved:
        kept = saved.whole()
    if saved.kind is Differences:
        return Differences(kept, groups_of(kept.origin))
    return PairwiseResult(kept, saved.manifest.get("ranked_by"))
