"""Conditional tests and discovery, beside causal-learn's tests."""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT

import jaxmrit as jm

from . import models
from .report import command, interleaved, machine, seconds, table, warm

PEERS = "fisherz", "kci", "rcit"
HARD = "tight", "nearly-determined", "fast-interaction"
NETWORKS = "asia", "sachs", "child", "alarm"


def screened(samples):
    """The p-values and the flags of all pairs, over samples of a table and its conditions."""
    found = [jm.pairwise(data, given=z, pvalue=True) for data, z in samples]
    return np.hstack([[each.pvalue, each.confounded] for each in found])


def peer_pvalue(name, x, y, z):
    return CIT(np.column_stack([x, y, z]), name)(0, 1, list(range(2, 2 + z.shape[1])))


def levels(rng):
    """Twenty columns confounded by one z give 190 null pairs at the cost of twenty regressions."""
    for rows, repeats in ((200, 4), (1000, 4), (5000, 2)):
        for variables in (1, 2, 3, 5):
            cells, flagged = [], []
            for model in (*models.CONFOUNDERS, *HARD):
                causes = rng.normal(size=(repeats, rows, variables))
                samples = ((models.confounded(model, z, 20, rng), z) for z in causes)
                pvalues, confounded = screened(samples)
                rejected = pvalues <= 0.05
                flagged.append(confounded == 1)
                cells.append(rejected.mean())
            unflagged = (rejected & ~flagged[-1]).mean()
            yield f"{rows:,}", variables, *cells, unflagged, np.mean(flagged[:-1])


def powers(rng, draws, peer_draws):
    def row(samples):
        pvalues, flagged = screened(({"x": x, "y": y}, z) for x, y, z in samples)
        theirs = (
            np.mean(
                [
                    peer_pvalue(name, *s) <= 0.05
                    for s in samples[: draws if name == "fisherz" else peer_draws]
                ]
            )
            for name in PEERS
        )
        return np.mean(pvalues <= 0.05), *theirs, flagged.mean()

    for model in models.ALTERNATIVES:
        for variables in (1, 3):
            samples = [models.dependent_given(model, 300, variables, rng) for _ in range(draws)]
            yield model, variables, *row(samples)
    yield "rare outcome, N = 600", 1, *row([models.rare_outcome(600, rng) for _ in range(draws)])


def time_series(rng):
    for name, memory in (("AR(0.9)", 0.9), ("random walk", 1.0)):
        cells = []
        for shared, lags in ((0, 0), (0, 1), (0.25, 1)):
            tables = (models.series(500, 20, memory, rng, shared) for _ in range(4))
            pvalues = np.array([jm.pairwise(t, lags=lags, pvalue=True).pvalue for t in tables])
            cells.append(np.mean(pvalues <= 0.05))
        yield name, *cells


def panels(rng):
    """Random walks, with their rows shuffled."""

    def rejected(table, **about):
        order = rng.permutation(len(table))
        about = {name: values[order] for name, values in about.items()}
        return jm.pairwise(table[order], lags=1, pvalue=True, **about).pvalue <= 0.05

    def of_panel(subjects, steps, balanced, shared):
        table, subject, times = models.panel(subjects, steps, 20, rng, balanced, shared=shared)
        return rejected(table, subject=subject, time=times)

    def of_days(shared):
        days, kept = np.datetime64("2020-01-01") + np.arange(900), rng.random(900) > 1 / 3
        return rejected(models.series(900, 20, 1, rng, shared)[kept], time=days[kept])

    def of_moments(shared):
        intervals = rng.exponential(size=600)
        shocks = models.series(600, 20, 0, rng, shared) * intervals[:, None] ** 0.5
        return rejected(shocks.cumsum(0), time=intervals.cumsum())

    draws = {
        f"{subjects} x {steps}{', unbalanced' * (not balanced)}": partial(
            of_panel, subjects, steps, balanced
        )
        for subjects, steps in ((5, 200), (30, 20), (300, 4))
        for balanced in (True, False)
    }
    draws |= {"900 days, a third left out": of_days, "600 irregular times": of_moments}
    for name, draw in draws.items():
        yield name, np.mean([draw(0) for _ in range(6)]), np.mean(draw(0.2))


def ratios(rng):
    for kind in models.POSITIVE:
        cells = []
        for formula in models.FORMULAS:
            draws = [
                models.derived(formula, kind, n, 12, rng) for n in (300, 300, 1000, 1000, 3000)
            ]
            pvalues, _ = screened(draws)
            cells.append(np.mean(pvalues <= 0.05))
        yield kind, *cells


def sparse_counts(rng):
    for rows in (500, 2000):
        cells = []
        for means in (*np.outer([0.05, 0.3, 1, 5], np.ones(150)), np.geomspace(0.05, 5, 150)):
            pvalues, _ = screened([models.counts(rows, means, rng)])
            cells.append(np.mean(pvalues <= 0.01))
        yield f"{rows:,}", *cells


def flags(rng):
    """Every pair is related, by something that the conditions know nothing of."""

    def cell_types(low, high, rows):
        return models.counts(rows, np.ones(16), rng, np.where(rng.random(rows) < 0.4, high, low))

    def hidden(size, rows):
        z = rng.normal(size=(rows, 3))
        return models.confounded("nonlinear", z, 16, rng) + size * rng.normal(size=(rows, 1)), z

    draws = {
        f"counts of {a} or {b} times the depth": partial(cell_types, a, b)
        for a, b in ((0.3, 15), (1, 2))
    }
    draws |= {f"numbers that share {size} of a cause": partial(hidden, size) for size in (0.2, 3)}
    for name, draw in draws.items():
        tables = ([draw(rows) for _ in range(3)] for rows in (500, 3000))
        yield name, *(flagged.mean() for _, flagged in map(screened, tables))


def many_levels(rng, draws):
    for levels in (12, 40, 150):
        cells = []
        for effect in (0, 0.5):
            samples = (models.sites(1000, levels, effect, rng) for _ in range(draws))
            pvalues, _ = screened(({"x": x, "y": y}, z) for x, y, z in samples)
            cells.append(np.mean(pvalues <= 0.05))
        yield levels, *cells


def screens(rng, cells_path):
    z, group = rng.normal(size=(1000, 3)), rng.integers(5, size=1000)
    labels, means = np.array(list("abcde"))[group], rng.normal(size=(5, 600))[group]
    requests = {
        "1,000 x 600 given three numbers": (models.confounded("nonlinear", z, 600, rng), z),
        "1,000 x 600 given a category": (means + rng.normal(size=means.shape), labels),
        "1,000 x 600 genotypes given a category": (
            rng.binomial(2, 1 / (1 + np.exp(-means))),
            labels,
        ),
    }
    if cells_path:
        frame = jm.read_table(cells_path, keep=["total"])
        genes = frame.drop(columns="total").iloc[:, :400].to_numpy(float)
        requests["2,000 x 400 genes given `total`"] = genes, frame["total"].to_numpy()
    for name, (data, given) in requests.items():
        works = {
            "given": partial(jm.pairwise, data, given=given, pvalue=True),
            "plain": partial(jm.pairwise, data, pvalue=True),
        }
        took, pairs = warm(works, 3), data.shape[1] * (data.shape[1] - 1) / 2
        yield name, f"{took['given'] / pairs * 1e6:.0f} us", f"{took['plain'] / took['given']:.2f}x"


def whole_file(path):
    """One run on an empty cache, with reading and compiling."""
    start = time.perf_counter()
    peak = command(["pairs", path.resolve(), "--given", "total", "--fdr", "0.05"], Path.cwd())
    yield f"{time.perf_counter() - start:.0f}", f"{peak:.2f}"


def gaps(rng):
    for rows, columns in ((1000, 40), (1000, 200)):
        z = rng.normal(size=(rows, 3))
        whole = models.confounded("nonlinear", z, columns, rng)
        tables = {"whole": whole, "gaps": np.where(rng.random(whole.shape) < 0.05, np.nan, whole)}
        took = interleaved(
            {k: lambda t=t, z=z: jm.pairwise(t, given=z, pvalue=True) for k, t in tables.items()}
        )
        yield (
            f"{rows:,} x {columns}",
            took["whole"],
            took["gaps"],
            f"{took['gaps'] / took['whole']:.1f}x",
        )


def f1(found, truth):
    found, truth = (set(map(frozenset, edges)) for edges in (found, truth))
    return 2 * len(found & truth) / (len(found) + len(truth))


def chi_square_pc(frame):
    """causal-learn's matrix of edge marks: [a, b] is -1 and [b, a] is 1 for an arrow a -> b."""
    codes = frame.apply(lambda column: column.factorize()[0]).to_numpy()
    return pc(codes, 0.05, "chisq", show_progress=False, max_k=3).G.graph


def discrete_graphs():
    for name in NETWORKS:
        frame, truth = models.standard_network(name, 2000, seed=0)
        ours, theirs = (
            jm.discover(frame).evidence,
            frame.columns.to_numpy()[np.argwhere(chi_square_pc(frame))],
        )
        took = interleaved(
            {"ours": lambda f=frame: jm.discover(f), "theirs": lambda f=frame: chi_square_pc(f)}
        )
        yield name, f1(ours, truth), f1(theirs, truth), *(f"{t:.2f}" for t in took.values())


def speeds(rng):
    for rows, columns in ((1000, 40), (10_000, 8), (100_000, 8)):
        z = rng.normal(size=(rows, 3))
        data = models.confounded("nonlinear", z, columns, rng)
        batched = min(
            seconds(lambda d=data, z=z: jm.pairwise(d, given=z, pvalue=True)) for _ in range(2)
        )
        batched /= columns * (columns - 1) / 2
        sample = *data.T[:2], z
        times = [batched, min(seconds(lambda s=sample: jm.independence_test(*s)) for _ in range(2))]
        for name in PEERS:
            feasible = name != "kci" or rows <= 1000
            times.append(
                min(seconds(lambda n=name, s=sample: peer_pvalue(n, *s)) for _ in range(2))
                if feasible
                else None
            )
        cells = ("" if time is None else f"{time * 1e3:,.1f}" for time in times)
        yield f"{rows:,}", columns, *cells, f"{times[3] / batched:.0f}" if times[3] else ""


def reference_graph(data_path, edges_path):
    frame, edges = jm.read_table(data_path), jm.read_table(edges_path, header=True)
    jm.discover(frame.iloc[:, :4], alpha=0.99)  # compiles
    start = time.perf_counter()
    found = {frozenset(edge[:2]) for edge in jm.discover(frame).edges}
    took, truth = time.perf_counter() - start, set(map(frozenset, edges.to_numpy()))
    yield f"{len(found & truth)} of {len(truth)}", len(found - truth), f"{took:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--peer-draws", type=int, default=100, help="for kci and rcit")
    parser.add_argument("--reference", nargs=2, metavar=("DATA", "EDGES"), help="such as Sachs")
    parser.add_argument("--cells", type=Path, help="an .h5ad of counts, with `total` in its obs")
    every = [
        "level",
        "power",
        "ratios",
        "counts",
        "flags",
        "categories",
        "series",
        "screens",
        "speed",
        "graphs",
        "reference",
    ]
    parser.add_argument("--only", nargs="+", choices=every, default=every)
    args, seeded = parser.parse_args(), lambda: np.random.default_rng(0)
    warnings.simplefilter("ignore")
    np.random.seed(0)  # noqa: NPY002 - rcit draws from NumPy's global generator
    machine("causal-learn")
    if "level" in args.only:
        header = ["N", "given", *models.CONFOUNDERS, *HARD, "and not flagged", "others flagged"]
        table("False positives at 0.05", header, levels(seeded()))
    if "power" in args.only:
        header = ["", "given", "jaxmrit", *PEERS, "flagged"]
        table("Power at 0.05, N = 300", header, powers(seeded(), args.draws, args.peer_draws))
    if "ratios" in args.only:
        table("False positives at 0.05", ["conditions", *models.FORMULAS], ratios(seeded()))
    if "counts" in args.only:
        header = ["N", "mean 0.05", "0.3", "1", "5", "0.05 to 5"]
        table("Counts given their depth, rejected at 0.01", header, sparse_counts(seeded()))
    if "flags" in args.only:
        table("Related pairs that are flagged", ["", "N = 500", "3,000"], flags(seeded()))
    if "categories" in args.only:
        header = ["levels", "unrelated", "related"]
        table("Rejected at 0.05", header, many_levels(seeded(), args.draws))
    if "screens" in args.only:
        table("Screens", ["", "a pair", "with no conditions"], screens(seeded(), args.cells))
    if "screens" in args.only and args.cells:
        table("The whole file, given `total`", ["seconds", "peak GiB"], whole_file(args.cells))
    if "series" in args.only:
        table("Walks rejected at 0.05", ["", "unrelated", "related shocks"], panels(seeded()))
        header = ["", "unrelated", "unrelated, lags=1", "related shocks, lags=1"]
        table("Series of 500 rows rejected at 0.05", header, time_series(seeded()))
    if "speed" in args.only:
        header = ["N", "columns", "batched", "alone", *PEERS, "kci over batched"]
        table("Milliseconds per test, given 3", header, speeds(seeded()))
        table("Seconds, given 3", ["table", "complete", "5% missing", "ratio"], gaps(seeded()))
    if "graphs" in args.only:
        header = ["network", "skeleton F1", "chi-square PC", "seconds", "chi-square PC"]
        table("PC on 2,000 discrete rows", header, discrete_graphs())
    if "reference" in args.only and args.reference:
        header = ["reference edges", "others", "seconds"]
        table("PC on the reference data", header, reference_graph(*args.reference))
