"""Removing the conditioning variables from a column: its mean, its scale, then its shape."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxmrit._kernel.arrays import positions, select, take
from jaxmrit._kernel.regression import index, ridge
from jaxmrit._kernel.regression.ridge import Design, Fit, dot

_KNOTS = np.linspace(-2.5, 2.5, 9)


class Designs(NamedTuple):
    """The work that every column shares, for one conditioning set."""

    fixed: tuple[Design, ...]
    """The product basis, then for several variables the additive one."""
    white: Array | None
    variables: Array
    doubt: Array
    """``[N]``: large for the most extreme rows, whose normal scores are the least exact."""


def prepare(
    z: Array, n: Array, variables: Array, bases: tuple[tuple[Array, Array], ...]
) -> Designs:
    """Each basis is ``(factors[M, 4], scales[M])``: products of the factors of ``z[D, N]``."""
    real = positions(z.shape[1]) < n
    single = ridge.factors(z).reshape(-1, real.size)
    fixed = []
    for factors, scales in bases:
        features = scales[:, None]
        for factor in factors.T:
            features *= take(single, factor)
        fixed.append(ridge.decompose(features, real))
    doubt = (1 / (n * ndtr(-jnp.abs(z)) + 0.5)).sum(0) / variables
    return Designs(tuple(fixed), index.whiten(z, real) if len(z) > 1 else None, variables, doubt)


def expectation(designs: Designs, target: Array) -> Array:
    """The conditional mean of ``target[N]``, each row predicted from the others."""
    return ridge.left_out(designs.fixed[0], target)


def _best_fit(rivals: list[tuple[Design, Array]], target: Array) -> tuple[Fit, Array]:
    """The fit with the least error once each design's handicap is applied, and which it is."""
    fits = [ridge.fit(design, target) for design, _ in rivals]
    errors = [fit.error * handicap for fit, (_, handicap) in zip(fits, rivals, strict=True)]
    best = jnp.argmin(jnp.stack(errors))
    return jax.tree.map(lambda *parts: jnp.stack(parts)[best], *fits), best


def _ramps(scores: Array) -> tuple[Array, Array]:
    """``[K, N]`` increasing functions that sum to the identity, and their slopes."""
    step = _KNOTS[1] - _KNOTS[0]

    def ramps(values: Array) -> Array:
        inside = jnp.clip(values, _KNOTS[0], _KNOTS[-1])
        t = jnp.clip((inside - _KNOTS[:, None]) / step, -1, 1)
        ends = jnp.stack([jnp.minimum(values - inside, 0), jnp.maximum(values - inside, 0)])
        return (step * (t - t * jnp.abs(t) / 2)).at[np.array([0, -1])].add(ends)

    return jax.jvp(ramps, (scores,), (jnp.ones_like(scores),))


def _additive_scale(errors: Array, slopes: Array, real: Array) -> Array:
    """The weights of the ramps that maximise a normal likelihood with its Jacobian.

    Normal scores bend a sum of effects out of shape. This finds the increasing transform that
    straightens it again, as Box and Cox's does. The problem is convex, so Newton steps solve it.
    """
    gram = dot(errors, errors.T)
    ballast = 3.0  # imaginary rows at each knot, which keep every weight positive

    def newton(_: Array, weights: Array) -> Array:
        shares = jnp.where(real, slopes / dot(weights, slopes), 0)
        gradient = dot(gram, weights) - shares.sum(1) - ballast / weights
        hessian = gram + dot(shares, shares.T) + jnp.diag(ballast / weights**2)
        step = jnp.linalg.solve(hessian, gradient)
        return weights - step / jnp.maximum(1, 2 * jnp.abs(step / weights).max())

    start = jnp.full(len(gram), jnp.sqrt(real.sum() / (gram.sum() + 1e-12)))
    weights: Array = lax.fori_loop(0, 8, newton, start)
    return weights / weights[len(gram) // 2]


def local_ranks(
    designs: Designs, scores: Array, untied: Array, smooth: Array, reach: Array
) -> Array:
    """The position of each row in its conditional distribution, between 0 and 1.

    ``scores`` are the column's normal scores, and ``untied`` the same with ties broken at random.
    ``smooth`` says that ties are light enough to look for a better scale than normal scores.
    """
    design = designs.fixed[0]
    real, n = design.real, design.real.sum()
    rivals = [(each, jnp.float64(1)) for each in designs.fixed]
    if designs.white is not None:  # a fitted direction has to pay for its freedom
        along = index.design(designs.white, scores, real)
        rivals.append((along, jnp.exp(4 * designs.variables / n)))

    first, best = _best_fit(rivals, scores)
    ramps, slopes = _ramps(untied)
    smoothers = [partial(ridge.left_out_errors, each, first.penalty) for each, _ in rivals]
    straight = dot(_additive_scale(lax.switch(best, smoothers, ramps), slopes, real), ramps)
    target, untied = select(smooth, (straight, straight), (scores, untied))

    def fit_the_rest(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        found = _best_fit(rivals, target - state[0])[0]
        return state[0] + found.values, jnp.minimum(state[1], found.free)

    mean, free = lax.fori_loop(0, 2, fit_the_rest, (jnp.zeros_like(scores), jnp.ones_like(scores)))
    residual = (untied - mean) * lax.rsqrt(free)
    signal = (ridge.centred(mean, real) ** 2).sum() / (ridge.centred(residual, real) ** 2).sum()
    residual *= lax.rsqrt(1 + signal * designs.doubt)

    def unscale(_: Array, residual: Array) -> Array:
        size = jnp.abs(residual)
        typical = jnp.where(real, size, 0).sum() / n + 1e-300
        soft = jnp.log(size / typical + 0.3)
        return residual * jnp.exp(-1.25 * ridge.left_out(design, soft)) / typical

    residual = lax.fori_loop(0, 2, unscale, residual)
    return _rank_among_neighbours(residual, jnp.where(real, mean, jnp.inf), n, reach)


def _rank_among_neighbours(residual: Array, mean: Array, n: Array, reach: Array) -> Array:
    """Rank each residual among the ``2 * reach`` rows nearest in fitted mean.

    This takes out a shape that changes with the mean, as that of counts and binary values does.
    """
    size, order = residual.size, jnp.argsort(mean, stable=True)
    ordered, place = residual[order], positions(size)
    repeated = jnp.tile(ordered, 3)

    def compare(offset: Array, below: Array) -> Array:
        other = lax.dynamic_slice_in_dim(repeated, size + offset, size)
        return below + ((other < ordered) & (place + offset >= 0) & (place + offset < n))

    below = lax.fori_loop(-reach, reach + 1, compare, jnp.zeros(size, jnp.int32))
    window = jnp.minimum(place + reach, n - 1) - jnp.maximum(place - reach, 0) + 1
    ranks = (below + 0.5 + 0.5 * ordered / (1 + jnp.abs(ordered))) / window
    return jnp.zeros(size).at[order].set(ranks)
