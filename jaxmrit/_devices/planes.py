"""Columns binned once and packed a bit to a row, as the counting kernel takes them."""

from collections.abc import Sequence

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
    return next((size for size in (SPAN, 3 * SPAN, 64) if words <= size), bucket(words, 128))


def plane_bytes(rows: int, width: int) -> int:
    return padded_words(rows) * (width + TAIL_WIDTH) * WORD // 8


def one_hot(codes: np.ndarray, width: int) -> np.ndarray:
    """``[W, width]``: a bit says that a row has that code."""
    found = np.zeros((padded_words(codes.size), width), np.uint64)
    used = min(width, int(codes.max()) + 1)
    _pack(codes.astype(np.int32), np.arange(used, dtype=np.int32), found[:, :used], np.equal)
    return found


def _pack(
    ranks: np.ndarray, thresholds: np.ndarray, out: np.ndarray, compare: np.ufunc = np.less_equal
) -> None:
    for start in range(0, ranks.size, _ROWS_AT_ONCE):
        chosen = compare(ranks[start : start + _ROWS_AT_ONCE], thresholds[:, None])
        bits = np.packbits(chosen, 1, "little")
        words = pad(bits, (len(bits), -(-bits.shape[1] // 8) * 8)).view("<u8").T
        out[start // WORD :][: len(words)] = words


def planes(columns: Sequence[Column], width: int, options: Options) -> Planes:
    """The columns on ``width`` bins each, padded so that nearby tables share a kernel."""
    words, weighted = padded_words(columns[0].rows), options.rules.weighs_gaps
    smallest = max(2, 1 << (2**18 // (words * width)).bit_length() >> 1)
    size = bucket(len(columns), smallest)
    found = Planes(
        np.zeros((size, words, width), np.uint64),
        None if weighted else np.zeros((size, words, TAIL_WIDTH), np.uint64),
        np.ones((size, width)),
        np.zeros((size, width)) if weighted else None,
    )
    for place, column in enumerate(columns):
        ranks, tally = column.ranks, column.tally
        candidates = width - 1 if column.unordered else min(width - 1, options.most_candidates)
        values = pad(column.spacing(), tally.shape) if weighted else None
        thresholds, log_weights = bin_column(tally, candidates, width, values)
        _pack(ranks, thresholds, found.words[place])
        if weighted:
            found.log_weights[place] = log_weights
        else:
            _pack(ranks, tail_thresholds(tally), found.tails[place])
            found.shares[place] = bin_shares(tally, thresholds)
    return found
