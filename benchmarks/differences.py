"""The level, power and cost of `differential`, beside Fisher's z."""

import argparse
import warnings

import anndata
import numpy as np
from scipy import stats

import jaxmrit as jm
from jaxmrit._base.options import parse_options
from jaxmrit._data.coding import Coding
from jaxmrit._devices.launcher import Launcher
from jaxmrit._differential.call import grouped_request
from jaxmrit._differential.kernel import Tuning
from jaxmrit._differential.tester import DifferenceTester

from .report import machine, table, warm

SIZES = (30, 30), (200, 200), (1000, 1000), (30, 1000), (60, 300), (30, 100, 100, 300)


def normal(rho):
    def draw(shape, rng):
        x, e = rng.normal(size=(2, *shape))
        return x, rho * x + (1 - rho**2) ** 0.5 * e

    return draw


def curve(function, noise, uniform=False):
    def draw(shape, rng):
        x = rng.uniform(-(3**0.5), 3**0.5, shape) if uniform else rng.normal(size=shape)
        return x, function(x) + noise * rng.normal(size=shape)

    return draw


def funnel(shape, rng):
    x = rng.uniform(0, 1, shape)
    return x, x * rng.normal(size=shape)


def heavy(shape, rng):
    """Student's t with two degrees of freedom, whose tails go together."""
    return np.array(normal(0.6)(shape, rng)) / np.sqrt(rng.chisquare(2, shape) / 2)


def ring(shape, rng):
    angle = rng.uniform(0, 2 * np.pi, shape)
    return np.array([np.cos(angle), np.sin(angle)]) + 0.15 * rng.normal(size=(2, *shape))


def same(draw, seen=lambda values, group, rng: values):
    """One relation in every group, each of whose columns is ``seen`` in the group's own way."""
    return lambda shape, group, rng: [seen(each, group, rng) for each in draw(shape, rng)]


def changed(*draws):
    return lambda shape, group, rng: draws[min(group, 1)](shape, rng)


def cut(*by_group):
    return lambda values, group, rng: 1.0 * np.digitize(values, by_group[group % len(by_group)])


def counts(*means, spread=0.8):
    def seen(values, group, rng):
        return 1.0 * rng.poisson(means[group % 2] * np.exp(spread * values - spread**2 / 2))

    return seen


def overdispersed(*means, zeros=0.0):
    """Negative binomial: Poisson with gamma rates. A share ``zeros`` of the counts is lost."""

    def seen(values, group, rng):
        rates = stats.gamma.ppf(stats.norm.cdf(values), 1.5) / 1.5
        return 1.0 * rng.poisson(means[group % 2] * rates) * (rng.random(values.shape) >= zeros)

    return seen


def rounded_down(*means):
    """Whole numbers that look like counts, but have no counting noise."""
    return lambda values, group, rng: np.floor(means[group % 2] * np.exp(0.5 * values))


def holed(values, group, rng):
    return np.where(rng.random(values.shape) < (0.1, 0.3)[group % 2], np.nan, values)


def halved(draw, share=0.5):
    """The first group lacks this share of y."""

    def model(shape, group, rng):
        x, y = draw(shape, rng)
        return x, np.where((group == 0) & (rng.random(shape) < share), np.nan, y)

    return model


FIVE = np.array([-1.2, -0.4, 0.4, 1.2])
SAME = {
    "unrelated": same(normal(0)),
    "rho 0.6, other margins": same(normal(0.6), lambda v, g, _: np.exp(2 * v) if g else v),
    "rho 0.9": same(normal(0.9)),
    "rho 0.99": same(normal(0.99)),
    "heavy tails": same(heavy),
    "parabola": same(curve(np.square, 0.5)),
    "tight parabola": same(curve(np.square, 0.05, uniform=True)),
    "sine": same(curve(lambda x: np.sin(2 * x), 0.3)),
    "fast sine": same(curve(lambda x: np.sin(4 * x), 0.2, uniform=True)),
    "funnel": same(funnel),
    "ring": same(ring),
    "rho 0.8, gaps": same(normal(0.8), holed),
    "rho 0.99, half of y lost in one group": halved(normal(0.99)),
    "copies, likewise": halved(normal(1)),
    "tight parabola, likewise": halved(curve(np.square, 0.05, uniform=True)),
    "rho 0.5, likewise": halved(normal(0.5)),
    "five levels": same(normal(0.7), cut(FIVE)),
    "five levels, shifted": same(normal(0.7), cut(FIVE, FIVE + 1)),
    "the same, rho 0.9": same(normal(0.9), cut(FIVE, FIVE + 1)),
    "parabola, rounded": same(curve(np.square, 0.5), lambda v, g, _: np.round(v * (1, 3)[g % 2])),
    "yes/no, 10%": same(normal(0.6), cut([1.28])),
    "yes/no, 50% and 10%": same(normal(0.6), cut([0], [1.28])),
    "unrelated, 99% zeros": same(normal(0), cut([2.33, 2.5, 2.7])),
    "counts, mean 0.1": same(normal(0.7), counts(0.1, 0.1)),
    "unrelated counts, means 0.1 and 2": same(normal(0), counts(0.1, 2)),
    "counts, means 0.2 and 2": same(normal(0.7), counts(0.2, 2)),
    "counts, means 1 and 3": same(normal(0.7), counts(1, 3)),
    "counts, means 5 and 25": same(normal(0.7), counts(5, 25, spread=0.4)),
    "negative binomial, means 1 and 5": same(normal(0.7), overdispersed(1, 5)),
    "the same, with 30% lost to zero": same(normal(0.7), overdispersed(1, 5, zeros=0.3)),
    "rounded down, means 5 and 25": same(normal(0.7), rounded_down(5, 25)),
}
DIFFERENT = {
    "rho 0 and 0.3": (changed(normal(0), normal(0.3)), (200, 200)),
    "rho 0.3 and 0.55": (changed(normal(0.3), normal(0.55)), (200, 200)),
    "rho 0.3 and 0.45": (changed(normal(0.3), normal(0.45)), (200, 200)),
    "rho 0.8 and 0.88": (changed(normal(0.8), normal(0.88)), (200, 200)),
    "rho 0.3 and 0.4": (changed(normal(0.3), normal(0.4)), (1000, 1000)),
    "rho 0 and 0.5": (changed(normal(0), normal(0.5)), (50, 50)),
    "rho 0.3 and -0.3": (changed(normal(0.3), normal(-0.3)), (30, 30)),
    "rho 0.2 and 0.5": (changed(normal(0.2), normal(0.5)), (60, 300)),
    "rho 0.6 and 0.3": (changed(normal(0.6), normal(0.3)), (30, 1000)),
    "rho 0.3 and 0.6": (changed(normal(0.3), normal(0.6)), (30, 1000)),
    "rho 0.5 and 0.8": (changed(normal(0.5), normal(0.8)), (30, 30)),
    "rho 0.7 and 0.9": (changed(normal(0.7), normal(0.9)), (50, 50)),
    "rho 0.9 and 0.8": (changed(normal(0.9), normal(0.8)), (30, 1000)),
    "parabola and none": (changed(curve(np.square, 1), normal(0)), (200, 200)),
    "funnel and none": (changed(funnel, normal(0)), (200, 200)),
    "ring and none": (changed(ring, normal(0)), (200, 200)),
    "sine and none": (changed(curve(lambda x: np.sin(3 * x), 0.5), normal(0)), (200, 200)),
    "counts with means 1 and 3, rho 0.7 and 0": (
        lambda shape, g, rng: same(normal(0.7 * (g == 0)), counts(1, 3))(shape, g, rng),
        (200, 200),
    ),
}
CONSTANTS = {
    "masses": (np.full((3, 3), 1 / 9, "f4"), "rho 0.3 and 0.55", (200, 200), 0.05),
    "pseudo_rows": (0, "rho 0.3 and 0.6", (30, 1000), 0.05),
    "stretch": ((0, 0), "rho 0.9 and 0.8", (30, 1000), 0.05),
    "centring": ((0, 0), "rho 0.5 and 0.8", (30, 30), 0.05),
    "most_shift": (0, "counts with means 1 and 3, rho 0.7 and 0", (200, 200), 0.05),
    "least_variance": (0, "unrelated, 99% zeros", (1000, 1000), 0.01),
    "second_order": (0, "tight parabola", (40, 160), 0.01),
    "rank_noise": (0, "rho 0.99", (30, 30), 0.05),
    "allowance": (1, "counts, means 5 and 25", (1000, 1000), 0.05),
    "curve_slack": (0, "the same, rho 0.9", (1000, 1000), 0.01),
    "blur": (0, "a tight parabola", (200, 200), 0.01),
}
"""For each of `Tuning`: the value that takes it out, and a model, sizes and level that need it."""


def drawn(model, sizes, draws, rng):
    """``x`` and ``y`` of ``[N, draws]``, and each row's group."""
    parts = [model((size, draws), group, rng) for group, size in enumerate(sizes)]
    x, y = (np.vstack(each) for each in zip(*parts, strict=True))
    return x, y, np.repeat(np.arange(len(sizes)), sizes)


def pvalues(x, y, group, **options):
    pairs = [(k, x.shape[1] + k) for k in range(x.shape[1])]
    return jm.differential(np.hstack([x, y]), group, pairs=pairs, **options).pvalue


def with_tunings(tunings, x, y, group, given=None):
    """`pvalues` for each set of constants."""
    options, size = parse_options({"pvalue": True})[0], x.shape[1]
    pairs = [(k, size + k) for k in range(size)]
    table = np.hstack([x, y])
    asked, groups = grouped_request(table, group, Coding(), options, pairs=pairs, given=given)
    tester = DifferenceTester(asked.columns, asked.given, options, Launcher(), groups)
    return np.array([tester.records(asked.pairs.i, asked.pairs.j, t)["pvalue"] for t in tunings])


def fisher(x, y, group):
    parts = [group == 0, group == 1]
    a, b = (np.arctanh(stats.pearsonr(x[rows], y[rows]).statistic) for rows in parts)
    return 2 * stats.norm.sf(np.abs(a - b) / sum(1 / (rows.sum() - 3) for rows in parts) ** 0.5)


def levels(draws, seed):
    for number, (name, model) in enumerate(SAME.items()):
        rng = np.random.default_rng([seed, number])
        found = (pvalues(*drawn(model, sizes, draws, rng)) for sizes in SIZES)
        yield name, *(f"{np.mean(p <= 0.05):.3f}, {np.mean(p <= 0.001):.4f}" for p in found)


def powers(draws, seed):
    for number, (name, (model, sizes)) in enumerate(DIFFERENT.items()):
        data = drawn(model, sizes, draws, np.random.default_rng([seed, number]))
        shares = (float(np.mean(test(*data) <= 0.05)) for test in (pvalues, fisher))
        yield name, " and ".join(map(str, sizes)), *shares


def with_conditions(kind, sizes, draws, rng):
    """The same relation given z, though z acts otherwise in each group."""
    x, y, group = drawn(same(normal(0 if kind == "unrelated counts" else 0.5)), sizes, draws, rng)
    z, other = rng.normal(size=(group.size, 1)), (group % 2)[:, None]
    if "counts" in kind:
        depth, mean = np.exp(0.5 * z), 0.3 + 0.7 * other
        return *(1.0 * rng.poisson(depth * mean * np.exp(0.6 * v)) for v in (x, y)), group, depth
    if "parabola" in kind:
        x, y, _ = drawn(SAME["tight parabola"], sizes, draws, rng)
        return (x.clip(-1.3), y.clip(0.1), group, z) if "zeros" in kind else (x, y, group, z)
    if kind == "a batch":
        z = np.digitize(z, [-0.5, 0.5])
        return x + z * (1 + other), y + z * other, group, z.astype(str)
    return x + z * (1 + other), y + np.where(other, z, np.cos(2 * z)), group, z


def conditional_levels(draws, seed):
    kinds = "a number", "a batch", "unrelated counts", "related counts"
    kinds += "a tight parabola", "a tight parabola with zeros"
    for number, kind in enumerate(kinds):
        rng, cells = np.random.default_rng([seed, number]), []
        for sizes in SIZES:  # pairs that share a z share its luck, so it is drawn several times
            tables = (with_conditions(kind, sizes, draws // 10, rng) for _ in range(10))
            p = np.concatenate([pvalues(*data, given=z) for *data, z in tables])
            cells.append(f"{np.mean(p <= 0.05):.3f}, {np.mean(p <= 0.001):.4f}")
        yield kind, *cells


def with_and_without(constant, draws, rng):
    """``[2, draws]``: whether each is rejected."""
    neutral, name, sizes, level = CONSTANTS[constant]
    if model := SAME.get(name) or DIFFERENT.get(name, [None])[0]:
        data = drawn(model, sizes, draws, rng)
    else:
        data = with_conditions(name, sizes, draws, rng)
    tunings = Tuning(), Tuning()._replace(**{constant: neutral})
    return with_tunings(tunings, *data) <= level


def constants(draws, seed):
    for number, (constant, (_, name, sizes, level)) in enumerate(CONSTANTS.items()):
        shares = with_and_without(constant, draws, np.random.default_rng([seed, number])).mean(1)
        kind = "power" if name in DIFFERENT else "false positives"
        model = f"{name}; {sizes[0]} and {sizes[1]} rows"
        yield f"`{constant}`", model, f"{kind} at {level}", *(f"{each:.4f}" for each in shares)


def costs(rng):
    for rows, columns, groups in (400, 600, 2), (2000, 600, 2), (2000, 600, 5), (20000, 300, 2):
        data, by = rng.normal(size=(rows, columns)), np.arange(rows) % groups
        works = {
            "plain": lambda data=data: jm.pairwise(data, pvalue=True),
            "test": lambda data=data, by=by: jm.differential(data, by),
            "all": lambda data=data, by=by: jm.differential(data, by).strength,
        }
        plain, *others = warm(works, 3).values()
        yield f"{rows:,} x {columns}", groups, *(f"{each / plain:.1f}" for each in others)


def cells(path, rng):
    data = anndata.read_h5ad(path)
    labels = data.obs["condition"].to_numpy()
    for name, by in ("condition", labels), *(("shuffled", rng.permutation(labels)) for _ in "ab"):
        found = jm.differential(data, by, given="total")
        hits = found.qvalue <= 0.05
        yield name, len(found), int(hits.sum()), f"{np.nanmin(found.qvalue):.2g}"
        if hits.any():
            print(found, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", help="pbmc.h5ad")
    parser.add_argument("--draws", type=int, default=4000, help="of each simulation")
    parser.add_argument("--seed", type=int, default=1000, help="those under 1,000 were for tuning")
    every = "level", "given", "power", "constants", "cost", "cells"
    parser.add_argument("--only", nargs="+", choices=every, default=every)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    machine()
    header, rng = ["", *(", ".join(map(str, s)) for s in SIZES)], np.random.default_rng(args.seed)
    if "level" in args.only:
        table("Share rejected at 0.05 and at 0.001", header, levels(args.draws, args.seed))
    if "given" in args.only:
        table("The same, given", header, conditional_levels(args.draws // 2, args.seed))
    if "power" in args.only:
        table("Power at 0.05", ["", "rows", "ours", "Fisher's z"], powers(args.draws, args.seed))
    if "constants" in args.only:
        header = ["constant", "model", "share rejected", "with it", "without"]
        table("Each constant taken out", header, constants(4 * args.draws, args.seed))
    if "cost" in args.only:
        header = ["table", "groups", "the test", "with every strength and trend"]
        table("Time over that of a plain screen", header, costs(rng))
    if "cells" in args.only and args.cells:
        header = ["by", "pairs", "found at FDR 0.05", "least q-value"]
        table("Blood cells, given their totals", header, cells(args.cells, rng))
