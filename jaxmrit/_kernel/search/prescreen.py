"""The evidence that needs no search, for a batch of tables, and which pairs are worth one."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._kernel import arrays
from jaxmrit._kernel.arrays import count, either, extent, increments, map_chunks, take
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence import bounds, effect, guess, mixture, smooth, surface
from jaxmrit._kernel.evidence.margins import (
    MarginStats,
    coarse_cuts,
    describe,
    from_rows,
    log_margins,
    log_probability_bound,
)
from jaxmrit._kernel.evidence.scores import NORMAL, RANK, SCORES
from jaxmrit._kernel.search import methods
from jaxmrit._kernel.search.grid import mutual_information
from jaxmrit._kernel.spec import CompileHints, Context, DeviceProfile, Spec

_IMPROBABLE = 100.0
"""In nats. A p-value is at least 2 P(table). Past this that floor, under 1e-43, is dropped."""


class Prescreened(NamedTuple):
    """What the prescreen finds for each pair. Only ``n`` means anything if not ``testable``."""

    n: Array
    testable: Array
    promising: Array
    """Whether the pair is to be searched."""
    guess: Array
    """NaN, unless a search was put off, as `Settings.enough` asks. Then a guess at its result."""
    evidence: Array
    information: Array
    """Mutual information on the grid of the two medians, which stands if there is no search."""
    strength: Array
    """From the correlation of the normal scores."""
    trend: Array
    entropy: Array
    """The smaller of the two margins' entropies."""
    varying: Array
    """The rows outside the fullest bin, on the axis that has fewer."""
    quantiles: Array  # [2, 32]
    null_inputs: Any
    """`surface.NullInputs`, or None for the paper's method."""


class _Read(NamedTuple):
    """The part of `Prescreened` that is read off a pair's table, and not off its margins."""

    promising: Array
    guess: Array
    evidence: Array
    information: Array
    strength: Array
    trend: Array
    log_probability: Any
    floor: Any
    overlap: Any


@CompileHints(per_pair=True)
def prescreen(
    shared: tuple[Any, ...],
    batch: tuple[Pair, Array, tuple[Array, Array] | None],
    *,
    spec: Spec,
    profile: DeviceProfile,
    chunk: int,
) -> Prescreened:
    """Screen the live pairs, ``chunk`` at a time.

    A tile of columns with no gaps brings their statistics. For a list of such pairs, those of all
    x and all y columns follow the settings in ``shared``. Any other pair's come from its table.
    """
    (pairs, live, stats), context = batch, Context(shared[0], shared[1], spec, profile)
    read, logfact = partial(_read, context=context), context.logfact
    if stats is None:

        def alone(pair: Pair) -> Prescreened:
            x, y = _own_stats(pair, context)
            return _completed(read(pair, x, y), x, y)

        found = map_chunks(arrays.batched(alone, profile), extent(live), (pairs,), chunk)
    elif columns := shared[2:]:

        def listed(pairs: Pair, *indices: Array) -> Prescreened:
            rows = zip(map(take, columns, indices), spec.bins, strict=True)
            x, y = (from_rows(*each, logfact, profile) for each in rows)
            return jax.vmap(_completed)(jax.vmap(read)(pairs, x, y), x, y)

        found = map_chunks(listed, extent(live), (pairs, *stats), chunk)
    else:
        x, y = (from_rows(*each, logfact, profile) for each in zip(stats, spec.bins, strict=True))
        tile_rows = jax.tree.map(
            lambda each: each.reshape(y.n.size, x.n.size, *each.shape[1:]), pairs
        )
        used, at_once = extent(live.reshape(y.n.size, -1).any(1)), max(chunk // x.n.size, 1)
        found = map_chunks(_over_tile_rows(read, x), used, (tile_rows, y), at_once)
        found = _over_tile_rows(_completed, x)(found, y)
        found = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), found)
    return found._replace(testable=found.testable & live)


def _over_tile_rows(function: Callable[..., Any], x: MarginStats) -> Callable[..., Any]:
    """``function(pair, x, y)`` for the rows of a tile, each of which has all of ``x`` and one y."""
    return jax.vmap(lambda pairs, y: jax.vmap(function, (0, 0, None))(pairs, x, y))


def _completed(read: _Read, x: MarginStats, y: MarginStats) -> Prescreened:
    *measures, log_probability, floor, overlap = read
    null_inputs = None
    if overlap is not None:
        features = jnp.stack([x.features, y.features])
        null_inputs = surface.NullInputs(features, log_probability, floor, overlap)
    testable = (y.n >= MIN_ROWS) & (x.occupied > 1) & (y.occupied > 1)
    smaller = jnp.minimum(x.entropy, y.entropy), jnp.minimum(x.varying, y.varying)
    quantiles = jnp.stack([x.quantiles, y.quantiles])
    return Prescreened._make([y.n, testable, *measures, *smaller, quantiles, null_inputs])


def _own_stats(pair: Pair, context: Context) -> tuple[MarginStats, MarginStats]:
    x, y = (jax.tree.map(lambda t, a=axis: t.take(-1, a), pair.widened()[:2]) for axis in (1, 0))

    def of(margin: Array, tails: Array | None, unordered: Any) -> MarginStats:
        return describe(margin, tails, context.logfact, unordered, context.profile)

    in_turn = context.spec.any_kinds and context.profile.branches
    return arrays.both(of, (*x, context.unordered[0]), (*y, context.unordered[1]), in_turn)


def _read(pair: Pair, x: MarginStats, y: MarginStats, context: Context) -> _Read:
    (_, settings, spec, profile), unordered = context, context.unordered
    table, n = pair.table, jnp.maximum(y.n, 1).astype(jnp.float64)
    category, ordered = (
        partial(each, pair, x, y, n, context) for each in (_of_category, _of_ordered)
    )
    found, floor, overlap = either(unordered[0], category, ordered, profile), None, None
    promising, later = jnp.bool_(True), jnp.float64(jnp.nan)
    if not spec.method.weighs_spacing:
        floor, overlap = _floor(pair, y.n, context), _overlap(table, x, y)
        split = mixture.sharpest_split(table, x, y, unordered)
        promising = methods.worth_searching(found.evidence, split, n, settings)
        put_off = promising & (found.evidence > settings.enough)
        promising, later = promising & ~put_off, jnp.where(put_off, found.guess, later)
    information = _median_information(table, x, y, unordered)
    evidence, _, strength, trend, chance = found
    return _Read(promising, later, evidence, information, strength, trend, chance, floor, overlap)


class _Unsearched(NamedTuple):
    """The part of `_Read` that depends on the kinds of the columns."""

    evidence: Array
    guess: Array
    strength: Array
    trend: Array
    log_probability: Any


def _of_category(
    pair: Pair, x: MarginStats, y: MarginStats, n: Array, context: Context
) -> _Unsearched:
    evidence, chance = jnp.float64(-jnp.inf), None
    if not context.spec.method.weighs_spacing:
        evidence = mixture.category_evidence(pair.widened().table, y, context)
        chance = _log_probability(pair.table, x, y, evidence, context)
    strength, trend = jnp.float64(0), jnp.float64(jnp.nan)
    return _Unsearched(evidence, guess.unordered(evidence), strength, trend, chance)


def _of_ordered(
    pair: Pair, x: MarginStats, y: MarginStats, n: Array, context: Context
) -> _Unsearched:
    (_, settings, spec, profile), corners = context, pair.widened().corners
    z = smooth.covariances(pair.table, x.basis, y.basis, n, profile)
    trend, normal = (smooth.correlation(z, k, x.basis, y.basis, n) for k in (RANK, NORMAL))
    strength, evidence = effect.monotone_strength(normal, n), jnp.float64(-jnp.inf)
    if spec.method.weighs_spacing:
        return _Unsearched(evidence, evidence, strength, trend, None)
    assert corners is not None
    terms = smooth.log_bayes_factors(z, x.basis, y.basis, n, profile)
    chance = _log_probability(pair.table, x, y, terms.max(), context)
    evidence = mixture.ordered_evidence(terms, corners, chance, x, y, context)

    def guessed() -> Array:
        normal, textures = z.functions[NORMAL, NORMAL], z.functions[SCORES:, SCORES:]
        return guess.ordered(evidence, normal, textures, z.waves, n)

    later = evidence
    if not spec.any_kinds:  # a small request puts off no search
        later = arrays.if_any(evidence > settings.enough, guessed, lambda: evidence, profile)
    return _Unsearched(evidence, later, strength, trend, chance)


def _log_probability(
    table: Array, x: MarginStats, y: MarginStats, evidence: Array, context: Context
) -> Array:
    """log P of this very table among those with its margins, or -inf if P is too small to matter.

    The ``evidence`` is capped at -log P, and the p-value is at least 2 P. A bound from the
    statistics alone often lets a CPU skip the look-ups for a whole chunk of pairs.
    """
    logfact, profile = context.logfact, context.profile
    margins = log_margins(x, y, logfact)
    matters = -log_probability_bound(x, y, logfact) < jnp.maximum(evidence, _IMPROBABLE)

    def exact() -> Array:
        counts = arrays.unfused(lambda: mixture.cell_counts(table), table, profile)
        return margins - arrays.column_sums(take(logfact, counts.astype(jnp.int32))).sum()

    return jnp.where(matters, arrays.if_any(matters, exact, lambda: margins, profile), -jnp.inf)


def _floor(pair: Pair, n: Array, context: Context) -> Array:
    """The least p-value allowed: `bounds.floor` for a category with a row in a rare cell, or 0."""
    (logfact, _, _, profile), unordered = context, context.unordered
    if unordered[0] is False:
        return jnp.float64(0)
    cells = mixture.cell_counts(pair.widened().table)
    rare = bounds.has_rare_cell(cells) & unordered[0]

    def floor() -> Array:
        return jnp.where(rare, bounds.floor(bounds.log_pvalue(cells, unordered, logfact)), 0)

    # The zero is made from n so that under shard_map both branches have one type.
    return arrays.if_any(rare, floor, lambda: 0 * n.astype(jnp.float64), profile)


def _overlap(table: Array, x: MarginStats, y: MarginStats) -> Array:
    """``[4]``: a 2 x 2 table's first cell, that cell's two margins, and n. Zeros if larger."""
    a, b = count(x.margin == 0), count(y.margin == 0)
    first = take(table.ravel(), jnp.minimum(a * table.shape[1] + b, table.size - 1))
    overlap = jnp.stack([first, x.margin[a], y.margin[b], y.n])
    return overlap * (jnp.maximum(x.occupied, y.occupied) == 2)


def _median_information(table: Array, x: MarginStats, y: MarginStats, unordered: Any) -> Array:
    """The mutual information with each ordered axis cut at its median. Categories are not cut."""
    for axis, (stats, is_category) in enumerate(zip((x, y), unordered, strict=True)):
        if is_category is not True:
            table = jnp.take(table, coarse_cuts(stats, 2, is_category), axis, mode="clip")
    margins = jnp.concatenate([increments(table[:, -1]), increments(table[-1])])
    return mutual_information(mixture.cell_counts(table), margins, y.n)
