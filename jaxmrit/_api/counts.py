"""The entry point for count tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmrit._base.checks import probability
from jaxmrit._base.options import DEFAULTS
from jaxmrit._kernel.evidence.dirichlet import table_log_bayes_factor
from jaxmrit._kernel.scope import host_scope
from jaxmrit._results.single import TableResult, prob_independent


def table_test(
    counts: Any, *, prior: float = 0.5, alpha: Any = 1.0, beta: Any = 1.0, gamma: Any = 1.0
) -> TableResult:
    """The exact posterior of independence (Eq. 7) for count tables of shape [..., I, J].

    ``alpha``, ``beta`` and ``gamma`` are the Dirichlet hyperparameters of the rows, the columns and
    the cells: numbers, or arrays of shape [I], [J] and [I, J]. The Bayes factor is L(cells) /
    (L(rows) L(columns)), for the Dirichlet-multinomial likelihood L (Margaritis and Thrun, 2001).

    >>> import jaxmrit as jm
    >>> round(jm.table_test([[1, 0], [0, 1]]).prob_independent, 4)  # 5/14
    0.3571
    """
    options = replace(DEFAULTS, prior=probability("prior", prior))
    table = _numbers("counts", counts)
    if table.ndim < 2 or 0 in table.shape[-2:]:
        raise ValueError(f"counts must have shape [..., rows, columns], got {table.shape}")
    if (table < 0).any() or (table != np.round(table)).any():
        raise ValueError("counts must be whole numbers of at least 0; pass counts, not shares")
    shapes = table.shape[:-1], (*table.shape[:-2], table.shape[-1]), table.shape
    hypers = map(_hyperparameter, ("alpha", "beta", "gamma"), (alpha, beta, gamma), shapes)
    with host_scope():
        evidence = np.asarray(table_log_bayes_factor(table, *hypers))
    fields = prob_independent(evidence, options), evidence, evidence < 1e-12
    return TableResult(*(field.item() if table.ndim == 2 else field for field in fields))


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def _hyperparameter(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _numbers(name, value)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {value!r}")
    try:
        return np.broadcast_to(array, shape)
    except ValueError as error:
        raise ValueError(
            f"{name} must be a number or fit shape {shape}, got {array.shape}"
        ) from error
