"""The calibrated evidence that needs no search, and the prior mass of each kind."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import (
    column_maxima,
    either,
    increments,
    log_sum_exp,
    take_columns,
    where,
)
from jaxmrit._kernel.evidence import categories, corners, smooth
from jaxmrit._kernel.evidence.margins import MarginStats, coarse_cuts
from jaxmrit._kernel.spec import Context

PRIOR_MASS = {
    "search": 0.2, "ladder": 0.02, "corners": 0.015, "copula": 0.325, "trend": 0.165,
    "scale": 0.05, "ridge": 0.03, "texture": 0.04, "wave": 0.155,
}  # fmt: skip
"""For two ordered columns. Set by the families that benchmarks/power.py lists as tuned."""
CATEGORY_MASS = {"search": 0.3, "cells": 0.2, "mean": 0.4, "spread": 0.1}
"""For a category against an ordered column. Two categories give the last three to the cells."""
_PARTS = 4
"""An ordered column is cut at its quartiles for the evidence of the cells."""


def log_search_mass(context: Context) -> Any:
    return where(context.has_ladder, *np.log([PRIOR_MASS["search"], CATEGORY_MASS["search"]]))


@cache
def smooth_masses() -> np.ndarray:
    """The log prior mass of each of the `smooth.term_table`."""
    terms = smooth.term_table()[0]
    whole = {kind: sum(t.weight for t in terms if t.kind == kind) for kind in PRIOR_MASS}
    with np.errstate(divide="ignore"):  # the padding has no mass
        return np.log([PRIOR_MASS[term.kind] * term.weight / whole[term.kind] for term in terms])


def cell_counts(table: Array) -> Array:
    return increments(increments(table, 1))


def ordered_evidence(
    terms: Array,
    tails: Array,
    log_probability: Array,
    x: MarginStats,
    y: MarginStats,
    context: Context,
) -> Array:
    """log sum(m BF) over the smooth ``terms`` and the corners, each with its prior mass m.

    That is a model average (Jeffreys, 1961). No smooth term's BF counts for more than one over the
    probability of the table, whatever a normal tail says.
    """
    logfact, _, _, profile = context
    rare = corners.log_bayes_factor(tails, x.tails, y.tails, y.n, logfact, profile)
    terms = jnp.minimum(terms, -log_probability) + smooth_masses()
    return jnp.logaddexp(
        log_sum_exp(terms.reshape(-1, 16), profile), rare + np.log(PRIOR_MASS["corners"])
    )


def category_evidence(table: Array, y: MarginStats, context: Context) -> Array:
    """log sum(m BF) over the cells, mean and spread of `CATEGORY_MASS`, when x is a category."""
    (logfact, _, _, profile), both = context, context.unordered[1]
    n, cuts = jnp.maximum(y.n, 1).astype(jnp.float64), coarse_cuts(y, _PARTS, both)
    coarse = cell_counts(table if both is True else take_columns(table, cuts))
    cells = categories.log_bayes_factor(*categories.deviance(coarse, logfact).chi_square(), n)

    def with_shifts() -> Array:
        shifts = categories.shifts(cell_counts(table).astype(y.basis.normal.dtype), y.basis)
        terms = jnp.hstack([cells, categories.log_bayes_factor(*shifts, n)])
        masses = [CATEGORY_MASS[kind] for kind in ("cells", "mean", "spread")]
        return log_sum_exp(terms + np.log(masses), profile)

    return either(
        both, lambda: cells + np.log1p(-CATEGORY_MASS["search"]), with_shifts, context.profile
    )


def sharpest_split(
    table: Array, x: MarginStats, y: MarginStats, unordered: tuple[Any, Any]
) -> Array:
    """The largest n^3 (k - a b / n)^2 / (a (n - a) b (n - b)) of any 2 x 2 table cut from this one:
    the maximally selected chi-square of Miller and Siegmund (1982)."""
    for axis, is_category in enumerate(unordered):
        table = where(is_category, increments(table, axis), table)
    n = y.n.astype(jnp.float32)
    excess = table - x.split_rows[:, None] * (y.split_rows / n)
    return (column_maxima(excess * excess * x.split_weights[:, None]) * y.split_weights).max() * n
