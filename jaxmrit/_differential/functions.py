"""A column within one group, as the orthonormal functions of rank that `kernel.compare` takes."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._data.columns import Column
from jaxmrit._data.counts import is_number
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import curves, gram_schmidt, midranks, orthonormal
from jaxmrit._differential.influence import ABOVE_DIAGONAL, FEWEST_ROWS, FINER, K
from jaxmrit._kernel.evidence.features import LOW_ORDER
from jaxmrit._testers.conditional.residuals import Residual

# Tuned against benchmarks/differences.py.
_WAVES = np.arange(K, K + FINER + 1)  # the k of cos(k pi u): the third function, then the finer
_FINE = 4096
"""The number of levels that approximates a continuous column, one with no ties."""
_POISSON = 0.8
"""Whole numbers are taken for counts if their variance is at least this share of their mean."""


class Within(NamedTuple):
    values: np.ndarray  # [STORED, N]: see `influence.STORED`
    overlap: np.ndarray  # [K, K]: see `kernel.Margins`
    finer_shifts: np.ndarray  # [K, FINER]: see `kernel.Margins`
    inflation: float = 1.0
    """The factor by which residuals understate the variance."""


def ordered(column: Column) -> Column:
    """A category with its commonest level first, so that its functions are contrasts of levels."""
    if not (column.unordered and column.levels.size):
        return column
    order = np.lexsort((column.levels.astype(str), -column.tally))
    ranks = column.by_row(np.argsort(order).astype(np.int32), MISSING)
    return Column(column.name, ranks, np.arange(order.size).astype(object))


def plain(column: Column) -> Within:
    column = column.coarsened()
    levels = _by_level(column.tally.astype(np.int64).tobytes())
    return levels._replace(values=column.by_row(levels.values))


def conditional(column: Column, left: Residual) -> Within:
    """A regressed column's functions: of its residual ranks, or else its low-order residuals."""
    weights = left.stored.values[-1].astype(float)
    present = weights > 0
    inflation = float((weights**2).sum() / max(present.sum(), 1)) or 1.0
    if left.ranks is not None:
        ranks = left.ranks
        # If the residual ranks leave out rows with many ties, rank the residuals here instead.
        if ranks.tally.sum() < present.sum():
            ranks = encode(np.where(present, left.stored.values[0].astype(float), np.nan), None)
        return plain(ranks)._replace(inflation=inflation)
    residuals = orthonormal(left.stored.values[:LOW_ORDER].astype(float), present, FEWEST_ROWS)[0]
    # The ranks shift as they do without conditions. The third function counts as a finer one.
    own, zero = plain(column), np.zeros(column.rows)
    to_second, *to_third = own.values[K + FINER : -1].astype(float)
    shifts = to_second * residuals[1].any(), zero, zero
    values = np.vstack([residuals, zero, own.values[LOW_ORDER:][:FINER], shifts, present])
    squares = np.append(np.square(to_third).sum(1) / max(column.tally.sum(), 1), 0)
    finer = np.column_stack([squares, own.finer_shifts[:, :-1]])
    return Within((values * present).astype(np.float16), own.overlap, finer, inflation)


def with_counting_noise(parts: list[Column], overlaps: np.ndarray) -> np.ndarray:
    """The ``overlaps[G, K, K]`` of a column's ``parts``, lowered where a count has a lower mean.

    If a Poisson count with mean m has a rate whose squared coefficient of variation is v, the two
    have a squared correlation of m v / (1 + m v).
    """
    seen = [part for part in parts if part.levels.size]
    if not seen or not all(map(_is_whole, seen)):
        return overlaps
    means, variances, rows = np.array([_moments(part) for part in parts]).T
    if not variances @ rows > _POISSON * means @ rows:
        return overlaps
    spread = max((variances - means) @ rows / (means**2 @ rows), 1e-3)
    attenuation, ties = (means / (1 + means * spread)) ** 0.5, overlaps[:, 0, 0]
    beyond_ties = attenuation / attenuation.max() * ties.max() / np.maximum(ties, 1e-9)
    return np.asarray(overlaps * beyond_ties.clip(0, 1)[:, None, None] ** np.arange(1, K + 1))


def _is_whole(column: Column) -> bool:
    levels = column.levels
    return is_number(column) and 0 <= levels[0] <= levels[-1] < np.inf and not (levels % 1).any()


def _moments(column: Column) -> tuple[float, float, int]:
    if not column.levels.size:
        return 0, 0, 0
    tally, levels = column.tally, column.levels.astype(float)
    mean = np.average(levels, weights=tally)
    return mean, np.average((levels - mean) ** 2, weights=tally), tally.sum()


@lru_cache(maxsize=16)
def _by_level(tally_bytes: bytes) -> Within:
    """A `Within` with values ``[STORED, levels]``, from the int64 row counts of the levels."""
    tally = np.frombuffer(tally_bytes, np.int64)
    shares, u = tally / max(tally.sum(), 1), midranks(tally)
    raw = curves(u, _WAVES)
    functions, weights = orthonormal(raw, tally, FEWEST_ROWS)
    wave_slope = -K * np.pi * np.sin(K * np.pi * u)
    slopes = np.array([(2 * np.pi) ** 0.5 * np.exp(raw[0] ** 2 / 2), 2 * u - 1, wave_slope])
    # Adding a row raises the midrank of each level above its own by 1 / N, and that of its own
    # level by half as much.
    moves = (weights[:K, :K] @ slopes)[:, None] * functions * shares
    shifts = np.cumsum(moves[..., ::-1], -1)[..., ::-1] - moves / 2 - (moves @ u)[..., None]
    table = np.vstack([functions, shifts[ABOVE_DIAGONAL], np.ones(tally.size)])
    edges, grid = np.append(0, np.cumsum(shares)), np.linspace(0, 1, _FINE + 1)
    untied = np.diff([np.interp(edges, grid, each) for each in _untied_integrals()])
    return Within(table.astype(np.float16), functions[:K] @ untied.T, shifts[:, K:] ** 2 @ shares)


@cache
def _untied_integrals() -> np.ndarray:
    functions = gram_schmidt(curves(midranks(np.ones(_FINE)), _WAVES), np.ones(_FINE))[0]
    return np.pad(np.cumsum(functions[:K], 1) / _FINE, ((0, 0), (1, 0)))
