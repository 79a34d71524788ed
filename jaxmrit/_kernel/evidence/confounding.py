"""Whether a pair's residuals show that the conditions were not removed."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.evidence.features import LOW_ORDER
from jaxmrit._kernel.evidence.rows import Stored, over_rows
from jaxmrit._kernel.evidence.terms import FLAT

# Tuned against benchmarks/conditional.py.
OUTER_SHARES = np.array([0.2, 0.07])
"""The shares of the rows, farthest out in the conditions, that are compared with the rest."""
_CLEAR = 2.5
"""The z-score that a sign of confounding has to exceed."""
_QUIET = 0.4
"""The inner rows agree too little if their mean product is under this share of the outer rows'."""
_TELLING = 0.2
"""The sum of products across neighbours has to exceed this share of the sum on the same rows."""


def confounded(
    shared: tuple[Stored, Stored, Array], batch: tuple[Array, ...], *, chunk: int
) -> Array:
    """Whether each pair's residuals agree across neighbouring rows, or only in the outermost rows.

    A column's ``values`` are its linear and quadratic terms, then their means over neighbours. Its
    ``stats`` say whether its residual ranks make a grid. ``outer[runs, 2, RUN]`` marks the rows of
    `OUTER_SHARES`, and the batch brings each pair's n.
    """
    outer = shared[2]

    def factors(x: Stored, y: Stored, run: Array) -> list[tuple[Array, Array]]:
        found = []
        for term in range(LOW_ORDER):
            a, b = (stored.values[:, term::LOW_ORDER] for stored in (x, y))
            a = jnp.concatenate([a, a[:, :1] * outer[run]], 1)
            found += [(a, b), (a**2, b**2)]
        return found

    def conclude(sums: list[Array], x_gridded: Array, y_gridded: Array, n: Array) -> Array:
        # A sum of products and the sum of their squares, for the linear and the quadratic term.
        both = jnp.stack([jnp.stack(sums[power::2], -1) for power in (0, 1)])
        same_row = both[:, 0, 0]
        both = both.at[0].multiply(jnp.sign(same_row[0]))
        least = _TELLING * jnp.abs(same_row[0]).max()
        near = _across_neighbours(jnp.stack([both[:, 0, 1], both[:, 1, 0]], 1), least)
        far = _only_far_out(both[:, :1, 0], both[:, 2:, 0], n)
        return near | (far & x_gridded & y_gridded)

    return over_rows(factors, conclude, shared[:2], batch, chunk)


def _score(sums: Array) -> Array:
    return sums[0] * sums[1].clip(FLAT) ** -0.5


def _across_neighbours(either_way: Array, least: Array) -> Array:
    """A bivariate Moran's I (Wartenberg, 1985): sum(x Wy) / sqrt(sum((x Wy)^2)).

    W averages over a row's neighbours. What is left of the conditions makes one residual agree with
    the other's on nearby rows. True dependence makes them agree on the same row alone.
    """
    return ((either_way[0].mean(0) > least) & (_score(either_way).mean(0) > _CLEAR)).any()


def _only_far_out(everywhere: Array, outer: Array, n: Array) -> Array:
    """Welch's (1947) t = (far - inner) / sqrt(var(far) + var(inner)), of the mean products.

    A regression fails first where it has few rows, and neighbours there are too far apart. This is
    for residual ranks alone: true dependence between counts is stronger where they are large.
    """
    shares = OUTER_SHARES[:, None]
    far, far_error = _mean(outer, n * shares)
    inner, inner_error = _mean(everywhere - outer, n * (1 - shares))
    clear = far - inner > _CLEAR * (far_error + inner_error).clip(FLAT) ** 0.5
    return (clear & (inner.max(1, keepdims=True) < _QUIET * far)).any()


def _mean(sums: Array, rows: Array) -> tuple[Array, Array]:
    """The mean product, and the variance of that mean."""
    mean = sums[0] / rows
    return mean, (sums[1] / rows - mean**2) / rows
