"""The greedy loop of Figure 2, for a batch of pairs under one jit."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._kernel.arrays import count, increments, map_live, positions, select, take
from jaxmrit._kernel.counting.tables import Pair
from jaxmrit._kernel.evidence import ladder
from jaxmrit._kernel.search import dense, factored, methods
from jaxmrit._kernel.search.grid import Axis, initial_cuts, insert, mutual_information, survey
from jaxmrit._kernel.spec import Settings, Spec

_ENGINES = {"dense": dense.score, "factored": factored.score}


class Found(NamedTuple):
    """The outcome for each pair. Only the margins mean anything for a pair that is untestable."""

    log_bayes_factor: Array
    mutual_information: Array
    margins: tuple[Array, Array]
    """``[Bx]`` and ``[By]``: cumulative counts of the finest table."""
    testable: Array
    cuts: tuple[Array, Array]
    """The boundary positions of the grid that is reported."""
    trace: Array
    """``[steps]``: the log Bayes factor at each step, or -inf for a step that was not run."""


class _State(NamedTuple):
    cuts: tuple[Array, Array]
    best_cuts: tuple[Array, Array]
    trace: Array
    charge: Array
    """The log of the product of m_s / b_s so far: what the kept boundaries pay for their choice."""
    live: Array


def table_size(rows: int, spec: Spec) -> int:
    """How many log-factorials a search of ``rows`` rows can ask for."""
    return rows + max(spec.strips[0] * spec.strips[1], ladder.MOST_CELLS) + 1


def search(
    shared: tuple[Array, Settings], batch: tuple[Pair, Array], *, spec: Spec, chunk: int
) -> Found:
    """Search every live pair of ``batch``, scoring ``chunk`` pairs at a time.

    Pairs stop at different steps. Those still live are packed together before each step, so a
    pair costs only the steps it takes.
    """
    logfact, settings = shared
    pairs, live = batch
    margins = pairs.table[:, :, -1], pairs.table[:, -1, :]
    n = pairs.table[:, -1, -1]
    live &= n >= MIN_ROWS
    for margin in margins:
        live &= count(increments(margin, 1) > 0, 1) > 1

    transposed = jnp.zeros_like(live)
    fixed, fixed_total = None, jnp.full(live.size, -jnp.inf)
    if spec.has_ladder:
        evidence = partial(methods.fixed_evidence, logfact=logfact)
        fixed = map_live(evidence, live, (pairs.table,), chunk)
        transposed, fixed_total = fixed.transposed, fixed.total

    def step(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        done, state = carry
        x, y = (jax.vmap(survey)(*each) for each in zip(margins, state.cuts, strict=True))
        first = (done == 0) & (not any(spec.fixed))
        choose = partial(_choose, first=first, logfact=logfact, settings=settings, spec=spec)
        choice = map_live(choose, state.live, (pairs, x, y, transposed), chunk)
        advance = partial(_advance, done=done, settings=settings, spec=spec)
        return done + 1, jax.vmap(advance)(state, choice, x, y, n, fixed_total)

    _, state = lax.while_loop(
        lambda carry: (carry[0] < spec.steps) & carry[1].live.any(),
        step,
        (jnp.int32(0), jax.vmap(partial(_start, spec=spec))(live)),
    )
    log_bayes_factor, cuts = jax.vmap(partial(_conclude, spec=spec))(state, fixed)
    cells = max(spec.strips[0] * spec.strips[1], ladder.MOST_CELLS if spec.has_ladder else 0)
    information = map_live(
        partial(mutual_information, cells=cells), live, (pairs.table, *cuts), chunk
    )
    return Found(log_bayes_factor, information, margins, live, cuts, state.trace)


def _start(live: Array, spec: Spec) -> _State:
    x, y = map(initial_cuts, spec.bins, spec.strips, spec.fixed)
    return _State((x, y), (x, y), jnp.full(spec.steps, -jnp.inf), jnp.float64(0), live)


def _choose(
    pair: Pair,
    x: Axis,
    y: Axis,
    transposed: Array,
    first: Array,
    logfact: Array,
    settings: Settings,
    spec: Spec,
) -> methods.Choice:
    score = _ENGINES[spec.engine]
    # Scores closer than the rounding of their largest term are tied, on any engine or device.
    tie = jnp.maximum(methods.TIE, 1e-14 * take(logfact, pair.table[-1, -1]))
    if spec.method.weighs_gaps:
        scores = score(
            pair, x, y, (jnp.zeros(spec.bins[0]), jnp.zeros(spec.bins[1])), first, logfact
        )
        x_weights, y_weights = map(methods.remaining_weights, pair.log_weights, (x, y))
        choice = methods.choose_paper(
            scores + settings.log_odds, x_weights[:, None] + y_weights, tie
        )
        return choice._replace(average=choice.average - settings.log_odds)

    x_term = methods.fair_margin(pair.table[:, -1], x, y.size, logfact)
    y_term = methods.fair_margin(pair.table[-1], y, x.size, logfact)
    scores = score(pair, x, y, (x_term, y_term), first, logfact)
    candidates = jnp.maximum(x.left, 1) * jnp.maximum(y.left, 1)
    return methods.choose_calibrated(scores, candidates, transposed, tie)


def _advance(
    state: _State,
    choice: methods.Choice,
    x: Axis,
    y: Axis,
    n: Array,
    fixed: Array,
    done: Array,
    settings: Settings,
    spec: Spec,
) -> _State:
    a, b = jnp.divmod(choice.place, spec.bins[1])
    cuts = insert(x.cuts, a), insert(y.cuts, b)
    value = choice.average if spec.method.weighs_gaps else choice.average + state.charge
    trace = jnp.where(positions(spec.steps) == done, value, state.trace)
    if spec.method.weighs_gaps:
        goes_on = methods.paper_goes_on(trace, done + 1, n, spec, settings)
    else:
        goes_on = methods.calibrated_goes_on(trace, done + 1, n, fixed, spec, settings)
    best_cuts = select(value > state.trace.max() + methods.TIE, cuts, state.best_cuts)
    live = goes_on & ((x.left > 1) | (y.left > 1))
    return select(state.live, _State(cuts, best_cuts, trace, value - choice.kept, live), state)


def _conclude(
    state: _State, fixed: methods.Fixed | None, spec: Spec
) -> tuple[Array, tuple[Array, Array]]:
    if spec.method.weighs_gaps:
        return state.trace.max(), state.best_cuts
    greedy = methods.greedy_evidence(state.trace, spec)
    if fixed is None:
        return greedy, state.best_cuts
    width = max(*spec.strips, ladder.FINEST)
    x, y, x_rung, y_rung = (
        jnp.pad(cuts, (0, width - cuts.size), mode="edge")
        for cuts in (*state.best_cuts, fixed.x_cuts, fixed.y_cuts)
    )
    cuts = select(fixed.ladder > jnp.maximum(greedy, 0), (x_rung, y_rung), (x, y))
    return jnp.logaddexp(greedy, fixed.total), cuts
