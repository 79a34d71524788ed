"""Removing the conditions from each column, once, on the rows that it has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.columns import Column, present
from jaxmrit._data.rank_functions import row_midranks
from jaxmrit._devices.batches import pad
from jaxmrit._devices.blas import one_blas_thread
from jaxmrit._devices.launcher import ROW_BYTES, Launcher, Shape
from jaxmrit._kernel.evidence.features import FEATURES, HIGH_ORDER, LOW_ORDER, Redundancy
from jaxmrit._kernel.evidence.levels import FEWEST_IN_LEVEL
from jaxmrit._kernel.evidence.products import FeatureStats
from jaxmrit._kernel.evidence.rows import Stored
from jaxmrit._kernel.evidence.tails import Moments
from jaxmrit._kernel.evidence.terms import Traces
from jaxmrit._testers.conditional.conditions import split
from jaxmrit._testers.conditional.features import (
    LIGHT_TIES,
    is_discrete,
    level_features,
    low_order,
    waves,
)
from jaxmrit._testers.conditional.regression import (
    Regression,
    column_bytes,
    columns_at_once,
    regression_demand,
)
from jaxmrit._testers.conditional.wide import WideRegression

# Tuned against benchmarks/conditional.py.
_FEWEST_TO_FIT, _MOST_FITS = 30, 32
"""A stratum with at least 30 rows, and at least 1 / 32 of all, gets a regression of its own. The
others share one, each with its own mean."""
_CELLS_AT_ONCE = 2**22  # rows times columns, in one part of `in_parts`
_LATTICE = 0.2
"""Ranks that move in steps of q leave an error of q ** 2 in a grid, which must stay under this many
times 1 / sqrt(N)."""
_UNEXPLAINED = 0.02
"""A contrast of levels that keeps under this share of its variance is mostly error of the fit."""


class Residual(NamedTuple):
    stored: Stored
    """``[K + 1, N]`` residual features and row weights, and statistics, for `products.compare`."""
    ranks: Column | None
    """A continuous column's residual ranks, on the rows where they are fine enough for a grid."""
    levels: Stored | None = None
    """For a category with more levels than features: what `levels.compare` takes."""


def with_lags(column: Column, given: Sequence[Column], lags: int) -> list[Column]:
    """The conditions of one column: ``given``, its own past, and that of the numeric conditions."""
    sources = [column, *(each for each in given if not each.unordered)]
    return [*given, *(each.lagged(k) for each in sources for k in range(1, lags + 1))]


def in_parts(columns: Sequence[Column]) -> Iterator[Sequence[Column]]:
    """Consecutive sets of columns whose residuals are small enough to hold at once."""
    step = max(_CELLS_AT_ONCE // columns[0].rows, 2) if columns else 1
    return (columns[start : start + step] for start in range(0, len(columns), step))


@one_blas_thread()
def residuals(
    columns: Sequence[Column], given: Sequence[Column], lags: int, launcher: Launcher
) -> list[Residual]:
    """Each column's `Residual`. Those with the same rows and conditions share one `Remover`."""
    alike, rows = defaultdict(list), columns[0].rows if columns else 0
    regressed = lags or not all(each.unordered for each in given)
    threads = launcher.threads_for(column_bytes(rows) if regressed else ROW_BYTES * rows)
    for index, column in enumerate(columns):
        gaps = b"" if column.complete else np.packbits(column.ranks == MISSING).tobytes()
        alike[index if lags else gaps].append(index)

    def regress(indices: list[int]) -> list[Residual]:
        first = columns[indices[0]]
        remover = Remover(first, with_lags(first, given, lags), launcher)
        workers = threads if len(alike) == 1 else 1
        return remover.residuals([columns[index] for index in indices], workers)

    found: dict[int, Residual] = {}
    for indices, each in zip(
        alike.values(), ordered_map(regress, alike.values(), threads), strict=True
    ):
        found.update(zip(indices, each, strict=True))
    return [found[index] for index in range(len(columns))]


class _Left(NamedTuple):
    """What is left of a column, updated in place by the regression of each stratum."""

    features: np.ndarray  # [K, N]
    quantiles: np.ndarray
    """Where each row lies in its conditional distribution."""
    inflation: np.ndarray
    """The factor by which each row understates the variance."""
    ties: np.ndarray
    """For each row, the chance that another with much the same conditions has its value."""

    @classmethod
    def untouched(cls, column: Column, discrete: bool) -> "_Left":
        coarse = column.coarsened()
        features = level_features(coarse, discrete)[:, coarse.ranks]
        return cls(features, row_midranks(column), np.ones(column.rows), np.zeros(column.rows))


class Remover:
    """The regressions on ``given``, for columns that have the rows of ``like``."""

    def __init__(self, like: Column, given: Sequence[Column], launcher: Launcher) -> None:
        self._launcher, self._rows = launcher, present([like, *given])
        self.conditions = split([column.subset(self._rows) for column in given], self._rows.size)
        strata = self.conditions.strata
        self._sizes, self._regressions = np.bincount(strata)[strata], list[Regression]()
        self._wide = WideRegression(self.conditions) if self.conditions.is_wide else None
        if self.conditions.numeric and strata.size >= MIN_ROWS and not self._wide:
            alone = self._sizes >= max(_FEWEST_TO_FIT, strata.size / _MOST_FITS)
            fits = np.where(alone, strata, -1)
            for fit in np.unique(fits[self._sizes > 1]):
                part = np.flatnonzero((fits == fit) & (self._sizes > 1))
                self._regressions.append(Regression(self.conditions, part, launcher))

    def residuals(self, columns: Sequence[Column], workers: int) -> list[Residual]:
        def work(shape: Shape) -> list[Residual]:
            # No more than an even share, so that two columns take two threads.
            size = min(columns_at_once(shape, self._rows.size), -(-len(columns) // workers))
            parts = (columns[start : start + size] for start in range(0, len(columns), size))
            done = ordered_map(lambda part: self._together(part, shape), parts, workers)
            return list(chain.from_iterable(done))

        return self._launcher.shrinking(work, regression_demand(self._rows.size))

    def quantiles(self, column: Column) -> np.ndarray:
        """Keys that order the residuals of a complete, untied column within each stratum."""
        if self._wide:
            return self._wide.residual(column).ranks
        shape = self._launcher.shape(regression_demand(column.rows))
        return self._regress({0: column}, shape, discrete=False)[0].quantiles

    def _together(self, wholes: Sequence[Column], shape: Shape) -> list[Residual]:
        varying = {
            index: column
            for index, column in enumerate(whole.subset(self._rows) for whole in wholes)
            if column.rows >= MIN_ROWS and not self.conditions.determine(column)
        }
        found = {}
        while self._wide and varying:
            index, column = varying.popitem()
            found[index] = self._by_least_squares(self._wide, wholes[index], column)
        untied = {index: column for index, column in varying.items() if not is_discrete(column)}
        for index, left in self._regress(untied, shape, discrete=False).items():
            # A rounded column is discrete too, if the conditions pin it down to a few values.
            if left.ties.mean() <= LIGHT_TIES:
                ranks = self._rank(wholes[index], varying.pop(index), left)
                found[index] = Residual(self._stored(wholes[index], left, ranks is not None), ranks)
        for index, left in self._regress(varying, shape, discrete=True).items():
            stored = self._stored(wholes[index], left, gridded=False)
            found[index] = Residual(stored, None, self._levels(wholes[index], varying[index]))
        return [found.get(index) or self._constant(whole) for index, whole in enumerate(wholes)]

    def _by_least_squares(self, wide: WideRegression, whole: Column, column: Column) -> Residual:
        """These residuals are too dependent on each other for a grid."""
        discrete = is_discrete(column)
        left = _Left.untouched(column if discrete else wide.residual(column), discrete)
        left.features[:], left.inflation[:] = wide.remove(left.features)
        return Residual(self._stored(whole, left, False), None, self._levels(whole, column))

    def _regress(
        self, columns: dict[int, Column], shape: Shape, discrete: bool
    ) -> dict[int, _Left]:
        found = [_Left.untouched(column, discrete) for column in columns.values()]
        for regression in self._regressions if columns else ():
            part = regression.part
            own = [column.subset(part) for column in columns.values()]
            features = [left.features[:, part] for left in found]
            removed = regression.remove(own, features, discrete, shape)
            for left, (residuals, inflation, quantiles, ties) in zip(found, removed, strict=True):
                # A continuous column has residuals only for its last features. `_rank` sets the
                # first, the low-order ones, from its quantiles.
                left.features[-len(residuals) :, part] = residuals[:, : part.size]
                left.inflation[part] = min(inflation, 2)
                if quantiles is not None:
                    left.quantiles[part], left.ties[part] = quantiles[: part.size], ties
        return dict(zip(columns, found, strict=True))

    def _rank(self, whole: Column, column: Column, left: _Left) -> Column | None:
        """Set a continuous column's low-order features from its quantiles. Gives ranks or None."""
        below, ties = _ranks_within(left.quantiles, self.conditions.strata)
        fine = np.maximum(self._steps(column), left.ties) ** 2 * column.rows**0.5 <= _LATTICE
        quantiles = np.where(fine, (below + ties / 2) / self._sizes, left.quantiles)
        left.features[:LOW_ORDER] = low_order(quantiles)
        if 2 * fine.sum() >= fine.size:
            return _ranked(whole, self._rows[fine], quantiles[fine])
        # A wave in the raw value keeps an effect of the conditions that the strata's means cannot
        # remove, so the waves come from the quantiles too.
        left.features[LOW_ORDER:] = waves(quantiles)
        return None

    def _stored(self, whole: Column, left: _Left, gridded: bool) -> Stored:
        used = 1 + np.flatnonzero(left.features.any(1)).max(initial=0)  # the others stay zero
        features, sizes = self._centred(left.features[:used]), self._sizes
        spread = (np.einsum("kn,kn->k", features, features)[:, None] / sizes.size) ** 0.5
        # Scaled so that half precision holds them all. What is left of a perfect fit is noise.
        features /= np.where(spread > 1e-6, spread, np.inf)
        features = features.astype(np.float32)
        weights = (left.inflation * sizes / np.maximum(sizes - 1, 1)) ** 0.5
        values = np.zeros((FEATURES + 1, whole.rows), np.float16)
        rows = slice(None) if self._rows.size == whole.rows else self._rows
        values[:used, rows], values[-1, rows] = features, weights
        return Stored(values, _stats(features, gridded))

    def _centred(self, features: np.ndarray) -> np.ndarray:
        """Subtract from each feature its mean in each stratum, in place."""
        strata = self.conditions.strata
        features -= features.mean(1, keepdims=True)
        for feature in features if strata.any() else ():
            feature -= np.bincount(strata, feature)[strata] / self._sizes
        return features

    def _levels(self, whole: Column, column: Column) -> Stored | None:
        if not column.unordered or column.levels.size <= HIGH_ORDER:
            return None
        left = (column.ranks == np.arange(column.levels.size)[:, None]).astype(np.float32)
        for regression in self._regressions:
            left[:, regression.part] = regression.smooth(left[:, regression.part])
        if self._wide:
            left = self._wide.without_lines(left).astype(np.float32)
        white, free = _whitened(self._centred(left), column.tally)
        values = np.zeros((len(white), whole.rows), np.float16)
        values[:, self._rows] = white
        return Stored(values, free)

    def _constant(self, whole: Column) -> Residual:
        values = np.zeros((FEATURES + 1, whole.rows), np.float16)
        values[-1, self._rows] = 1
        stats = _stats(np.zeros((FEATURES, 1), np.float32), gridded=False)
        return Residual(Stored(values, stats), None)

    def _steps(self, column: Column) -> np.ndarray:
        """For each row, the largest share of its stratum that one value holds."""
        strata = self.conditions.strata
        if column.levels.size == column.rows:
            return np.asarray(1 / self._sizes)
        most = np.zeros(strata.max() + 1)
        np.maximum.at(most, strata, _ranks_within(column.ranks, strata)[1])
        return np.asarray(most[strata] / self._sizes)


def _whitened(indicators: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """Residuals ``[L, N]`` made uncorrelated, and the share of the levels that can then vary.

    The symmetric root keeps each as near to its own level as can be, and treats all levels alike.
    """
    roots = np.sqrt(sizes)
    shares, axes = np.linalg.eigh(indicators @ indicators.T / np.outer(roots, roots))
    shares, axes = shares[shares > _UNEXPLAINED], axes[:, shares > _UNEXPLAINED]
    root = (roots[:, None] * axes / np.sqrt(shares)) @ (axes.T / roots)
    varying = int(np.count_nonzero((axes**2).sum(1) * sizes > FEWEST_IN_LEVEL))
    return root.astype(np.float32) @ indicators, shares.size / max(varying, 1)


def _stats(features: np.ndarray, gridded: bool) -> FeatureStats:
    """The moments and the summaries of the correlations of standardised ``features[K, N]``.

    Features that are left off the end count as zero.
    """
    moments, linear = Moments._make(pad(m, (FEATURES,)) for m in Moments.of(features)), features[0]
    products = pad(np.einsum("kn,ln->kl", features, features), (FEATURES, FEATURES))
    correlations = products.astype(float) / features.shape[1]
    higher = correlations[LOW_ORDER:, LOW_ORDER:]
    traces = np.array([higher.trace(), (higher**2).sum(), (higher @ higher * higher).sum()])
    return FeatureStats(
        moments=moments,
        unevenness=np.std(linear * (linear - moments.skew[0])),
        higher=Traces(*traces / max(traces[0], 1)),
        redundancy=Redundancy(correlations.trace(), (correlations**2).sum()),
        gridded=gridded,
    )


def _ranks_within(keys: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, how many rows of its stratum have a lower key, and how many the same."""
    _, ranks, ties = np.unique(
        keys + strata * (keys.max() + 1.0), return_inverse=True, return_counts=True
    )
    sizes = np.bincount(strata)
    return (np.cumsum(ties) - ties)[ranks] - (np.cumsum(sizes) - sizes)[strata], ties[ranks]


def _ranked(whole: Column, rows: np.ndarray, quantiles: np.ndarray) -> Column:
    ranks = np.full(whole.rows, MISSING, np.int32)
    levels, ranks[rows] = np.unique(quantiles, return_inverse=True)
    return Column(whole.name, ranks, levels)
