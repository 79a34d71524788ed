"""Removing the conditioning variables from a column: its mean, its scale, then its shape."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import batched, dot, either, extent, map_chunks, positions, take
from jaxmrit._kernel.regression import index, powers, ridge
from jaxmrit._kernel.regression.local import local_quantiles
from jaxmrit._kernel.regression.ridge import Design, Fit, Rows, centred
from jaxmrit._kernel.spec import CompileHints, DeviceProfile

# Tuned against benchmarks/conditional.py.
_KNOTS = np.linspace(-2.5, 2.5, 9)  # in normal scores: where the slope of each of `_ramps` peaks
_RAW_REACH = 0.6
"""Shrinks raw conditions, so that their cosines can follow a curve far into the tails."""
_INDEX_HANDICAP = 4.0
"""A fitted direction pays for its freedom: its error is multiplied by exp(4 conditions / rows)."""
_SOFTENING, _REGAIN = 0.3, 1.25
"""Added to |residual| so that its log is bounded, and the factor that undoes the flattening."""
_ROUNDING = 1e-9
_NEWTON_STEPS = 8
"""Steps in `_additive_scale`. A fixed count spares a GPU from waiting on the host."""


class Designs(NamedTuple):
    """The work that every column shares, for one conditioning set."""

    fixed: tuple[Design, ...]
    """Two designs: on the normal scores of the conditions, and on their raw values."""
    white: Array | None
    """The conditions on each scale, made uncorrelated. None if there is only one."""
    raw_and_logs: Array | None
    """``[2, D, N]``: the raw conditions and their logarithms, or None if there are none."""
    variables: Array  # how many conditions there are
    logs: Array
    """Whether the logarithms count. If not they are padding, as further conditions can be."""
    rows: Rows


class Removed(NamedTuple):
    """What is left of a column."""

    residuals: Array
    """``[K, N]``: the residuals of its features."""
    inflation: Array
    """The factor by which they understate the variance."""
    quantiles: Array | None
    """``[N]``: where each row lies in its conditional distribution, for a continuous column."""
    ties: Array | None
    """How often two rows that are next to each other in fitted mean have the same value."""


class _Location(NamedTuple):
    """A column on one scale, ``[N]`` each."""

    values: Array
    residual: Array
    free: Array
    """One minus the leverage."""


@CompileHints(regresses=True)
def prepare(
    z: Array, rows: Rows, variables: Array, logs: Array, bases: tuple[tuple[Array, Array], ...]
) -> Designs:
    """The designs for conditions ``z[S, D, N]``: normal scores, raw values and perhaps logarithms.

    The first two each have a basis ``(factors[M, F], scales[M])``: products of F `ridge.factors`.
    """
    fixed = []
    for scale, (factors, scales) in zip((z[0], _RAW_REACH * z[1]), bases, strict=True):
        single, features = ridge.factors(scale).reshape(-1, z.shape[2]), scales[:, None]
        for factor in factors.T:
            features *= take(single, factor)
        fixed.append(ridge.decompose(features, rows))
    white = lax.map(partial(index.whiten, rows=rows), z) if z.shape[1] > 1 else None
    return Designs(tuple(fixed), white, z[1:] if len(z) > 2 else None, variables, logs, rows)


def _rivals(
    designs: Designs, leading: Array, sample: Array, profile: DeviceProfile
) -> list[tuple[Design, Array]]:
    """Each competing design, and a factor on its error. Some are fitted to the ``leading`` targets.

    Those are one feature of a discrete column, or a continuous column on each of its scales.
    """
    rows, rivals = designs.rows, [(each, jnp.float64(1)) for each in designs.fixed]
    handicap = jnp.exp(_INDEX_HANDICAP * designs.variables / rows.real.sum())
    if designs.white is not None:
        counted = leading.at[2:].multiply(designs.logs)
        along = partial(index.design, designs.white, counted, sample, rows)
        rivals.append(_only_if(designs.variables > 1, along, handicap, profile))
    if designs.raw_and_logs is not None and len(leading) > 1:
        raw, logs = designs.raw_and_logs
        product = partial(powers.design, logs, raw, leading[0], leading[1], rows)
        rivals.append(_only_if(designs.logs, product, handicap, profile))
    return rivals


def _only_if(
    wanted: Array, design: Callable[[], Design], handicap: Array, profile: DeviceProfile
) -> tuple[Design, Array]:
    """A rival, or else a blank that takes a CPU no time to make, and never wins."""
    traced = jax.jit(design)
    blank = jax.tree.map(lambda like: jnp.ones(like.shape, like.dtype), traced.eval_shape())
    return either(wanted, traced, lambda: blank, profile), jnp.where(wanted, handicap, jnp.nan)


def _best_fit(rivals: list[tuple[Design, Array]], targets: Array) -> tuple[Fit, Array]:
    """For each target, the fit with the least error once handicaps apply, and which it is."""
    fits = [ridge.fit(design, targets) for design, _ in rivals]
    errors = [fit.error * handicap for fit, (_, handicap) in zip(fits, rivals, strict=True)]
    best = jnp.nanargmin(jnp.stack(errors), 0)
    return jax.tree.map(lambda *parts: jnp.stack(parts)[best, positions(best.size)], *fits), best


def _inflation(free: Array, rows: Rows) -> Array:
    """(rows - strata) / sum(1 - leverage): the factor by which fitting shrank the variance."""
    return (rows.real - rows.share).sum() / (free * rows.real).sum()


def remove_means(
    designs: Designs, batch: tuple[Array, ...], *, chunk: int, profile: DeviceProfile
) -> Removed:
    """Regress each live discrete column. The batch is ``live, features[K, N], sample``."""
    means = batched(partial(_means, designs, profile), profile)
    return map_chunks(means, extent(batch[0]), batch[1:], chunk)


def _means(designs: Designs, profile: DeviceProfile, features: Array, sample: Array) -> Removed:
    features = centred(features, designs.rows)
    # A feature may be constant on these rows. Its rounding error must not be fitted.
    features *= (jnp.abs(features) > _ROUNDING).any(1, keepdims=True)
    plain = ridge.fit(designs.fixed[0], features).error / (features**2).sum(1)
    lead = jnp.where(features[0].any(), 0, jnp.nanargmin(plain))
    rivals = _rivals(designs, features[lead][None], sample, profile)

    def fit_the_rest(rest: Array, _: None) -> tuple[Array, Array]:
        found = _best_fit(rivals, rest)[0]
        return found.residuals, found.free[lead]

    residuals, free = lax.scan(fit_the_rest, features, length=2)
    inflation = jnp.where(features.any(), _inflation(free.min(0), designs.rows), 1)
    return Removed(residuals, inflation, None, None)


def remove_smooth(designs: Designs, targets: Array) -> Array:
    """The residuals of ``targets[K, N]`` under one linear smoother, whatever they hold.

    Each indicator of a large category has too few rows to choose a penalty of its own. Yet the
    conditions may explain some sum of them well, and that has to come out of each alike.
    """
    targets = centred(targets, designs.rows)
    for design in designs.fixed:
        targets = ridge.fit(design, targets, jnp.full(1, ridge.LIGHT_PENALTY)).residuals
    return targets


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
    """The weights w of the ramps that minimise |w errors|^2 / 2 - sum(log(w slopes)).

    That is a normal likelihood with its Jacobian, as for Box and Cox's (1964) transform. It
    straightens a sum of effects that normal scores have bent. The problem is convex, so Newton
    steps solve it.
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


@CompileHints(one_thread=True, regresses=True)
def local_ranks(
    designs: Designs, batch: tuple[Array, ...], *, chunk: int, profile: DeviceProfile
) -> Removed:
    """`_ranks` for each live continuous column. The batch is ``live`` and then its arguments."""
    ranks = batched(partial(_ranks, designs, profile), profile)
    return map_chunks(ranks, extent(batch[0]), batch[1:], chunk)


def _ranks(
    designs: Designs,
    profile: DeviceProfile,
    features: Array,
    sample: Array,
    scales: Array,
    log_slopes: Array,
) -> Removed:
    """Take out a column's mean, then its spread, then its shape.

    ``scales[S, N]`` are its normal scores, its raw values and perhaps its logarithms.
    ``log_slopes`` is the mean log slope of the first against each other, which makes their
    likelihoods comparable.
    """
    rows, size = designs.rows, len(scales)
    targets = centred(jnp.concatenate([scales, features]), rows)
    rivals = _rivals(designs, targets[:size], sample, profile)
    fits, winners = _best_fit(rivals, targets)

    transformed, log_slope = _transformed(scales[0], rivals, winners[0], fits.penalty[:1], rows)
    as_they_are = _Location(scales[1:], fits.residuals[1:size], fits.free[1:size])
    candidates = _Location._make(map(jnp.vstack, zip(transformed, as_they_are, strict=True)))
    likeliest = jnp.argmin(_log_errors(candidates, rows) + jnp.append(-log_slope, log_slopes))
    chosen = _fitted_again(_Location._make(each[likeliest] for each in candidates), rivals)

    standard = _without_spread(chosen.residual * lax.rsqrt(chosen.free), designs)
    quantiles, ties = local_quantiles(
        standard, chosen.values - chosen.residual, scales[0], rows.real
    )
    return Removed(fits.residuals[size:], _inflation(chosen.free, rows), quantiles, ties)


def _transformed(
    scores: Array, rivals: list[tuple[Design, Array]], winner: Array, penalty: Array, rows: Rows
) -> tuple[_Location, Array]:
    """The `_additive_scale` under the design that won on the scores, and its mean log slope."""
    ramps, slopes = _ramps(scores)
    smoothers = [partial(ridge.fit, design, penalty=penalty) for design, _ in rivals]
    fits = lax.switch(winner, smoothers, centred(ramps, rows))
    weights = _additive_scale(fits.residuals * lax.rsqrt(fits.free), slopes, rows.real)
    log_slope = jnp.where(rows.real, jnp.log(dot(weights, slopes)), 0).sum() / rows.real.sum()
    return _Location(dot(weights, ramps), dot(weights, fits.residuals), fits.free[0]), log_slope


def _log_errors(found: _Location, rows: Rows) -> Array:
    """Half the log of each GCV error: up to a constant, minus a row's normal log likelihood."""
    return jnp.log(jnp.linalg.norm(found.residual, axis=1) / (found.free * rows.real).sum(1))


def _fitted_again(found: _Location, rivals: list[tuple[Design, Array]]) -> _Location:
    """Regress the residual once more: a second design may take out what the first could not."""
    again = _best_fit(rivals, found.residual[None])[0]
    return _Location(found.values, again.residuals[0], jnp.minimum(found.free, again.free[0]))


def _without_spread(residual: Array, designs: Designs) -> Array:
    """Divide by a fit of the residual's size. A row's own size plays no part in its fit."""
    rows = designs.rows

    def divide(_: Array, residual: Array) -> Array:
        size = jnp.abs(residual)
        typical = jnp.where(rows.real, size, 0).sum() / rows.real.sum() + 1e-300
        log_size = centred(jnp.log(size / typical + _SOFTENING), rows)[None]
        found = ridge.fit(designs.fixed[0], log_size)
        left_out = log_size - found.residuals * (1 - rows.share) / found.free
        return residual * jnp.exp(-_REGAIN * left_out[0]) / typical

    return lax.fori_loop(0, 2, divide, residual)
