"""Each column's strongest partners, picked from the pairs as they stream by."""

from collections.abc import Sequence

import numpy as np

from jaxmrit._data.columns import Column, canonical_order
from jaxmrit._testers.records import OK, RECORD

_KEPT_BITS = 14
"""Bits of the log Bayes factor to rank by. Later ones can depend on which column came first."""


def rounded_evidence(records: np.ndarray) -> np.ndarray:
    fraction, exponent = np.frexp(records["log_bayes_factor"])
    return np.asarray(np.ldexp(np.round(fraction * 2**_KEPT_BITS), exponent - _KEPT_BITS))


def partner_ranks(ends: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """``[2, P]``: each pair's rank by evidence, from 0, among the pairs of each of its columns.

    ``ends[2, P]`` numbers the two columns. The partner with the lower number wins a tie.
    """
    owners = ends.ravel()
    order = np.lexsort((ends[::-1].ravel(), -np.tile(evidence, 2), owners))
    sizes, ranks = np.bincount(owners), np.empty(owners.size, int)
    ranks[order] = np.arange(owners.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks.reshape(2, -1)


class Nearest:
    """Keeps, in their order, the tested pairs that are among the ``k`` best of either column."""

    def __init__(self, columns: Sequence[Column], k: int) -> None:
        self._k, self._numbers = k, np.argsort(canonical_order(columns))
        self._to_beat = np.full(len(columns), -np.inf)
        """The evidence of each column's k-th partner so far."""
        self.records = np.zeros(0, RECORD)

    def add(self, records: np.ndarray) -> None:
        to_beat = np.minimum(self._to_beat[records["i"]], self._to_beat[records["j"]])
        hopeful = (rounded_evidence(records) >= to_beat) & (records["status"] == OK)
        kept = np.concatenate([self.records, records[hopeful]])
        ends, evidence = np.stack([kept["i"], kept["j"]]), rounded_evidence(kept)
        ranks = partner_ranks(self._numbers[ends], evidence)
        end, last = np.nonzero(ranks == self._k - 1)
        self._to_beat[ends[end, last]] = evidence[last]
        self.records = kept[ranks.min(0) < self._k]


def nearest(records: np.ndarray, columns: Sequence[Column], k: int) -> np.ndarray:
    """`Nearest` for records that are all at hand."""
    found, step = Nearest(columns, k), 64 * len(columns)
    for start in range(0, records.size, step):
        found.add(records[start : start + step])
    return found.records
