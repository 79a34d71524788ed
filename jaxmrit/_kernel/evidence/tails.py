"""The tail of a sum of products, when a few rows can carry much of it.

A normal tail is right for a sum of many small products. Where two rare levels meet in one row, that
product alone may be fifty standard errors. So a sum S of variance V is judged by Chernoff's bound,

    P(sum >= S) <= exp(-I),  I = max over t of t S - K(t),

and 2 I takes the place of S^2 / V. For products that are at most b, with a third and a fourth
cumulant of s V and k V, the cumulant generating function obeys Bennett's (1962) inequality

    K(t) <= V (t^2 / 2 + s t^3 / 6 + k (e^u - 1 - u - u^2 / 2 - u^3 / 6) / b^4),  u = t b.

That is the normal's own K for normal columns, and the Poisson's for two rare events.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_TINY = 1e-6


class Moments(NamedTuple):
    """Moments ``[K]`` of a column's features, which have mean 0 and variance 1, or are zero."""

    skew: Any
    kurtosis: Any
    """The mean fourth power."""
    highest: Any
    lowest: Any
    excess: Any
    """The kurtosis less a normal's, and at least the part that the furthest row adds to it."""

    @classmethod
    def of(cls, features: Any) -> "Moments":
        """The moments of ``features[K, N]``, computed on the host."""
        powers, ends = features * features, (features.max(1), features.min(1))
        furthest = powers.max(1) ** 2 / features.shape[1]
        powers *= features  # in place, since a column may be long
        skew = powers.mean(1)
        powers *= features
        return cls(skew, kurtosis := powers.mean(1), *ends, (kurtosis - 3).clip(furthest))


class Jumps(NamedTuple):
    """How far a sum of products is from normal."""

    skew: Any
    """s: its third cumulant over its variance."""
    kurtosis: Any
    """k: its fourth cumulant over its variance."""
    up: Any
    """b: the largest product that a row can have."""
    down: Any
    """b for a negative sum: the size of the most negative product."""

    @classmethod
    def of(cls, x: Moments, y: Moments) -> "Jumps":
        """``[K, K]``. When rows are paired at random, the cumulants of the columns multiply."""
        ends = extreme_products((x.highest, x.lowest), (y.highest, y.lowest))
        return cls(jnp.outer(x.skew, y.skew), jnp.outer(x.excess, y.excess), *ends)


def extreme_products(x: tuple[Array, Array], y: tuple[Array, Array]) -> tuple[Array, Array]:
    """`Jumps.up` and `Jumps.down`, ``[K, K]``, from each column's highest and lowest ``[K]``."""
    (high_high, high_low), (low_high, low_low) = ([jnp.outer(a, b) for b in y] for a in x)
    return jnp.maximum(high_high, low_low), -jnp.minimum(high_low, low_high)


def _remainders(u: Array) -> tuple[Array, Array, Array]:
    """e^u less its first 2, 3 and 4 terms, over u^2, u^3 and u^4. Small u take the series."""
    large = jnp.maximum(u, 1)
    series = (1 + u / 5 * (1 + u / 6 * (1 + u / 7 * (1 + u / 7)))) / 24
    direct = (jnp.exp(large) - 1 - large * (1 + large / 2 * (1 + large / 3))) / large**4
    fourth = jnp.where(u < 1, series, direct)
    third = 1 / 6 + u * fourth
    return 1 / 2 + u * third, third, fourth


def chi_square(sums: Array, variance: Array, jumps: Jumps) -> Array:
    """2 I, twice the exponent of Chernoff's bound, for the tail in which each sum lies."""
    mean, s = jnp.abs(sums) / variance, jnp.sign(sums) * jumps.skew
    k = jnp.maximum(jumps.kurtosis, s * s + _TINY)  # which makes K convex
    b = jnp.maximum(jnp.where(sums > 0, jumps.up, jumps.down), _TINY)
    # From the smaller of the t for the skew alone and for the jumps alone, one step of Newton's
    # method comes within 3% of the best bound. Every t gives a bound.
    t = 2 * mean / (1 + jnp.sqrt(1 + 2 * jnp.maximum(s, 0) * mean))
    reach = mean * b * (b * b / k)
    t = jnp.minimum(t, jnp.log(2.5 + reach + 2 * jnp.sqrt(reach)) / b)
    second, third, _ = _remainders(t * b)
    t -= (t * (1 + t * (s / 2 + t * k * third)) - mean) / (1 + t * (s + t * k * second))
    bound = t * (mean - t * (1 / 2 + t * (s / 6 + t * k * _remainders(t * b)[2])))
    return 2 * variance * jnp.maximum(bound, 0)


def capped_chi_square(sums: Array, variance: Array, jumps: Jumps) -> Array:
    """min(2 I, S^2 / V). Its mean is at most 1, as a sum of many such terms has to assume."""
    return jnp.minimum(chi_square(sums, variance, jumps), sums**2 / variance)
