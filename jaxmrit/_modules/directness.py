"""How much of a pair's relation no other columns explain."""

from typing import Any

import jax
import numpy as np

from jaxmrit._devices.batches import bucket, column_bucket
from jaxmrit._devices.launcher import Demand, Launcher, fetch
from jaxmrit._devices.pairs import DeviceColumns, Test, run_pairs
from jaxmrit._devices.tiling import Tiling
from jaxmrit._modules import kernel as precision
from jaxmrit._modules.features import WEIGHTS, Features
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._results.single import frozen

# Tuned against benchmarks/answers.py.
_RIDGES = 0.03, 3
"""The ridge is the features' total variance divided by the number of rows, within these bounds."""
_POWER = 3
"""Directness is strength^_POWER * partial / (marginal + _UNSEEN). The ratio alone is too noisy."""
_UNSEEN = 0.03
"""Added to a pair's marginal correlation, so that noise over noise makes no large share."""
_PART = WEIGHTS.size
"""Features are multiplied in parts of this many. A category of many levels has several."""
_CHEAP_CELLS = 2**19  # rows times columns that a small table is padded to, to share its kernels
_AT_ONCE = 512
"""The most columns that `_normalised` scales in one NumPy call."""


def directness(kept: Kept) -> np.ndarray:
    """See `PairwiseResult.directness`."""
    if "directness" not in kept.cache:
        kept.cache["directness"] = frozen(kept.origin.derived(Directness).of(kept.records))
    return kept["directness"]


class Directness:
    """strength^3 min(|partial| / (|marginal| + _UNSEEN), 1), by the norms of a pair's correlations.

    The partial ones come from the inverse of a shrunken covariance (Schaefer and Strimmer, 2005).
    """

    def __init__(self, origin: Origin) -> None:
        features = origin.derived(Features)
        self._launcher = Launcher(features.launcher.devices[0])
        self._parts = np.array([max(-(-len(each) // _PART), 1) for each in features.sample])
        self._first = np.cumsum(self._parts) - self._parts
        rows = features.sample[0].shape[1]
        parts = column_bucket(self._parts.sum(), min(64, _CHEAP_CELLS // rows))
        stacked = np.zeros((_PART * parts, bucket(rows, 128)), np.float32)
        for start, each in zip(_PART * self._first, features.sample, strict=True):
            stacked[start : start + len(each), :rows] = each / rows**0.5
        ridge = np.float32(np.clip(np.vdot(stacked, stacked) / rows, *_RIDGES))
        if _PART * self._parts.sum() > rows:
            self._partial = self._normalised(self._solved(precision.by_rows, stacked, ridge), 1, -1)
            self._marginal = self._normalised(stacked, ridge, 1)
        else:
            both = self._solved(precision.by_features, stacked, ridge)
            self._partial, self._marginal = (self._normalised(each, 0, 1) for each in both)

    def _solved(self, kernel: Any, *arguments: Any) -> Any:
        """The kernel's results, as NumPy arrays that can be written to."""
        return jax.tree.map(np.array, fetch(self._launcher.call_whole(kernel, *arguments)))

    def _normalised(self, vectors: np.ndarray, diagonal: Any, sign: int) -> Any:
        """Scale ``diagonal I + sign V V^T``, in place, so that each column's own block is I."""
        for parts in np.unique(self._parts):
            every = _PART * self._first[self._parts == parts, None] + np.arange(_PART * parts)
            for indices in np.array_split(every, -(-len(every) // _AT_ONCE)):
                own = vectors[indices]
                block = diagonal * np.eye(_PART * parts) + sign * (own @ own.swapaxes(1, 2))
                vectors[indices] = np.linalg.inv(np.linalg.cholesky(block)).astype(np.float32) @ own
        return self._launcher.put(vectors.reshape(-1, _PART, vectors.shape[1]))

    def of(self, records: np.ndarray) -> np.ndarray:
        i, j = records["i"], records["j"]
        counts = self._parts[i] * self._parts[j]
        pair = np.repeat(np.arange(i.size), counts)
        within = np.arange(pair.size) - (np.cumsum(counts) - counts)[pair]
        a, b = np.divmod(within, self._parts[j[pair]])
        squares = self._squares(self._first[i[pair]] + a, self._first[j[pair]] + b)
        partial, marginal = (np.bincount(pair, each, i.size) ** 0.5 for each in squares)
        return np.asarray(
            records["strength"] ** _POWER * (partial / (marginal + _UNSEEN)).clip(0, 1)
        )

    def _squares(self, a: np.ndarray, b: np.ndarray) -> Any:
        """For pairs of parts: the squared norms of the partial blocks, and of the marginal ones."""
        launcher, vectors = self._launcher, (self._partial, self._marginal)
        held = DeviceColumns(range(len(self._partial)), len(self._partial), lambda _: vectors)
        each = 8 * _PART * (self._marginal.shape[2] + 16 * _PART)  # bytes, for a column of a tile
        test = Test(
            lambda batch: launcher.call(precision.block_squares, batch.x, batch.pairs),
            Demand(0, lambda shape: each * (shape.tile_size + shape.tile_rows)),
            Tiling(0, spare=False),
        )
        return run_pairs(launcher, test, (held, held), (a, b)) if a.size else np.zeros((2, 0))
