"""The whole test of a batch of tables: direct evidence, the search, and the size of the effect."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._kernel.arrays import count, extent, increments, map_chunks, map_live, select, take
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence import effect, ladder, mixture, surface
from jaxmrit._kernel.evidence.scores import NORMAL, RANK, axis_scores
from jaxmrit._kernel.search import loop, methods
from jaxmrit._kernel.search.grid import initial_cuts, mutual_information
from jaxmrit._kernel.spec import Operands, Settings, Spec


class Found(NamedTuple):
    """The outcome for each pair. Only ``n`` means anything for a pair that is untestable."""

    log_bayes_factor: Any
    mutual_information: Any
    strength: Any
    trend: Any
    n: Any
    testable: Any
    profile: Any
    """What a p-value needs to know of the table; see `surface.Profile`."""
    margins: Any
    """For each axis, the cumulative counts at its boundaries and at its tail boundaries."""
    cuts: Any
    """The boundary positions of the grid that is reported."""
    trace: Any
    """``[steps]``: the log Bayes factor at each step, or -inf for a step that was not run.
    A pair that was not searched has its whole evidence as the only step."""


class _Direct(NamedTuple):
    evidence: Array
    search: Array
    """Whether the pair is worth a search."""
    correlations: Array
    profile: Any = None
    unsearched: Any = None


def table_size(rows: int, spec: Spec) -> int:
    """How many log-factorials a test of ``rows`` rows can ask for."""
    return rows + max(spec.strips[0] * spec.strips[1], ladder.MOST_CELLS) + 1


def evaluate(
    shared: tuple[Array, Settings],
    batch: tuple[Pair, Array],
    *,
    spec: Spec,
    operands: Operands,
    chunk: int,
) -> Found:
    """Test every live pair of ``batch``, ``chunk`` pairs at a time."""
    logfact, settings = shared
    pairs, live = batch
    margins = [jax.tree.map(lambda t, a=a: t.take(-1, a), pairs[:2]) for a in (2, 1)]
    n = pairs.table[:, -1, -1]
    live &= n >= MIN_ROWS
    for margin, _ in margins:
        live &= count(increments(margin, 1) > 0, 1) > 1

    begin = partial(_direct, logfact=logfact, settings=settings, spec=spec, real=operands.real)
    direct = map_chunks(begin, extent(live), (Pair(pairs.table, pairs.corners),), chunk)
    deep, chunk = live & direct.search, max(chunk // 2, 1)  # later steps leave chunks half empty
    state = loop.search(
        pairs._replace(corners=None), deep, direct.evidence, logfact, settings, spec, chunk
    )
    arguments = pairs.table, state, direct.evidence
    found = map_live(partial(_conclude, logfact=logfact, spec=spec), deep, arguments, chunk)
    if direct.unsearched is not None:
        found = jax.vmap(select)(deep, found, direct.unsearched)
    evidence, information, strength, cuts = found
    trace = state.trace.at[:, 0].set(jnp.where(deep, state.trace[:, 0], evidence))

    trend = jnp.full(n.size, jnp.nan)
    if not any(spec.fixed):
        trend, correlation = direct.correlations[:, RANK], direct.correlations[:, NORMAL]
        strength = jnp.maximum(strength, effect.monotone_strength(correlation, n))
    return Found(
        evidence, information, strength, trend, n, live, direct.profile, margins, cuts, trace
    )


def _direct(pair: Pair, logfact: Array, settings: Settings, spec: Spec, real: str) -> _Direct:
    table, n = pair.table, pair.table[-1, -1]
    x, y = axis_scores(table[:, -1], real), axis_scores(table[-1], real)
    correlations = effect.correlations(mixture.cell_counts(table).astype(real), x, y, n)
    if spec.method.weighs_gaps:
        return _Direct(jnp.float64(-jnp.inf), jnp.bool_(True), correlations)
    evidence = mixture.direct_evidence(pair, x, y, logfact, spec)
    worth = methods.worth_searching(
        evidence, mixture.sharpest_split(table, spec.fixed), n, settings
    )
    profile = surface.profile(pair, x, y, logfact, spec)
    return _Direct(evidence, worth, correlations, profile, _unsearched(table, evidence, spec))


def _unsearched(table: Array, direct: Array, spec: Spec) -> tuple[Array, Array, Array, Any]:
    """As `_conclude`, for a pair that is cut at its medians and has no strength there."""
    x, y = (
        initial_cuts(margin.size, 0, fixed) if fixed else ladder.quantile_cuts(margin, 2)
        for margin, fixed in zip((table[:, -1], table[-1]), spec.fixed, strict=True)
    )
    information = mutual_information(table, x, y, cells=x.size * y.size)
    return direct, information, jnp.float64(0), (_widened(x, spec), _widened(y, spec))


def _widened(cuts: Array, spec: Spec) -> Array:
    spare = max(*spec.strips, ladder.FINEST) - cuts.shape[-1]
    return jnp.concatenate([cuts, jnp.repeat(cuts[..., -1:], spare, -1)], -1)


def _conclude(
    table: Array, state: loop.State, direct: Array, logfact: Array, spec: Spec
) -> tuple[Array, Array, Array, Any]:
    """The evidence, information, strength and grid of a pair that was searched."""
    weighted = spec.method.weighs_gaps
    searched = state.trace.max() if weighted else methods.greedy_evidence(state.trace, spec)
    evidence, cells = jnp.logaddexp(searched, direct), spec.strips[0] * spec.strips[1]
    cuts = tuple(_widened(each, spec) for each in state.best_cuts)
    if spec.has_ladder:
        quantiles = ladder.quantile_table(table)
        rungs = ladder.log_bayes_factors(quantiles, logfact)
        regular = logsumexp(rungs) + np.log(mixture.PRIOR_MASS["ladder"] / rungs.size)
        best = ladder.rung_cuts(
            ladder.best_rung(rungs, methods.is_transposed(table)), *quantiles[1:]
        )
        cuts = select(
            regular > jnp.maximum(searched, 0), tuple(_widened(b, spec) for b in best), cuts
        )
        evidence, cells = jnp.logaddexp(evidence, regular), max(cells, ladder.MOST_CELLS)
    information = mutual_information(table, cuts[0], cuts[1], cells)
    ends = jnp.stack([take(table[:, -1], cuts[0]), take(table[-1], cuts[1])])
    shape = count(increments(ends, 1) > 0, 1)
    strength = effect.grid_strength(table, information, shape, spec.fixed, evidence)
    return evidence, information, strength, cuts
