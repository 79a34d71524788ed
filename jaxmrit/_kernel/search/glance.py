"""A first look at a tile of short, ordered columns with no gaps, before anything is counted.

The smooth terms are sums over the rows of products of functions of the two ranks. On few rows,
one multiply of those functions is cheaper than the count tables. It gives a lower bound on the
evidence, since the corners and the search can only add to it.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmrit._kernel.arrays import dot, take, unfused
from jaxmrit._kernel.counting.tables import Planes
from jaxmrit._kernel.evidence import guess, mixture, smooth, surface
from jaxmrit._kernel.evidence.margins import MarginStats, from_rows, log_probability_bound
from jaxmrit._kernel.evidence.scores import NORMAL, RANK, SCORES, SQUARE
from jaxmrit._kernel.spec import WIDTH, WORD, CompileHints, DeviceProfile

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


_SETS = {
    "normal": slice(NORMAL, NORMAL + 1),
    "square": slice(SQUARE, SQUARE + 1),
    "rank": slice(RANK, RANK + 1),
    "polynomials": slice(RANK, SCORES),
    "cosines": slice(SCORES, SCORES + smooth.ORDERS),
    "waves": slice(SCORES, SCORES + smooth.WAVES),
}
"""The sets of functions that are multiplied, among the scores and then the cosines."""


class ByRow(NamedTuple):
    """The `_SETS` of some columns. They are centred, and divided by the fourth root of n, so that
    sums of their products are the `smooth.Covariances`."""

    sets: dict[str, Array]
    """``[C, functions, rows]`` each, or ``[rows, functions, C]`` for a multiply's right side."""
    stats: MarginStats


@CompileHints(one_thread=True)
def by_row(
    shared: tuple[Planes, Array], columns: Array, *, rows: int, right: bool, profile: DeviceProfile
) -> ByRow:
    """Prepare some ``columns``, none with more than ``rows`` rows, for one side of many tiles."""
    planes, logfact = shared
    stats = from_rows(take(planes.stats, columns), planes.words.shape[2], logfact, profile)
    basis = stats.basis
    steps = jnp.concatenate([basis.functions[:, :SCORES], basis.waves.swapaxes(1, 2)], 1)
    # A row has a one at its own boundary and at all later ones, so the steps down add up. Every row
    # has the last, which centres the function.
    steps = steps.at[..., -1].set(-(steps * basis.under[:, None]).sum(2).astype(steps.dtype))
    steps *= stats.n[0].astype(steps.dtype) ** -0.25
    words = take(planes.words[:, : -(-rows // WORD)], columns).swapaxes(1, 2)
    halves = lax.bitcast_convert_type(words, jnp.uint32).reshape(*words.shape[:2], -1, 1)
    under = (halves[:, :, : rows // 32] >> jnp.arange(32, dtype=jnp.uint32)) & 1
    operands = steps.astype(jnp.float32), under.reshape(*words.shape[:2], -1).astype(jnp.float32)
    found = jax.vmap(dot)(*operands)
    sets = {name: found[:, at].T if right else found[:, at] for name, at in _SETS.items()}
    unused: Any = dict.fromkeys(("normal", "functions", "waves", "term_variances", "term_skew"))
    return ByRow(sets, stats._replace(basis=basis._replace(**unused), tails=None))


@CompileHints(one_thread=True)
def glance(logfact: Array, batch: tuple[ByRow, ByRow], *, profile: DeviceProfile) -> Glanced:
    """All the columns of the first side, a right one, against each of the second in turn."""
    (fx, x), (fy, y) = batch
    n, shape = x.n[0].astype(jnp.float32), (y.n.size, x.n.size)

    def products(of_x: str, of_y: str) -> Array:
        """``[y columns, y functions, x functions, x columns]``, as the multiply lays them out."""
        left, right = fy[of_y], fx[of_x]
        found = dot(left.reshape(-1, len(right)), right.reshape(len(right), -1))
        return found.reshape(*left.shape[:2], *right.shape[1:])

    def pairs(of_x: Array, of_y: Array) -> Array:
        return of_x.astype(jnp.float32) * of_y.astype(jnp.float32)[:, None]

    normal, square = (products(name, name)[:, 0, 0] for name in ("normal", "square"))
    trends, textures = (products(name, name) for name in ("polynomials", "cosines"))
    waves = products("waves", "rank")[:, 0], products("rank", "waves")[:, :, 0]
    scores = {(NORMAL, NORMAL): normal, (SQUARE, SQUARE): square}
    scores |= {(RANK + a, RANK + b): trends[:, b, a] for a, b in np.ndindex(trends.shape[1:3])}
    z: list[Any] = [scores.get(each) for each in np.ndindex(SCORES, SCORES)]  # as terms number them
    z += [textures[:, b, a] for a, b in np.ndindex(textures.shape[1:3])]
    z += [each[:, k] if k < smooth.WAVES else None for each in waves for k in range(WIDTH)]
    diagonal = [scores[k, k] for k in range(SCORES)]
    diagonal += [textures[:, k, k] for k in range(smooth.ORDERS)]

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
    bound = partial(log_probability_bound, logfact=logfact)
    chance = unfused(lambda: _over_tile(bound, x, y), whole.ravel().astype(float), profile)
    low = jnp.minimum(whole, min(masses.values()) - chance.reshape(shape).astype(whole.dtype))
    spread = pairs(x.basis.variances[:, RANK], y.basis.variances[:, RANK])
    features = _over_tile(lambda a, b: jnp.stack([a.features, b.features]), x, y)
    # A 2 x 2 table has an exact p-value, which does not follow its evidence.
    bounded, size = pairs(x.occupied > 2, y.occupied > 2) > 0, math.prod(shape)
    return Glanced(
        jnp.where(bounded, low - _ROUNDING * (jnp.abs(low) + 10), -jnp.inf).ravel().astype(float),
        jax.vmap(partial(guess.ordered, n=n))(whole, normal, textures, waves).ravel(),
        (scores[RANK, RANK] * lax.rsqrt(n * spread)).ravel(),
        jnp.full(size, x.n[0]),
        surface.NullInputs(features, chance, jnp.zeros(size), jnp.zeros((size, 4), jnp.int32)),
    )


def _over_tile(function: Callable[..., Array], x: MarginStats, y: MarginStats) -> Array:
    found = jax.vmap(jax.vmap(function, (0, None)), (None, 0))(x, y)
    return found.reshape(-1, *found.shape[2:])
