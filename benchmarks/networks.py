"""learn_network against known graphs, beside the empty graph, PC and PCMCI."""

import argparse
import os
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from causallearn.search.ConstraintBased.PC import pc

import jaxmrit as jm
from jaxmrit._data.encode import encode
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.boundaries import equal_cuts
from jaxmrit._networks.tables import Priors, fit_tables

from . import mixed, models
from .conditional import NETWORKS, chi_square_pc, f1
from .report import Elsewhere, in_fresh_process, interleaved, machine, table, tree_at


def shd(directed, undirected, truth):
    """Each missing, extra, reversed or undirected edge counts once."""
    pairs = {frozenset(edge) for edge in (*directed, *undirected, *truth)}
    return len(pairs) - len(set(directed) & set(truth))


def arrows(network):
    return [edge[:2] for edge in network.edges]


def learned(copies, frame, **options):
    """For each copy of jaxmrit: the edges, and the seconds with any compiling."""
    for copy in copies:
        start = time.perf_counter()
        (edges,) = copy.learn_network(frame, keep=("edges",), **options)
        yield edges, time.perf_counter() - start


def beside(figures, digits=2):
    """This copy's figure, with that of any other in brackets."""
    ours, *others = (f"{figure:.{digits}f}" for figure in figures)
    return " ".join([ours, *(f"({other})" for other in others)])


def against(truth, frame, copies):
    """``[SHD, F1, seconds at first and again, settled arrows, right ones]`` for each copy."""
    found, (firsts, *repeats) = [], [[*learned(copies, frame)] for _ in range(4)]
    agains = np.median([[seconds for _, seconds in each] for each in repeats], 0)
    for (edges, first), again in zip(firsts, agains, strict=True):
        ends, settled = [e[:2] for e in edges], {e[:2] for e in edges if e.settled}
        right = settled & set(truth)
        found.append(
            [shd(ends, [], truth), f1(ends, truth), first, again, len(settled), len(right)]
        )
    return np.array(found)


def summed_up(found):
    """The cells for some results of `against`."""
    *means, settled, right = np.mean(found, 0).T
    return map(beside, (*means, right / np.where(settled, settled, np.nan)))


def public_graphs(folder, copies):
    """Subfolders of dataK.csv and edgesK.csv, such as those of Lachapelle and others (2020)."""
    every, sizes = [], []
    for family in sorted(path for path in Path(folder).iterdir() if path.is_dir()):
        paths = sorted(family.glob("data*.csv"))
        for path in paths:
            truth = pd.read_csv(family / path.name.replace("data", "edges")).to_numpy()
            every.append(against(list(map(tuple, truth)), pd.read_csv(path), copies))
            sizes.append(len(truth))
        yield family.name, f"{np.mean(sizes[-len(paths) :]):.2f}", *summed_up(every[-len(paths) :])
    yield "**mean**", f"{np.mean(sizes):.2f}", *summed_up(every)


def discrete(samples, copies):
    for name in NETWORKS:
        ours, theirs = [], []
        for seed in range(samples):
            frame, truth = models.standard_network(name, 2000, seed)
            marks, names = chi_square_pc(frame), frame.columns.to_numpy()
            found = (names[np.argwhere((marks == -1) & (k == marks.T))] for k in (1, -1))
            theirs.append(shd(*(list(map(tuple, each)) for each in found), truth))
            ours.append(against(truth, frame, copies))
        yield name, len(truth), *summed_up(ours), f"{np.mean(theirs):.2f}"


def mixed_networks(draws, by_kind, copies, sizes=(200, 1500, 5000)):
    """Adds to ``by_kind`` a row of (found, settled and right, settled) for each true arrow."""
    for rows in sizes:
        found, true, rng = [], 0, np.random.default_rng([1000, rows])
        for _ in range(draws):
            frame, kinds, mechanisms = mixed.mixed_network(10, 12, rows, rng)
            found.append([])
            for edges, _ in learned(copies, frame):
                ends, settled = [e[:2] for e in edges], {e[:2] for e in edges if e.settled}
                found[-1].append(
                    [f1(ends, mechanisms), len(settled), len(settled & set(mechanisms))]
                )
                for (a, b), mechanism in mechanisms.items() if len(found[-1]) == 1 else ():
                    fate = (
                        {(a, b), (b, a)} & set(ends),
                        (a, b) in settled,
                        {(a, b), (b, a)} & settled,
                    )
                    by_kind[rows].append((kinds[a], kinds[b], mechanism, *map(bool, fate)))
            true += len(mechanisms)
        scores, settled, right = np.sum(found, 0).T
        shares = scores / draws, right / settled, right / true
        yield f"{rows:,}", draws, *(beside(each, 3) for each in shares)


def kinds_of_edge(fates):
    """Rows for each kind of parent, then each mechanism, with a cell for each kind of child."""
    fates = pd.DataFrame(fates, columns=["parent", "child", "by", "found", "right", "settled"])

    def cell(part):
        shares = part.found.mean(), part.right.sum() / (part.settled.sum() or np.nan)
        return " / ".join("-" if np.isnan(share) else f"{100 * share:.0f}" for share in shares)

    parts = {kind: fates[fates.parent == kind] for kind in mixed.KINDS}
    parts |= {f"by {each}": fates[fates.by == each] for each in mixed.MECHANISMS}
    for name, part in (parts | {"**all**": fates}).items():
        yield name, *(cell(part[part.child == kind]) for kind in mixed.KINDS), cell(part)


def outcomes(rng, draws, copies):
    for causes in range(2, 7):
        right = []
        for _ in range(draws):
            frame = mixed.causes_of_an_outcome(causes, 2000, rng)
            *names, outcome = frame.columns
            found = (
                e
                for tiers in (None, [names, [outcome]])
                for e, _ in learned(copies, frame, tiers=tiers)
            )
            right.append(
                [{(a, outcome) for a in names} <= {e[:2] for e in edges} for edges in found]
            )
        yield causes, *map(beside, np.mean(right, 0).reshape(2, -1))


def lagged_f1(found, truth):
    return 2 * len(set(found) & set(truth)) / (len(found) + len(truth))


def our_links(table, lags):
    """As (cause, effect, steps)."""
    edges = jm.learn_network(table, lags=lags).edges
    causes = (str(edge.x).removesuffix("]").partition("[t-") for edge in edges)
    return [(int(a), e.y, int(steps or 0)) for (a, _, steps), e in zip(causes, edges, strict=True)]


def pcmci_links(table, lags, ours=False):
    """At a false-discovery rate of 0.05, as for ours."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    search = PCMCI(DataFrame(table), jm.adapters.tigramite_ci_test() if ours else ParCorr())
    found = search.run_pcmci(tau_min=1, tau_max=lags, pc_alpha=0.05, fdr_method="fdr_bh")
    return list(map(tuple, np.argwhere(found["graph"] == "-->").tolist()))


def lagged(rng, draws):
    """F1 over all links and over those between two series, then seconds."""
    line = {"curves": [lambda values: values]}
    for name, series, count, shapes in (
        ("10, curved", 10, draws, {}),
        ("10, straight", 10, draws // 2, line),
        ("100, curved", 100, 1, {}),
    ):
        tables = [mixed.lagged_links(series, 500, 3, rng, **shapes) for _ in range(count)]
        learners = {"jaxmrit": our_links, "PCMCI, partial correlation": pcmci_links}
        if name == "10, curved":
            learners["PCMCI, our test"] = partial(pcmci_links, ours=True)
        for label, learn in learners.items():
            rows = []
            for data, truth in tables[: 3 if "our" in label else None]:
                start = time.perf_counter()
                links = learn(data, 3), truth
                between = ([link for link in each if link[0] != link[1]] for each in links)
                rows.append([lagged_f1(*links), lagged_f1(*between), time.perf_counter() - start])
            yield name, label, len(rows), *np.mean(rows, 0)[:2], f"{np.median(rows, 0)[2]:.1f}"


def with_equal_bins(network, frame, bins=5):
    columns = [encode(frame[name], name) for name in network.nodes]
    parents = [list(map(network.nodes.index, table.parents)) for table in network.tables.values()]
    cuts = dict(enumerate(equal_cuts(column, bins) for column in columns))
    fitted = fit_tables(columns, list(cuts), parents, cuts, Priors(Launcher()))
    return jm.Network(network.edges, fitted, {})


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
    parser.add_argument("--samples", type=int, default=3, help="of each discrete network")
    parser.add_argument("--draws", type=int, default=30, help="of mixed networks")
    parser.add_argument("--against", metavar="COMMIT", help="an earlier jaxmrit, shown in brackets")
    every = "graphs", "discrete", "mixed", "outcomes", "lags", "fit", "speed"
    parser.add_argument("--only", nargs="+", choices=every, default=every)
    # Constants were tuned on the seeds below 1,000.
    args, seeded = parser.parse_args(), lambda: np.random.default_rng(1000)
    warnings.simplefilter("ignore")
    os.environ.setdefault("JAXMRIT_CACHE", "off")  # each copy compiles, whatever ran before
    copies = [Elsewhere(Path.cwd()), *([Elsewhere(tree_at(args.against))] if args.against else [])]
    machine("causal-learn", "pgmpy", "tigramite")
    ours = ["edges", "SHD", "skeleton F1", "seconds", "again", "settled arrows that are right"]
    if "graphs" in args.only and args.graphs:
        table("Known graphs", ["", *ours], public_graphs(args.graphs, copies))
    if "discrete" in args.only:
        header = ["", *ours, "SHD of chi-square PC"]
        table("2,000 discrete rows", header, discrete(args.samples, copies))
    if "mixed" in args.only:
        header = ["rows", "networks", "skeleton F1", ours[-1], "true edges settled and right"]
        fates = defaultdict(list)
        table("Mixed networks", header, mixed_networks(args.draws, fates, copies))
        header = ["parent, and child across", *mixed.KINDS, "all"]
        found = kinds_of_edge(fates[1500] + fates[5000])
        table("Per cent of edges found / of settled ones right, from 1,500 rows", header, found)
    if "outcomes" in args.only:
        header = ["causes", "without tiers", "with"]
        table(
            "All arrows point into the outcome",
            header,
            outcomes(seeded(), args.draws // 3, copies),
        )
    if "lags" in args.only:
        header = ["series", "", "tables", "F1", "between series", "seconds"]
        table("Links of up to 3 steps, 500 rows", header, lagged(seeded(), args.draws // 3))
    if "fit" in args.only:
        header = ["", "held-out nats a row", "with five equal bins", "skeleton F1 on a sample"]
        table("Fitted tables", header, fits(seeded(), args.tables))
    if "speed" in args.only:
        table("Speed and noise", ["", "measured"], speed(seeded()))
