"""Where the two methods differ: which candidate is kept, what a step is worth, when to stop."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxmrit._kernel.arrays import column_maxima, column_minima, column_sums, log, positions, take
from jaxmrit._kernel.evidence.mixture import log_search_mass
from jaxmrit._kernel.search.grid import Axis
from jaxmrit._kernel.spec import Context, Settings, Spec

# Tuned against benchmarks/power.py.
TIE = 1e-9
"""Scores this close are equal, so that rounding never picks a candidate."""
_ORDINARY, _ORDINARY_SPLIT = 400, 1e5
"""Thresholds, in units of ``tol``, for BF sqrt(n) and for exp(chi-square / 2) of the sharpest
split. At the default ``tol``, about four in five independent pairs are under both."""


class Choice(NamedTuple):
    """The outcome of one step."""

    candidate: Array
    """The kept candidate, in the flattened scores."""
    average: Array
    """The average over the candidates: a log Bayes factor, or log odds in the paper's method."""
    kept: Array
    """The score of the kept grid, on the same scale."""


def is_transposed(table: Array) -> Array:
    """An arbitrary orientation of a table that flips when x and y are swapped."""
    a, b = (np.arange(bins, dtype=np.uint32) for bins in table.shape)
    odd = _scramble(a[:, None], b) - _scramble(b, a[:, None])
    # A hash of the cells, summed by parts, so that padding the table does not change it.
    weights = np.diff(np.diff(np.pad(odd, (0, 1)), axis=0), axis=1)
    return column_sums(table.astype(jnp.uint32) * weights).sum(dtype=jnp.uint32) >= jnp.uint32(
        2**31
    )


def _scramble(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    key = (a * np.uint32(65537) + b) * np.uint32(2654435761)
    return (key ^ (key >> 15)) * np.uint32(2246822519)


def tie_width(n: Array, logfact: Array) -> Array:
    """Scores closer than the rounding of their largest term are tied, on any engine or device."""
    return jnp.maximum(TIE, 1e-14 * take(logfact, n))


def choose_calibrated(scores: Array, candidates: Array, transposed: Array, tie: Array) -> Choice:
    """Keep the largest Bayes factor, and average them all with equal weights.

    ``scores[Bx, By]`` has ``candidates`` finite entries, and is else -inf. Among ties the first in
    reading order is kept, of the table or of its transpose, so swapping x and y changes nothing.
    """
    (height, width), best = scores.shape, column_maxima(scores).max()
    rows = jnp.where(scores >= best - tie, positions(height)[:, None], height)
    a, b = column_minima(rows), positions(width)  # the first tied row of each column
    order = jnp.where(transposed, b * height + a, a * width + b)
    first = jnp.where(a < height, order, scores.size - 1).min()
    index = jnp.where(transposed, first % height * width + first // height, first)
    # Differences from the best need no more than float32, whose exp is several times cheaper.
    total = column_sums(jnp.exp((scores - best).astype(jnp.float32))).astype(jnp.float64).sum()
    return Choice(index, best + log(total / candidates), best)


def remaining_weights(log_weights: Array | None, axis: Axis) -> Array:
    """The paper's log gap weights, normalised over the candidates that are still open."""
    assert log_weights is not None
    remaining = jnp.where(axis.open, log_weights, -jnp.inf)
    return remaining - logsumexp(remaining)


def choose_paper(log_odds: Array, log_weights: Array, tie: Array) -> Choice:
    """Lines 7 to 15 of Figure 2, on the posterior log odds of dependence of every candidate.

    The average comes back as log odds too, so that neither p(t) nor 1 - p(t) rounds to zero.
    """
    dependent = log_weights - jax.nn.softplus(-log_odds)
    tied = jnp.where(dependent >= dependent.max() - TIE, log_odds, -jnp.inf)
    kept = tied.max()
    order = positions(tied.size).reshape(tied.shape)
    index = jnp.where(tied >= kept - tie, order, tied.size - 1).min()
    return Choice(index, logsumexp(dependent) - logsumexp(dependent - log_odds), kept)


def paper_goes_on(trace: Array, done: Array, n: Array, spec: Spec, settings: Settings) -> Array:
    """Line 19 of Figure 2, after ``done`` steps whose log Bayes factors are in ``trace``."""
    recent = jnp.take(trace, done - 1 - positions(3), mode="clip")
    settled = (done >= 3) & (jax.nn.sigmoid(recent + settings.log_odds).std() < settings.tol)
    if spec.max_steps is None:
        return ~settled & ((done + 2) ** 2 <= n)
    return ~settled


def greedy_evidence(trace: Array, context: Context) -> Array:
    """The search's share of the evidence: log(prior mass * mean(Z_t)), where Z_t is the product
    over the steps s <= t of (the mean BF at s) / (the BF that was kept at s - 1)."""
    return logsumexp(trace) + log_search_mass(context) - np.log(context.spec.steps)


def calibrated_goes_on(
    trace: Array, done: Array, n: Array, so_far: Array, context: Context
) -> Array:
    """Stop once Z_t is falling so fast that the next would add under ``tol`` of the evidence.

    One step shows no rate of fall. There a pair stops if its evidence is still ordinary.
    """
    last, before = jnp.take(trace, done - 1 - positions(2), mode="clip")
    total = jnp.logaddexp(greedy_evidence(trace, context), so_far)
    following = greedy_evidence((2 * last - before)[None], context)
    falling = (last < before) & (following < total + jnp.log(context.settings.tol))
    return ~jnp.where(done == 1, _is_ordinary(total, n, context.settings), falling)


def _is_ordinary(evidence: Array, n: Array, settings: Settings) -> Array:
    """Whether BF < min(_ORDINARY tol / sqrt(n), 1). Under independence BF scales as 1 / sqrt(n)."""
    return jnp.exp(evidence) < jnp.minimum(_ORDINARY * settings.tol * lax.rsqrt(n.astype(float)), 1)


def worth_searching(so_far: Array, split: Array, n: Array, settings: Settings) -> Array:
    """Whether the sharpest ``split``'s chi-square or the evidence ``so_far`` shows any dependence.
    Later cuts build on the first, so they cannot find what neither saw a sign of."""
    sharp = jnp.exp(split / 2) >= _ORDINARY_SPLIT * settings.tol
    return sharp | ~_is_ordinary(so_far, n, settings)
