"""Which pairs still matter to an answer, and a kernel that keeps only those of a tile.

A pair is either known exactly, or has only a lower bound on its evidence, the upper bound on its
p-value that follows from it, and a generous guess at the whole evidence.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmrit._base.constants import CHANCE_CORRELATION, DROPPED_BITS, SMALLEST
from jaxmrit._kernel.arrays import count, live_first, take_rows
from jaxmrit._kernel.spec import CompileHints

# Checked by benchmarks/bounded.py.
CODES = 2**14
"""The largest p-values, down to 2^-16, are counted on the device. Smaller ones are read back."""
SETTLED, FLOORED, DEPENDENT = range(CODES, CODES + 3)
"""Three more counts of the pairs that were dropped: those with only a bound; those of them whose
p-value is `SMALLEST` already; and those with evidence of dependence."""
_CODE_OF_ONE = 1023 << 52 - DROPPED_BITS
_NEARLY = 2.0**-12
"""Evidence within this share of a bar counts as reaching it, so that rounding decides nothing."""


class Bar(NamedTuple):
    """What a pair has to reach to matter. Each only gets harder to reach as a screen goes on."""

    certain: Any
    """A p-value up to this is a discovery, whatever the other pairs have."""
    top: Any
    """The least evidence of the best pairs."""
    found: Any
    """The same among the discoveries."""
    level: Any
    """The most that a discovery's p-value can be."""
    flat: Any
    """The least evidence of the best pairs that have no trend."""
    log_pairs: Any
    """log m, for the m that q-values multiply by."""

    def reach(self, xp: Any) -> Any:
        """Every log p-value up to this has to be exact, for the q-values of the best pairs."""
        return self.log_pairs - xp.minimum(self.top, -math.log(SMALLEST))


class Leads(NamedTuple):
    low: Any
    """The evidence, or a lower bound on it."""
    guess: Any
    """NaN if ``low`` is exact."""
    pvalue: Any
    """That of ``low``, or NaN in a screen with none."""
    flat: Any
    """Whether the rank correlation would be put down to chance."""

    @classmethod
    def of(cls, found: Any, guess: Any) -> "Leads":
        flat = found["trend"] ** 2 * (found["n"] - 1) < 1.01 * CHANCE_CORRELATION**2
        return cls(found["log_bayes_factor"], guess, found["pvalue"], flat)

    def are_certain(self, bar: Bar, xp: Any) -> Any:
        return xp.where(xp.isnan(self.pvalue), self.low > 0, self.pvalue <= bar.certain)

    def matter(self, bar: Bar, near: Any, xp: Any) -> Any:
        """Whether each may be in the answer, or has a bound that leaves the answer open.

        ``near`` is the least evidence of a neighbour of either of its columns. ``xp`` is NumPy on
        the host.
        """
        best = xp.fmax(self.low, self.guess)
        best = best + _NEARLY * (abs(best) + 1)
        hopeful = (best >= xp.minimum(bar.top, near)) | (self.flat & (best >= bar.flat))
        hopeful |= (best >= bar.found) & (self.pvalue <= bar.level)
        least = xp.minimum(xp.log(xp.maximum(self.pvalue, SMALLEST)) + self.low, 0) - best
        in_reach = (self.pvalue > SMALLEST) & (least <= bar.reach(xp))
        return hopeful | (~xp.isnan(self.guess) & (in_reach | ~self.are_certain(bar, xp)))


class Run(NamedTuple):
    """One side of a tile."""

    numbers: Any
    """``[C]``: the columns' numbers in the screen."""
    best: Any
    """``[C, k]``: the k highest evidences that each is known to have with other columns."""


class Totals(NamedTuple):
    """What is carried from tile to tile, with a first axis of one entry for each device."""

    counts: Any
    """``[1, CODES + 3]``: the dropped pairs by p-value, from 1 down, and the three other counts."""
    best: Any
    """``[1, k]``: the evidences of k pairs, which are among the highest known."""


class Sifted(NamedTuple):
    size: Any  # [1]
    kept: Any
    """``[P, 2 + F]``: both numbers, then the fields by name, for the ``size`` pairs that matter."""
    head: Any
    """The first rows of ``kept``, which is nearly always all that the host needs to read."""
    x: Run
    y: Run
    totals: Totals


@CompileHints(one_thread=True)
def sift(bar: Bar, batch: tuple[dict[str, Array], Array, Run, Run, Totals], *, head: int) -> Sifted:
    """Keep the live pairs that matter or could not be tested, and count the others.

    The pairs are all of the run ``x`` against each of ``y`` in turn.
    """
    found, live, x, y, totals = batch
    tested = live & found["testable"]
    leads = Leads.of({"pvalue": jnp.full(live.size, jnp.nan)} | found, found["guess"])
    lows = jnp.where(tested, leads.low, -jnp.inf).astype(jnp.float32).reshape(len(y.best), -1)
    x, y = x._replace(best=_best(x.best, lows.T)), y._replace(best=_best(y.best, lows))
    top = _best(totals.best, lows.max(1)[None])  # one from each tile row still gives a floor
    near = jnp.minimum(x.best[:, -1], y.best[:, -1:]).ravel()

    bits = lax.bitcast_convert_type(jnp.minimum(leads.pvalue, 1), jnp.int64)
    code = _CODE_OF_ONE - ((bits + (2**DROPPED_BITS - 1)) >> DROPPED_BITS)
    exact, given = jnp.isnan(leads.guess), ~jnp.isnan(leads.pvalue)
    matters = leads.matter(bar._replace(top=top[0, -1]), near, jnp)
    keep = live & (matters | ~tested | (exact & given & (code >= CODES)))

    dropped = live & ~keep
    others = ~exact, ~exact & (leads.pvalue <= SMALLEST), leads.low > 0
    index = jnp.where(dropped & exact & given, code, DEPENDENT + 1).astype(jnp.int32)
    counts = totals.counts[0].at[index].add(1, mode="drop")
    counts = counts.at[CODES:].add(jnp.stack([count(dropped & each) for each in others]))

    numbers = jnp.tile(x.numbers, len(y.numbers)), jnp.repeat(y.numbers, len(x.numbers))
    fields = take_rows([*numbers, *(found[name] for name in sorted(found))], live_first(keep)[0])
    kept = jnp.stack([each.astype(jnp.float64) for each in fields], 1)
    return Sifted(count(keep)[None], kept, kept[:head], x, y, Totals(counts[None], top))


def _best(best: Array, more: Array) -> Array:
    """The highest of each row of both, from the highest down."""
    return lax.top_k(jnp.hstack([best, more]), best.shape[1])[0]
