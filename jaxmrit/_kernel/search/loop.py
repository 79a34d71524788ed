"""The greedy loop of Figure 2, for a batch of pairs under one jit."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import (
    batched,
    count,
    live_first,
    positions,
    select,
    take_rows,
    unfused,
    varying,
)
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.search import dense, factored, methods
from jaxmrit._kernel.search.grid import Axis, initial_cuts, insert, log_margin, padded, survey
from jaxmrit._kernel.spec import Context, Spec

_ENGINES = {"dense": dense.score, "factored": factored.score}


class Searched(NamedTuple):
    """What the search of one pair has found so far."""

    best_cuts: Array  # [2, W]
    trace: Array
    """``[steps]``: the log Bayes factor at each step, or -inf for a step that was not run."""


class _State(NamedTuple):
    found: Searched
    cuts: Array
    done: Array
    """How many steps have been taken."""
    charge: Array
    """The penalty for choosing boundaries: the sum of log(mean BF / kept BF) over the steps."""


def search(pairs: Pair, live: Array, so_far: Array, context: Context, slots: int) -> Searched:
    """Search every live pair, ``slots`` at a time. ``so_far`` is the evidence that it has already.

    Each turn takes one step in every slot. A pair that stops hands its slot to the next in the
    queue, so a pair costs only the steps that it takes.
    """
    nobody, queue = live.size, jnp.append(live_first(live)[0], jnp.int32(live.size))
    step, start = batched(partial(_step, context=context), context.profile), _start(context)

    def repeated(tree: Any, times: int) -> Any:
        return jax.tree.map(lambda each: jnp.broadcast_to(each, (times, *each.shape)), tree)

    def turn(carry: tuple) -> tuple:
        holders, admitted, states, found = carry
        states, goes_on = step(states, *take_rows((pairs, so_far), holders))
        found = jax.tree.map(lambda a, b: a.at[holders].set(b, mode="drop"), found, states.found)
        free = ~goes_on | (holders == nobody)
        next_in = take_rows(queue, admitted + jnp.cumsum(free, dtype=jnp.int32) - 1)
        states = jax.vmap(select, (0, None, 0))(free, start, states)
        return jnp.where(free, next_in, holders), admitted + count(free), states, found

    rest = jnp.int32(slots), repeated(start, slots), repeated(start.found, live.size)
    first = queue[:slots], *varying(rest, live)
    return lax.while_loop(lambda carry: (carry[0] < nobody).any(), turn, first)[-1]


def _start(context: Context) -> _State:
    spec, intervals = context.spec, max(context.spec.intervals)
    cuts = jnp.stack(
        [initial_cuts(b, intervals, f) for b, f in zip(spec.bins, context.unordered, strict=True)]
    )
    trace = jnp.full(spec.steps, -jnp.inf, jnp.float64)
    return _State(Searched(cuts, trace), cuts, jnp.int32(0), jnp.float64(0))


def _step(state: _State, pair: Pair, so_far: Array, context: Context) -> tuple[_State, Array]:
    """One more boundary on each axis, and whether the search goes on."""
    logfact, settings, spec, profile = context
    # The two axes are stacked, so that their code is compiled once.
    both = [padded(each, max(spec.bins)) for each in (pair.table[:, -1], pair.table[-1])]
    margins = jnp.stack(both).astype(jnp.int32)
    n, done, axes = margins[0, -1], state.done + 1, jax.vmap(survey)(margins, state.cuts)
    own_terms = unfused(lambda: _own_terms(axes, n, logfact, spec), margins.astype(float), profile)
    x, y = (_unstacked(axes, axis, spec) for axis in (0, 1))
    terms = own_terms[0, : spec.bins[0]], own_terms[1, : spec.bins[1]]
    scores = _ENGINES[spec.engine](pair, x, y, terms, logfact, profile)
    tie = methods.tie_width(n, logfact)

    def with_step(value: Array) -> Array:
        return jnp.where(positions(spec.steps) == state.done, value, state.found.trace)

    if spec.method.weighs_spacing:
        x_weights, y_weights = map(methods.remaining_weights, pair.log_weights, (x, y))
        choice = methods.choose_paper(
            scores + settings.log_odds, x_weights[:, None] + y_weights, tie
        )
        value = choice.average - settings.log_odds
        goes_on = methods.paper_goes_on(with_step(value), done, n, spec, settings)
    else:
        transposed = methods.is_transposed(pair.table) & context.has_ladder
        choice = methods.choose_calibrated(
            scores, jnp.maximum(axes.left, 1).prod(), transposed, tie
        )
        value = choice.average + state.charge
        goes_on = methods.calibrated_goes_on(with_step(value), done, n, so_far, context)

    cuts = jax.vmap(insert)(state.cuts, jnp.stack(jnp.divmod(choice.candidate, spec.bins[1])))
    best_cuts = select(value > state.found.trace.max() + methods.TIE, cuts, state.found.best_cuts)
    goes_on &= (axes.left.max() > 1) & (done < spec.steps)
    return _State(Searched(best_cuts, with_step(value)), cuts, done, value - choice.kept), goes_on


def _own_terms(axes: Axis, n: Array, logfact: Array, spec: Spec) -> Array:
    """``[2, B]``: minus the log of each axis's factor of Eq. 6, once each boundary is added to it.

    The calibrated method takes the margins of `dirichlet.log_fair_margin`, and gives -inf to a
    position that is no candidate.
    """
    margin = jax.vmap(partial(log_margin, n=n, logfact=logfact))
    flat = margin(axes, jnp.ones(2, jnp.int32))
    if spec.method.weighs_spacing:
        return -flat
    return jnp.where(axes.open, -jnp.maximum(flat, margin(axes, axes.size[::-1])), -jnp.inf)


def _unstacked(axes: Axis, axis: int, spec: Spec) -> Axis:
    """One of the two axes, without the padding that let them be stacked."""
    cuts, sizes, *by_position, left, size = (each[axis] for each in axes)
    most, bins = spec.intervals[axis], spec.bins[axis]
    return Axis._make([cuts[:most], sizes[:most], *(a[:bins] for a in by_position), left, size])
