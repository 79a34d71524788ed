"""The row of numbers that is kept for each pair."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmrit._base.constants import CHANCE_CORRELATION
from jaxmrit._data.columns import Column, on_shared_rows

# Checkpoints store positions in this tuple: add to its end only.
STATUSES = ("ok", "constant", "too_few_rows", "missing_values")
OK, CONSTANT, TOO_FEW_ROWS, MISSING_VALUES = range(len(STATUSES))

MEASURES = ("log_bayes_factor", "mutual_information", "strength", "trend", "pvalue")
_TYPES = {"i": "<i4", "j": "<i4"} | dict.fromkeys(MEASURES, "<f8")
RECORD = np.dtype([*_TYPES.items(), ("n", "<i4"), ("status", "u1"), ("confounded", "?")], True)
RANKINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log_bayes_factor": lambda records: records["log_bayes_factor"],
    "pvalue": lambda records: -records["pvalue"],
    "strength": lambda records: records["strength"],
    "trend": lambda records: np.abs(records["trend"]),
    "no_trend": lambda records: records["strength"] - np.abs(records["trend"]),
    "mutual_information": lambda records: records["mutual_information"],
}
"""What pairs can be ranked by, with the largest first."""
Key = str | Callable[[np.ndarray], np.ndarray] | np.ndarray
"""One of the `RANKINGS`, a function like them, or a value for each pair."""
_MARGIN = 1.0
"""How far a log Bayes factor must exceed log(tries) in `is_clear`. Fewer than one unrelated column
in a hundred then has such a partner (benchmarks/answers.py)."""


def new_records(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    records = np.zeros(i.size, RECORD)
    records["i"], records["j"] = i, j
    for name in MEASURES:
        records[name] = np.nan
    return records


def set_status(records: np.ndarray, where: np.ndarray, status: int, pvalue: bool) -> None:
    """Mark pairs that were not tested. A constant is independent of everything."""
    where = np.flatnonzero(where) if where.dtype == bool else where
    known = {"log_bayes_factor": 0, "mutual_information": 0, "strength": 0}
    known |= {"pvalue": 1} if pvalue else {}
    records["status"][where], records["confounded"][where] = status, False
    for name in MEASURES:
        records[name][where] = known.get(name, np.nan) if status == CONSTANT else np.nan


def clear_evidence(tries: float) -> float:
    """A Bayes factor of e times ``tries``, the pairs that one could be the best of."""
    return math.log(tries) + _MARGIN


def is_clear(records: np.ndarray, tries: float) -> np.ndarray:
    tested = (records["status"] == OK) & (records["i"] != records["j"])
    return np.asarray(tested & (records["log_bayes_factor"] > clear_evidence(tries)))


def is_uncorrelated(records: np.ndarray, tries: float) -> np.ndarray:
    """Whether a pair `is_clear`, though its rank correlation would be put down to chance."""
    small = records["trend"] ** 2 * (records["n"] - 1) < CHANCE_CORRELATION**2
    return np.asarray(small & is_clear(records, tries))


def strongest(records: np.ndarray, k: int, by: Key = "log_bayes_factor") -> np.ndarray:
    """The indices of the top ``k`` pairs. Untested pairs are last.

    Evidence breaks ties, and then the order of the columns.
    """
    tested = records["status"] == OK
    key = -(RANKINGS[by](records) if isinstance(by, str) else by(records) if callable(by) else by)
    key = np.where(tested, np.where(np.isnan(key), np.finfo(float).max, key), np.inf)
    near = np.arange(key.size)
    if k < key.size:
        near = np.flatnonzero(key <= np.partition(key, k - 1)[k - 1])
    tied = records[near]
    return near[np.lexsort((tied["j"], tied["i"], -tied["log_bayes_factor"], key[near]))[:k]]


def keep_strongest(kept: np.ndarray, new: np.ndarray, k: int, by: Key) -> np.ndarray:
    """The top ``k`` of two sets of records together, ranked by ``by``."""
    both = np.concatenate([kept, new[strongest(new, k, by)]])
    return both[strongest(both, k, by)]


def on_own_rows(
    columns: Sequence[Column], i: np.ndarray, j: np.ndarray, at_once: int, test: Callable[..., Any]
) -> np.ndarray:
    """The records of ``test(columns, i, j)``, with each pair coded anew on the rows it shares."""
    records = new_records(i, j)
    for start in range(0, i.size, max(at_once, 1)):
        part = slice(start, start + max(at_once, 1))
        pairs = ((columns[a], columns[b]) for a, b in zip(i[part], j[part], strict=True))
        own = [column for pair in pairs for column in on_shared_rows(pair)]
        records[part] = test(own, *np.arange(len(own)).reshape(-1, 2).T)
    records["i"], records["j"] = i, j
    return records
