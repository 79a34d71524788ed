"""Eq. 7 for several variables: a margin for each tested one, a slice for each cell of the rest."""

from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp, xlogy

from jaxmrit._base.methods import PAPER
from jaxmrit._kernel.arrays import count, positions, select, take, tally
from jaxmrit._kernel.counting.binning import bin_column
from jaxmrit._kernel.evidence.dirichlet import log_fair_margin, log_normaliser
from jaxmrit._kernel.search import methods
from jaxmrit._kernel.search.grid import initial_cuts, insert, survey
from jaxmrit._kernel.spec import Settings, Spec, most_intervals


class Layout(NamedTuple):
    """The static shape of a search: per variable, with the tested ones first."""

    bins: tuple[int, ...]
    unordered: tuple[bool, ...]
    tested: int
    steps: int

    @property
    def intervals(self) -> tuple[int, ...]:
        return most_intervals(self.bins, self.unordered, self.steps)

    @property
    def families(self) -> list[range]:
        """The groups of variables that a step can refine: the tested ones, and the conditions."""
        every = range(len(self.bins))
        return [family for family in (every[: self.tested], every[self.tested :]) if family]

    def options(self, family: range) -> tuple[int, ...]:
        return tuple(1 if self.unordered[v] else self.bins[v] for v in family)


class Outcome(NamedTuple):
    trace: Any
    """The log Bayes factor at each step, or -inf for a step that was not run."""
    below: list[Any]
    """For each variable, the number of rows under each boundary of the best grid."""
    information: Any
    """The mutual information of the tested variables given the slice, on that grid."""


def count_cells(intervals: list[Array], shape: tuple[int, ...], real: Array) -> Array:
    """The table of the rows ``real[N]``, whose interval on each axis is ``intervals[v][N]``."""
    cell = jnp.ravel_multi_index(tuple(intervals), shape, mode="clip")
    return jnp.zeros(prod(shape), jnp.int32).at[cell].add(real.astype(jnp.int32)).reshape(shape)


def _margins(table: Array, tested: int) -> list[Array]:
    axes = range(tested)
    return [table.sum([a for a in axes if a != axis], dtype=jnp.int32) for axis in axes]


def equal_count_bins(ranks: Array, bins: Array, *, most: int) -> Array:
    """The bin of each rank value, when ``ranks[N]`` is cut into at most ``bins`` even parts."""
    return count(
        positions(ranks.size)[:, None] > bin_column(tally(ranks), bins - 1, most).thresholds, 1
    )


def regular_grid(codes: Array, n: Array, logfact: Array, *, shape: tuple[int, ...]) -> Array:
    """The log Bayes factor of ``codes[P, V, N]`` on one grid, with fair margins."""

    def one(intervals: Array) -> Array:
        table = count_cells(list(intervals.astype(jnp.int32)), shape, positions(codes.shape[2]) < n)
        margins = _margins(table, len(shape))
        sizes = jnp.stack([count(margin > 0) for margin in margins])
        total = take(logfact, table).sum() + log_normaliser(logfact, sizes.prod(), n)
        for margin, size in zip(margins, sizes, strict=True):
            total -= log_fair_margin(logfact, margin, sizes.prod() // size)
        return total

    return lax.map(one, codes)


def _log_odds(table: Array, logfact: Array, settings: Settings) -> Array:
    """The posterior log odds of dependence, where Pr(independent) = prod over the occupied slices
    of 1 / (1 + prior odds * BF), and BF is Eq. 7."""
    tested = table.ndim - 1
    margins = _margins(table, tested)
    sizes = [count(margin.sum(1) > 0) for margin in margins]
    rows = margins[0].sum(0, dtype=jnp.int32)
    odds = take(logfact, table).sum(range(tested)) + settings.log_odds
    odds += log_normaliser(logfact, jnp.stack(sizes).prod(), rows)
    for margin, size in zip(margins, sizes, strict=True):
        odds -= take(logfact, margin).sum(0) + log_normaliser(logfact, size, rows)
    # Carried as log(-log Pr(independent)), which neither extreme of the odds can round away.
    each = jnp.where(odds < -30, odds, jnp.log(jax.nn.softplus(odds)))
    total = logsumexp(jnp.where(rows > 0, each, -jnp.inf))
    minus_log = jnp.exp(total)
    return jnp.where(total < -30, total, minus_log + jnp.log(-jnp.expm1(-minus_log)))


def _information(table: Array) -> Array:
    def total(counts: Array) -> Array:
        return xlogy(counts.astype(jnp.float64), counts).sum()

    margins = _margins(table, table.ndim - 1)
    joint = total(table) + (len(margins) - 1) * total(margins[0].sum(0))
    return jnp.maximum(joint - sum(map(total, margins)), 0) / table.sum()


def search_many(
    ranks: Array,
    values: Array,
    candidates: Array,
    limit: Array,
    logfact: Array,
    settings: Settings,
    *,
    layout: Layout,
) -> Outcome:
    """Figure 2 on the complete columns ``ranks[V, N]``, for at most ``limit`` steps."""
    binnings = list(map(bin_column, map(tally, ranks), candidates, layout.bins, values))
    bins = [count(r[:, None] > b.thresholds, 1) for r, b in zip(ranks, binnings, strict=True)]
    real = bins[0] < layout.bins[0]
    margins = [count(r[:, None] <= b.thresholds, 0) for r, b in zip(ranks, binnings, strict=True)]
    tie = methods.tie_width(margins[0][-1], logfact)

    def extended(cuts: list[Array], family: range, index: Array) -> list[Array]:
        indices = dict(zip(family, jnp.unravel_index(index, layout.options(family)), strict=True))
        free = {v: at.astype(jnp.int32) for v, at in indices.items() if not layout.unordered[v]}
        return [insert(each, free[v]) if v in free else each for v, each in enumerate(cuts)]

    def table(cuts: list[Array]) -> Array:
        intervals = [
            take(count(each < positions(size + 1)[:, None], 1), rows)
            for each, size, rows in zip(cuts, layout.bins, bins, strict=True)
        ]
        cells = count_cells(intervals, layout.intervals, real)
        return cells.reshape(*cells.shape[: layout.tested], -1)

    def score(cuts: list[Array]) -> Array:
        return _log_odds(table(cuts), logfact, settings)

    def refine(cuts: list[Array], family: range) -> tuple[Array, Array, list[Array]]:
        """Whether the family has candidates left, its average, and the grid that it would keep."""
        log_weights, any_left = jnp.zeros(()), jnp.bool_(False)
        for v in family:
            axis = survey(margins[v], cuts[v])
            weights = methods.remaining_weights(binnings[v].log_weights, axis)
            weights = jnp.zeros(1) if layout.unordered[v] else weights
            log_weights = log_weights[..., None] + weights
            any_left |= axis.left > 0
        odds = lax.map(lambda k: score(extended(cuts, family, k)), positions(log_weights.size))
        choice = methods.choose_paper(odds, log_weights.ravel(), tie)
        return any_left, choice.average, extended(cuts, family, choice.candidate)

    def step(state: tuple) -> tuple:
        done, _, cuts, best_cuts, trace = state
        moved, average, kept = refine(cuts, layout.families[0])
        moved |= done == 0
        for family in layout.families[1:]:
            any_left, rival, rival_cuts = refine(cuts, family)
            # The first step makes the 2 x 2 grid: a single cell says nothing about independence.
            wins = any_left & (done > 0) & (~moved | (rival > average + methods.TIE))
            average, kept = select(wins, (rival, rival_cuts), (average, kept))
            moved |= wins
        value = jnp.where(moved, average - settings.log_odds, -jnp.inf)
        best_cuts = select(value > trace.max() + methods.TIE, kept, best_cuts)
        trace = trace.at[done].set(value)
        spec = Spec(PAPER, max_steps=layout.steps)
        goes_on = methods.paper_goes_on(trace, done + 1, margins[0][-1], spec, settings)
        return done + 1, moved & goes_on & (done + 1 < limit), kept, best_cuts, trace

    start = list(map(initial_cuts, layout.bins, layout.intervals, layout.unordered))
    state = jnp.int32(0), jnp.bool_(True), start, start, jnp.full(layout.steps, -jnp.inf, float)
    *_, best_cuts, trace = lax.while_loop(lambda state: state[1], step, state)
    return Outcome(trace, list(map(take, margins, best_cuts)), _information(table(best_cuts)))
