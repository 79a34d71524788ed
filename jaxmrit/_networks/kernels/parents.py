"""A node regressed on a set of parents, and scored by its penalised likelihood.

Each parent brings TERMS functions of itself. They are made orthonormal, the plainest first, and a
coefficient is kept only if it gains more nats than its penalty.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import column_sums, dot, select, take
from jaxmrit._kernel.spec import CompileHints
from jaxmrit._networks.kernels.design import RIDGE, TERMS, Design, Pool, additions, changes

# Tuned against benchmarks/networks.py.
RESPONSES = 4
"""The number of functions of one node that are regressed on its parents."""
_SHAPE_PENALTY = 1.5
"""The extra nats for a coefficient that moves anything but the node's location."""
_STEPS, _SETTLED = 5, 0.05
"""The most steps of conjugate gradients at a time, and the gain in nats at which they stop."""


class Number(NamedTuple):
    scales: Any
    """``[RESPONSES, N]``: increasing functions of the node, on one of which it may be additive."""
    jacobians: Any
    """``[RESPONSES]``: the log Jacobian per row of each, mean(log d scale / d raw)."""


class Levels(NamedTuple):
    """log P(level k | x) = intercept[k] + responses[k] . (coefficients x), up to a constant.

    With two levels that is logistic regression, and with more Goodman's (1979) association model.
    """

    codes: Any  # [N]
    tally: Any  # [K]
    responses: Any
    """``[K, RESPONSES]``: orthonormal scores of the levels, or zero."""
    ordered: Any
    """Whether the first response is a location, and the others are changes of shape."""
    response_penalty: Any
    """The nats for using a response at all, if it was chosen with the data."""


class Scored(NamedTuple):
    score: Array
    """The log likelihood less the cost, up to a constant for the node."""
    changes: Array
    """``[C]``: a guess at what adding each candidate, or removing it, would do to the score."""


class Fit(NamedTuple):
    cost: Array
    intercepts: Array  # [K]
    coefficients: Array
    """``[RESPONSES, TERMS, P]``, without those of the products."""


def _small_sample(spent: Array, n: Array) -> Array:
    """k^2 / (n - k - 2): about half of what AICc adds to AIC (Hurvich and Tsai, 1989)."""
    return spent**2 / jnp.maximum(n - spent - 2, 1e-9)


def _least_squares(along: Array, penalties: Array, n: Array) -> tuple[Array, Array]:
    """Which coordinates ``along[R, D]`` of unit-variance responses to keep, and ``[R]`` costs."""
    left = jnp.ones((len(along), 1), along.dtype)
    # A penalty is in units of the noise's variance, which falls as terms are kept. So repeat.
    for _ in range(3):
        kept = along**2 > 2 * penalties * left
        spent = kept.sum(1, dtype=along.dtype, keepdims=True)
        explained = (kept * along**2).sum(1, keepdims=True)
        left = jnp.maximum((n - explained) / jnp.maximum(n - 2 * spent, 1), RIDGE)
    return kept, jnp.where(kept, penalties, 0).sum(1) + _small_sample(spent[:, 0], n)


@CompileHints(one_thread=True)
def numbers(pool: Pool, node: Number, parents: Array) -> Scored:
    """An additive regression on the best scale, plus what the parents tell of its residual.

    That second part is the score statistic n R^2 / 2 of the best of the residual's `_shapes`. A
    normal likelihood, -n log(1 - R^2) / 2, would overrate a strong fit of such skewed values, and
    turn the arrow of a parabola round.
    """
    design, n = Design.of(pool, parents), pool.rows.sum()
    along = design.project(node.scales)
    kept, cost = _least_squares(along, design.penalties, n)
    residuals = node.scales - design.expand(kept * along)
    variances = jnp.maximum((residuals**2).sum(1) / n, RIDGE)
    scores = n * (node.jacobians - jnp.log(variances.astype(jnp.float64)) / 2) - cost
    best = scores.argmax()
    noise, location = (take(each, best) * lax.rsqrt(variances[best]) for each in (residuals, along))

    shapes = _shapes(noise, pool.rows)
    along = design.project(shapes)
    kept, cost = _least_squares(along, design.penalties + _SHAPE_PENALTY, n)
    score = scores[best] + jnp.maximum((kept * along**2).sum(1) / 2 - cost, 0).max()

    surcharges = jnp.float32([0, *[_SHAPE_PENALTY] * len(shapes)])
    plain, products = additions(pool, design, parents, jnp.vstack([noise, shapes]), surcharges)
    gains = plain[0] + plain[1:].max(0) + products
    return Scored(score, changes(design, parents, location[None], gains))


def _shapes(noise: Array, rows: Array) -> Array:
    """``[3, N]``, standardised: size min(|e|, 4), skew e exp(-2 e^2) and peak exp(-2 e^2)."""
    n, peak = rows.sum(), jnp.exp(-2 * noise**2)
    shapes = jnp.stack([jnp.minimum(jnp.abs(noise), 4), noise * peak, peak]) * rows
    shapes -= shapes.sum(1, keepdims=True) / n * rows
    return shapes * lax.rsqrt((shapes**2).sum(1, keepdims=True) / n + RIDGE)


class _Point(NamedTuple):
    """A fit of `Levels`, and the slopes of its likelihood there."""

    intercepts: Array
    coordinates: Array
    predictors: Array
    """``[RESPONSES, N]``: the coordinates times the design."""
    shares: Array  # [K, N]: each row's probability of each level
    fitted: Array
    """``[RESPONSES, N]``: the expected responses."""
    likelihood: Array
    intercept_slopes: Array
    coordinate_slopes: Array
    variances: Array
    """``[RESPONSES, 1]``: of each response given the parents, on average."""


def _logits(node: Levels, intercepts: Array, predictors: Array, less: Array) -> Array:
    """``[K, N]`` logits minus ``less[N]``: inside the multiply, or XLA computes it K times."""
    slopes = jnp.pad(node.responses, ((0, 0), (0, 1)), constant_values=-1)
    return intercepts[:, None] + dot(slopes, jnp.vstack([predictors, less]))


def _point(
    design: Design, node: Levels, intercepts: Array, coordinates: Array, predictors: Array
) -> _Point:
    """Evaluates a fit. Odds are against each row's own level, so only absurd fits overflow."""
    rows, observed = design.x[0], take(node.responses, node.codes).T
    own = take(intercepts, node.codes) + column_sums(observed * predictors)
    odds = jnp.exp(_logits(node, intercepts, predictors, own))
    total = dot(jnp.ones_like(intercepts), odds)
    shares = odds * (rows / total)
    expected, fitted = dot(shares, rows), dot(node.responses.T, shares)
    variances = (dot(expected, node.responses**2) - (fitted**2).sum(1)) / rows.sum()
    return _Point(
        intercepts,
        coordinates,
        predictors,
        shares,
        fitted,
        -(rows * jnp.log(total)).sum(dtype=jnp.float64),
        node.tally - expected,
        design.project(observed - fitted),
        jnp.maximum(variances, 1e-3)[:, None],
    )


class _Climb(NamedTuple):
    at: _Point
    way: tuple[Array, Array]
    """The last direction, for the intercepts and the coordinates."""
    size: Array
    """The last gradient's squared norm, preconditioned. Infinity restarts the directions."""
    trust: Array  # the share of a Newton step to take
    gain: Array
    """The log likelihood that the last step was expected to gain."""
    steps: Array


def _climb(design: Design, node: Levels, start: _Point, free: Array, gain: Array) -> _Point:
    """Conjugate gradients, with one Newton step along each direction, shortened if it fails."""

    def step(last: _Climb) -> _Climb:
        at = last.at
        slopes = at.intercept_slopes, at.coordinate_slopes
        steepest = slopes[0] / jnp.maximum(node.tally, 1), free * slopes[1] / at.variances
        size = (slopes[0] * steepest[0]).sum() + (slopes[1] * steepest[1]).sum() + 1e-12
        way = jax.tree.map(lambda new, old: new + size / last.size * old, steepest, last.way)
        shift = design.expand(way[1])
        mean = dot(way[0], at.shares) + column_sums(at.fitted * shift)
        change = _logits(node, way[0], shift, mean)
        curvature = dot(at.shares * change**2, design.x[0]).sum() + 1e-12
        slope = (slopes[0] * way[0]).sum() + (slopes[1] * way[1]).sum()
        length = last.trust * slope / curvature
        new = _point(
            design, node, *(a + length * b for a, b in zip(at[:3], (*way, shift), strict=True))
        )
        after = _Climb(new, way, size, jnp.ones_like(size), length * slope / 2, last.steps + 1)
        failed = after._replace(at=at, size=jnp.full_like(size, jnp.inf), trust=last.trust / 4)
        return select(new.likelihood >= at.likelihood, after, failed)

    still = jnp.zeros_like(start.intercepts), jnp.zeros_like(start.coordinates)
    one = jnp.float32(1)
    state = _Climb(start, still, one, one, gain, jnp.int32(0))
    return lax.while_loop(lambda now: (now.gain > _SETTLED) & (now.steps < _STEPS), step, state).at


def levels(pool: Pool, node: Levels, parents: Array) -> tuple[Scored, Fit]:
    """Fits a discrete node. Score tests admit linear terms, then the rest, then shape changes."""
    design = Design.of(pool, parents)
    shape = node.ordered & (np.arange(RESPONSES)[:, None] > 0)
    stage = jnp.where(shape, 2, np.arange(len(design.x)) > parents.size)
    surcharges = jnp.float32(_SHAPE_PENALTY) * shape
    penalties = design.penalties + surcharges
    intercepts = jnp.log(jnp.maximum(node.tally, 1e-12))
    nothing = jnp.zeros((RESPONSES, pool.rows.size), jnp.float32)
    null = _point(design, node, intercepts, jnp.zeros_like(penalties), nothing)

    def admit(number: Array, state: tuple[_Point, Array]) -> tuple[_Point, Array]:
        at, free = state
        gains = at.coordinate_slopes**2 / (2 * at.variances)
        net = jnp.where(~free & (stage <= number), jnp.maximum(gains - penalties, 0), 0)
        paid = free.any(1) | (net.sum(1) > node.response_penalty)
        free |= (net > 0) & paid[:, None]
        return _climb(design, node, at, free, (free * gains).sum()), free

    at, free = lax.fori_loop(0, 3, admit, (null, jnp.zeros(penalties.shape, bool)))
    cost = jnp.where(free, penalties, 0).sum() + node.response_penalty * free.any(1).sum()
    cost += _small_sample(free.sum(dtype=cost.dtype), pool.rows.sum())
    weights = dot(at.coordinates, design.whitener)
    fit = Fit(
        cost,
        at.intercepts + dot(node.responses, weights[:, 0]),
        weights[:, 1 : 1 + TERMS * parents.size].reshape(RESPONSES, TERMS, -1),
    )

    spread = jnp.sqrt(at.variances)
    left = (take(node.responses, node.codes).T - at.fitted) / spread
    plain, products = additions(pool, design, parents, left, surcharges[:, 0])
    gains = (plain - node.response_penalty * ~free.any(1, keepdims=True)).clip(0).sum(0) + products
    guesses = changes(design, parents, at.coordinates * spread, gains)
    return Scored(at.likelihood - null.likelihood - cost, guesses), fit
