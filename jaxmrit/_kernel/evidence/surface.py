"""p-values from a fitted surface of critical values, and exact ones where a table is 2 x 2.

The surface is fitted to the margins of benchmarks/margins.py and checked on fresh ones: from 4 to
two million rows, with any ties, and with up to 256 levels of any size. It is trusted only
where it has seen the like:

- A null with so few values that it is hardly a curve gets Markov's bound of 1 / BF.
- So does a margin far from those that were fitted, below a p-value of `RARE`.
- A category with a row in a rare cell gets the floor of `bounds`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, extent, increments, log, map_chunks, map_live, positions
from jaxmrit._kernel.counting.binning import TAILS
from jaxmrit._kernel.evidence.bounds import RARE
from jaxmrit._kernel.evidence.corners import log_hypergeometric
from jaxmrit._kernel.evidence.scores import RANK, Scores
from jaxmrit._kernel.spec import CompileHints, DeviceProfile

LEVELS = np.array([0.98, 0.8, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3, 1e-4])
"""The levels whose critical values are fitted."""
MARGINS = np.array([0, 0, 0.03, 0.1, 0.15, 0.18, 0.2, 0.2, 0.2, 0.2, 0.1])
"""Safety allowances in nats, added to each critical value for tables unlike any that were fitted.
They cost a fifth of the level, and more where a null is so narrow that a small error matters."""
TAIL_SLOPE = 0.92
"""Past the last level p falls as BF ** -TAIL_SLOPE, until it meets Markov's bound of 1 / BF."""
CENTRES = 512
"""How many cluster centres stand for the fitted margins in `is_familiar`."""
_NARROW = 1.0
"""Nats between the critical values at 0.05 and 0.001. A smooth null has about 3. With under 1, a
small error in where the null lies is a large one in p."""
_WINDOW = 128
"""Values enumerated for a 2 x 2 table's overlap (first cell): 6 standard deviations each way."""
_EXACT_VARIANCE = 10**2
"""A 2 x 2 table is enumerated up to this variance of its overlap; past it the null is smooth."""
_AT_ONCE = 128
"""Pairs that a CPU takes together, so that they stay in its cache."""


class NullInputs(NamedTuple):
    features: Array
    """``[2, F]``: the `features` of each margin."""
    log_probability: Array
    """log P of this very table, among those with its margins."""
    floor: Array
    """The least p-value allowed: 0 unless a category has a row in a rare cell."""
    overlap: Array
    """``[4]``: the first cell, the first bin of each axis, and n. All 0 unless 2 x 2."""


def features(margin: Array, tail_sizes: Array, scores: Scores, unordered: Any) -> Array:
    """``[F]``: the network's inputs for one margin, mostly logs of measures of its size, evenness
    and ties. Reversing an axis or renaming a category changes none of them."""
    sizes, n = increments(margin).astype(jnp.float64), margin[-1].astype(jnp.float64)
    occupied, below = sizes > 0, margin / n
    bins, filled = occupied.sum(), jnp.where(occupied, sizes, jnp.inf)
    values = [n, bins - 1, n * n / (sizes * sizes).sum(), n - sizes.max(), filled.min()]
    values += [jnp.sqrt(sizes).sum() ** 2 / n, bins / (1 / filled).sum()]
    values.append(1 + (1 / (filled * filled)).sum())
    inner = occupied & (margin < n)
    balance = jnp.where(inner, below * (1 - below), 1.0)
    ends = jnp.clip(tail_sizes[: 2 * TAILS], 1, n / 2).astype(jnp.float64).reshape(2, TAILS)
    ends = ends[:, :: TAILS // 2]
    means = [jnp.where(inner, each, 0).sum() / (bins - 1) for each in (balance, lax.rsqrt(balance))]
    ties = 0.02 + scores.spread, 1 + scores.skew[: RANK + 2], 1.01 - scores.spread[RANK]
    ordered = jnp.hstack([*means, *ties, ends.min(0), ends.max(0)])
    logs = log(jnp.hstack([*values, jnp.where(unordered, 1, ordered)]))
    return jnp.append(logs, unordered)


def _layer(values: Array, weights: Any, name: str) -> Array:
    matrix, bias = (weights[f"{name}_{part}"].astype(values.dtype) for part in ("weights", "bias"))
    return dot(values, matrix) + bias


def _squareplus(values: Array) -> Array:
    """A smooth ramp, so that the surface goes on straight past the margins it was fitted to."""
    return (values + jnp.sqrt(values * values + 1)) / 2


def predict(weights: Any, features: Array) -> tuple[Array, Array]:
    """The critical log Bayes factor at each level, and its error, for ``features[P, 2, F]``."""
    first, flat = weights["first_weights"], features.reshape(len(features), -1)
    either_way = jnp.hstack([first, jnp.roll(first, features.shape[2], 0)]).astype(flat.dtype)
    sums = dot(flat, either_way).reshape(len(flat), 2, -1)
    sums += weights["first_bias"].astype(flat.dtype)
    hidden = _squareplus(sums[:, 0]) + _squareplus(sums[:, 1])
    found = _layer(_squareplus(_layer(hidden, weights, "second")), weights, "last")
    steps, errors = jnp.split(found, 2, axis=1)
    lowest = steps[:, :1] - features[:, 0, :1] / 2
    steps = jnp.concatenate([lowest, _squareplus(steps[:, 1:]) ** 2], 1)
    rising = np.triu(np.ones((LEVELS.size, LEVELS.size), steps.dtype))
    return dot(steps, rising), 0.1 * _squareplus(errors) ** 2


def is_familiar(weights: Any, features: Array) -> Array:
    """Whether each margin, ``[M, F]``, lies within 1 of a cluster centre, in the fitted metric."""
    metric, centres = (weights[name].astype(features.dtype) for name in ("metric", "centres"))
    points = dot(features, metric)
    squares = (centres**2).sum(1)[:, None] - 2 * dot(centres, points.T) + (points**2).sum(1)
    return (squares <= 1).any(0)


def _familiar_pairs(
    weights: Any, features: Array, wanted: Array, tile_size: int, chunk: int
) -> Array:
    """`is_familiar` for both margins of the ``wanted`` pairs. A tile asks once for each column."""
    familiar = partial(is_familiar, weights)
    if not tile_size:

        def both(pairs: Array) -> Array:
            return familiar(pairs.reshape(-1, pairs.shape[2])).reshape(-1, 2).all(1)

        return map_live(both, wanted, (features,), chunk)
    return jnp.outer(familiar(features[::tile_size, 1]), familiar(features[:tile_size, 0])).ravel()


def _interpolate(evidence: Array, critical: Array) -> Array:
    """The log p-value: straight between the levels, and with ``TAIL_SLOPE`` beyond them."""
    low, high = critical[:-1], jnp.maximum(critical[1:], critical[:-1] + 1e-6)
    passed = jnp.clip((evidence - low) / (high - low), 0, 1)
    inside = np.log(LEVELS[0]) * (evidence > low[0]) + (passed * np.diff(np.log(LEVELS))).sum()
    fitted = inside - TAIL_SLOPE * jnp.maximum(evidence - critical[-1], 0)
    return jnp.minimum(fitted, -evidence)


def _fisher(overlap: Array, logfact: Array) -> Array:
    """Fisher's (1935) exact test: the sum of h(k') over all overlaps with h(k') <= h(k)."""
    k, a, b, n = overlap
    low, high = jnp.maximum(a + b - n, 0), jnp.minimum(a, b)
    middle = (a.astype(jnp.int64) * b // jnp.maximum(n, 1)).astype(jnp.int32)

    def mass(overlaps: Array) -> Array:
        found = log_hypergeometric(jnp.clip(overlaps, low, high), a, b, n, logfact)
        return jnp.where((low <= overlaps) & (overlaps <= high), jnp.exp(found), 0)

    window, own = mass(middle - _WINDOW // 2 + positions(_WINDOW)), mass(k)
    # Near the window's edge and past it, each probability is under 2/3 of the last. So it leaves
    # out about 2 * own on each side of a far overlap, and else at most twice each edge's own.
    edges = 2 * jnp.minimum(window[:: _WINDOW - 1], 1.5 * own).sum()
    beyond = jnp.where(jnp.abs(k - middle) > _WINDOW // 2 - 8, 4 * own, edges)
    return jnp.where(window <= own * (1 + 1e-6), window, 0).sum() + beyond


@CompileHints(per_pair=True)
def pvalues(
    shared: tuple[Any, Array],
    batch: tuple[Array, NullInputs, Array],
    *,
    profile: DeviceProfile,
    tile_size: int,
) -> Array:
    """The p-value of each live pair's log BF. ``tile_size`` is 0 unless a tile has no gaps."""
    weights, logfact = shared
    evidence, found, live = batch

    def from_surface(evidence: Array, features: Array) -> Array:
        critical, error = predict(weights, features.astype(profile.real))
        narrow = critical[:, LEVELS == 1e-3] - critical[:, LEVELS == 0.05] < _NARROW
        critical = (critical + weights["caution"] * error).astype(jnp.float64) + MARGINS
        return jnp.exp(
            jnp.where(narrow[:, 0], -evidence, jax.vmap(_interpolate)(evidence, critical))
        )

    chunk = _AT_ONCE if profile.branches else live.size
    fitted = map_chunks(from_surface, extent(live), (evidence, found.features), chunk)
    _, a, b, n = found.overlap.T.astype(jnp.float64)
    exact = live & (n > 0) & (a * (n - a) * b * (n - b) <= _EXACT_VARIANCE * n**3)

    markov = jnp.minimum(jnp.exp(-evidence), RARE)
    under_markov = live & ~exact & (fitted < markov)
    features = found.features.astype(profile.real)
    familiar = _familiar_pairs(weights, features, under_markov, tile_size, chunk)
    fitted = jnp.where(under_markov & ~familiar, markov, fitted)
    # A null with few values has steps that the smooth surface misses. The p-value is at least the
    # probability of this table plus that of its mirror image.
    bounded = jnp.maximum(jnp.maximum(fitted, 2 * jnp.exp(found.log_probability)), found.floor)
    fisher = map_live(jax.vmap(partial(_fisher, logfact=logfact)), exact, (found.overlap,), chunk)
    return jnp.minimum(jnp.where(exact, fisher, bounded), 1)
