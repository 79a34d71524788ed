"""The numbers of a pair, each with the words that explain it."""

from typing import Any

import numpy as np

from jaxmrit._report.parts import Measure
from jaxmrit._results.kept import Kept


def strength(values: Any, of: str = "") -> Measure:
    key = (
        "How close the relation is, in any shape: 0 is none, 0.3 is loose, 0.7 is close and 1 is "
        "exact. For a straight line it is the size of the correlation."
    )
    return Measure(f"Strength{of}", key, values)


def trend(values: Any, of: str = "") -> Measure:
    key = (
        "Above 0, the two rise together; below 0, one falls as the other rises. It is the rank "
        "correlation. A U shape has a strength but no trend, and categories have none at all."
    )
    return Measure(f"Trend{of}", key, values)


def evidence(values: Any, against: str = "no relation") -> Measure:
    key = (
        f"The log Bayes factor against {against}: 3 is odds of 20 to 1, and 7 of 1,000 to 1. It "
        "grows with the number of rows, so it says how sure the finding is, and not how large."
    )
    return Measure("Evidence", key, values, "evidence")


def pvalue(values: Any, caveat: str) -> Measure:
    key = f"How often unrelated columns would look this related. {caveat}"
    return Measure("p-value", key, values, "chance")


def qvalue(kept: Kept) -> list[Measure]:
    """None if the screen had no p-values."""
    key = (
        "Of the pairs with this q-value or a smaller one, this is the share that is expected to be "
        "chance findings. Smaller is surer."
    )
    if kept.origin.account.level is None:
        return []
    doubted, values = np.flatnonzero(kept.in_doubt), kept.qvalue.copy()
    values[doubted] = kept.qvalue_bounds()[doubted]
    return [Measure("q-value", key, values, "chance", doubted.tolist())]


def observations(values: Any) -> Measure:
    key = "The rows that have both columns, or the subjects if the pair was tested between them."
    return Measure("n", key, values, "count")


def remarks(confounded: Any, flat: Any = False) -> list[Measure]:
    """None if no pair has one."""
    flat = np.broadcast_to(flat, np.shape(confounded))
    keys = {
        "no trend": "related in another way than by rising or falling, so a correlation "
        "may miss it",
        "confounded": "what was held fixed could not be taken out, so the relation may be false",
    }
    flags = dict(zip(keys, (flat, confounded), strict=True))
    words = [", ".join(word for word in keys if flags[word][k]) for k in range(len(flat))]
    key = " ".join(f"\u201c{word}\u201d: {keys[word]}." for word in keys if np.any(flags[word]))
    return [Measure("Remark", key, words, "text")] if key else []
