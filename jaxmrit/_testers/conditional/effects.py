"""The conditions as terms of a least-squares regression: main effects, curves and products."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy

from jaxmrit._data.columns import Column
from jaxmrit._kernel.regression.ridge import LINEAR_SCALE, SQUARE_SCALE, SQUASH, WAVES, wave_scale
from jaxmrit._testers.conditional.basis import PRODUCT_SCALE
from jaxmrit._testers.conditional.features import both_scales, mean_log_slope, tamer_first

# Tuned against benchmarks/studies.py.
ROUNDING = 1e-9
"""A standardised function whose mean square is under this is rounding error."""
_MOST_CURVES = 256
"""The most waves of all the conditions together, and the most products."""


def main_effect(column: Column) -> np.ndarray:
    """``[T, N]``, standardised: a number's straight line, or an indicator for each level."""
    if not column.unordered:
        return tamer_first(column)[:1, column.ranks]
    shares = (column.tally / column.rows)[:, None]
    found = (column.ranks == np.arange(shares.size)[:, None]) - shares
    return (found / np.sqrt(shares * (1 - shares)))[: 1 if shares.size == 2 else None]


def curves_and_products(given: Sequence[Column], mains: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Curves of each number and products of two ``mains``, times their prior scales."""
    numeric = [c for c in given if not c.unordered and c.levels.size > 2]
    found, orders = [], np.arange(1, min(_MOST_CURVES // max(len(numeric), 1), WAVES) + 1)
    scales = np.array([wave_scale(k) for k in orders.tolist()])[:, None]
    for column in numeric:
        (first, second), scores = tamer_first(column), both_scales(column)[0]
        waves = np.cos(np.pi * np.outer(orders, scipy.special.ndtr(scores / SQUASH)))
        own = [LINEAR_SCALE * second, SQUARE_SCALE * first**2 / 2**0.5, 2**0.5 * scales * waves]
        found.append(np.vstack(own)[:, column.ranks])
    pairs = list(combinations(mains, 2))
    if sum(len(a) * len(b) for a, b in pairs) <= _MOST_CURVES:
        found += [PRODUCT_SCALE * (a[:, None] * b).reshape(-1, a.shape[1]) for a, b in pairs]
    return found


def whitening(terms: np.ndarray) -> np.ndarray:
    """W, such that the rows of ``W @ terms`` are an orthonormal basis of the terms."""
    spectrum, axes = np.linalg.eigh(terms @ terms.T)
    kept = spectrum > ROUNDING * max(spectrum.max(initial=0), terms.shape[1])
    return np.asarray((axes[:, kept] / np.sqrt(spectrum[kept])).T)


def likelier(column: Column, squares: np.ndarray) -> int:
    """Which of `both_scales` fits better, given the ``squares`` that a regression left of each."""
    slope = mean_log_slope(both_scales(column), column.tally)
    return int(squares[1] * np.exp(2 * slope) < squares[0])
