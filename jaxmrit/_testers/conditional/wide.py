"""Least squares on many conditions, such as the covariates of a genetic study.

Every main effect is removed in full. A ridge would leave a little of each in both columns of a
pair, and many such remains add up. A curve or a product is removed only where a column shows it.
"""

import numpy as np

from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode
from jaxmrit._testers.conditional.conditions import Conditions
from jaxmrit._testers.conditional.effects import (
    ROUNDING,
    curves_and_products,
    likelier,
    main_effect,
    whitening,
)
from jaxmrit._testers.conditional.features import both_scales

# Tuned against benchmarks/studies.py.
_MOST_CHOSEN = 1 / 8
"""The share of the degrees of freedom that curves and products may take."""


class WideRegression:
    def __init__(self, conditions: Conditions) -> None:
        self._strata, given = conditions.strata, [*conditions.added, *conditions.numeric]
        self._sizes, mains = np.bincount(self._strata), list(map(main_effect, given))
        lines = self._centred(np.vstack(mains))
        self._lines = whitening(lines) @ lines
        self.freedom = self._strata.size - self._sizes.size - len(self._lines)
        curves = self.without_lines(np.vstack([lines[:0], *curves_and_products(given, mains)]))
        self._curves = curves[(curves**2).mean(1) > ROUNDING]

    def without_lines(self, targets: np.ndarray) -> np.ndarray:
        targets = self._centred(targets)
        return np.asarray(targets - targets @ self._lines.T @ self._lines)

    def remove(self, targets: np.ndarray) -> tuple[np.ndarray, float]:
        """The residuals of ``targets[K, N]``, and the factor by which they understate the variance.

        Terms go in one at a time, while one has t^2 > 2 log(tries) (Foster and George, 1994).
        """
        left, chosen = self.without_lines(targets), np.zeros((0, targets.shape[1]))
        lengths = np.einsum("mn,mn->m", self._curves, self._curves)
        along, least = self._curves @ left.T, ROUNDING * left.shape[1]
        while along.size and len(chosen) + 1 <= _MOST_CHOSEN * self.freedom:
            noise = (left**2).sum(1).clip(least) / (self.freedom - len(chosen))
            scores = (along**2 / noise).max(1) / np.where(lengths > least, lengths, np.inf)
            if scores.max() <= 2 * np.log(along.size):
                break
            term = self._curves[scores.argmax()]
            term = term - chosen @ term @ chosen
            term /= np.linalg.norm(term)
            slopes, overlaps = left @ term, self._curves @ term
            left, chosen = left - np.outer(slopes, term), np.vstack([chosen, term])
            along, lengths = along - np.outer(overlaps, slopes), lengths - overlaps**2
        return left, (self.freedom + len(self._lines)) / max(self.freedom - len(chosen), 1)

    def residual(self, column: Column) -> Column:
        """What is left of its normal scores or of its raw values, whichever is likelier."""
        left = self.remove(both_scales(column)[:, column.ranks])[0]
        return encode(left[likelier(column, (left**2).sum(1))].round(9), column.name)

    def _centred(self, values: np.ndarray) -> np.ndarray:
        sums = [np.bincount(self._strata, each) for each in values]
        means = np.reshape(sums, (-1, self._sizes.size)) / self._sizes
        return np.asarray(values - means[:, self._strata])
