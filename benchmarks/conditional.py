"""Conditional tests and discovery, beside causal-learn's fisherz, kci, rcit and chisq."""

import argparse
import warnings
from itertools import chain

import numpy as np
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT

import jaxmrit as jm

from . import models
from .report import FIRST_RELEASE, Elsewhere, interleaved, machine, released_tree, seconds, table

PEERS = "fisherz", "kci", "rcit"
HARD = "tight", "nearly-determined", "fast-interaction"
NETWORKS = "asia", "sachs", "child", "alarm"


def peer_pvalue(name, x, y, z):
    return CIT(np.column_stack([x, y, z]), name)(0, 1, list(range(2, 2 + z.shape[1])))


def levels(rng):
    """Twenty columns confounded by one z give 190 null pairs at the cost of twenty regressions."""
    for rows, repeats in ((200, 4), (1000, 4), (5000, 2)):
        for variables in (1, 2, 3, 5):
            cells, flagged = [], []
            for model in (*models.CONFOUNDERS, *HARD):
                found = [
                    jm.pairwise(models.confounded(model, z, 20, rng), given=z, pvalue=True)
                    for z in rng.normal(size=(repeats, rows, variables))
                ]
                rejected = np.array([each.pvalue for each in found]) <= 0.05
                flagged.append(np.array([each.confounded for each in found]))
                cells.append(rejected.mean())
            unflagged = (rejected & ~flagged[-1]).mean()
            yield f"{rows:,}", variables, *cells, unflagged, np.mean(flagged[:-1])


def powers(rng, draws, peer_draws):
    def row(samples):
        ours = [jm.pairwise({"x": x, "y": y}, given=z, pvalue=True) for x, y, z in samples]
        theirs = (
            np.mean(
                [
                    peer_pvalue(name, *s) <= 0.05
                    for s in samples[: draws if name == "fisherz" else peer_draws]
                ]
            )
            for name in PEERS
        )
        flagged = np.mean([each.confounded[0] for each in ours])
        return np.mean([each.pvalue[0] <= 0.05 for each in ours]), *theirs, flagged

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
    truth, released = set(map(frozenset, edges.to_numpy())), Elsewhere(released_tree(FIRST_RELEASE))
    for name, discover in (
        ("now", lambda data, **options: jm.discover(data, **options).edges),
        (
            "e64d415",
            lambda data, **options: chain(
                *released.discover(data, keep=("directed", "undirected"), **options)
            ),
        ),
    ):
        discover(frame.iloc[:, :4], alpha=0.99)  # compiles
        found = []
        took = seconds(lambda d=discover, f=found: f.extend(d(frame)))
        found = {frozenset(edge[:2]) for edge in found}
        yield name, f"{len(found & truth)} of {len(truth)}", len(found - truth), f"{took:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--peer-draws", type=int, default=100, help="for kci and rcit")
    parser.add_argument("--reference", nargs=2, metavar=("DATA", "EDGES"), help="such as Sachs")
    every = "level", "power", "series", "speed", "graphs", "reference"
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
    if "series" in args.only:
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
        header = ["", "reference edges", "others", "seconds"]
        table("PC on the reference data", header, reference_graph(*args.reference))
