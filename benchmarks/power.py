"""Power at the levels 0.05 and 1e-4 beside the peers.

jaxmrit's default is judged by its own p-values. Every other statistic gets an exact threshold for
each simulation, from the same draws with y shuffled. Shuffles cannot reach 1e-4, so there the peers
are those with a p-value of their own.

The prior masses were tuned on the two suites of shapes, the first four hard shapes and the normal
pairs, with other draws. hyppo and the other hard shapes were not used.
"""

import argparse

import dcor
import numpy as np
from ccc.coef import ccc
from hyppo.independence import HHG, Hsic
from hyppo.tools import SIMULATIONS
from matplotlib import pyplot
from scipy.stats import chatterjeexi, pearsonr, spearmanr
from sklearn.feature_selection import mutual_info_regression

import jaxmrit as jm

from . import models
from .report import machine, table


def _each(statistic):
    return lambda x, y: np.array(list(map(statistic, x, y)))


STATISTICS = {
    "paper": lambda x, y: jm.rowwise(x, y, method="paper", candidates=127).log_bayes_factor,
    "Spearman": _each(lambda x, y: abs(spearmanr(x, y).statistic)),
    "xi": lambda x, y: chatterjeexi(x, y, axis=1).statistic,
    "dcor": lambda x, y: dcor.rowwise(dcor.distance_correlation_sqr, x, y),
    "HSIC": _each(lambda x, y: Hsic().statistic(x[:, None], y[:, None])),
    "CCC": _each(ccc),
    "HHG": _each(lambda x, y: HHG().statistic(x[:, None], y[:, None])),
    "kNN MI": _each(lambda x, y: mutual_info_regression(x[:, None], y, random_state=0)[0]),
}
METHODS = ["jaxmrit", *STATISTICS]
PVALUES = {
    "jaxmrit": lambda x, y: jm.rowwise(x, y, pvalue=True).pvalue,
    "Spearman": _each(lambda x, y: spearmanr(x, y).pvalue),
    "Pearson": lambda x, y: pearsonr(x, y, axis=1).pvalue,
    "xi": lambda x, y: chatterjeexi(x, y, axis=1).pvalue,
}


def hyppo_draws(draws):
    np.random.seed(0)  # noqa: NPY002 - hyppo draws from NumPy's global generator
    for name, simulate in SIMULATIONS.items():
        if name != "multimodal_independence":
            noise = {} if name == "multiplicative_noise" else {"noise": True}
            yield name, np.array([simulate(100, 1, **noise) for _ in range(draws)])[..., 0]


def shape_draws(draws, family, *arguments):
    drawn = [family(*arguments) for _ in range(draws)]
    return ((name, np.array([each[name] for each in drawn])) for name in drawn[0])


def powers(simulations, rng):
    rows = []
    for name, samples in simulations:
        x, y = np.ascontiguousarray(samples.swapaxes(0, 1), float)
        row = [np.mean(jm.rowwise(x, y, pvalue=True).pvalue <= 0.05)]
        shuffled = rng.permuted(y, axis=1)
        for statistic in STATISTICS.values():
            row.append(np.mean(statistic(x, y) > np.quantile(statistic(x, shuffled), 0.95)))
        rows.append(row)
        yield name, *row, row[0] - max(row[2:])
    yield "**mean**", *np.mean(rows, axis=0), ""


def far_tail(suites, rng, draws=1000):
    def row(x, y):
        return [np.mean(pvalues(x, y) <= 1e-4) for pvalues in PVALUES.values()]

    for n, rhos in {12: (0.93, 0.98), 23: (0.75, 0.89), 40: (0.6, 0.75), 100: (0.4, 0.5)}.items():
        for rho in rhos:
            yield f"normal, N = {n}, rho {rho}", *row(*models.normal_pairs(draws, n, rho, rng))
    for n, rare in ((1000, 5), (10_000, 10)):
        yield f"{rare} extreme rows of {n:,}", *row(*models.extreme_rows(200, n, rare, rng))
    for title, suite in suites.items():
        yield f"mean of {title}", *np.mean([row(*s.swapaxes(0, 1)) for _, s in suite], axis=0)


def needles(rng, repeats=40):
    """How many of 10 pairs with rho 0.89, among 60 columns of 23 rows, are found at FDR 0.05."""
    counts = []
    for _ in range(repeats):
        pairs = np.vstack(models.normal_pairs(10, 23, 0.89, rng))
        result = jm.pairwise(np.vstack([pairs, rng.normal(size=(40, 23))]).T, pvalue=True)
        found, real = result.qvalue <= 0.05, (result.x < 10) & (result.y == result.x + 10)
        counts.append([(found & real).sum(), (found & ~real).sum()])
    yield np.mean(counts, axis=0)


def strengths(rng):
    for n in (30, 300, 3000):
        pairs = (models.normal_pairs(200, n, rho, rng) for rho in (0, 0.1, 0.3, 0.6, 0.9))
        yield n, *(np.median(jm.rowwise(*pair).strength) for pair in pairs)


def regions(rng, draws=200):
    def patch():
        x, y = rng.random((2, 5000))
        x[:100], y[:100] = rng.uniform(0, 0.9, (2, 1)) + rng.uniform(0, 0.1, (2, 100))
        found = jm.independence_test(x, y).regions()
        return bool(found) and np.sum(found[0].rows < 100) >= 50

    nulls = [rng.normal(size=(draws, 2, n)) for n in (30, 1000)]
    empty = (np.mean([not jm.independence_test(*p).regions() for p in each]) for each in nulls)
    yield *empty, np.mean([patch() for _ in range(draws // 4)])


def draw(results, path):
    figure, axes = pyplot.subplots(1, len(results), figsize=(16, 6), layout="constrained")
    for ax, (title, rows) in zip(axes, results.items(), strict=True):
        rows = [*sorted(rows[:-1], key=lambda row: row[-1], reverse=True), rows[-1]]
        for place, (method, marker) in enumerate(zip(METHODS, "oxv^sDP*h", strict=True)):
            style = (
                {"s": 90, "c": "#c0392b", "zorder": 1} if place == 0 else {"s": 18, "alpha": 0.85}
            )
            ax.scatter(
                [row[1 + place] for row in rows],
                range(len(rows)),
                marker=marker,
                label=method,
                **style,
            )
        ax.set_yticks(range(len(rows)), [row[0].strip("*") for row in rows])
        ax.set(
            title=title,
            xlabel="power at level 0.05",
            xlim=(-0.03, 1.03),
            ylim=(len(rows) - 0.5, -0.5),
        )
        ax.axhline(len(rows) - 1.5, color="black", lw=0.6)
        ax.grid(axis="y", alpha=0.3)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=9, frameon=False
    )
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--plot", help="where to save the picture")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    machine("dcor", "hyppo", "ccc-coef")
    suites = {
        "hyppo, N = 100": hyppo_draws(args.draws),
        "shapes, N = 100, noise 0.7": shape_draws(args.draws, models.shapes, 100, 0.7, rng),
        "shapes, N = 300, noise 1.2": shape_draws(args.draws, models.shapes, 300, 1.2, rng),
        "hard shapes, N = 100": shape_draws(args.draws, models.hard_shapes, 100, rng),
    }
    suites = {title: list(suite) for title, suite in suites.items()}
    table("Power at 1e-4", ["", *PVALUES], far_tail(suites, rng))
    table("Ten pairs among 60 columns of 23 rows", ["found", "false"], needles(rng))
    table("Median strength of normal pairs", ["N", "rho 0", 0.1, 0.3, 0.6, 0.9], strengths(rng))
    table("Regions", ["none, N = 30", "none, N = 1,000", "patch found"], regions(rng))
    header = ["simulation", *METHODS, "less the best peer"]
    results = {title: table(title, header, powers(suite, rng)) for title, suite in suites.items()}
    if args.plot:
        draw(results, args.plot)
