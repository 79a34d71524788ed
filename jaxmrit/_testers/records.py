"""The row of numbers that is kept for each pair."""

import numpy as np

# Checkpoints store positions in this tuple: add to its end only.
STATUSES = ("ok", "constant", "too_few_rows", "missing_values")
OK, CONSTANT, TOO_FEW_ROWS, MISSING_VALUES = range(len(STATUSES))

RECORD = np.dtype(
    [
        ("i", "<i4"),
        ("j", "<i4"),
        ("log_bayes_factor", "<f8"),
        ("mutual_information", "<f8"),
        ("pvalue", "<f8"),
        ("n", "<i4"),
        ("status", "u1"),
    ]
)


def new_records(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    records = np.zeros(i.size, RECORD)
    records["i"], records["j"] = i, j
    records["log_bayes_factor"] = records["mutual_information"] = records["pvalue"] = np.nan
    return records


def set_status(records: np.ndarray, where: np.ndarray, status: int, pvalue: bool) -> None:
    """Mark pairs that were not tested. A constant is independent of everything."""
    constant = status == CONSTANT
    records["status"][where] = status
    for field in ("log_bayes_factor", "mutual_information"):
        records[field][where] = 0.0 if constant else np.nan
    records["pvalue"][where] = 1.0 if constant and pvalue else np.nan


def strongest(log_bayes_factor: np.ndarray, k: int) -> np.ndarray:
    """The positions of the ``k`` largest values, in order. Equals keep their order; NaN is last."""
    key = np.where(np.isnan(log_bayes_factor), np.inf, -log_bayes_factor)
    near = np.arange(key.size)
    if k < key.size:
        near = np.flatnonzero(key <= np.partition(key, k - 1)[k - 1])
    return near[np.argsort(key[near], kind="stable")[:k]]
