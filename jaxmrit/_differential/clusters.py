"""The variance of a group's correlations when its rows are repeated measures of subjects.

A subject's influence on a correlation r is U = sum(f g) - r sum(f^2 + g^2) / 2 over its rows. The
subjects' U^2 add up to the variance, however each one's rows follow each other.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmrit._differential.influence import K
from jaxmrit._kernel.evidence.rows import Clusters, Stored, by_tile_rows, over_rows
from jaxmrit._kernel.evidence.terms import FLAT

_ROUNDING = 1e-4


class Clustered(NamedTuple):
    variance: Any
    """``[G, K, K]``: sum(U^2) for each row of a group, less its bias."""
    freedom: Any
    """``[G, K, K]``: its degrees of freedom by Satterthwaite (1946), if each subject's U is in
    proportion to its squares, as it is for one that drifts."""


def variances(
    shared: tuple[Stored, Stored, Array | None, Array],
    batch: tuple[Array, ...],
    *,
    groups: int,
    chunk: int,
) -> Clustered:
    """A column's values are its K functions, their squares, and 1 on its rows.

    ``shared[2]`` is `Clusters.ends`, and ``shared[3]`` has the group of each run.
    """
    x, y, ends, group_of_run = shared

    def some(*batch: Array) -> Clustered:
        by = (group_of_run, groups), Clusters(ends, _tally)
        found: Clustered = over_rows(_products, _conclude, (x, y), batch, chunk, *by)
        return found

    found: Clustered = by_tile_rows(some, batch, chunk)
    return found


def _products(x: Stored, y: Stored, _: Array) -> list[tuple[Array, Array]]:
    return [(x.values, y.values)]


def _tally(sums: list[Array]) -> list[Array]:
    products, rows = sums[0][..., :K, :K], sums[0][..., -1:, -1:]
    squares = (sums[0][..., K:-1, -1:] + sums[0][..., -1:, K:-1]) / 2
    return [products, squares, products**2, products * squares, squares**2, squares**4, rows]


def _conclude(sums: list[Array], *_: Any) -> Clustered:
    products, squares, first, mixed, second, fourth, rows = sums
    squares = jnp.maximum(squares, FLAT)
    r, leverage = products / squares, second / squares**2
    # A subject pulls r toward its own, and so hides its U. This is about the jackknife's remedy.
    variance = (first - 2 * r * mixed + r**2 * second) / (1 - leverage) ** 2 / jnp.maximum(rows, 1)
    is_alone = leverage > 1 - _ROUNDING
    freedom = second**2 / jnp.maximum(fourth, FLAT) - 1
    return Clustered(jnp.where(is_alone, 1 / FLAT, variance), freedom)
