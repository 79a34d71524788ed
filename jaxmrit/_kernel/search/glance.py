"""A first look at a tile of short, ordered columns with no gaps, before anything is counted.

The smooth terms are sums over the rows of products of functions of the two ranks. On few rows,
one multiply of those functions is cheaper than the count tables. It gives a lower bound on the
evidence, since the corners and the search can only add to it.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, take
from jaxmrit._kernel.counting.tables import Planes
from jaxmrit._kernel.evidence import guess, mixture, smooth, surface
from jaxmrit._kernel.evidence.margins import MarginStats, from_rows, log_probability_bound
from jaxmrit._kernel.evidence.scores import NORMAL, RANK, SCORES
from jaxmrit._kernel.spec import WORD, CompileHints, DeviceProfile

# Checked by benchmarks/bounded.py.
_ROUNDING = 2.0**-10
"""The evidence is lowered by this share, and by ten times as many nats, to allow for float32."""


class Glanced(NamedTuple):
    """For each pair of a tile."""

    evidence: Array
    """A lower bound, or -inf where there is none."""
    guess: Array
    trend: Array
    n: Array
    null_inputs: surface.NullInputs
    """With the most that the table's probability could be, so a p-value is an upper bound."""


class ByRow(NamedTuple):
    """Functions of some columns as ``[functions, C, rows]``. They are centred, and divided by the
    fourth root of n, so that sums of their products are the `smooth.Covariances`."""

    scores: Array
    cosines: Array
    waves: Array
    """The cosines after those."""
    transposed: tuple[Array, Array]
    """``[rows, functions, C]``: the scores and the cosines, as a multiply takes its right side."""
    stats: MarginStats


@CompileHints(one_thread=True)
def by_row(
    shared: tuple[Planes, Array], columns: Array, *, rows: int, profile: DeviceProfile
) -> ByRow:
    """Prepare some ``columns``, none with more than ``rows`` rows, for many tiles."""
    planes, logfact = shared
    stats = from_rows(take(planes.stats, columns), planes.words.shape[2], logfact, profile)
    basis = stats.basis
    steps = jnp.concatenate([basis.functions[:, :SCORES], basis.waves.swapaxes(1, 2)], 1)
    # A row has a one at its own boundary and at all later ones, so the steps down add up. Every row
    # has the last, which centres the function.
    steps = steps.at[..., -1].set(-(steps * basis.under[:, None]).sum(2))
    steps *= stats.n[0].astype(steps.dtype) ** -0.25
    words = take(planes.words[:, : -(-rows // WORD)], columns).swapaxes(1, 2)
    halves = lax.bitcast_convert_type(words, jnp.uint32).reshape(*words.shape[:2], -1, 1)
    under = (halves[:, :, : rows // 32] >> jnp.arange(32, dtype=jnp.uint32)) & 1
    operands = steps.astype(jnp.float32), under.reshape(*words.shape[:2], -1).astype(jnp.float32)
    found = jnp.einsum("cfb,cbn->fcn", *operands, precision=lax.Precision.HIGHEST)
    scores, cosines, waves = jnp.split(
        found[: SCORES + smooth.WAVES], [SCORES, SCORES + smooth.ORDERS]
    )
    unused: Any = dict.fromkeys(("normal", "functions", "waves", "term_variances", "term_skew"))
    stats = stats._replace(basis=basis._replace(**unused), tails=None)
    transposed = scores.transpose(2, 0, 1), cosines.transpose(2, 0, 1)
    return ByRow(scores, cosines, waves, transposed, stats)


@CompileHints(one_thread=True)
def glance(logfact: Array, batch: tuple[ByRow, ByRow]) -> Glanced:
    """All the columns of the first side against each of the second in turn."""
    (fx, fy), (x, y) = batch, (side.stats for side in batch)
    n, shape = x.n[0].astype(jnp.float32), (y.n.size, x.n.size)

    def products(left: Array, right: Array) -> Array:
        """``[functions, C, ...]`` from ``left[functions, C, rows]`` and ``right[rows, ...]``."""
        found = dot(left.reshape(-1, len(right)), right.reshape(len(right), -1))
        return found.reshape(*left.shape[:2], *right.shape[1:])

    def pairs(of_x: Array, of_y: Array) -> Array:
        return of_x.astype(jnp.float32) * of_y.astype(jnp.float32)[:, None]

    trends, textures = (
        products(*each).transpose(2, 0, 1, 3) for each in zip(fy[:2], fx.transposed, strict=True)
    )
    x_waves, y_waves = (
        jnp.vstack([products(each, other.transposed[0][:, RANK]) for each in side[1:3]])
        for side, other in (batch, batch[::-1])
    )
    waves = x_waves.swapaxes(1, 2), y_waves
    z = [*chain(*trends), *chain(*textures), *waves[0], 0, *waves[1]]  # as terms number them
    diagonal = [each[k, k] for each in (trends, textures) for k in range(len(each))]

    def evidence(term: smooth.Term) -> Array:
        total: Any = sum(z[k] ** 2 for k in term.squares)
        if term.along:
            total = jnp.maximum(sum(w * diagonal[k] for k, w in term.along.items()), 0) ** 2
        gain: Any = 0.0
        if term.scores:  # Bernstein's bound is under that of `tie_corrected`, and safe in float32
            a, b = term.scores
            whole = total / pairs(x.basis.variances[:, a], y.basis.variances[:, b])
            skew = pairs(x.basis.skew[:, a], y.basis.skew[:, b])
            gain = whole / (1 + jnp.sqrt(whole / n) * skew / 3) - total
        size = float(max(len(term.squares), 1))
        return smooth.term_evidence(total, gain, n, size, term.effect, term.fitted)

    masses = {k: float(mass) for k, mass in enumerate(mixture.smooth_masses()) if mass > -math.inf}
    terms = [evidence(smooth.term_table()[0][k]) + mass for k, mass in masses.items()]
    best = reduce(jnp.maximum, terms)
    whole = best + jnp.log(sum(jnp.exp(each - best) for each in terms))
    chance = _over_tile(partial(log_probability_bound, logfact=logfact), x, y)
    low = jnp.minimum(whole.ravel(), min(masses.values()) - chance)
    spread = pairs(x.basis.variances[:, RANK], y.basis.variances[:, RANK])
    features = _over_tile(lambda a, b: jnp.stack([a.features, b.features]), x, y)
    # A 2 x 2 table has an exact p-value, which does not follow its evidence.
    bounded, size = pairs(x.occupied > 2, y.occupied > 2).ravel() > 0, math.prod(shape)
    return Glanced(
        jnp.where(bounded, low - _ROUNDING * (jnp.abs(low) + 10), -jnp.inf),
        guess.ordered(whole, trends[NORMAL, NORMAL], textures, waves, n).ravel(),
        (trends[RANK, RANK] * lax.rsqrt(n * spread)).ravel(),
        jnp.full(size, x.n[0]),
        surface.NullInputs(features, chance, jnp.zeros(size), jnp.zeros((size, 4), jnp.int32)),
    )


def _over_tile(function: Callable[..., Array], x: MarginStats, y: MarginStats) -> Array:
    found = jax.vmap(jax.vmap(function, (0, None)), (None, 0))(x, y)
    return found.reshape(-1, *found.shape[2:])
