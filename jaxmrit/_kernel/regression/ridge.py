"""Ridge regression on a fixed basis, with the penalty chosen by generalised cross-validation.

GCV minimises |y - H y|^2 / (1 - tr(H) / N)^2 over the hat matrices H (Golub, Heath and Wahba,
1979). A design is decomposed once. Then any column's fit and error take two matrix multiplies.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxmrit._kernel.arrays import dot

# Tuned against benchmarks/conditional.py.
WAVES = 30
FACTORS = 3 + WAVES
"""Each variable has the factors 1, z and z**2 - 1, then the cosines."""
LINEAR_SCALE, SQUARE_SCALE = 4.0, 0.5
"""Prior scales beside those of the cosines: a straight line is barely shrunk."""
_PENALTIES = np.logspace(-4, 6, 21)  # the L ridge penalties that are tried
LIGHT_PENALTY = int(np.searchsorted(_PENALTIES, 9))
"""The index of the penalty that leaves about six cosines of a condition on 1,000 rows."""
SQUASH = 1.5
"""The cosines are of Phi(z / 1.5). Those of the rank Phi(z) would not resolve the tails."""
_UNDERSMOOTH = 1
"""Steps below the best penalty. Bias is shared by both residuals of a pair; noise is not."""
_INTERACTION = 0.35
"""What each further variable in a product leaves of its prior scale: plain sums come first."""


class Rows(NamedTuple):
    """The rows of one regression, ``[N]`` each."""

    share: Any
    """One over the size of the row's stratum, or 0 for padding."""
    strata: Any
    """The row's stratum, which has its own mean. None if there is only one."""

    @property
    def real(self) -> Array:
        return jnp.asarray(self.share) > 0


class Design(NamedTuple):
    basis: Array
    """``[M, N]``: orthogonal centred features. Padding rows are zero."""
    spectrum: Array
    """``[M]``: their squared lengths."""
    free: Array
    """``[L, N]``: one minus the leverage of each row, at each penalty."""
    freedom: Array
    """``[L]``: the mean of ``free`` over the rows, 1 - tr(H) / N."""


class Fit(NamedTuple):
    """The fit of K targets. ``free`` is as in `Design`, and ``penalty`` indexes `_PENALTIES`."""

    residuals: Array
    free: Array
    error: Array
    """``[K]``: the least GCV error, an estimate of the sum of squared errors on fresh rows."""
    penalty: Array


def wave_scale(*waves: int) -> float:
    """The prior scale of a product of cosines: a Matern-like spectrum, less for interactions."""
    return _INTERACTION ** (len(waves) - 1) / (1 + sum(k * k for k in waves) / 4)


def factors(z: Array, waves: int = WAVES) -> Array:
    """``[..., 3 + waves, N]``: 1, z, (z^2 - 1) / sqrt(2) and the cosines, for standardised z."""
    first = jnp.cos(np.pi * ndtr(z / SQUASH))

    def following(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (last[1], 2 * first * last[1] - last[0]), 2**0.5 * last[1]

    # Chebyshev's recurrence: a float64 cosine costs as much as twenty of these steps.
    # Two steps at a time spare XLA from copying the pair of values that they swap.
    cosines = lax.scan(following, (jnp.ones_like(z), first), length=waves, unroll=2)[1]
    powers = jnp.stack([jnp.ones_like(z), z, (z * z - 1) / 2**0.5])
    return jnp.moveaxis(jnp.concatenate([powers, cosines]), 0, -2)


def centred(values: Array, rows: Rows) -> Array:
    """``values[..., N]`` less the mean of their stratum, and zero on padding rows."""
    values = jnp.where(rows.real, values, 0)
    if rows.strata is None:
        means = dot(values, rows.share)[..., None]  # on a CPU a multiply is quicker than a sum
    else:
        sums = jnp.zeros_like(values).at[..., rows.strata].add(values * rows.share)
        means = sums[..., rows.strata]
    return jnp.where(rows.real, values - means, 0)


def decompose(features: Array, rows: Rows) -> Design:
    """The design of ``features[M, N]``, each already scaled by its prior."""
    features = centred(features, rows)
    spectrum, vectors = jnp.linalg.eigh(dot(features, features.T))
    basis, spectrum = dot(vectors.T, features), jnp.maximum(spectrum, 0)
    free = jnp.maximum(1 - rows.share - dot(1 / (_PENALTIES[:, None] + spectrum), basis**2), 1e-6)
    return Design(basis, spectrum, free, (free * rows.real).sum(1) / rows.real.sum())


def fit(design: Design, targets: Array, penalty: Array | None = None) -> Fit:
    """Regress `centred` ``targets[K, N]``. Each gets its own penalty unless one is named."""
    # In this order, because XLA copies whichever operand comes second.
    along, shrink = dot(design.basis, targets.T).T, 1 / (_PENALTIES[:, None] + design.spectrum)
    explained = dot(along**2, (shrink * (2 - design.spectrum * shrink)).T)
    total = (targets**2).sum(1, keepdims=True)
    # The floor keeps rounding error from choosing, once a fit is perfect.
    errors = jnp.maximum(total - explained, 1e-10 * total) / design.freedom**2
    if penalty is None:
        penalty = jnp.maximum(jnp.argmin(errors, 1) - _UNDERSMOOTH, 0)
    residuals = targets - dot(along * shrink[penalty], design.basis)
    return Fit(residuals, design.free[penalty], errors.min(1), penalty)
