"""Power at level 0.05 beside the peers.

jaxmrit's default is judged by its own p-values. Every other statistic gets an exact threshold for
each simulation, from the same draws with y shuffled.
"""

import argparse

import dcor
import numpy as np
from ccc.coef import ccc
from hyppo.independence import Hsic
from hyppo.tools import SIMULATIONS
from matplotlib import pyplot
from scipy.stats import chatterjeexi, spearmanr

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
}
METHODS = ["jaxmrit", *STATISTICS]


def hyppo_draws(draws):
    np.random.seed(0)  # noqa: NPY002 - hyppo draws from NumPy's global generator
    for name, simulate in SIMULATIONS.items():
        if name != "multimodal_independence":
            noise = {} if name == "multiplicative_noise" else {"noise": True}
            yield name, np.array([simulate(100, 1, **noise) for _ in range(draws)])[..., 0]


def shape_draws(draws, n, noise, rng):
    drawn = [models.shapes(n, noise, rng) for _ in range(draws)]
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


def draw(results, path):
    figure, axes = pyplot.subplots(1, 3, figsize=(13, 6), layout="constrained")
    for ax, (title, rows) in zip(axes, results.items(), strict=True):
        rows = [*sorted(rows[:-1], key=lambda row: row[-1], reverse=True), rows[-1]]
        for place, (method, marker) in enumerate(zip(METHODS, "oxv^sDP", strict=True)):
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
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False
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
        "shapes, N = 100, noise 0.7": shape_draws(args.draws, 100, 0.7, rng),
        "shapes, N = 300, noise 1.2": shape_draws(args.draws, 300, 1.2, rng),
    }
    header = ["simulation", *METHODS, "less the best peer"]
    results = {title: table(title, header, powers(suite, rng)) for title, suite in suites.items()}
    if args.plot:
        draw(results, args.plot)
