"""Whether p-values and q-values mean what they say."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jaxmrit as jm
from jaxmrit._base.options import parse_options
from jaxmrit._devices.batches import search_cells
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.spec import Spec
from jaxmrit._pvalues import null
from jaxmrit._pvalues.cache import CACHE

from . import models
from .report import machine, seconds, table

SIZES = 20, 50, 200, 1000, 100_000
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
            seed = int(rng.integers(2**31))
            p = jm.pairwise(data, pvalue=True, categorical=flags, seed=seed).pvalue
            cells.append(f"{np.mean(p <= 0.05):.3f}, {np.mean(p <= 0.01):.3f}")
        yield kinds[0] if len(kinds) == 1 else "mixture", *cells


def called_dependent(rng):
    shapes = (30, 150), (100, 150), (1000, 150), (100_000, 48)
    yield [np.mean(~jm.pairwise(rng.normal(size=shape)).independent) for shape in shapes]


def null_pvalues(x, y, draws, fixed=(False, False)):
    """The p-values that the product gives to fresh draws of the null with these margins."""
    spec, launcher = Spec(fixed=fixed), Launcher()

    def simulator(seed):
        options = parse_options({"seed": seed})[0]
        return null.Simulator(
            spec, options, lambda c: search_cells(launcher, c, spec, options), launcher.workers
        )

    margins = null.Margins(tuple(x), tuple(y))
    (statistics,) = simulator(1).draws([margins], (draws,)).values()
    statistics = np.sort(statistics)[-draws // 10 :]  # the rest are far from any level of interest
    x, y = (np.tile(np.pad(side, (0, 32 - len(side))), (statistics.size, 1)) for side in margins)
    return null.pvalues(statistics, x, y, simulator(0))


def even(rows, bins):
    return np.diff(np.arange(bins + 1) * rows // bins).tolist()


def tails(draws, curves):
    free = null.tie_free_margin
    for name, (*margins, size) in {
        "tie-free, N = 30": (free(30), free(30), draws),
        "tie-free, N = 100": (free(100), free(100), draws),
        "tie-free, N = 1,000": (free(1000), free(1000), draws),
        "five levels, N = 50": (even(50, 5), even(50, 5), draws // 4),
        "5 ones against tie-free, N = 200": ([195, 5], free(200), draws // 4),
        "10 x 10 categories, N = 200": (even(200, 10), even(200, 10), draws // 4),
    }.items():
        p = np.sort(null_pvalues(*margins, size, ("categories" in name,) * 2))
        curves[name] = p, np.arange(1, p.size + 1) / size
        yield (
            name,
            f"{size:,}",
            *(f"{np.sum(p <= level):,} of {level * size:,g}" for level in TAILS),
        )


def sharing(draws=30_000):
    """The margins with the heaviest ties that are still given the tie-free null."""
    for rows in (20, 40, 79, 80, 300):
        rest = even(rows - rows // 5, min(rows - rows // 5, 25))
        fewest = even(rows, 12 if rows < 80 else 5)
        kinds = [rows // 5, *rest], [*rest[:9], rows // 5, *rest[9:]], fewest, even(rows, 16)
        found = (null_pvalues(margin, margin, draws) for margin in kinds)
        yield (
            rows,
            *(
                ", ".join(f"{np.sum(p <= a) / draws / a:.2f}" for a in (0.05, 0.01, 0.002))
                for p in found
            ),
        )


def false_discoveries(rng, repeats=10):
    """Sixty related columns, each mixed with enough noise that many pairs are borderline."""
    rates = []
    for seed in range(repeats):
        data = models.planted(200, 300, 60, rng) + 0.8 * rng.normal(size=(200, 300))
        data[:, ::3] = np.round(4 * data[:, ::3])
        result = jm.pairwise(data, pvalue=True, seed=seed)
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
        CACHE.clear()
        plain, full = (
            seconds(lambda f=frame, p=p: jm.pairwise(f, pvalue=p)) for p in (False, True)
        )
        found = (result.qvalue <= 0.05).sum()
        yield (
            Path(path).name,
            f"{len(result):,}",
            found,
            f"{plain:.1f}",
            f"{full:.1f}",
            f"{full / plain:.1f}",
        )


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
    parser.add_argument("tables", nargs="*", help="real tables, to shuffle and to time")
    parser.add_argument("--draws", type=int, default=1_000_000, help="for the tails")
    parser.add_argument("--plot", help="where to save the picture")
    args, rng, curves = parser.parse_args(), np.random.default_rng(0), {}
    machine()
    table(
        "Independent pairs called dependent",
        ["N = 30", 100, "1,000", "100,000"],
        called_dependent(rng),
    )
    table("Rejected at 0.05, 0.01", ["columns", *(f"N = {n:,}" for n in SIZES)], levels(rng))
    table(
        "Null draws rejected, of those allowed",
        ["margins", "draws", *TAILS],
        tails(args.draws, curves),
    )
    header = ["N", "a fifth tied at one end", "in the middle", "fewest levels", "16 levels"]
    table("Shared nulls: rejections over the level, at 0.05, 0.01, 0.002", header, sharing())
    table(
        "300 columns at q = 0.05",
        ["false share", "found", "worst false share"],
        false_discoveries(rng),
    )
    header = ["table", "pairs", "found once shuffled", "plain (s)", "with p-values (s)", "ratio"]
    table("Real tables", header, real_tables(args.tables, rng))
    if args.plot:
        draw(curves, args.plot)
