"""A screen that leaves searches out, beside one that does them all."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

import jaxmrit as jm
from jaxmrit._results.table import kept_by

from . import planted
from .answers import known_links, overlap
from .report import machine, table

HEADER = "", "discoveries", "more than exhaustive", "of the top 20", "neighbours", "speed-up"


def simulated():
    """Circles, waves and checkerboards among lines, and that table in other kinds of column."""
    rng = np.random.default_rng(1000)  # constants were tuned on the seeds below 1,000
    for rows in (100, 300, 2000):
        yield f"patterns among lines, {rows:,} rows", planted.among_lines(600, rows, rng), {}
    clean = planted.among_lines(600, 500, rng)
    yield "the same as counts", rng.poisson(np.exp(1 + clean)), {}
    yield "with 5% missing", np.where(rng.random(clean.shape) < 0.05, np.nan, clean), {}
    yield "as six categories", pd.DataFrame(clean).rank(pct=True) // 0.17, {"categorical": True}
    yield "given a column", clean, {"given": clean[:, 100] + rng.normal(size=500)}


def _timed(data, **options):
    start = time.perf_counter()
    return jm.pairwise(data, pvalue=True, **options), time.perf_counter() - start


def _partners(result):
    """Each column's ten neighbours, as pairs of numbers."""
    evidence = np.nan_to_num(result.matrix(), nan=-np.inf)
    np.fill_diagonal(evidence, -np.inf)
    best = np.argsort(-evidence, 1, kind="stable")[:, :10]
    return {(a, b) for a, row in enumerate(best) for b in row if evidence[a, b] > -np.inf}


def compared(name, data, options):
    """A row of the table, and both results for neighbours."""
    near, _ = _timed(data, neighbors=10, **options)
    top, took = min((_timed(data, top=20, **options) for _ in range(2)), key=lambda each: each[1])
    whole, slow = _timed(data, neighbors=10, exhaustive=True, **options)
    *counts, count = (kept_by(each).origin.account.found for each in (top, near, whole))
    best = [{(p.x, p.y) for p in each.top(20).to_frame().itertuples()} for each in (top, whole)]
    share = len(_partners(near) & _partners(whole)) / len(_partners(whole))
    apart = max((each - count for each in counts), key=abs)
    row = name, f"{count:,}", apart, len(best[0] & best[1]), f"{share:.3%}", f"{slow / took:.1f}x"
    return row, near, whole


def scores(result, names, links):
    """The average precision of directness for the known links, and the modules' `overlap`."""
    ends = np.array([names.get_indexer(each) for each in zip(*links, strict=True)])
    truth = np.zeros((len(names),) * 2, bool)
    truth[*ends[:, ends.min(0) >= 0]] = True
    pairs = np.triu_indices(len(names), 1)
    direct = np.nan_to_num(result.matrix("directness")[pairs])
    labels = result.modules().to_frame().module.to_numpy()
    found = (
        average_precision_score((truth | truth.T)[pairs], direct),
        overlap(labels, names, links)[1],
    )
    return [f"{each:.4f}" for each in found]


def genes(folder):
    import anndata

    frame = jm.read_table(Path(folder, "bsubtilis.tsv.gz"), transpose=True)
    row, *results = compared("B. subtilis", frame, {})
    cells = anndata.read_h5ad(Path(folder, "pbmc.h5ad"))
    table("Real tables", HEADER, [row, compared("blood cells", cells, {"depth": True})[0]])
    found = (scores(each, frame.columns, known_links(folder, "bsubtilis")) for each in results)
    rows = ((name, *each) for name, each in zip(("bounded", "exhaustive"), found, strict=True))
    table("Known regulation", ["", "directness", "modules"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genes", help="a folder of bsubtilis.tsv.gz and pbmc.h5ad")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    machine()
    table("Simulated tables", HEADER, (compared(*each)[0] for each in simulated()))
    if args.genes:
        genes(args.genes)
