"""Removing the conditioning variables from a column: its mean, its scale, then its shape."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, positions, select, take
from jaxmrit._kernel.regression import index, ridge
from jaxmrit._kernel.regression.ridge import Design, Fit, Rows, centred

_KNOTS = np.linspace(-2.5, 2.5, 9)
_RAW_REACH = 0.6
"""Shrinks raw conditions, so that their cosines can follow a curve far into the tails."""
_INDEX_HANDICAP = 4.0
"""In rows' worth of error for each condition: a fitted direction has to pay for its freedom."""
_SOFTENING, _REGAIN = 0.3, 1.25
"""Added to |residual| so that its log is bounded, and the factor that undoes the flattening."""
_NEWTON_STEPS = 8
"""For the increasing transform. A fixed count spares a GPU from waiting on the host."""


class Designs(NamedTuple):
    """The work that every column shares, for one conditioning set."""

    fixed: tuple[Design, ...]
    """On the normal scores of the conditions, and on their raw values."""
    white: Array | None
    variables: Array
    rows: Rows


def prepare(
    z: Array, rows: Rows, variables: Array, bases: tuple[tuple[Array, Array], ...]
) -> Designs:
    """``z[2, D, N]`` has both scales. Each has a basis, ``(factors[M, 4], scales[M])``."""
    fixed = []
    for scale, (factors, scales) in zip((z[0], _RAW_REACH * z[1]), bases, strict=True):
        single, features = ridge.factors(scale).reshape(-1, z.shape[2]), scales[:, None]
        for factor in factors.T:
            features *= take(single, factor)
        fixed.append(ridge.decompose(features, rows))
    white = jax.vmap(index.whiten, (0, None))(z, rows) if z.shape[1] > 1 else None
    return Designs(tuple(fixed), white, variables, rows)


def _rivals(designs: Designs, leading: Array, sample: Array) -> list[tuple[Design, Array]]:
    """Each design with its handicap. One is fitted to the ``leading`` targets."""
    rivals = [(each, jnp.float64(1)) for each in designs.fixed]
    if designs.white is not None:
        handicap = jnp.exp(_INDEX_HANDICAP * designs.variables / designs.rows.real.sum())
        rivals.append((index.design(designs.white, leading, sample, designs.rows), handicap))
    return rivals


def _best_fit(rivals: list[tuple[Design, Array]], targets: Array) -> tuple[Fit, Array]:
    """For each target, the fit with the least error once handicaps apply, and which it is."""
    fits = [ridge.fit(design, targets) for design, _ in rivals]
    errors = [fit.error * handicap for fit, (_, handicap) in zip(fits, rivals, strict=True)]
    best = jnp.argmin(jnp.stack(errors), 0)
    return jax.tree.map(lambda *parts: jnp.stack(parts)[best, positions(best.size)], *fits), best


def _looseness(free: Array, rows: Rows) -> Array:
    """What the regression, beyond the strata's own means, took from the residuals' variance."""
    return (rows.real - rows.share).sum() / (free * rows.real).sum()


def remove_means(designs: Designs, features: Array, sample: Array) -> tuple[Array, Array]:
    """The residuals of a discrete column's ``features[K, N]``, and their `_looseness`."""
    features = centred(features, designs.rows)
    plain = ridge.fit(designs.fixed[0], features).error / (features**2).sum(1)
    lead = jnp.where(features[0].any(), 0, jnp.nanargmin(plain))
    rivals = _rivals(designs, features[lead][None], sample)

    def fit_the_rest(rest: Array, _: None) -> tuple[Array, Array]:
        found = _best_fit(rivals, rest)[0]
        return found.residuals, found.free[lead]

    residuals, free = lax.scan(fit_the_rest, features, length=2)
    return residuals, _looseness(free.min(0), designs.rows)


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
    weights: Array = lax.fori_loop(0, _NEWTON_STEPS, newton, start)
    return weights / weights[len(gram) // 2]


def local_ranks(
    designs: Designs, scales: Array, stretch: Array, features: Array, sample: Array, reach: Array
) -> tuple[Array, Array, Array]:
    """Each row's place in its conditional distribution, and what `remove_means` gives.

    ``scales[2, N]`` are the column's normal scores and raw values. ``stretch`` is the mean log
    slope of the first against the second, which makes their likelihoods comparable.
    """
    rows, real, n = designs.rows, designs.rows.real, designs.rows.real.sum()
    targets = centred(jnp.concatenate([scales, features]), rows)
    rivals = _rivals(designs, targets[:2], sample)
    first, best = _best_fit(rivals, targets)

    ramps, slopes = _ramps(scales[0])
    smoothers = [partial(ridge.fit, each, penalty=first.penalty[:1]) for each, _ in rivals]
    bent = lax.switch(best[0], smoothers, centred(ramps, rows))
    weights = _additive_scale(bent.residuals * lax.rsqrt(bent.free), slopes, real)
    straight = dot(weights, bent.residuals)
    gain = jnp.where(real, jnp.log(dot(weights, slopes)), 0).sum() / n + stretch
    misfit = [((rest**2).sum() / (free * real).sum() ** 2) for rest, free in
              ((straight, bent.free[0]), (first.residuals[1], first.free[1]))]  # fmt: skip
    target, rest, free = select(
        jnp.log(misfit[1]) < jnp.log(misfit[0]) - 2 * gain,
        (scales[1], first.residuals[1], first.free[1]),
        (dot(weights, ramps), straight, bent.free[0]),
    )
    second = _best_fit(rivals, rest[None])[0]
    mean, free = target - second.residuals[0], jnp.minimum(free, second.free[0])

    def unscale(_: Array, residual: Array) -> Array:
        size = jnp.abs(residual)
        typical = jnp.where(real, size, 0).sum() / n + 1e-300
        soft = centred(jnp.log(size / typical + _SOFTENING), rows)[None]
        found = ridge.fit(designs.fixed[0], soft)
        left_out = soft - found.residuals * (1 - rows.share) / found.free
        return residual * jnp.exp(-_REGAIN * left_out[0]) / typical

    residual = lax.fori_loop(0, 2, unscale, second.residuals[0] * lax.rsqrt(free))
    places = _rank_among_neighbours(residual, jnp.where(real, mean, jnp.inf), n, reach)
    return places, first.residuals[2:], _looseness(free, rows)


def _rank_among_neighbours(residual: Array, mean: Array, n: Array, reach: Array) -> Array:
    """Rank each residual among the ``2 * reach`` rows nearest in fitted mean.

    This takes out a shape that changes with the mean, as that of counts does.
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
