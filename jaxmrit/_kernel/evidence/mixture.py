"""The calibrated evidence that needs no search, and the prior mass of each kind."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxmrit._kernel.arrays import increments, log_sum_exp, take
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence import categories, corners, ladder, smooth
from jaxmrit._kernel.evidence.scores import Scores
from jaxmrit._kernel.spec import Spec

PRIOR_MASS = {
    "search": 0.2, "ladder": 0.02, "corners": 0.015, "copula": 0.325, "trend": 0.165,
    "scale": 0.05, "ridge": 0.03, "texture": 0.04, "wave": 0.155,
}  # fmt: skip
"""For two ordered columns. Set by the families that benchmarks/power.py lists as tuned."""
CATEGORY_MASS = {"search": 0.3, "cells": 0.2, "mean": 0.4, "spread": 0.1}
"""For a category against an ordered column. Two categories give the last three to the cells."""
_PARTS = 4
"""An ordered column is cut at its quartiles for the evidence of the cells."""


def search_mass(spec: Spec) -> float:
    return (PRIOR_MASS if spec.has_ladder else CATEGORY_MASS)["search"]


@cache
def _smooth_masses() -> np.ndarray:
    terms = smooth.term_table()[0]
    whole = {kind: sum(t.weight for t in terms if t.kind == kind) for kind in PRIOR_MASS}
    return np.log([PRIOR_MASS[term.kind] * term.weight / whole[term.kind] for term in terms])


def cell_counts(table: Array) -> Array:
    return increments(increments(table), 1)


def log_probability(table: Array, logfact: Array) -> Array:
    """Of this very table under independence, among those with its margins."""
    margins = sum(take(logfact, increments(each)).sum() for each in (table[:, -1], table[-1]))
    return margins - take(logfact, table[-1, -1]) - take(logfact, cell_counts(table)).sum()


def direct_evidence(pair: Pair, x: Scores, y: Scores, logfact: Array, spec: Spec) -> Array:
    """The log of the terms' Bayes factors, each times its prior mass."""
    table, n = pair.table, jnp.maximum(pair.table[-1, -1], 1).astype(jnp.float64)
    cells = cell_counts(table).astype(x.values.dtype)
    if spec.has_ladder:
        assert pair.corners is not None
        # No evidence can exceed one over the probability of the table, whatever a normal tail says.
        most = -log_probability(table, logfact)
        terms = jnp.minimum(smooth.log_bayes_factors(cells, x, y, n), most) + _smooth_masses()
        rare = corners.log_bayes_factor(pair.corners, logfact, cells.dtype.name) + np.log(
            PRIOR_MASS["corners"]
        )
        return log_sum_exp(jnp.append(terms, rare), cells.dtype.name)
    if all(spec.fixed):
        evidence = categories.log_bayes_factor(*categories.deviance(cell_counts(table), logfact), n)
        return evidence + np.log1p(-CATEGORY_MASS["search"])
    coarse = cell_counts(take(table.T, ladder.quantile_cuts(table[-1], _PARTS)))
    found = categories.deviance(coarse, logfact), categories.shifts(cells, y)
    terms = jnp.hstack([categories.log_bayes_factor(*each, n) for each in found])
    return logsumexp(terms + np.log([CATEGORY_MASS[kind] for kind in ("cells", "mean", "spread")]))


def sharpest_split(table: Array, fixed: tuple[bool, bool]) -> Array:
    """The largest chi-square of a 2 x 2 table cut from this one: what a search could start from."""
    x, y, n = table[:, -1], table[-1], table[-1, -1].astype(jnp.float32)
    if fixed[0]:
        table, x = increments(table), increments(x)
    if fixed[1]:
        table, y = increments(table, 1), increments(y)
    x, y = x.astype(jnp.float32), y.astype(jnp.float32)
    x_weight, y_weight = (jnp.where((s > 0) & (s < n), n / (s * (n - s)), 0) for s in (x, y))
    squares = (table - x[:, None] * (y / n)) ** 2 * (x_weight[:, None] * y_weight)
    # Positive floats order as their bits do, and a CPU finds the largest integer far sooner.
    return squares.view(jnp.int32).max().view(jnp.float32) * n
