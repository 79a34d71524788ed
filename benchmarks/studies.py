"""Real study designs: power beside a linear mixed model, compositions beside CLR with Spearman,
hidden factors, many conditions, and what each costs. `benchmarks.shuffled` has the error rates."""

import argparse
import time
import warnings

import numpy as np
from scipy import stats

import jaxmrit as jm

from .designs import Study, composition
from .report import machine, table

LEVEL = 0.05


def mixed_model(x, y, who):
    """Wald's p-values for y ~ x + (1 | subject), for each row of ``x`` and ``y``, by REML.

    statsmodels gives the same, as a test checks, but fits one pair at a time.
    """
    sizes = np.bincount(who)
    means = [np.array([np.bincount(who, row) for row in each]) / sizes for each in (x, y)]
    a, b = x - means[0][:, who], y - means[1][:, who]
    best, scores = np.full(len(x), np.inf), np.zeros(len(x))
    for ratio in np.append(0, np.geomspace(0.003, 100, 80)):  # of the two variances
        weights = sizes / (1 + ratio * sizes)
        c, d = (each - np.average(each, 1, weights)[:, None] for each in means)
        xx, xy, yy = (
            np.einsum("pn,pn->p", u, v) + (s * t) @ weights
            for u, v, s, t in ((a, a, c, c), (a, b, c, d), (b, b, d, d))
        )
        noise = (yy - xy**2 / xx) / (who.size - 2)
        deviance = (who.size - 2) * np.log(noise) + np.log1p(ratio * sizes).sum()
        deviance += np.log(xx * weights.sum())
        scores = np.where(deviance < best, xy / np.sqrt(xx * noise), scores)
        best = np.minimum(best, deviance)
    return 2 * stats.norm.sf(np.abs(scores))


RELATIONS = {
    "a line": lambda own, noise, rows, _: (own + noise, 3 * (own + noise) / rows**0.5),
    "a parabola": lambda own, noise, rows, _: (own + noise, 2.5 * (own + noise) ** 2 / rows**0.5),
    "the subjects' means": lambda own, noise, _, subjects: (own + noise, 5 * own / subjects**0.5),
    "a trait": lambda own, _, __, subjects: (own, 3.3 * own / subjects**0.5),
}
"""From x's subject effect and noise: x, and what it adds to y."""


def power(study, relation, count, rng):
    """Ours, and the mixed model's."""
    who = study.who(rng)
    own, noise = (
        rng.normal(size=(count, study.subjects))[:, who],
        rng.normal(size=(count, who.size)),
    )
    x, effect = RELATIONS[relation](own, noise, who.size, study.subjects)
    y = study.table(who, count, rng).T + effect
    found = jm.rowwise(x, y, subject=who, pvalue=True).pvalue, mixed_model(x, y, who)
    return [(each <= LEVEL).mean() for each in found]


def _power(count, rng):
    def rows():
        sizes = (6, 50), (12, 8), (20, 8), (40, 8), (40, 8, False), (100, 3), (300, 2)
        for study in (Study(*each) for each in sizes):
            cells = ("{:.2f}; {:.2f}".format(*power(study, k, count, rng)) for k in RELATIONS)
            drifting = study._replace(drift=True)
            who = drifting.who(rng)
            null = mixed_model(*(drifting.table(who, count, rng).T for _ in "xy"), who)
            yield str(study), *cells, f"{(null <= LEVEL).mean():.2f}"

    header = ["subjects x rows", *RELATIONS, "its level under drift"]
    table("Power at 0.05: ours; the mixed model's", header, rows())


def discoveries(pvalues, true):
    """The false and the true ones, from p-values in the order of `pdist`."""
    size = int(1 + (2 * pvalues.size) ** 0.5)
    found = stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)) <= LEVEL
    pairs = set(map(tuple, np.transpose(np.triu_indices(size, 1))[found].tolist()))
    return len(pairs - true), len(pairs & true)


def _ours(values, **options):
    return jm.pairwise(values, pvalue=True, **options).pvalue


def clr_spearman(counts):
    logs = np.log(counts + 0.5)
    found = stats.spearmanr(logs - logs.mean(1, keepdims=True)).pvalue
    return found[np.triu_indices(len(found), 1)]


COMPOSITIONS = {
    "deep": {},
    "shallow": {"reads": 2000},
    "many taxa absent": {"absent": 0.6},
    "the same, 1,000 x 60": {"absent": 0.6, "samples": 1000, "taxa": 60},
}
_CORRECTIONS = {
    "depth": lambda counts: _ours(counts, depth=True),
    "CLR, Spearman": clr_spearman,
    "compositional, counts": lambda counts: _ours(counts, compositional=True),
    "compositional, shares": lambda c: _ours(c / c.sum(1, keepdims=True), compositional=True),
}


def _averaged(tables, tests):
    for test in tests:
        found = np.mean([discoveries(test(values), true) for values, true in tables], 0)
        yield "{:,.1f}; {:.1f}".format(*found)


def _compositions(count, rng):
    def rows():
        for name, how in COMPOSITIONS.items():
            tables = [composition(rng, **how) for _ in range(count // 100)]
            zeros = np.mean([counts == 0 for counts, _ in tables])
            yield name, f"{zeros:.0%}", *_averaged(tables, _CORRECTIONS.values())

    table("Discoveries at FDR 0.05: false; true, of 20", ["", "zeros", *_CORRECTIONS], rows())


def with_factors(rng, rows, columns, factors):
    """A table with dense hidden factors, and its eight related pairs."""
    values = rng.normal(size=(rows, columns))
    values[:, 1:16:2] = 0.85 * values[:, :16:2] + 0.53 * values[:, 1:16:2]
    values += rng.normal(size=(rows, factors)) @ rng.normal(size=(factors, columns))
    return values, {(k, k + 1) for k in range(0, 16, 2)}


def _given_components(values):
    return _ours(values, given=np.linalg.svd(stats.zscore(values), full_matrices=False)[0][:, :5])


def _factors(count, rng):
    def rows():
        for size in ((1000, 40, 0), (1000, 40, 3), (200, 100, 0), (200, 100, 3)):
            tables = [with_factors(rng, *size) for _ in range(count // 150)]
            tests = _ours, _given_components, lambda values: _ours(values, factors=5)
            yield "{:,} x {}".format(*size), size[2], *_averaged(tables, tests)

    header = ["", "true factors", "no conditions", "given 5 components", "factors=5"]
    table("Discoveries at FDR 0.05: false; true, of 8", header, rows())


def with_covariates(rng, rows, numbers, categories, columns=64):
    """Conditions, and columns that follow them all. Half are cut to three values, as genotypes."""
    z, labels = rng.normal(size=(rows, numbers)), rng.integers(6, size=(categories, rows))
    values = z @ rng.normal(size=(numbers, columns)) / 2 + rng.normal(size=(rows, columns))
    values += sum(rng.normal(size=(6, columns))[each] for each in labels)
    values += (z[:, :1] ** 2).sum(1, keepdims=True)
    values[:, ::2] = np.digitize(stats.zscore(values[:, ::2]), [-0.5, 0.7])
    return [*z.T, *labels.astype(str)], values


def _conditions(count, rng):
    def rows():
        for sizes in ((400, 65, 0), (400, 200, 0), (2000, 200, 0), (400, 0, 5), (400, 40, 5)):
            tables = (with_covariates(rng, *sizes) for _ in range(count // 100))
            found = np.concatenate([_ours(values, given=given) for given, values in tables])
            yield *sizes, *(f"{(found <= level).mean():.4f}" for level in (0.05, 0.001))

    header = ["rows", "numbers", "categories of 6", "at 0.05", "at 0.001"]
    table("Unrelated pairs rejected, given many conditions", header, rows())


def _seconds(values, **options):
    def once():
        start = time.perf_counter()
        _ours(values, **options)
        return time.perf_counter() - start

    return min(once() for _ in range(3))


def _cost(_, rng):
    def rows():
        for study in (Study(6, 200), Study(40, 8), Study(130, 12, False), Study(300, 2)):
            who = study.who(rng)
            values, labels = study.table(who, 256, rng), rng.choice(list("abc"), who.size)
            base = _seconds(values, given=labels)
            yield f"subject, {study}", f"{base:.1f}", f"{_seconds(values, subject=who) / base:.2f}"
        for name in ("deep", "shallow"):
            values = composition(rng, 300, 256, **COMPOSITIONS[name])[0]
            base = _seconds(values, given=rng.choice(list("abc"), 300))
            ratio = _seconds(values, compositional=True) / base
            yield f"compositional, 300 rows, {name}", f"{base:.1f}", f"{ratio:.2f}"

    table("256 columns", ["", "seconds given one category", "times that"], rows())


if __name__ == "__main__":
    parts = {f.__name__[1:]: f for f in (_power, _compositions, _factors, _conditions, _cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--count", type=int, default=500, help="pairs for each figure of power")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jm.JaxmritWarning)
    machine()
    for name in args.only:
        parts[name](args.count, np.random.default_rng(0))
