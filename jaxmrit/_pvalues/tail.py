"""A p-value from simulated draws of the null, inside their range and beyond it."""

import numpy as np

from jaxmrit._kernel.evidence.surface import TAIL_SLOPE

# Tuned against benchmarks/calibration.py.
STAGES = (32, 128, 512, 2048, 8192)
"""The numbers of draws that a null grows through, until the p-value is clear: precise enough."""
_ENOUGH_ABOVE = (10, 16, 32, 64, 0)
"""At each stage, this many draws above the statistic make its p-value precise enough."""
_SMALL_ENOUGH = (1e-20, 1e-12, 1e-9, 1e-7, 1)
"""Or else a p-value this small, which more draws would only make smaller."""
REACH = 1e-6
"""A draw this far under a statistic reaches it: the two may be one table, summed in two orders."""
_ANCHOR = 48
"""How many of the largest draws give the slope of the tail, by their spacing."""


def _counted(ordered: np.ndarray, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many, k, of B draws reach each statistic, and (1 + k + sqrt(k (1 - k / B))) / (1 + B).

    That is the Monte Carlo p-value plus its standard error, which pairs that share draws all share.
    """
    above, draws = ordered.size - np.searchsorted(ordered, statistics - REACH), ordered.size
    return above, np.minimum((above + 1 + np.sqrt(above * (1 - above / draws))) / (draws + 1), 1.0)


def pvalues(draws: np.ndarray, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p-values from the draws of one of ``STAGES``, and which are clear (Besag and Clifford, 1991).

    Past the draw T_k that is k-th from the top, p = p(T_k) exp(-slope (T - T_k)), for a lower bound
    on the tail's measured slope. It is capped by Markov's 1 / BF, but is at least the share of the
    draws that reach T.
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
