"""Chi-square terms, and the mixture that makes one conditional test of several."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jaxmrit._kernel.arrays import count, dot, log
from jaxmrit._kernel.evidence.smooth import EFFECT, log_normal_evidence

FLAT = 1e-9
"""A sum of squares under this is rounding error."""


class Mixture(NamedTuple):
    """Terms t with prior masses m_t, Bayes factors B_t and p-values p_t, in a form that adds up.

    The Bayes factor of them all is sum(m_t B_t) / mass. Their p-value is 1 - exp(-mass * rate):
    Sidak's (1967) rule with weights, which is safe for normal scores however they are correlated.
    """

    mass: Any
    """sum(m_t)"""
    log_evidence: Any
    """log(sum(m_t B_t))"""
    rate: Any
    """min(-log(1 - p_t) / m_t)"""


class Traces(NamedTuple):
    """The traces of R, R^2 and R^3, for the correlation matrix R of some scores."""

    first: Any
    second: Any
    third: Any


def mixture(mass: Any, log_bayes_factor: Any, pvalue: Any, xp: Any = jnp) -> Mixture:
    """The `Mixture` of the terms along the last axis. ``xp`` is NumPy on the host."""
    counts, safe = mass > 0, xp.where(mass > 0, mass, 1)
    logs = xp.where(counts, log_bayes_factor, -1e300)
    best = logs.max(-1)
    weighted = xp.maximum((safe * xp.exp(logs - best[..., None])).sum(-1), FLAT)
    rates = xp.where(counts, -xp.log1p(-xp.minimum(pvalue, 1 - FLAT)) / safe, xp.inf)
    return Mixture(mass.sum(-1), best + xp.log(weighted), rates.min(-1))


def merged(one: Mixture, other: Mixture, xp: Any = jnp) -> Mixture:
    return Mixture(
        one.mass + other.mass,
        xp.logaddexp(one.log_evidence, other.log_evidence),
        xp.minimum(one.rate, other.rate),
    )


def verdict(terms: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """On the host: the log Bayes factor and the p-value. With no term they are 0 and 1."""
    mass = np.maximum(terms.mass, FLAT)
    evidence = np.where(terms.mass > 0, terms.log_evidence - np.log(mass), 0)
    return evidence, -np.expm1(-mass * terms.rate)


def chi_squares(mass: Any, squares: Array, freedom: Array, n: Array) -> Mixture:
    """The `Mixture` of chi-squares on ``n`` rows, along the last axis. Any with 0 df is ignored."""
    mass, freedom = jnp.where(freedom > FLAT, mass, 0), jnp.maximum(freedom, 1)
    squares = jnp.maximum(squares, 0)
    evidence = log_normal_evidence(squares, freedom, EFFECT * n[..., None] / freedom)
    return mixture(mass, evidence, chi_square_tail(squares, freedom))


def chi_square_tail(squares: Array, freedom: Array) -> Array:
    """P(chi-square >= ``squares``): exact for one degree of freedom, and within 4% for more.

    Two terms of Temme's expansion of Q(a, ar) (DLMF 8.12.3, 8.12.8): no loop for a host to wait on.
    """
    a, r = freedom / 2, jnp.maximum(squares / freedom, FLAT)
    eta = jnp.sign(r - 1) * jnp.sqrt(2 * jnp.maximum(r - 1 - log(r), 0))
    u, v = 1 / (r - 1), 1 / eta
    series = u - v + (v**3 - u**3 - u**2 - u / 12) / a
    series = jnp.where(jnp.abs(r - 1) < 0.02, -1 / 3 + eta / 12 - 1 / (540 * a), series)
    rest = series * jnp.exp(-a * eta**2 / 2) / jnp.sqrt(2 * np.pi * a)
    single = freedom < 1 + FLAT
    normal = erfc(jnp.where(single, jnp.sqrt(squares / 2), eta * jnp.sqrt(a / 2))) / 2
    return jnp.clip(normal + jnp.where(single, normal, rest), 0, 1)


def traces(covariance: Array) -> Traces:
    """The `Traces` of one covariance matrix's correlations, without scores of no variance."""
    variances = covariance.diagonal()
    scale = jnp.where(variances > FLAT, variances**-0.5, 0)
    matrix = covariance * scale[:, None] * scale
    return Traces(count(scale > 0), (matrix**2).sum(), (dot(matrix, matrix) * matrix).sum())


def matched(squares: Array, found: Traces) -> tuple[Array, Array]:
    """Pearson's (1959) chi-square for a sum Q of ``squares`` of scores with the correlations R.

    It is (Q - tr R) tr R^2 / tr R^3 + d, on d = (tr R^2)^3 / (tr R^3)^2 degrees of freedom, and has
    the skewness and the standard score of Q.
    """
    ratio = found.second / jnp.maximum(found.third, FLAT)
    freedom = found.second * ratio**2
    return (squares - found.first) * ratio + freedom, freedom
