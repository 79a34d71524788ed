"""Removing the conditions from each column, once, on the rows that it has."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.threads import ordered_map
from jaxmrit._data.columns import Column, midranks, present
from jaxmrit._devices.batches import pad
from jaxmrit._devices.launcher import Launcher, fetch
from jaxmrit._kernel.evidence.products import SHAPES, TRENDS
from jaxmrit._kernel.regression import residuals as regression
from jaxmrit._kernel.regression.index import SAMPLE
from jaxmrit._kernel.regression.ridge import Rows
from jaxmrit._testers.conditional.basis import MAX_NUMERIC, bases
from jaxmrit._testers.conditional.conditions import split
from jaxmrit._testers.conditional.features import (
    both_scales,
    is_discrete,
    level_features,
    stretch_of,
    trends,
    waves,
)

_FEWEST_TO_FIT, _MOST_FITS = 30, 32
"""A stratum with this many rows, and with this share of them, gets a regression of its own. The
others share one, each with its own mean."""
_LATTICE = 0.2
"""Ranks that move in steps of q leave an error of q ** 2 in a grid, which must stay under this many
times 1 / sqrt(N)."""
_REACH = 8, 64
"""The fewest and most rows on each side that a residual is ranked among. The most bounds time."""


class Residual(NamedTuple):
    features: np.ndarray
    """``[K + 1, N]``, as `products.compare` takes them."""
    ranks: Column | None
    """Of a continuous column's residuals, on the rows where ranks are fine enough for a grid."""


def padded_length(rows: int) -> int:
    return 320 if rows <= 320 else max(1024, 1 << (rows - 1).bit_length())


def with_lags(column: Column, given: Sequence[Column], lags: int) -> list[Column]:
    """The conditions of one column: its own past, and that of the numeric conditions."""
    sources = [column, *(each for each in given if not each.unordered)]
    return [*given, *(each.lagged(k) for each in sources for k in range(1, lags + 1))]


def residuals(
    columns: Sequence[Column], given: Sequence[Column], lags: int, launcher: Launcher
) -> list[Residual]:
    """Columns with the same rows and conditions share the decomposition of their designs."""
    alike = defaultdict(list)
    for place, column in enumerate(columns):
        gaps = b"" if column.complete else np.packbits(column.ranks == MISSING).tobytes()
        alike[place if lags else gaps].append(place)

    def regress(places: list[int]) -> list[Residual]:
        first = columns[places[0]]
        remover = Remover(first, with_lags(first, given, lags), launcher)
        workers = launcher.workers if len(alike) == 1 else 1
        return list(ordered_map(remover.residual, (columns[place] for place in places), workers))

    found: dict[int, Residual] = {}
    for places, each in zip(
        alike.values(), ordered_map(regress, alike.values(), launcher.workers), strict=True
    ):
        found.update(zip(places, each, strict=True))
    return [found[place] for place in range(len(columns))]


class Remover:
    """The regressions on ``given``, for columns that have the rows of ``like``."""

    def __init__(self, like: Column, given: Sequence[Column], launcher: Launcher) -> None:
        self._launcher, self._rows = launcher, present([like, *given])
        self._fits: list[tuple[np.ndarray, np.ndarray, Any]] = []
        self.conditions = split([column.subset(self._rows) for column in given], self._rows.size)
        strata = self.conditions.strata
        self._sizes = np.bincount(strata)[strata]
        if self.conditions.numeric and strata.size >= MIN_ROWS:
            alone = self._sizes >= max(_FEWEST_TO_FIT, strata.size / _MOST_FITS)
            fits = np.where(alone, strata, -1)
            for fit in np.unique(fits[self._sizes > 1]):
                self._fits.append(self._prepare(np.flatnonzero((fits == fit) & (self._sizes > 1))))

    def _prepare(self, part: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        numeric = [column.subset(part) for column in self.conditions.numeric]
        z = np.stack([both_scales(column)[:, column.ranks] for column in numeric], 1)
        variables, length = len(numeric), padded_length(part.size)
        width = 1 if variables == 1 else 6 if variables <= 6 else MAX_NUMERIC
        strata = np.unique(self.conditions.strata[part], return_inverse=True)[1].astype(np.int32)
        rows = Rows(
            pad(1 / self._sizes[part], (length,)), pad(strata, (length,)) if strata.any() else None
        )
        arguments = pad(z, (2, width, length)), rows, np.int32(variables), bases(variables)
        return part, z[0].sum(0), self._launcher.call_whole(regression.prepare, *arguments)

    def _regress(
        self, whole: Column, features: np.ndarray, discrete: bool
    ) -> tuple[np.ndarray, ...]:
        """Replace ``features`` by their residuals. Returns each row's place, and its looseness."""
        places, looseness = midranks(whole), np.ones(whole.rows)
        for part, content, designs in self._fits:
            length, column = padded_length(part.size), whole.subset(part)
            where = slice(None) if column is whole else part
            own = pad(features[:, where], (len(features), length))
            sample = np.arange(min(SAMPLE, length), dtype=np.int32)
            if part.size > SAMPLE:  # picked by what the rows hold, so their order plays no part
                keys = (content + np.pi * own[:, : part.size].sum(0)) * 997 % 1
                sample[:] = np.argpartition(keys, SAMPLE)[:SAMPLE]
            if discrete:
                found = self._launcher.call_whole(regression.remove_means, designs, own, sample)
                left, looseness[part] = fetch(found)
            else:
                scales = both_scales(column)
                both, stretch = (
                    pad(scales[:, column.ranks], (2, length)),
                    stretch_of(scales, column.tally),
                )
                reach = np.int32(np.clip(2 * np.sqrt(part.size), *_REACH))
                found = self._launcher.call_whole(
                    regression.local_ranks, designs, both, stretch, own[TRENDS:], sample, reach
                )
                ranks, left, looseness[part] = fetch(found)
                places[part] = ranks[: part.size]
            features[-len(left) :, where] = left[:, : part.size]
        return places, looseness

    def residual(self, whole: Column) -> Residual:
        found = np.zeros((TRENDS + SHAPES + 1, padded_length(whole.rows)), np.float16)
        found[-1, self._rows] = 1
        column, strata, sizes = whole.subset(self._rows), self.conditions.strata, self._sizes
        if column.rows < MIN_ROWS or self.conditions.determine(column):
            return Residual(found, None)
        features, discrete = level_features(column)[:, column.ranks], is_discrete(column)
        places, looseness = self._regress(column, features, discrete)
        ranks = None
        if not discrete:
            below, ties = _ranks_within(places, strata)
            fine = self._steps(column) ** 2 * column.rows**0.5 <= _LATTICE
            places = np.where(fine, (below + ties / 2) / sizes, places)
            features[:TRENDS] = trends(places)
            if 2 * fine.sum() >= fine.size:
                ranks = _ranked(whole, self._rows[fine], places[fine])
            else:  # a mean for each small stratum cannot take it out of a wave in the value itself
                features[TRENDS:] = waves(places)
        features -= features.mean(1, keepdims=True)
        for feature in features if strata.any() else ():
            feature -= np.bincount(strata, feature)[strata] / sizes
        spread = (features**2).mean(1, keepdims=True) ** 0.5
        # Scaled so that half precision holds them all. What is left of a perfect fit is noise.
        rows = slice(column.rows) if column is whole else self._rows
        found[:-1, rows] = (features / np.where(spread > 1e-6, spread, np.inf)).astype(np.float32)
        found[-1, rows] = (np.minimum(looseness, 2) * sizes / np.maximum(sizes - 1, 1)) ** 0.5
        return Residual(found, ranks)

    def _steps(self, column: Column) -> np.ndarray:
        """For each row, the largest share of its stratum that one value holds."""
        strata = self.conditions.strata
        if column.levels.size == column.rows:
            return np.asarray(1 / self._sizes)
        most = np.zeros(strata.max() + 1)
        np.maximum.at(most, strata, _ranks_within(column.ranks, strata)[1])
        return np.asarray(most[strata] / self._sizes)

    def places(self, column: Column) -> np.ndarray:
        """Keys that order the residuals of a complete, untied column within each stratum."""
        return self._regress(column, level_features(column)[:, column.ranks], False)[0]


def _ranks_within(keys: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the rows of its stratum that have a lower key, and that have the same."""
    _, ranks, ties = np.unique(
        keys + strata * (keys.max() + 1.0), return_inverse=True, return_counts=True
    )
    sizes = np.bincount(strata)
    return (np.cumsum(ties) - ties)[ranks] - (np.cumsum(sizes) - sizes)[strata], ties[ranks]


def _ranked(whole: Column, rows: np.ndarray, places: np.ndarray) -> Column:
    ranks = np.full(whole.rows, MISSING, np.int32)
    levels, ranks[rows] = np.unique(places, return_inverse=True)
    return Column(whole.name, ranks, levels)
