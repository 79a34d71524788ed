"""p-values from shuffles of the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmrit._pvalues import tail
from jaxmrit._pvalues.fdr import round_up

_STAGES = tail.STAGES[:3]
"""Shuffles cost far more than random tables, so they stop at 512."""


def pvalue(
    observed: float, draw: Callable[[int], Any], at_once: int, permutations: int | None = None
) -> float:
    """The Monte Carlo p-value. ``draw(n)`` gives the statistics of n shuffles, up to ``at_once``.

    If k of B ``permutations`` reach the statistic, it is (1 + k) / (1 + B) (Phipson and Smyth,
    2010). With no such number it stops as soon as `tail.pvalues` has a clear answer.
    """
    drawn, clear = np.zeros(0), np.ones(1, bool)
    for stage in (permutations,) if permutations else _STAGES:
        while drawn.size < stage:
            drawn = np.append(drawn, draw(min(at_once, stage - drawn.size)))
        found = np.array([(1 + (drawn >= observed - tail.REACH).sum()) / (1 + stage)])
        if not permutations:
            found, clear = tail.pvalues(drawn, np.array([observed]))
        if clear[0]:
            break
    return float(round_up(found)[0])
