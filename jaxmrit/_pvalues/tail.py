"""A p-value from simulated draws of the null, inside their range and beyond it."""

import numpy as np

from jaxmrit._kernel.evidence.surface import TAIL_SLOPE

# Tuned against benchmarks/calibration.py.
STAGES = (32, 128, 512, 2048, 8192)
"""A null grows through these sizes until the answer is clear."""
_ENOUGH_ABOVE = (10, 16, 32, 64, 0)
"""At each stage, this many draws above the statistic make its p-value precise enough."""
_SMALL_ENOUGH = (1e-20, 1e-12, 1e-9, 1e-7, 1)
"""Or else a p-value this small, which more draws would only make smaller."""
REACH = 1e-6
"""A draw this far under a statistic reaches it: the two may be one table, summed in two orders."""
_ANCHOR = 48
"""The largest draws, whose spacing gives the slope of the tail."""


def _counted(ordered: np.ndarray, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number k of B draws that reach each statistic, and (1 + k + sqrt(k (1 - k / B))) / (1 +
    B).

    That is the Monte Carlo p-value plus its standard error, which pairs that share draws all share.
    """
    above, draws = ordered.size - np.searchsorted(ordered, statistics - REACH), ordered.size
    return above, np.minimum((above + 1 + np.sqrt(above * (1 - above / draws))) / (draws + 1), 1.0)


def pvalues(draws: np.ndarray, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """After one of the ``STAGES``. Also says which answers are clear (Besag and Clifford, 1991).

    Past the draw T_k that is k-th from the top, p = p(T_k) exp(-slope (T - T_k)), for a lower bound
    on the tail's measured slope. That holds until it meets Markov's bound of one over the Bayes
    factor.
    """
    ordered, top = np.sort(draws), min(_ANCHOR, draws.size // 4)
    excess = (ordered[-top:] - ordered[-top]).mean() * (1 + 2 / np.sqrt(top))
    slope = 1 / max(excess, 1 / TAIL_SLOPE)
    past = np.maximum(statistics - ordered[-top], 0)
    beyond = _counted(ordered, ordered[-top:][:1])[1] * np.exp(-slope * past)
    above, counted = _counted(ordered, statistics)
    beyond = np.maximum(np.minimum(beyond, np.exp(-np.maximum(statistics, 0))), above / draws.size)
    found, stage = np.where(above >= top, counted, beyond), STAGES.index(draws.size)
    return found, (above >= _ENOUGH_ABOVE[stage]) | (found < _SMALL_ENOUGH[stage])
