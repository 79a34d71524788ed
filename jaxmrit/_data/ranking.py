"""The distinct values of a column, and each row's rank among them."""

import numpy as np

from jaxmrit._base.constants import LONG_COLUMN


def dense_ranks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.unique(values, return_inverse=True)`` for a vector with no NaN."""
    if values.size and values.dtype.kind in "fiu" and (found := _counted(values)):
        return found
    wide = values.dtype.kind in "fiu" and values.dtype.itemsize in (4, 8)
    # Which of 0.0 and -0.0 stands for both is left to NumPy: stored checkpoints hash its choice.
    if values.size < LONG_COLUMN or not wide or np.signbit(values[values == 0]).any():
        return np.unique(values, return_inverse=True)
    order = _rough_order(values)
    ordered = values.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        mended = np.argsort(ordered, kind="stable")  # one pass, where nearly all is in order
        order, ordered = order.take(mended), ordered.take(mended)
    starts = np.append(True, ordered[1:] != ordered[:-1])
    ranks = np.empty(values.size, np.int32)
    ranks[order] = np.cumsum(starts, dtype=np.int32) - 1
    return ordered if starts.all() else ordered[starts], ranks


def _counted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The same with no sort, if the values are small counts."""
    if np.signbit(values).any() or not values.max() <= values.size:
        return None
    whole = values.astype(np.intp)
    if (whole != values).any():
        return None
    seen = np.bincount(whole) > 0
    return np.flatnonzero(seen).astype(values.dtype), (np.cumsum(seen) - 1)[whole]


def _rough_order(values: np.ndarray) -> np.ndarray:
    """``np.argsort``, except among values that agree in all but their last few bits.

    Those bits are replaced by the row's index, and the values are sorted. That reads memory in
    order, where ``np.argsort`` jumps about, and so slows down once a column outgrows the cache.
    """
    keys, largest = values.astype(np.float64), np.finfo(np.float64).max
    np.clip(keys, -largest, largest, out=keys)
    bits, last = keys.view(np.int64), (1 << values.size.bit_length()) - 1
    bits &= ~last
    bits |= np.arange(values.size, dtype=np.int32)
    keys.sort()
    bits &= last
    return bits
