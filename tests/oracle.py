"""The paper in plain NumPy, one candidate at a time. It shares no code with the package."""

from itertools import combinations, product
from math import isqrt

import numpy as np
from scipy.special import expit, gammaln, log_expit, logsumexp


def log_upsilon(counts, hyper=1.0):
    """Eq. 3."""
    counts = np.ravel(counts)
    mass = hyper * counts.size
    cells = (gammaln(hyper + counts) - gammaln(hyper)).sum()
    return gammaln(mass) - gammaln(mass + counts.sum()) + cells


def log_bayes_factor(table):
    """Eq. 7, with a margin for each axis."""
    axes = range(table.ndim)
    margins = (table.sum(tuple(a for a in axes if a != axis)) for axis in axes)
    return log_upsilon(table) - sum(map(log_upsilon, margins))


def fair_log_bayes_factor(table):
    """The calibrated method's Eq. 7: each margin takes the better of two priors."""
    height, width = table.shape
    rows = max(log_upsilon(table.sum(1)), log_upsilon(table.sum(1), width))
    columns = max(log_upsilon(table.sum(0)), log_upsilon(table.sum(0), height))
    return log_upsilon(table) - rows - columns


def histogram(columns, boundaries):
    shape = [len(each) + 1 for each in boundaries]
    strips = [np.searchsorted(sorted(b), c) for c, b in zip(columns, boundaries, strict=True)]
    return np.bincount(np.ravel_multi_index(strips, shape), minlength=np.prod(shape)).reshape(shape)


def midpoints(values, kept):
    """Each boundary that can still be added, with its share of the remaining gaps."""
    distinct = np.unique(values)
    gaps = dict(zip((distinct[1:] + distinct[:-1]) / 2, np.diff(distinct), strict=True))
    gaps = {place: gap for place, gap in gaps.items() if place not in kept}
    total = sum(gaps.values())
    return [([place], gap / total) for place, gap in gaps.items()] or [([], 1.0)]


def _admit(scored):
    """Lines 11 to 15: p(t), and the boundaries to save. ``scored`` holds (log odds, weight, B')."""
    log_p = np.array([log_expit(odds) + np.log(weight) for odds, weight, _ in scored])
    tied = [each for each, value in zip(scored, log_p, strict=True) if value >= log_p.max() - 1e-9]
    largest = max(odds for odds, _, _ in tied)
    return np.exp(logsumexp(log_p)), next(b for odds, _, b in tied if odds >= largest - 1e-9)


def figure_2(x, y, prior=0.5, tol=0.01, max_steps=None):
    """The probability of independence at each step, and the boundaries kept at each."""
    max_steps = max_steps or max(1, min(isqrt(len(x)) - 1, 20))
    prior_odds = np.log((1 - prior) / prior)
    saved, p, grids = ([], []), [], []
    while len(p) < max_steps and not (len(p) >= 3 and np.std(p[-3:]) < tol):
        scored = []
        for (a, wa), (b, wb) in product(midpoints(x, saved[0]), midpoints(y, saved[1])):
            extended = saved[0] + a, saved[1] + b
            odds = log_bayes_factor(histogram((x, y), extended)) + prior_odds
            scored.append((odds, wa * wb, extended))
        if scored[0][2] == saved:
            break
        p_t, saved = _admit(scored)
        p.append(p_t)
        grids.append(saved)
    return 1 - np.array(p), grids


def figure_2_given(tested, given, steps):
    """The same for several variables: a step refines either all tested ones or all conditions."""
    columns = [*tested, *given]

    def refine(saved, family):
        scored = []
        for choice in product(*(midpoints(columns[v], saved[v]) for v in family)):
            added = dict(zip(family, choice, strict=True))
            extended = [kept + added.get(v, ([],))[0] for v, kept in enumerate(saved)]
            table = histogram(columns, extended)
            slices = np.moveaxis(table.reshape(*table.shape[: len(tested)], -1), -1, 0)
            independent = np.prod([expit(-log_bayes_factor(s)) for s in slices if s.any()])
            weight = np.prod([weight for _, weight in choice])
            scored.append((np.log1p(-independent) - np.log(independent), weight, extended))
        return _admit(scored)

    saved, p = [[] for _ in columns], []
    for step in range(steps):
        best = refine(saved, range(len(tested)))
        if given and step > 0:
            rival = refine(saved, range(len(tested), len(columns)))
            if rival[1] != saved and (best[1] == saved or rival[0] > best[0]):
                best = rival
        p.append(best[0])
        saved = best[1]
    return 1 - np.array(p)


def integral_over_grids(x, y, x_candidates, y_candidates, cuts):
    """The log of the mean Bayes factor over every grid with ``cuts`` boundaries on each axis."""
    scores = [
        fair_log_bayes_factor(histogram((x, y), grid))
        for grid in product(combinations(x_candidates, cuts), combinations(y_candidates, cuts))
    ]
    return logsumexp(scores) - np.log(len(scores))
