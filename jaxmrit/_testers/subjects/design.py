"""Splitting functions of the rows into what varies within subjects and between them.

The conditions are removed from each part by least squares on a fixed set of terms. Cross-validation
cannot choose those, since rows are not independent. A fixed set also leaves known degrees of
freedom, of which the part between subjects has few.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxmrit._data.columns import Column, present
from jaxmrit._data.subjects import Subjects
from jaxmrit._kernel.regression.ridge import LINEAR_SCALE
from jaxmrit._testers.conditional.conditions import informative
from jaxmrit._testers.conditional.effects import (
    ROUNDING,
    curves_and_products,
    main_effect,
    whitening,
)

# Tuned against benchmarks/studies.py.
_MOST_SPENT = 1 / 3
"""The share of a part's degrees of freedom that curves and products may take."""
_CONTRASTS = 3
"""The most directions that a category which varies within subjects claims between them."""
_Column = TypeVar("_Column", bound=Column)


class Part(NamedTuple):
    values: np.ndarray
    """``[K, N]`` within subjects, or ``[K, S]`` between them. Zero where the column is missing."""
    freedom: int
    """The degrees of freedom, before the conditions are removed."""
    spent: int
    """Those that removing them took."""


class Design:
    """For the rows that have a subject and all the conditions, sorted by subject."""

    def __init__(self, subjects: Subjects, given: Sequence[Column]) -> None:
        kept = present([subjects, *given])
        self.rows = kept[np.argsort(subjects.ranks[kept], kind="stable")]
        self.subjects = self.sorted(subjects)
        self.conditions = given = informative(list(map(self.sorted, given)))
        self.sizes = sizes = self.subjects.tally
        self.starts = np.cumsum(sizes) - sizes
        rows, every = kept.size, np.ones(kept.size, bool)
        mains = [main_effect(column) for column in given]
        lines = np.vstack([np.zeros((0, rows)), *mains])
        curves = np.vstack([np.zeros((0, rows)), *curves_and_products(given, mains)])

        (line_means, lines_within), (curve_means, curves_within) = (
            self._split(each, every) for each in (lines, curves)
        )
        varying = sum(bool(self._split(each, every)[1].any()) for each in mains)
        axes = _leading(curves_within, lines_within, _budget(rows - sizes.size, varying, 0))
        self._by_row = np.vstack([lines[lines_within.any(1)], axes @ curves])

        # What varies mostly within subjects is measured there, and need not cost a subject.
        is_sure = (lines_within**2).mean(1) < 1 / 2
        owner = np.repeat(np.arange(len(mains)), list(map(len, mains)))
        claimed = np.bincount(owner[~is_sure]).clip(max=_CONTRASTS).sum()
        sure = np.vstack([np.ones(sizes.size), line_means[is_sure]])
        rest = np.vstack([LINEAR_SCALE * line_means[~is_sure], curve_means])
        axes = _leading(rest, sure, _budget(sizes.size - 1, len(given), claimed))
        self._by_subject = np.vstack([sure, axes @ rest])

    def sorted(self, column: _Column) -> _Column:
        return column.recoded(self.rows)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, -1, np.float64)

    def parts(self, functions: np.ndarray, has: np.ndarray) -> tuple[Part, Part, np.ndarray]:
        """``functions[K, N]`` within subjects and between them, on the rows that it ``has``.

        The last result ``[S]`` is the weight that each subject's residual has been multiplied by.
        """
        sizes, (means, within) = self.sums(has), self._split(functions, has)
        # A subject that never changes says nothing of a slope. Its residuals would be the fit of
        # the others, and two rare columns would agree in them.
        varies = self.sums(np.abs(within).sum(0)) > 0
        term_means, terms = self._split(self._by_row, has)
        terms *= np.repeat(varies, self.sizes)
        freedom = int((sizes - 1) @ varies)
        white = whitening(terms)
        slopes = within @ terms.T @ white.T
        within -= slopes @ white @ terms
        if freedom:  # the mean slopes of all subjects act on the means, as far as they are known
            moved = white @ (term_means - (term_means @ sizes / sizes.sum())[:, None]) * (sizes > 0)
            moved = np.linalg.solve(np.eye(len(moved)) + moved @ moved.T, moved)
            means -= freedom / (sizes - 1).clip(0).sum() * slopes @ moved

        weights = _weights(means, within, sizes)
        terms, means = self._by_subject * weights, means * weights
        terms = whitening(terms) @ terms
        between = means - means @ terms.T @ terms
        return (
            Part(_without_rounding(within), freedom, len(white)),
            Part(_without_rounding(between), int((sizes > 0).sum()), len(terms)),
            weights,
        )

    def _split(self, values: np.ndarray, has: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The subjects' means of ``values[K, N]``, and each row's distance from its own."""
        means = self.sums(values * has) / np.maximum(self.sums(has), 1)
        within = (values - np.repeat(means, self.sizes, 1)) * has
        return means, within * (np.abs(within) > ROUNDING)


def _weights(means: np.ndarray, within: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """One over the standard deviation of each subject's mean: that of the first function.

    Its variance is between + within / size, with both estimated by the method of moments.
    """
    seen = sizes > 0
    noise = (within[0] ** 2).sum() / max((sizes[seen] - 1).sum(), 1) / np.maximum(sizes, 1)
    between = max(means[0, seen].var() - noise[seen].mean(), 0) if seen.any() else 0
    return np.asarray(seen / np.sqrt(between + noise + ROUNDING))


def _without_rounding(values: np.ndarray) -> np.ndarray:
    return np.asarray(values * ((values**2).mean(1, keepdims=True) > ROUNDING))


def _budget(freedom: int, conditions: int, claimed: int) -> int:
    """A series of about sqrt(N) terms leaves a smooth curve less bias than a test can see."""
    return int(min(claimed + np.ceil((freedom * conditions) ** 0.5 / 2), _MOST_SPENT * freedom))


def _leading(terms: np.ndarray, others: np.ndarray, most: int) -> np.ndarray:
    """The weights of at most ``most`` principal components of ``terms``, beyond the ``others``."""
    others = whitening(others) @ others
    terms = terms - terms @ others.T @ others
    spectrum, axes = np.linalg.eigh(terms @ terms.T)
    return np.asarray(axes[:, spectrum > ROUNDING * terms.shape[1]].T[::-1][:most])
