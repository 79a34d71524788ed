"""Direct links, modules and the report, beside Spearman, Pearson and extra trees."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.metrics import adjusted_rand_score, average_precision_score

import jaxmrit as jm
from jaxmrit._base.threads import cpu_count, ordered_map

from . import planted
from .report import command, machine, seconds, table, tree_at

RANKINGS = "directness", "strength", "Spearman", "Pearson", "extra trees"
TREES = {
    "40 x 1,000": (40, 1000, 0.5),
    "100 x 300": (100, 300, 0.5),
    "200 x 200": (200, 200, 0.5),
    "100 x 300, noisy": (100, 300, 1),
    "100 x 500, tight": (100, 500, 0.3),
    "60 x 500, mixed kinds": (60, 500, 0.7, {"mixed": True}),
    "60 x 500, mixed kinds, 15% gaps": (60, 500, 0.7, {"mixed": True, "gaps": 0.15}),
}
MODULES = {
    "8 of 30, 300 rows": ([30] * 8, 300, {}),
    "2 of 150, 500 rows": ([150] * 2, 500, {}),
    "40 of 6, 300 rows": ([6] * 40, 300, {"loadings": (0.75, 0.9)}),
    "10 to 160, 300 rows": ([10, 20, 40, 80, 160], 300, {"loadings": (0.5, 0.95)}),
    "6 of 30, 100 rows": ([30] * 6, 100, {"loadings": (0.8, 0.9)}),
    "6 of 20, weak, 200 rows": ([20] * 6, 200, {"loadings": (0.45, 0.55)}),
    "factors correlated at 0.3": ([9, 12, 15, 20, 30, 40] * 2, 400, {"shared": 0.3}),
    "30% near-copies": ([20] * 8, 300, {"copies": 0.3}),
    "mixed kinds, 15% gaps": ([30] * 6, 600, {"mixed": True, "gaps": 0.15}),
}


def as_numbers(frame):
    """For the peers: a category as its codes, and a gap as the median."""
    coded = frame.apply(lambda c: c.cat.codes.mask(c.isna()) if c.dtype == "category" else c)
    return coded.fillna(coded.median())


def importances(numbers, causes, effects, trees):
    """GENIE3's ``[cause, effect]``: extra trees on all other causes, for standardised effects."""
    values, found = numbers.to_numpy(), np.zeros((numbers.shape[1],) * 2)

    def fit(effect):
        others, target = causes[causes != effect], values[:, effect]
        forest = ExtraTreesRegressor(trees, max_features="sqrt", random_state=0)
        forest.fit(values[:, others], target / target.std())
        found[others, effect] = sum(t.tree_.compute_feature_importances(False) for t in forest)

    list(ordered_map(fit, effects, cpu_count()))
    return found


def precisions(frame, links, result, directed=False, trees=100):
    """The average precision of each of `RANKINGS`.

    With ``directed``, the candidates are each known cause with each known effect.
    """
    ends = np.array([frame.columns.get_indexer(each) for each in zip(*links, strict=True)])
    ends, truth = ends[:, (ends.min(0) >= 0) & (ends[0] != ends[1])], np.zeros_like(result.matrix())
    truth[*ends] = 1
    causes, effects = map(np.unique, ends) if directed else [np.arange(len(truth))] * 2
    numbers = as_numbers(frame)
    forests = importances(numbers, causes, effects, trees)
    a, b = (each.ravel() for each in np.meshgrid(causes, effects))
    if not directed:
        truth, forests = truth + truth.T > 0, np.maximum(forests, forests.T)
    wanted = (a != b) if directed else (a < b)
    correlations = (np.abs(np.corrcoef(each.T)) for each in (numbers.rank(), numbers))
    scores = result.matrix("directness"), result.matrix("strength"), *correlations, forests
    pairs = a[wanted], b[wanted]
    return [average_precision_score(truth[pairs], np.nan_to_num(each[pairs])) for each in scores]


def known_links(folder, name):
    return pd.read_csv(Path(folder, f"{name}_edges.csv")).to_numpy().tolist()


def simulated_trees(draws):
    for number, (name, (columns, rows, noise, *kinds)) in enumerate(TREES.items()):
        rng, found = np.random.default_rng([1000, number]), []
        for _ in range(draws):
            frame, links = planted.tree(columns, rows, noise, rng, **dict(*kinds))
            found.append(precisions(frame, links, jm.pairwise(frame), trees=30))
        yield f"tree, {name}", *np.mean(found, 0).tolist()


def dream(folder):
    for path in sorted(Path(folder).glob("dream4_?.csv")):
        frame = pd.read_csv(path)
        yield path.stem, *precisions(frame, known_links(folder, path.stem), jm.pairwise(frame))


def clustered(numbers, count):
    """Average linkage on one minus the size of the correlation, cut into ``count`` groups."""
    distances = squareform(1 - np.abs(np.corrcoef(numbers.T)), checks=False).clip(0)
    return fcluster(linkage(distances, "average"), count, "maxclust")


def simulated_modules(draws):
    """The peers are given the members alone, and the true number of modules."""
    for number, (name, (sizes, rows, settings)) in enumerate(MODULES.items()):
        rng, found = np.random.default_rng([2000, number]), []
        for _ in range(draws):
            frame, truth, _ = planted.modules(sizes, rows, rng, **settings)
            labels = jm.pairwise(frame, neighbors=10).modules().to_frame().module.to_numpy()
            numbers = as_numbers(frame.loc[:, truth >= 0])
            peers = (clustered(each, len(sizes)) for each in (numbers.rank(), numbers))
            agreement = [
                adjusted_rand_score(truth[truth >= 0], k) for k in (labels[truth >= 0], *peers)
            ]
            found.append([np.mean(labels[truth < 0] < 0), *agreement])
        yield name, *np.mean(found, 0).tolist()


def overlap(labels, names, links):
    """The mean, over the regulons of five genes or more, of the best Jaccard index of a module."""
    groups = [set(names[labels == label]) for label in np.unique(labels[labels >= 0])]
    targets = pd.DataFrame(links).groupby(0)[1].agg(lambda genes: set(genes) & set(names))
    best = [max(len(a & b) / len(a | b) for a in groups) for b in targets if len(b) >= 5]
    return len(groups), float(np.mean(best))


def bacillus(folder):
    frame = jm.read_table(Path(folder, "bsubtilis.tsv.gz"), transpose=True)
    links, result = known_links(folder, "bsubtilis"), jm.pairwise(frame)
    row = "B. subtilis", *precisions(frame, links, result, directed=True)
    table("Average precision for known regulation", ["", *RANKINGS], [row])
    labels = result.modules().to_frame().module.to_numpy()
    ways = {"modules": labels}
    ways |= {"Spearman": clustered(frame.rank(), 100), "Pearson": clustered(frame, 100)}
    rows = ((name, *overlap(each, frame.columns, links)) for name, each in ways.items())
    table("Overlap with known regulons", ["", "modules", "mean best Jaccard index"], rows)


def cost(name, arguments, against=None):
    """Whole commands on an empty cache: with all the answers, and with a report alone."""

    def run(more, tree):
        peaks, line = [], ["pairs", *arguments, *more]
        return seconds(lambda: peaks.append(command(line, tree))), peaks[0]

    with tempfile.TemporaryDirectory() as folder:
        report = ["--report", page := Path(folder, "out.html")]
        files = "--modules", Path(folder, "out.csv"), "--graph", Path(folder, "out.graphml")
        took, peak = run(["--neighbors", 10, "--sort", "directness", *files, *report], Path.cwd())
        row = name, f"{took:.0f}", f"{peak:.2f}", f"{page.stat().st_size / 1e6:.1f}"
        if not against:
            return row
        ours, theirs = (run(report, tree)[0] for tree in (Path.cwd(), tree_at(against)))
        return *row, f"{ours:.0f}", f"{theirs / ours:.1f}x"


def costs(folder, tables, against):
    if folder:
        yield cost(
            "B. subtilis", [Path(folder, "bsubtilis.tsv.gz").resolve(), "--transpose"], against
        )
        yield cost(
            "blood cells, given depth", [Path(folder, "pbmc.h5ad").resolve(), "--depth"], against
        )
    for path in tables:
        yield cost(Path(path).name, [Path(path).resolve()], against)


def wide():
    frame = planted.modules([100] * 150, 200, np.random.default_rng(1000), noise=5000)[0]
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(path := Path(folder, "wide.parquet"))
        yield cost("20,000 columns x 200 rows", [path])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="real tables, for the cost")
    parser.add_argument("--genes", help="a folder of bsubtilis.tsv.gz, dream4_K.csv and pbmc.h5ad")
    parser.add_argument("--draws", type=int, default=5, help="of each simulation")
    parser.add_argument("--against", metavar="COMMIT", help="an earlier jaxmrit, for the cost")
    every = "links", "modules", "genes", "cost", "wide"
    parser.add_argument("--only", nargs="+", choices=every, default=every)
    args = parser.parse_args()  # constants were tuned on the seeds below 1,000
    warnings.simplefilter("ignore")
    machine("networkx", "scikit-learn")
    if "links" in args.only:
        table("Average precision for true links", ["", *RANKINGS], simulated_trees(args.draws))
    if "modules" in args.only:
        header = ["modules", "noise columns left out", "ours", "Spearman", "Pearson"]
        table("Adjusted Rand index", header, simulated_modules(args.draws))
    if "genes" in args.only and args.genes:
        table("Average precision on DREAM4", ["", *RANKINGS], dream(args.genes))
        bacillus(args.genes)
    header = ["", "seconds", "GiB", "report, MB"]
    if "cost" in args.only:
        more = ["--report alone", f"{args.against} over that"] * bool(args.against)
        rows = costs(args.genes, args.tables, args.against)
        table("The command with every answer", header + more, rows)
    if "wide" in args.only:
        table("A wide table", header, wide())
