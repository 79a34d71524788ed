"""A p-value from simulated draws of the null, inside their range and beyond it."""

import numpy as np

SHARED_DRAWS = 6144
STAGES = (32, 128, 384, 1024)
"""A null of a pair's own grows through these sizes until the answer is clear."""
_ENOUGH_ABOVE = (10, 16, 32)
_SMALL_ENOUGH = (1e-20, 1e-10, 1e-8)
REACH = 1e-6
"""A draw this far under a statistic reaches it: the two may be one table, summed in two orders."""
_SHARED_ANCHOR = 48
"""Under 1% of the draws, so that a p-value of 0.01 is counted and not extrapolated."""
_OWN_ANCHOR = 64


def _counted(above: np.ndarray, draws: int) -> np.ndarray:
    """The Monte Carlo p-value, plus its standard error.

    Pairs that share draws share their error too, so it would not average out over a table.
    """
    return np.minimum((above + 1 + np.sqrt(above * (1 - above / draws))) / (draws + 1), 1.0)


def _count_above(ordered: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    return ordered.size - np.searchsorted(ordered, statistics - REACH)


def _extrapolated(
    ordered: np.ndarray, statistics: np.ndarray, top: int, slope: float
) -> np.ndarray:
    anchor = ordered[-top:][:1]
    share = _counted(_count_above(ordered, anchor), ordered.size)
    return share * np.exp(-slope * np.maximum(statistics - anchor, 0))


def shared_pvalues(draws: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """For tie-free margins, whose tail is c / BF with c slowly falling."""
    ordered = np.sort(draws)
    above = _count_above(ordered, statistics)
    beyond = _extrapolated(ordered, statistics, _SHARED_ANCHOR, 1.0)
    return np.where(above >= _SHARED_ANCHOR, _counted(above, draws.size), beyond)


def own_pvalues(draws: np.ndarray, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For any margins, after one of the ``STAGES``. Also says which answers are clear.

    A table with many cells has a tail that falls more slowly than 1 / BF at first, and a lumpy one
    does not fall evenly. So the slope is a lower bound from the draws, and the result is doubled.
    """
    ordered, top = np.sort(draws), min(_OWN_ANCHOR, draws.size // 4)
    excess = (ordered[-top:] - ordered[-top]).mean() * (1 + 2 / np.sqrt(top))
    beyond = 2 * _extrapolated(ordered, statistics, top, 1 / max(excess, 1.1))
    above = _count_above(ordered, statistics)
    counted = _counted(above, draws.size)
    pvalues = np.where(above > 0, counted, np.minimum(counted, beyond))
    if draws.size == STAGES[-1]:
        return pvalues, np.ones(pvalues.size, bool)
    stage = STAGES.index(draws.size)
    return pvalues, (above >= _ENOUGH_ABOVE[stage]) | (pvalues < _SMALL_ENOUGH[stage])
