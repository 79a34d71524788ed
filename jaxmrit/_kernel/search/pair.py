"""The test after the prescreen: the search, the ladder of equal-count grids and the strength."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmrit._kernel.arrays import (
    batched,
    count,
    either,
    increments,
    log_sum_exp,
    map_live,
    select,
    take,
)
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence import effect, ladder, mixture
from jaxmrit._kernel.search import loop, methods
from jaxmrit._kernel.search.grid import grid_cells, initial_cuts, mutual_information, padded
from jaxmrit._kernel.search.loop import Searched
from jaxmrit._kernel.search.prescreen import Prescreened
from jaxmrit._kernel.spec import Chunks, CompileHints, Context, DeviceProfile, Settings, Spec

_NO_LADDER = np.float64(-1e30)
"""The log Bayes factor of every rung, for a category. It is finite, as `log_sum_exp` needs."""


class Found(NamedTuple):
    """The outcome for each pair. It means nothing for a pair that is untestable."""

    log_bayes_factor: Any
    mutual_information: Any
    strength: Any
    grid: Any
    """The rows under each boundary of the grid that is reported, for each axis, or None."""
    trace: Any
    """``[steps]``: the log Bayes factor at each step, or -inf for a step that was not run, or None.
    A pair that was not searched has its whole evidence as the only step."""


def table_size(rows: int, spec: Spec) -> int:
    """How many log-factorials a test of ``rows`` rows can ask for."""
    return rows + max(spec.intervals[0] * spec.intervals[1], ladder.MOST_CELLS) + 1


@CompileHints(per_pair=True)
def refine(
    shared: tuple[Array, Settings],
    batch: tuple[Pair, Prescreened],
    *,
    spec: Spec,
    profile: DeviceProfile,
    chunks: Chunks,
    detail: bool,
) -> Found:
    """Search the promising pairs. The others keep what the prescreen found.

    Only ``detail`` gives the grid and the trace.
    """
    (pairs, prescreened), context = batch, Context(*shared, spec, profile)
    live, so_far = prescreened.testable & prescreened.promising, prescreened.evidence
    slots = 1 if spec.engine == "dense" else chunks.slots
    searched = loop.search(pairs, live, so_far, context, slots)
    arguments = pairs.table, searched, so_far, prescreened.quantiles, prescreened.entropy
    found = map_live(partial(_conclude, context=context), live, arguments, chunks.slots)

    unsearched = so_far, prescreened.information, 0.0
    evidence, information, strength = select(live, found[:3], unsearched)
    grid = trace = None
    if detail:
        medians = jax.vmap(partial(_median_cuts, context=context))(prescreened.quantiles)
        grid = jax.vmap(_rows_under)(pairs.table, jax.vmap(select)(live, found[3], medians))
        trace = searched.trace.at[:, 0].set(jnp.where(live, searched.trace[:, 0], so_far))
    strength = jnp.maximum(strength, prescreened.strength)
    if not spec.method.weighs_spacing:
        strength *= effect.support(prescreened.varying)
    return Found(evidence, information, strength, grid, trace)


def _rows_under(table: Array, cuts: Array) -> Array:
    return jnp.stack([take(table[:, -1], cuts[0]), take(table[-1], cuts[1])])


def _width(spec: Spec) -> int:
    """The most cuts that a reported grid can have on an axis."""
    return max(*spec.intervals, ladder.FINEST)


def _median_cuts(quantiles: Array, context: Context) -> Array:
    spec = context.spec
    medians = padded(quantiles[:, ladder.FINEST // 2 - 1 :: ladder.FINEST // 2], _width(spec))
    levels = jnp.stack([initial_cuts(bins, _width(spec), unordered=True) for bins in spec.bins])
    return jnp.where(jnp.array(context.unordered)[:, None], levels, medians)


def _conclude(
    tables: Array,
    searched: Searched,
    so_far: Array,
    quantiles: Array,
    entropy: Array,
    context: Context,
) -> tuple[Array, ...]:
    """The evidence, information, strength and grid of pairs that were searched."""
    (logfact, _, _, profile), tables, rungs = context, tables.astype(jnp.int32), None
    if context.has_ladder is not False:
        climbed = partial(ladder.log_bayes_factors, tables, quantiles, logfact, profile)
        none = partial(jnp.full, (len(tables), len(ladder.RUNGS)), _NO_LADDER)
        rungs = either(context.has_ladder, climbed, none, profile)
    evidence, cuts = batched(partial(_best_grid, context=context), profile)(
        tables, searched, rungs, quantiles
    )
    evidence = jnp.logaddexp(evidence, so_far)
    information, strength = batched(partial(_measure, context=context), profile)(
        tables, cuts, entropy, evidence
    )
    return evidence, information, strength, cuts


def _best_grid(
    table: Array, searched: Searched, rungs: Array | None, quantiles: Array, context: Context
) -> tuple[Array, Array]:
    """The evidence of the search and the ladder, and the grid of the one that has more."""
    _, _, spec, profile = context
    weighted, cuts = spec.method.weighs_spacing, padded(searched.best_cuts, _width(spec))
    evidence = (
        searched.trace.max() if weighted else methods.greedy_evidence(searched.trace, context)
    )
    if rungs is None:
        return evidence, cuts
    regular = log_sum_exp(rungs, profile) + np.log(mixture.PRIOR_MASS["ladder"] / rungs.size)
    rung = padded(ladder.best_cuts(rungs, quantiles, methods.is_transposed(table)), _width(spec))
    return jnp.logaddexp(evidence, regular), select(regular > jnp.maximum(evidence, 0), rung, cuts)


def _measure(
    table: Array, cuts: Array, entropy: Array, evidence: Array, context: Context
) -> tuple[Array, Array]:
    """The mutual information on a grid, and the strength that it stands for."""
    spec = context.spec
    n, most = table[-1, -1], max(spec.intervals[0] * spec.intervals[1], ladder.MOST_CELLS)
    intervals = increments(_rows_under(table, cuts), 1)
    information = mutual_information(grid_cells(table, cuts, most), intervals, n)
    shape = count(intervals > 0, 1)
    if not spec.method.weighs_spacing:
        evidence = effect.beyond_usual(evidence, n)
    strength = effect.grid_strength(information, shape, entropy, evidence, n, context.unordered)
    return information, strength
