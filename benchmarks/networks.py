"""learn_network against known graphs, beside the empty graph, PC, and discover at e64d415."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from causallearn.search.ConstraintBased.PC import pc

import jaxmrit as jm
from jaxmrit._data.encode import encode
from jaxmrit._networks import fitting

from . import models
from .conditional import NETWORKS, chi_square_pc, f1
from .report import (
    FIRST_RELEASE,
    Elsewhere,
    in_fresh_process,
    interleaved,
    machine,
    released_tree,
    seconds,
    table,
)


def shd(directed, undirected, truth):
    """Each missing, extra, reversed or undirected edge counts once."""
    pairs = {frozenset(edge) for edge in (*directed, *undirected, *truth)}
    return len(pairs) - len(set(directed) & set(truth))


def arrows(network):
    return [edge[:2] for edge in network.edges]


def public_graphs(folder, released):
    """Subfolders of dataK.csv and edgesK.csv, such as those of Lachapelle and others (2020)."""
    every = []
    for family in sorted(path for path in Path(folder).iterdir() if path.is_dir()):
        rows = []
        for path in sorted(family.glob("data*.csv")):
            frame = pd.read_csv(path)
            truth = list(
                map(tuple, pd.read_csv(family / path.name.replace("data", "edges")).values)
            )
            old = released and released.discover(frame, keep=("directed", "undirected"))
            found = []
            took = seconds(lambda d=frame, f=found: f.extend(arrows(jm.learn_network(d))))
            before = shd(*old, truth) if old else np.nan
            rows.append([len(truth), before, shd(found, [], truth), f1(found, truth), took])
        every += rows
        yield family.name, *(f"{mean:.2f}" for mean in np.mean(rows, 0))
    yield "**mean**", *(f"{mean:.2f}" for mean in np.mean(every, 0))


def discrete(samples):
    for name in NETWORKS:
        rows = []
        for seed in range(samples):
            frame, truth = models.standard_network(name, 2000, seed)
            marks, names = chi_square_pc(frame), frame.columns.to_numpy()
            theirs = [
                list(map(tuple, names[np.argwhere((marks == -1) & (k == marks.T))]))
                for k in (1, -1)
            ]
            found = []
            took = seconds(lambda d=frame, f=found: f.extend(arrows(jm.learn_network(d))))
            rows.append(
                [len(truth), shd(*theirs, truth), shd(found, [], truth), f1(found, truth), took]
            )
        yield name, *(f"{mean:.2f}" for mean in np.mean(rows, 0)), f"{np.min(rows, 0)[3]:.2f}"


def with_equal_bins(network, frame, bins=5):
    columns = [encode(frame[name], name) for name in network.nodes]
    parents = [list(map(network.nodes.index, table.parents)) for table in network.tables.values()]
    cuts = [fitting.equal_cuts(column, bins) for column in columns]
    return jm.Network(network.edges, fitting.fit_tables(columns, parents, cuts), {})


def fits(rng, paths):
    tables = {
        "simulated": pd.DataFrame(models.sample_dag(models.random_dag(10, 12, rng), 10, 2000, rng))
    }
    for name, frame in (tables | {Path(p).name: jm.read_table(p) for p in paths}).items():
        frame = frame.sample(frac=1, random_state=0)
        train, held = frame.iloc[::2], frame.iloc[1::2]
        network = jm.learn_network(train)
        scores = (
            each.log_likelihood(held) / len(held)
            for each in (network, with_equal_bins(network, train))
        )
        again = jm.learn_network(network.sample(len(train)))
        yield name, *scores, f1(arrows(again), arrows(network))


def speed(rng):
    ours, theirs = (
        models.sample_dag(models.random_dag(p, e, rng), p, 1000, rng)
        for p, e in ((20, 24), (10, 12))
    )
    works = {
        "learn_network, 20 nodes": lambda: jm.learn_network(ours),
        "PC with RCIT, 10 nodes": lambda: pc(theirs, 0.05, "rcit", show_progress=False, max_k=3),
    }
    for name, took in interleaved(works).items():
        yield name, f"{took:.1f} s"
    found = in_fresh_process("""
truth = models.random_dag(200, 200, rng)
data = models.sample_dag(truth, 200, 2000, rng)
found["time"] = seconds(lambda: found.update(edges=[e[:2] for e in jm.learn_network(data).edges]))
found["truth"] = truth
""")
    score = f1(found["edges"], found["truth"])
    yield (
        "200 nodes x 2,000 rows",
        f"{found['time']:.0f} s, {found['peak']:.2f} GiB, F1 {score:.2f}",
    )
    counts = []
    for rows, kind in (
        (30, "continuous"),
        (1000, "continuous"),
        (200, "five-level"),
        (1000, "count"),
    ):
        counts.append(len(jm.learn_network(models.column(kind, (rows, 100), rng)).edges))
    yield "edges among 100 independent columns, in four tables", ", ".join(map(str, counts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="real tables, for the held-out likelihood")
    parser.add_argument("--graphs", help="a folder of tables with known edges")
    parser.add_argument("--no-release", action="store_true", help="skip e64d415, which is slow")
    parser.add_argument("--samples", type=int, default=3, help="of each discrete network")
    every = "graphs", "discrete", "fit", "speed"
    parser.add_argument("--only", nargs="+", choices=every, default=every)
    args, seeded = parser.parse_args(), lambda: np.random.default_rng(0)
    warnings.simplefilter("ignore")
    machine("causal-learn", "pgmpy")
    ours = ["SHD", "skeleton F1", "seconds"]
    if "graphs" in args.only and args.graphs:
        rows = public_graphs(
            args.graphs, None if args.no_release else Elsewhere(released_tree(FIRST_RELEASE))
        )
        table("Known graphs", ["", "SHD if empty", "SHD of discover then", *ours], rows)
    if "discrete" in args.only:
        header = ["", "SHD if empty", "SHD of chi-square PC", *ours, "least F1"]
        table("2,000 discrete rows", header, discrete(args.samples))
    if "fit" in args.only:
        header = ["", "held-out nats a row", "with five equal bins", "skeleton F1 on a sample"]
        table("Fitted tables", header, fits(seeded(), args.tables))
    if "speed" in args.only:
        table("Speed and noise", ["", "measured"], speed(seeded()))
