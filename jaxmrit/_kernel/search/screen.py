"""The evidence that needs no search, for a batch of tables, and which pairs are worth one."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._kernel.arrays import (
    anywhere,
    both,
    column_sums,
    count,
    extent,
    increments,
    map_chunks,
    take,
    unfused,
)
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence import bounds, effect, mixture, smooth, surface
from jaxmrit._kernel.evidence.scores import NORMAL, RANK
from jaxmrit._kernel.evidence.traits import Traits, at_quantiles, describe, from_rows
from jaxmrit._kernel.search import methods
from jaxmrit._kernel.search.grid import mutual_information
from jaxmrit._kernel.spec import CompileHints, Operands, Settings, Spec

_IMPROBABLE = 100.0
"""In nats. A p-value is at least 2 P(table). Past this that floor, under 1e-43, is dropped."""


class Screened(NamedTuple):
    """For each pair. Only ``n`` means anything where ``testable`` is false."""

    n: Array
    testable: Array
    promising: Array
    """Whether the pair is worth a search."""
    evidence: Array
    information: Array
    """On the grid of the two medians, which stands if there is no search."""
    strength: Array
    """From the correlation of the normal scores."""
    trend: Array
    entropy: Array
    """The smaller of the two margins'."""
    varying: Array
    """Likewise: see `Traits`."""
    quantiles: Array
    """``[2, 32]``"""
    profile: Any
    """`surface.Profile`, or None for the paper's method."""


class _Read(NamedTuple):
    """The part of `Screened` that is read off a pair's table. The rest follows from its traits."""

    promising: Array
    evidence: Array
    information: Array
    strength: Array
    trend: Array
    log_probability: Any
    floor: Any
    overlap: Any


@CompileHints(per_pair=True)
def screen(
    shared: tuple[Array, Settings],
    batch: tuple[Pair, Array, tuple[Array, Array] | None],
    *,
    spec: Spec,
    operands: Operands,
    chunk: int,
) -> Screened:
    """Screen the live pairs, ``chunk`` at a time.

    A tile of columns with no gaps brings their traits. Any other pair gets its own from its table.
    """
    logfact, settings = shared
    pairs, live, traits = batch
    read = partial(_read, logfact=logfact, settings=settings, spec=spec, operands=operands)
    if traits is None:

        def alone(pair: Pair) -> Screened:
            x, y = _own_traits(pair, logfact, spec, operands)
            return _completed(read(pair, x, y), x, y)

        found = map_chunks(jax.vmap(alone), extent(live), (pairs,), chunk)
    else:
        x, y = (from_rows(*each, logfact, operands) for each in zip(traits, spec.bins, strict=True))
        strips = jax.tree.map(lambda each: each.reshape(y.n.size, x.n.size, *each.shape[1:]), pairs)
        used, at_once = extent(live.reshape(y.n.size, -1).any(1)), max(chunk // x.n.size, 1)
        found = map_chunks(_over_strips(read, x), used, (strips, y), at_once)
        found = _over_strips(_completed, x)(found, y)
        found = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), found)
    screened: Screened = found._replace(testable=found.testable & live)
    return screened


def _over_strips(function: Callable[[Any, Traits, Traits], Any], x: Traits) -> Callable[..., Any]:
    """``function(pair, x, y)`` for strips of a tile, each of which has all of ``x`` and one y."""
    return jax.vmap(lambda pairs, y: jax.vmap(function, (0, 0, None))(pairs, x, y))


def _completed(read: _Read, x: Traits, y: Traits) -> Screened:
    *measures, log_probability, floor, overlap = read
    profile = None
    if overlap is not None:
        features = jnp.stack([x.features, y.features])
        profile = surface.Profile(features, log_probability, floor, overlap)
    testable = (y.n >= MIN_ROWS) & (x.occupied > 1) & (y.occupied > 1)
    smaller = jnp.minimum(x.entropy, y.entropy), jnp.minimum(x.varying, y.varying)
    quantiles = jnp.stack([x.quantiles, y.quantiles])
    return Screened._make([y.n, testable, *measures, *smaller, quantiles, profile])


def _own_traits(pair: Pair, logfact: Array, spec: Spec, operands: Operands) -> tuple[Traits, ...]:
    x, y = (jax.tree.map(lambda t, a=axis: t.take(-1, a), pair.widened()[:2]) for axis in (1, 0))
    of = partial(describe, logfact=logfact, operands=operands)
    if spec.fixed[0] != spec.fixed[1]:
        return of(*x, fixed=spec.fixed[0]), of(*y, fixed=spec.fixed[1])
    return both(partial(of, fixed=spec.fixed[0]), x, y)


def _read(
    pair: Pair,
    x: Traits,
    y: Traits,
    logfact: Array,
    settings: Settings,
    spec: Spec,
    operands: Operands,
) -> _Read:
    table, n = pair.table, jnp.maximum(y.n, 1).astype(jnp.float64)
    strength, trend = jnp.float64(0), jnp.float64(jnp.nan)
    if not any(spec.fixed):
        z = smooth.covariances(mixture.cell_counts(table), x.basis, y.basis, n, operands)
        trend, normal = (smooth.correlation(z, k, x.basis, y.basis, n) for k in (RANK, NORMAL))
        strength = effect.monotone_strength(normal, n)

    evidence, promising = jnp.float64(-jnp.inf), jnp.bool_(True)
    chance = floor = overlap = None
    if not spec.method.weighs_gaps:
        corners = pair.widened().corners
        assert corners is not None
        if spec.has_ladder:
            terms = smooth.log_bayes_factors(z, x.basis, y.basis, n, operands)
            chance = _log_probability(table, x, y, terms.max(), logfact, operands)
            evidence = mixture.ordered_evidence(terms, corners, chance, x, y, logfact)
        else:
            evidence = mixture.category_evidence(pair.widened().table, y, logfact, spec)
            chance = _log_probability(table, x, y, evidence, logfact, operands)
        floor, overlap = _floor(pair, y.n, logfact, spec, operands), _overlap(table, x, y)
        split = mixture.sharpest_split(table, x, y, spec.fixed)
        promising = methods.worth_searching(evidence, split, n, settings)
    information = _median_information(table, x, y, spec)
    return _Read(promising, evidence, information, strength, trend, chance, floor, overlap)


def _log_probability(
    table: Array,
    x: Traits,
    y: Traits,
    evidence: Array,
    logfact: Array,
    operands: Operands,
) -> Array:
    """Of this very table, among those with its margins, or -inf if it is too small to matter.

    The ``evidence`` is capped at -log P, and the p-value is at least 2 P. Here log P = margins -
    sum(log(cell!)), and that sum is smallest when the cells are even. So -log P >= even - margins,
    from the traits alone, and a CPU can often skip the look-ups for a whole chunk of pairs.
    """
    margins = x.log_factorials + y.log_factorials - take(logfact, y.n)
    cells = jnp.maximum(x.occupied * y.occupied, 1)
    rows, fuller = jnp.divmod(y.n, cells)
    even = (cells - fuller) * take(logfact, rows) + fuller * take(logfact, rows + 1)
    matters = even - margins < jnp.maximum(evidence, _IMPROBABLE)

    def exact() -> Array:
        counts = unfused(lambda: mixture.cell_counts(table), table, operands)
        return margins - column_sums(take(logfact, counts.astype(jnp.int32))).sum()

    if not operands.branches:
        return jnp.where(matters, exact(), -jnp.inf)
    found = lax.cond(anywhere(matters), exact, lambda: margins)
    return jnp.where(matters, found, -jnp.inf)


def _floor(pair: Pair, n: Array, logfact: Array, spec: Spec, operands: Operands) -> Array:
    """See `surface.Profile`."""
    if not any(spec.fixed):
        return jnp.float64(0)
    cells = mixture.cell_counts(pair.widened().table)
    outside = bounds.has_rare_cell(cells)

    def floor() -> Array:
        return jnp.where(outside, bounds.floor(bounds.log_pvalue(cells, spec.fixed, logfact)), 0)

    if not operands.branches:
        return floor()
    found: Array = lax.cond(anywhere(outside), floor, lambda: 0 * n.astype(jnp.float64))
    return found


def _overlap(table: Array, x: Traits, y: Traits) -> Array:
    """See `surface.Profile`."""
    a, b = count(x.margin == 0), count(y.margin == 0)
    first = take(table.ravel(), jnp.minimum(a * table.shape[1] + b, table.size - 1))
    overlap = jnp.stack([first, x.margin[a], y.margin[b], y.n])
    return overlap * (jnp.maximum(x.occupied, y.occupied) == 2)


def _median_information(table: Array, x: Traits, y: Traits, spec: Spec) -> Array:
    """A category keeps its levels."""
    for axis, (traits, fixed) in enumerate(zip((x, y), spec.fixed, strict=True)):
        if not fixed:
            table = jnp.take(table, at_quantiles(traits, 2), axis, mode="clip")
    margins = jnp.concatenate([increments(table[:, -1]), increments(table[-1])])
    return mutual_information(mixture.cell_counts(table), margins, y.n)
