"""Conditional tests and discovery, beside causal-learn's fisherz, kci and rcit."""

import argparse
import warnings

import numpy as np
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT

import jaxmrit as jm

from . import models
from .report import machine, seconds, table

PEERS = "fisherz", "kci", "rcit"
HARD = "nearly-determined", "fast-interaction"


def peer_pvalue(name, x, y, z):
    return CIT(np.column_stack([x, y, z]), name)(0, 1, list(range(2, 2 + z.shape[1])))


def rejected(samples):
    ours = np.mean([jm.independence_test(*sample).pvalue <= 0.05 for sample in samples])
    return ours, *(np.mean([peer_pvalue(name, *s) <= 0.05 for s in samples]) for name in PEERS)


def levels(rng):
    """Twenty columns confounded by one z give 190 null pairs at the cost of twenty regressions."""
    for rows, repeats in ((200, 8), (1000, 4), (5000, 2)):
        for variables in (1, 2, 3, 5):
            cells = []
            for model in (*models.CONFOUNDERS, *HARD):
                pvalues = [
                    jm.pairwise(models.confounded(model, z, 20, rng), given=z, pvalue=True).pvalue
                    for z in rng.normal(size=(1 if model in HARD else repeats, rows, variables))
                ]
                cells.append(np.mean(np.array(pvalues) <= 0.05))
            yield f"{rows:,}", variables, *cells


def peer_levels(rng, draws):
    for model in (*models.CONFOUNDERS, *HARD):
        conditions = rng.normal(size=(draws, 300, 3))
        yield model, *rejected([(*models.confounded(model, z, 2, rng).T, z) for z in conditions])


def powers(rng, draws):
    rows = []
    for model in models.ALTERNATIVES:
        for variables in (1, 3):
            rows.append(
                rejected([models.dependent_given(model, 300, variables, rng) for _ in range(draws)])
            )
            yield model, variables, *rows[-1]
    yield "**mean**", "", *np.mean(rows, axis=0)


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


def skeletons(data):
    """For each method: its edges, and the time it took."""
    found = []
    took = seconds(lambda: found.append(jm.discover(data).evidence))
    yield "jaxmrit", set(map(frozenset, found[0])), took
    for name in PEERS:
        took = seconds(lambda n=name: found.append(pc(data, 0.05, n, show_progress=False, max_k=3)))
        yield name, set(map(frozenset, np.argwhere(found[-1].G.graph).tolist())), took


def random_graphs(rng, graphs):
    scores = {}
    for _ in range(graphs):
        arrows = models.random_dag(10, 12, rng)
        truth = set(map(frozenset, arrows))
        for name, edges, took in skeletons(models.sample_dag(arrows, 10, 1000, rng)):
            scores.setdefault(name, []).append(
                (2 * len(edges & truth) / (len(edges) + len(truth)), took)
            )
    for name, each in scores.items():
        f1, took = np.transpose(each)
        yield name, f1.mean(), " ".join(f"{score:.2f}" for score in f1), f"{took.mean():.1f}"


def reference_graph(data_path, edges_path):
    frame, edges = jm.read_table(data_path), jm.read_table(edges_path, header=True)
    truth = {frozenset(map(frame.columns.get_loc, edge)) for edge in edges.to_numpy()}
    for name, found, took in skeletons(frame.to_numpy()):
        yield name, f"{len(found & truth)} of {len(truth)}", len(found - truth), f"{took:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--graphs", type=int, default=3)
    parser.add_argument("--reference", nargs=2, metavar=("DATA", "EDGES"), help="such as Sachs")
    parser.add_argument("--only", nargs="+", choices=("level", "power", "speed", "graphs"))
    args, seeded = parser.parse_args(), lambda: np.random.default_rng(0)
    parts = args.only or ("level", "power", "speed", "graphs")
    warnings.simplefilter("ignore")
    np.random.seed(0)  # noqa: NPY002 - rcit draws from NumPy's global generator
    machine("causal-learn")
    if "level" in parts:
        table(
            "False positives at 0.05", ["N", "given", *models.CONFOUNDERS, *HARD], levels(seeded())
        )
    if "power" in parts:
        table(
            "False positives, N = 300, given 3",
            ["", "jaxmrit", *PEERS],
            peer_levels(seeded(), args.draws),
        )
        table(
            "Power at 0.05, N = 300", ["", "given", "jaxmrit", *PEERS], powers(seeded(), args.draws)
        )
    if "speed" in parts:
        header = ["N", "columns", "batched", "alone", *PEERS, "kci over batched"]
        table("Milliseconds per test, given 3", header, speeds(seeded()))
    if "graphs" in parts:
        header = ["test", "skeleton F1", "each graph", "seconds per graph"]
        table(
            "PC on random DAGs: 10 nodes, 12 edges, N = 1,000",
            header,
            random_graphs(seeded(), args.graphs),
        )
        if args.reference:
            header = ["test", "reference edges", "others", "seconds"]
            table("PC on the reference data", header, reference_graph(*args.reference))
