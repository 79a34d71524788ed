"""The greedy loop of Figure 2, for a batch of pairs under one jit."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._kernel.arrays import map_live, positions, select, varying
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.search import dense, factored, methods
from jaxmrit._kernel.search.grid import initial_cuts, insert, survey
from jaxmrit._kernel.spec import Settings, Spec

_ENGINES = {"dense": dense.score, "factored": factored.score}


class State(NamedTuple):
    cuts: tuple[Array, Array]
    best_cuts: tuple[Array, Array]
    trace: Array
    """``[steps]``: the log Bayes factor at each step, or -inf for a step that was not run."""
    charge: Array
    """The log of the product of m_s / b_s so far: what the kept boundaries pay for their choice."""
    live: Array


def search(
    pairs: Pair,
    live: Array,
    direct: Array,
    logfact: Array,
    settings: Settings,
    spec: Spec,
    chunk: int,
) -> State:
    """Search every live pair, ``chunk`` at a time. ``direct`` is the evidence it has already.

    Pairs stop at different steps. Those still live are packed together before each step, so a
    pair costs only the steps it takes.
    """

    def step(carry: tuple[Array, State]) -> tuple[Array, State]:
        done, state = carry
        one = partial(_step, done=done, logfact=logfact, settings=settings, spec=spec)
        after = map_live(one, state.live, (state, pairs, direct), chunk)
        return done + 1, jax.vmap(select)(state.live, after, state)

    def start(live: Array) -> State:
        x, y = map(initial_cuts, spec.bins, spec.strips, spec.fixed)
        trace = jnp.full(spec.steps, -jnp.inf, jnp.float64)
        return State((x, y), (x, y), trace, jnp.float64(0), live)

    _, state = lax.while_loop(
        lambda carry: (carry[0] < spec.steps) & carry[1].live.any(),
        step,
        (jnp.int32(0), varying(jax.vmap(start)(live), live)),
    )
    return state


def _step(
    state: State,
    pair: Pair,
    direct: Array,
    done: Array,
    logfact: Array,
    settings: Settings,
    spec: Spec,
) -> State:
    n, first = pair.table[-1, -1], (done == 0) & (not any(spec.fixed))
    x, y = map(survey, (pair.table[:, -1], pair.table[-1]), state.cuts)
    score = partial(_ENGINES[spec.engine], pair, x, y, first=first, logfact=logfact)
    tie = methods.tie_width(n, logfact)

    def with_step(value: Array) -> Array:
        return jnp.where(positions(spec.steps) == done, value, state.trace)

    if spec.method.weighs_gaps:
        x_weights, y_weights = map(methods.remaining_weights, pair.log_weights, (x, y))
        log_odds = score((jnp.zeros(spec.bins[0]), jnp.zeros(spec.bins[1]))) + settings.log_odds
        choice = methods.choose_paper(log_odds, x_weights[:, None] + y_weights, tie)
        value = choice.average - settings.log_odds
        goes_on = methods.paper_goes_on(with_step(value), done + 1, n, spec, settings)
    else:
        x_term = methods.fair_margin(pair.table[:, -1], x, y.size, logfact)
        y_term = methods.fair_margin(pair.table[-1], y, x.size, logfact)
        candidates = jnp.maximum(x.left, 1) * jnp.maximum(y.left, 1)
        transposed = methods.is_transposed(pair.table) & spec.has_ladder
        choice = methods.choose_calibrated(score((x_term, y_term)), candidates, transposed, tie)
        value = choice.average + state.charge
        goes_on = methods.calibrated_goes_on(with_step(value), done + 1, n, direct, spec, settings)

    a, b = jnp.divmod(choice.place, spec.bins[1])
    cuts = insert(x.cuts, a), insert(y.cuts, b)
    best_cuts = select(value > state.trace.max() + methods.TIE, cuts, state.best_cuts)
    live = goes_on & ((x.left > 1) | (y.left > 1))
    charge = value - choice.kept
    return State(cuts, best_cuts, with_step(value), charge, live)
