"""Columns binned once and packed a bit to a row, as the counting kernel takes them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, pad
from jaxmrit._kernel.counting.binning import bin_column, bin_shares, tail_thresholds
from jaxmrit._kernel.counting.tables import Planes
from jaxmrit._kernel.spec import SPAN, TAIL_WIDTH, WORD

_ROWS_AT_ONCE = 2**16
"""Compared with the boundaries at a time, so that the booleans stay in cache."""


def padded_words(rows: int) -> int:
    """A CPU never multiplies the padding, so the small buckets can be far apart."""
    words = -(-rows // WORD)
    return next((size for size in (SPAN // 2, 2 * SPAN, 64) if words <= size), bucket(words, 128))


def plane_bytes(rows: int, width: int) -> int:
    return padded_words(rows) * (width + TAIL_WIDTH) * WORD // 8


def one_hot(codes: np.ndarray, width: int) -> np.ndarray:
    """``[W, width]``: a bit says that a row has that code."""
    bits = np.zeros((width, padded_words(codes.size) * WORD // 8), np.uint8)
    used = min(width, int(codes.max()) + 1)
    _pack(codes.astype(np.int32), np.arange(used, dtype=np.int32), bits[:used], np.equal)
    return np.ascontiguousarray(bits.view("<u8").T)


def _pack(
    ranks: np.ndarray, thresholds: np.ndarray, out: np.ndarray, compare: np.ufunc = np.less_equal
) -> None:
    """Fill the bytes ``out[thresholds, rows / 8]`` with a bit for each row."""
    for start in range(0, ranks.size, _ROWS_AT_ONCE):
        chosen = compare(ranks[start : start + _ROWS_AT_ONCE], thresholds[:, None])
        bits = np.packbits(chosen, 1, "little")
        out[:, start // 8 :][:, : bits.shape[1]] = bits


def planes(columns: Sequence[Column], width: int, options: Options) -> Planes:
    """The columns on ``width`` bins each, padded so that nearby tables share a kernel."""
    words, weighted = padded_words(columns[0].rows), options.rules.weighs_gaps
    smallest = max(2, 1 << (2**18 // (words * width)).bit_length() >> 1)
    size = 2 if len(columns) <= 2 else bucket(len(columns), smallest)  # a single test is kept quick
    bits = np.zeros((size, width + TAIL_WIDTH * (not weighted), words * WORD // 8), np.uint8)
    shares, log_weights = np.ones((size, width)), np.zeros((size, width))
    for place, column in enumerate(columns):
        ranks, tally = column.ranks, column.tally
        candidates = width - 1 if column.unordered else min(width - 1, options.most_candidates)
        if weighted:
            values = pad(column.spacing(), tally.shape)
            thresholds, log_weights[place] = bin_column(tally, candidates, width, values)
        elif tally.size == ranks.size and tally.all():
            thresholds, shares[place] = _untied_boundaries(ranks.size, candidates, width)
        else:
            thresholds, shares[place] = _boundaries(tally, candidates, width)
        _pack(ranks, thresholds, bits[place])
    packed = bits.view("<u8").swapaxes(1, 2)
    bins, tails = (np.ascontiguousarray(each) for each in np.split(packed, [width], 2))
    return (
        Planes(bins, None, shares, log_weights) if weighted else Planes(bins, tails, shares, None)
    )


def _boundaries(tally: np.ndarray, candidates: int, width: int) -> tuple[np.ndarray, ...]:
    """The thresholds of the bins and then of the tails, and the share of the rows in each bin."""
    thresholds = bin_column(tally, candidates, width).thresholds
    return np.append(thresholds, tail_thresholds(tally)), bin_shares(tally, thresholds)


@lru_cache(maxsize=16)
def _untied_boundaries(rows: int, candidates: int, width: int) -> tuple[np.ndarray, ...]:
    """All columns with no ties and no gaps have the same."""
    return _boundaries(np.ones(rows, int), candidates, width)
