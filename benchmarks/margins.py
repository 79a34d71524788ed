"""Random margins of every kind that tables bring, and the null of each pair of them."""

import warnings
from functools import cache

import numpy as np
from scipy.stats import nbinom, norm

from jaxmrit import JaxmritWarning
from jaxmrit._base.options import DEFAULTS, parse_options
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request
from jaxmrit._devices.batches import search_inputs
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.counting.binning import bin_column, tail_thresholds
from jaxmrit._kernel.spec import WIDTH, Spec
from jaxmrit._pvalues import fitted
from jaxmrit._pvalues.simulated import Margin, Simulator

from . import real

ORDERED = ("untied", "rounded", "count", "inflated", "spiked", "levels", "binary", "uneven")
_SHARES = np.array([0.2, 0.09, 0.17, 0.07, 0.16, 0.07, 0.12, 0.12])


def _log_uniform(low, high, rng):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _uneven_shares(n, rng):
    """As in real tables: a few common levels, and others of any size down to one row."""
    levels = int(_log_uniform(3, max(min(12 if rng.random() < 0.75 else 32, n / 2), 3) + 1, rng))
    sizes = _log_uniform(1, n, rng) ** rng.random(levels)
    sizes[rng.integers(levels, size=rng.choice([1, 1, 2, 3]))] = n
    return sizes


def _spiked(n, rng):
    """A few values hold many rows, at the ends or among the rest, as a zero does among changes."""
    rest = int(n * _log_uniform(min(3 / n, 0.5), 1, rng) ** rng.choice([0.2, 1]))
    counts = np.ones(rest, int)
    if rng.random() < 0.4:  # heaped on round numbers
        shares = rng.lognormal(0, rng.uniform(0, 2), int(_log_uniform(4, min(rest, 3000) + 5, rng)))
        counts = rng.multinomial(rest, shares / shares.sum())
    spikes = rng.multinomial(n - rest, rng.dirichlet(np.ones(rng.choice([1, 1, 2, 2, 3, 6]))))
    places = rng.uniform(-0.25, 1.25, spikes.size).clip(0, 1) * counts.size
    return np.insert(counts, places.round().astype(int), spikes)


def tally(kind, n, rng):
    """The rows at each value of a random column."""
    if kind == "untied":
        return np.ones(n, int)
    if kind == "spiked":
        return _spiked(n, rng)
    if kind == "inflated":
        rest = int(n * _log_uniform(min(3 / n, 0.5), 1, rng) ** rng.choice([0.2, 1]))
        return np.array([n - rest, *np.ones(rest, int)])[:: rng.choice([1, -1])]
    if kind == "rounded":
        shares = np.diff(norm.cdf(np.arange(-150, 150) / _log_uniform(0.5, 25, rng) + rng.random()))
    elif kind == "count":
        size, mean = _log_uniform(0.05, 100, rng), _log_uniform(0.01, 30, rng)
        shares = nbinom.pmf(np.arange(2000), size, size / (size + mean))
    elif kind == "binary":
        rate = _log_uniform(1 / n, 0.5, rng) if rng.random() < 0.5 else rng.uniform(0, 0.5)
        shares = np.array([rate, 1 - rate])
    elif kind == "uneven" or (kind == "category" and rng.random() < 0.45):
        shares = _uneven_shares(n, rng)
    else:
        most = 12 if kind == "levels" or rng.random() < 0.6 else 40 if rng.random() < 0.8 else 256
        levels = int(_log_uniform(3 if kind == "levels" else 2, max(min(most, 2 * n), 3) + 1, rng))
        shares = rng.dirichlet(np.full(levels, _log_uniform(0.2, 200, rng)))
    return rng.multinomial(n, shares / shares.sum())


def boundaries(counts, unordered):
    """The rows under each boundary, and under each tail boundary."""
    counts = counts[counts > 0]
    rows, bins = np.cumsum(counts), counts.size if unordered else WIDTH
    thresholds = bin_column(counts, bins - 1, bins).thresholds, tail_thresholds(counts)
    return [rows[np.minimum(each, rows.size - 1)] for each in thresholds]


def margin(kind, n, rng, whole=None):
    """``n`` rows of a random column that has ``whole``."""
    return _kept(tally(kind, whole or n, rng), kind == "category", n, rng)


def _kept(counts, unordered, n, rng):
    """``n`` of the rows of a column, which is binned as the product bins it."""
    below, whole = boundaries(counts, unordered), counts.sum()
    if n < whole:
        ends = np.union1d(*below)
        kept = rng.multivariate_hypergeometric(np.diff(ends, prepend=0), n)
        if rng.random() < 0.3:  # not at random
            chances = np.diff(ends, prepend=0) * np.exp(rng.normal() * (ends / whole) ** 2)
            kept = rng.multinomial(n, chances / chances.sum())
        below = [np.cumsum(kept)[np.searchsorted(ends, each)] for each in below]
    return Margin.of(*below, unordered)


def random_case(rng, fewest=4, most=2_000_000):
    """Two margins, and which of them are categories."""
    while True:
        n = round(_log_uniform(fewest, most if rng.random() < 0.45 else min(most, 2000), rng))
        categories = rng.choice(3, p=(0.5, 0.29, 0.21))
        kinds = ["category"] * categories + list(rng.choice(ORDERED, 2, p=_SHARES))
        if not categories and rng.random() < 0.3:
            kinds[1] = kinds[0]
        whole = round(n * (1 + _log_uniform(0.02, 5, rng))) if rng.random() < 0.25 else None
        null = tuple(margin(kind, n, rng, whole) for kind in kinds[:2])
        if min(len(each.bins) for each in null) > 1:
            return null, (bool(categories > 0), bool(categories > 1))


def _class(column):
    """Its kind and, to a factor of e, its levels and how sparse its gaps and its ties leave it."""
    rows = column.tally.sum()
    sizes = column.levels.size, column.rows / rows, rows / (rows - column.tally.max())
    return column.unordered, *np.log(sizes).round()


@cache
def _real_columns():
    """Those of the tables that are not held out, with their tables and their weights.

    Each `_class` has the same weight in all, so that odd columns come up as often as common ones.
    """
    columns, tables = [], []
    for name in real.not_held_out():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxmritWarning)
            found = table_request(real.sampled(name), Coding()).columns
        columns += [column for column in found if column.levels.size > 1]
        tables += [name] * (len(columns) - len(tables))
    classes = list(map(_class, columns))
    _, of_column, members = np.unique(classes, axis=0, return_inverse=True, return_counts=True)
    return columns, np.array(tables), 1 / members[of_column]


def real_case(rng):
    """As `random_case`, from two columns of one real table, on the rows that a shuffle shares."""
    columns, tables, weights = _real_columns()
    while True:
        chances = weights * (tables == rng.choice(tables, p=weights / weights.sum()))
        pair = [columns[k] for k in rng.choice(len(columns), 2, p=chances / chances.sum())]
        x, y = sorted(pair, key=lambda column: not column.unordered)
        n = rng.hypergeometric(x.tally.sum(), x.rows - x.tally.sum(), y.tally.sum())
        if n >= 4:
            null = tuple(_kept(column.tally, column.unordered, n, rng) for column in (x, y))
            if min(len(each.bins) for each in null) > 1:
                return null, (x.unordered, y.unordered)


def untied_case(n):
    return (margin("untied", n, None),) * 2, (False, False)


def simulate(case, draws, keep, seed):
    """What ``keep`` picks from each batch of tests of random tables with the case's margins."""
    null, fixed = case
    bins = [next(b for b in (8, 16, WIDTH, 128, 256) if b >= len(each.bins)) for each in null]
    bins = [bins[0], WIDTH] if fixed == (True, False) else [max(bins)] * 2
    bins = [WIDTH] * 2 if bins == [16, 16] and not fixed[0] else bins
    options = parse_options({"seed": seed})[0]
    simulator = Simulator(Spec(bins=tuple(bins), unordered=fixed), options, Launcher())
    size = 1024 if bins[0] <= WIDTH else 256
    runs = [[(null, start, min(start + size, draws))] for start in range(0, draws, size)]
    return np.concatenate([simulator.simulate(run, keep) for run in runs])


def null_pvalues(case, draws, seed):
    """Rows of (log Bayes factor, the fitted p-value) for fresh draws of the null."""
    launcher = Launcher()
    logfact = search_inputs(launcher, case[0][0].bins[-1] + 2**16 + 1, Spec(), DEFAULTS)[0]

    def keep(tested):
        pvalues = fitted.pvalues(tested, logfact, launcher)
        return np.column_stack([tested.found.log_bayes_factor, pvalues])

    return simulate(case, draws, keep, seed)
