"""Whether p-values and q-values mean what they say."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy.stats import binom

import jaxmrit as jm

from . import margins, models
from .report import machine, table

SIZES = 20, 50, 200, 1000, 100_000
LEVELS = 0.05, 0.01, 0.001
TAILS = 1e-2, 1e-3, 1e-4, 1e-5


def levels(rng):
    """Each kind of column against its own kind, and then every kind against every other."""
    for kinds in (*([kind] for kind in models.COLUMN_KINDS), models.COLUMN_KINDS):
        cells = []
        for rows in SIZES:
            count = (
                30
                if rows > 1000
                else 140
                if kinds[0] in models.COLUMN_KINDS[:2] and len(kinds) == 1
                else 40
            )
            names = [kinds[place % len(kinds)] for place in range(count)]
            data = np.column_stack([models.column(kind, rows, rng) for kind in names])
            flags = [kind == "category" for kind in names]
            p = jm.pairwise(data, pvalue=True, categorical=flags).pvalue
            cells.append(f"{np.mean(p <= 0.05):.3f}, {np.mean(p <= 0.01):.3f}")
        yield kinds[0] if len(kinds) == 1 else "mixture", *cells


def called_dependent(rng):
    shapes = (30, 150), (100, 150), (1000, 150), (100_000, 48)
    yield [np.mean(~jm.pairwise(rng.normal(size=shape)).independent) for shape in shapes]


def unseen_margins(rng, cases, draws=8192):
    """Rejections over the level on random margins. The fit's own come from another seed."""
    counts, smooth = [], []
    for number in range(cases):
        case = margins.random_case(rng, 8, 10**6)
        size = draws if np.prod([len(each.bins) for each in case[0]]) <= 2000 else draws // 4
        evidence, pvalues = margins.null_pvalues(case, size, seed=number).T
        counts.append([size, *(np.sum(pvalues <= level) for level in LEVELS)])
        smooth.append(np.unique(evidence.round(6)).size >= 200)
    (sizes, *rejected), smooth = np.transpose(counts), np.array(smooth)
    for level, found in zip(LEVELS, rejected, strict=True):
        ratio, over = found / sizes / level, found > binom.isf(1e-3, sizes, 1.2 * level)
        medians = (f"{np.median(ratio[chosen]):.2f}" for chosen in (smooth, ~smooth))
        yield (
            level,
            *medians,
            f"{np.quantile(ratio, 0.99):.2f}",
            f"{ratio.max():.2f}",
            f"{over.sum()} of {cases}",
        )


def tails(draws, curves, rng):
    def of(*kinds):
        null = tuple(margins.Margin.of(*margins.boundaries(k, c), c) for k, c in kinds)
        return null, (kinds[0][1], kinds[1][1])

    counts = np.array([900, 60, 20, 10, 5, 3, 1, 1]), False
    for name, case in {
        **{f"untied, N = {n:,}": margins.untied_case(n) for n in (12, 30, 1000)},
        "five levels, N = 50": of(*[(np.full(5, 10), False)] * 2),
        "sparse counts, N = 1,000": of(counts, counts),
        "5 ones against untied, N = 200": of(
            (np.array([195, 5]), False), (np.ones(200, int), False)
        ),
        "10 x 10 categories, N = 200": of(*[(np.full(10, 20), True)] * 2),
    }.items():
        p = np.sort(margins.null_pvalues(case, draws, int(rng.integers(2**31)))[:, 1])[
            : draws // 10
        ]
        curves[name] = p, np.arange(1, p.size + 1) / draws
        yield name, *(f"{np.sum(p <= level):,} of {level * draws:,g}" for level in TAILS)


def false_discoveries(rng, repeats=10):
    """Sixty related columns, each mixed with enough noise that many pairs are borderline."""
    rates = []
    for _ in range(repeats):
        data = models.planted(200, 300, 60, rng) + 0.8 * rng.normal(size=(200, 300))
        data[:, ::3] = np.round(4 * data[:, ::3])
        result = jm.pairwise(data, pvalue=True)
        found, real = result.qvalue <= 0.05, result.y < 60
        rates.append([(found & ~real).sum() / max(found.sum(), 1), found[real].mean()])
    yield *np.mean(rates, axis=0), np.max(rates, axis=0)[0]


def real_tables(paths, rng):
    warnings.simplefilter("ignore", jm.JaxmritWarning)
    for path in paths:
        frame = jm.read_table(path).reset_index(drop=True)
        shuffled = frame.apply(lambda column: rng.permutation(column.to_numpy())).astype(
            frame.dtypes
        )
        result = jm.pairwise(shuffled, pvalue=True)
        yield Path(path).name, f"{len(result):,}", (result.qvalue <= 0.05).sum()


def draw(curves, path):
    figure, ax = pyplot.subplots(figsize=(6.5, 5.5), layout="constrained")
    for name, (p, share) in curves.items():
        ax.loglog(p, share, label=name, drawstyle="steps-post")
    ax.plot([1e-7, 0.1], [1e-7, 0.1], "k--", lw=1, label="exact (below it is safe)")
    ax.set(xlabel="reported p-value", ylabel="share of null draws at or below it", xlim=(1e-7, 0.1))
    ax.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="real tables, to shuffle")
    parser.add_argument("--draws", type=int, default=1_000_000, help="for the tails")
    parser.add_argument("--margins", type=int, default=500)
    parser.add_argument("--plot", help="where to save the picture")
    args, rng, curves = parser.parse_args(), np.random.default_rng(0), {}
    machine()
    table(
        "Independent pairs called dependent",
        ["N = 30", 100, "1,000", "100,000"],
        called_dependent(rng),
    )
    table("Rejected at 0.05, 0.01", ["columns", *(f"N = {n:,}" for n in SIZES)], levels(rng))
    header = ["level", "median", "median if lumpy", "99th percentile", "largest", "over 1.2x"]
    table("Unseen margins: rejections over the level", header, unseen_margins(rng, args.margins))
    table(
        "Null draws rejected, of those allowed", ["margins", *TAILS], tails(args.draws, curves, rng)
    )
    table(
        "300 columns at q = 0.05",
        ["false share", "found", "worst false share"],
        false_discoveries(rng),
    )
    header = ["table", "pairs", "found once shuffled"]
    table("Real tables", header, real_tables(args.tables, rng))
    if args.plot:
        draw(curves, args.plot)
