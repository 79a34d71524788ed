"""A p-value that holds for any margins, for the tables that a simulation cannot speak for.

A fitted or simulated null has hardly seen a row in a cell whose expected count is under `RARE`. So
where a table has such a row, a p-value under `RARE` has to come from the bound here.

Given its margins, a table of independent columns is hypergeometric. Two tests follow from that:

- Fisher's (1935) exact test on each 2 x 2 table cut from it, with Bonferroni's correction.
- The tables that are no more probable than this one have a probability of at most its own times
  the number of tables (Freeman and Halton, 1951).

Each gets half of the level. These run on JAX arrays in a kernel, and on NumPy arrays on the host.
"""

from typing import Any

import numpy as np

from jaxmrit._kernel.arrays import where

# Tuned against benchmarks/calibration.py.
RARE = 0.01
"""The fit draws 6,144 tables for most margins, so it sees about 60 with an event this rare."""


def has_rare_cell(cells: Any) -> Any:
    """Whether a row lies in a cell whose margins expect less than `RARE` rows."""
    x, y = cells.sum(1).astype(float), cells.sum(0).astype(float)
    return ((cells > 0) & (x[:, None] * y < RARE * x.sum())).any()


def floor(log_bound: Any) -> Any:
    """min(bound, `RARE`): the least p-value allowed for a table with a row in a rare cell."""
    xp = log_bound.__array_namespace__()
    return xp.minimum(xp.exp(log_bound), RARE)


def log_pvalue(cells: Any, unordered: tuple[Any, Any], logfact: Any) -> Any:
    """log(2 min(both tests' bounds)) for ``cells[I, J]``. An ``unordered`` axis is a category."""
    xp = cells.__array_namespace__()
    either = xp.minimum(_sharpest_split(cells, unordered, logfact), _whole_table(cells, logfact))
    return xp.minimum(either + np.log(2), 0)


def _whole_table(cells: Any, logfact: Any) -> Any:
    """log(P(table) * number of tables), where P = prod(row!) prod(column!) / (n! prod(cell!))."""
    xp, x, y = cells.__array_namespace__(), cells.sum(1), cells.sum(0)
    own = logfact[x].sum() + logfact[y].sum() - logfact[x.sum()] - logfact[cells].sum()

    def log_tables(sizes: Any, other: Any) -> Any:
        """Each level spreads its rows over the other's bins, and the largest takes what is left."""
        bars = xp.maximum((other > 0).sum() - 1, 0)
        ways = logfact[sizes + bars] - logfact[sizes] - logfact[bars]
        return ways.sum() - ways.max()

    return own + xp.minimum(log_tables(x, y), log_tables(y, x))


def _sharpest_split(cells: Any, unordered: tuple[Any, Any], logfact: Any) -> Any:
    """The log of a Bonferroni bound on the least two-sided Fisher p-value of any 2 x 2 split. A
    category is split into one level and the rest, and an ordered axis at each boundary."""
    xp, n = cells.__array_namespace__(), cells.sum()
    k, margins, tries = cells, [], 2.0
    for axis, is_category in enumerate(unordered):
        sizes = cells.sum(1 - axis)
        gaps = (sizes > 0).sum() - 1
        tries = tries * xp.maximum(gaps + (is_category & (gaps > 1)), 1)
        margins.append(where(is_category, sizes, sizes.cumsum()))
        k = where(is_category, k, k.cumsum(axis))
    a, b = margins[0][:, None], margins[1]
    quarters = k, a - k, b - k, n - a - b + k
    own = logfact[a] + logfact[n - a] + logfact[b] + logfact[n - b] - logfact[n]
    own = own - sum(logfact[each] for each in quarters)
    # The probabilities are log-concave, so a tail is under the geometric series of its first step.
    both, only_x, only_y, neither = (each.astype(float) for each in quarters)
    up = only_x * only_y / ((both + 1) * (neither + 1))
    down = both * neither / ((only_x + 1) * (only_y + 1))
    return (own - xp.log1p(-xp.minimum(up, down))).min() + xp.log(tries)
