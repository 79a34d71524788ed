"""Columns binned once and packed a bit to a row, as the counting kernel takes them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._base.threads import map_columns
from jaxmrit._data.columns import Column
from jaxmrit._devices.batches import bucket, column_bucket, pad
from jaxmrit._kernel.counting.binning import bin_column, bin_shares, tail_thresholds
from jaxmrit._kernel.counting.tables import Planes
from jaxmrit._kernel.spec import SPAN, TAIL_WIDTH, WORD

_ROWS_AT_ONCE = 2**14
"""Rows compared with the boundaries at a time, so that the booleans stay in cache."""
_CHEAP_WORDS = 2**18  # columns are padded to this many words


def padded_words(rows: int) -> int:
    """The 64-row words of a padded column. A CPU skips the padding, so small sizes can be few."""
    words = -(-rows // WORD)
    return next((size for size in (SPAN // 2, 2 * SPAN, 64) if words <= size), bucket(words, 128))


def plane_bytes(rows: int, width: int) -> int:
    return padded_words(rows) * (width + TAIL_WIDTH) * WORD // 8


def one_hot(codes: np.ndarray, width: int) -> np.ndarray:
    """``[W, width]`` words of 64 rows each: a bit in column c is set if that row has code c."""
    found = np.zeros((padded_words(codes.size), width), np.uint64)
    used = min(width, int(codes.max()) + 1)
    _pack(codes.astype(np.int32), np.arange(used, dtype=np.int32), [found[:, :used]], np.equal)
    return found


def _pack(
    ranks: np.ndarray,
    thresholds: np.ndarray,
    outs: Sequence[np.ndarray],
    compare: np.ufunc = np.less_equal,
) -> None:
    """Pack ``compare(rank, threshold)`` into ``outs``. Each ``[W, B]`` takes B more thresholds."""
    for start in range(0, ranks.size, _ROWS_AT_ONCE):
        chosen = compare(ranks[start : start + _ROWS_AT_ONCE], thresholds[:, None])
        bits = np.packbits(chosen, 1, "little")
        words = pad(bits, (len(bits), -(-bits.shape[1] // 8) * 8)).view("<u8").T
        for out in outs:
            out[start // WORD :][: len(words)] = words[:, : out.shape[1]]
            words = words[:, out.shape[1] :]


def planes(columns: Sequence[Column], width: int, options: Options, most: int = 2) -> Planes:
    """The columns on ``width`` bins each, padded with up to ``most`` so tables share a kernel."""
    rows, weighted = columns[0].rows, options.rules.weighs_spacing
    words = padded_words(rows)
    cheap = min(_CHEAP_WORDS // (words * width), most)
    size = column_bucket(len(columns), cheap)
    found = Planes(
        np.zeros((size, words, width), np.uint64),
        None if weighted else np.zeros((size, words, TAIL_WIDTH), np.uint64),
        np.ones((size, width)),
        np.zeros((size, width)) if weighted else None,
    )

    def fill(index: int) -> None:
        column = columns[index]
        ranks, tally = column.ranks, column.tally
        candidates = width - 1 if column.unordered else min(width - 1, options.most_candidates)
        if weighted:
            values = pad(column.spacing(), tally.shape)
            thresholds, found.log_weights[index] = bin_column(tally, candidates, width, values)
        elif tally.size == rows and tally.all():
            thresholds, found.shares[index] = _untied_boundaries(rows, candidates, width)
        else:
            thresholds, found.shares[index] = _boundaries(tally, candidates, width)
        _pack(ranks, thresholds, [each[index] for each in found[:2] if each is not None])

    map_columns(fill, range(len(columns)), rows)
    return found


def _boundaries(tally: np.ndarray, candidates: int, width: int) -> tuple[np.ndarray, ...]:
    """The thresholds of the bins and then of the tails, and the share of the rows in each bin."""
    thresholds = bin_column(tally, candidates, width).thresholds
    return np.append(thresholds, tail_thresholds(tally)), bin_shares(tally, thresholds)


@lru_cache(maxsize=16)
def _untied_boundaries(rows: int, candidates: int, width: int) -> tuple[np.ndarray, ...]:
    """The `_boundaries` that every column with no ties and no missing values has."""
    return _boundaries(np.ones(rows, int), candidates, width)
