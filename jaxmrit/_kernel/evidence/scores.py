"""The scores of Neyman's (1937) smooth test: functions of the rank, averaged over each bin.

Without ties each has mean 0 and variance 1. Ties can only lower that variance, so a score made from
them errs toward independence.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, log, with_zero
from jaxmrit._kernel.spec import WIDTH

NORMAL, SQUARE, RANK, SCORES = 0, 1, 2, 6  # three rows of `Scores.values`, and how many it has
_TUKEY_SCALE = 4.78821
"""Gives the normal score unit variance."""
_FLAT = 1e-6
"""A score with less variance is rounding error, as an even one is on two equal bins."""
_UNTIED = 0.94
"""The variance of 8 untied normal scores, each averaged over its bin."""


class Scores(NamedTuple):
    shares: Array
    """``[B]``: the share of the rows in each bin."""
    values: Array
    """``[6, B]``: the normal score, its square, and the rank's Legendre polynomials 1 to 4."""
    spread: Array
    """``[6]``: their variances."""
    skew: Array
    """``[6]``: max(|E z^3|, E |z|^3 - sqrt(8 / pi)) at unit variance, which is 0 for a normal z."""


def axis_scores(margin: Array, real: str) -> Scores:
    """The scores of one axis, in the float type ``real``, from cumulative counts ``margin[B]``."""
    below, n = with_zero(margin), jnp.maximum(margin[-1], 1).astype(jnp.float64)
    ends, rest, shares = below / n, (margin[-1] - below) / n, jnp.diff(below) / n
    # Tukey's lambda distribution at 1/8 is all but normal, and its quantiles are square roots.
    low, high = (t * jnp.sqrt(jnp.sqrt(jnp.sqrt(t))) for t in (ends, rest))
    score = jnp.diff(low + high) * (_TUKEY_SCALE / jnp.where(shares > 0, shares, 1.0))
    square = (score * score - (score * score * shares).sum()) / 2**0.5
    t, w = ends[1:] + ends[:-1] - 1, shares * shares
    s = t * t  # the polynomials of order 1 to 4, averaged from t - shares to t + shares
    means = [t, (3 * s + w - 1) / 2, t * (5 * (s + w) - 3) / 2]
    means.append((35 * s * s + 70 * s * w + 7 * w * w - 30 * s - 10 * w + 3) / 8)
    values = jnp.stack([score, square, *(m * (2 * k + 3) ** 0.5 for k, m in enumerate(means))])
    spread, signed, absolute = dot(jnp.stack([values**2, values**3, jnp.abs(values) ** 3]), shares)
    scale = lax.rsqrt(jnp.maximum(spread, _FLAT)) ** 3
    skew = jnp.maximum(jnp.abs(signed) * scale, absolute * scale - (8 / np.pi) ** 0.5)
    return Scores(shares.astype(real), values.astype(real), spread, skew)


def _scales(scores: Scores) -> Array:
    return jnp.where(np.arange(SCORES) == NORMAL, 1 / jnp.maximum(scores.spread, _UNTIED), 1)


def standardised(scores: Scores) -> Array:
    """``values``, with the normal score at unit variance unless ties have shrunk it."""
    return scores.values * jnp.sqrt(_scales(scores))[:, None].astype(scores.values.dtype)


def standardised_variances(scores: Scores) -> Array:
    return jnp.maximum(scores.spread * _scales(scores), _FLAT)


def tie_corrected(squares: Array, variances: Array, skew: Array, n: Array) -> Array:
    """Bennett's (1962) bound on a squared covariance of tied scores: Q 2 h(u) / u^2.

    Q = squares / variances, u = skew sqrt(Q / n) and h(u) = (1 + u) log(1 + u) - u. Ties skew the
    sum, and this takes back what a normal tail would overstate. ``variances`` and ``skew`` are
    products of the two scores' own.
    """
    squares /= variances
    u = jnp.maximum(jnp.sqrt(squares / n) * skew, 1e-4)
    return squares * 2 * ((1 + u) * log(1 + u) - u) / (u * u)


def _sine(turns: Array) -> Array:
    """sin(pi x) to 1e-5. XLA's own sine is not vectorised on a CPU."""
    x = turns - 2 * jnp.floor(turns / 2 + 0.5)
    s = x * x
    return x * (1 - s) * (3.141521 + s * (-2.024773 + s * (0.517491 - 0.063689 * s)))


def cosines(scores: Scores, orders: int) -> Array:
    """``[B, orders]``: sqrt(2) cos(pi k u) for k = 1, 2, ..., at each bin's mid-rank u in (0, 1).

    A bin wider than one in 32 damps them as averaging over it would: this is close to sinc.
    """
    order = np.arange(1, orders + 1, dtype=scores.values.dtype)
    wider = jnp.maximum(scores.shares**2 - WIDTH**-2, 0)[:, None]
    kept = jnp.maximum(1 - (np.pi * order) ** 2 / 48 * wider, 0) ** 2
    middle = (scores.values[RANK, :, None] / 3**0.5 + 1) / 2
    return 2**0.5 * _sine(order * middle + 0.5) * kept
