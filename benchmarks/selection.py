"""`select` on Friedman's first problem, mixed columns and real tables, beside its peers."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom
from sklearn.ensemble import (
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import LassoCV

import jaxmrit as jm

from . import planted, real
from .report import Elsewhere, machine, seconds, table, tree_at

TRUE = set(range(5))


def friedman(rng, rows=600, noise=175, blur=0.15):
    """Five true columns, then four copies of each with an error of ``blur``, then noise."""
    x = rng.uniform(size=(rows, 5))
    y = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:] @ [10, 5]
    copies = np.tile(x, 4) + blur * rng.normal(size=(rows, 20))
    return np.hstack([x, copies, rng.uniform(size=(rows, noise))]), y + rng.normal(size=rows)


def above_median(x, y):
    return x, 1 * (y > np.median(y))


def mixed(rng, gaps):
    """A category as the target of three columns of any kind, among 57 others."""
    frame = planted.modules([], 1000, rng, noise=60, mixed=True)[0].set_axis(range(60), axis=1)
    ranks = frame.iloc[:, :3].apply(lambda c: c.astype(float).rank(pct=True))
    sums = ((ranks - ranks.mean()) / ranks.std()).sum(axis=1) + rng.normal(size=1000)
    target = np.array(["b", "a", "c"])[np.digitize(sums, [-1, 1])]
    return frame.mask(rng.random(frame.shape) < gaps), target


PROBLEMS = {
    "Friedman": (friedman, TRUE),
    "closer copies": (lambda rng: friedman(rng, blur=0.05), TRUE),
    "yes/no target": (lambda rng: above_median(*friedman(rng)), TRUE),
    "unrelated target": (lambda rng: (friedman(rng)[0], rng.normal(size=600)), set()),
    "unrelated yes/no": (lambda rng: (friedman(rng)[0], rng.integers(2, size=600)), set()),
    "mixed kinds": (lambda rng: mixed(rng, 0), {0, 1, 2}),
    "mixed kinds, 10% gaps": (lambda rng: mixed(rng, 0.1), {0, 1, 2}),
}


def ours(x, y):
    return set(jm.select(x, y).columns)


def lasso(x, y):
    return set(np.flatnonzero(LassoCV().fit((x - x.mean(0)) / x.std(0), y).coef_))


def boruta(x, y, rounds=20):
    """Kursa and Rudnicki's rule: beat the best shuffled column more often than a coin would."""
    forest = RandomForestClassifier if y.dtype.kind == "i" else RandomForestRegressor
    rng, wins = np.random.default_rng(0), 0
    for seed in range(rounds):
        model = forest(50, max_depth=7, max_features="sqrt", random_state=seed, n_jobs=-1)
        found = model.fit(np.hstack([x, rng.permuted(x, axis=0)]), y).feature_importances_
        wins += found[: x.shape[1]] > found[x.shape[1] :].max()
    return set(np.flatnonzero(binom.sf(wins - 1, rounds, 0.5) <= 0.05 / x.shape[1]))


def accuracy(draws, seed, peers):
    for number, (name, (draw, true)) in enumerate(PROBLEMS.items()):
        methods = {ours: draws if true else 10 * draws}
        if peers and "mixed" not in name:
            methods |= {lasso: draws, boruta: min(draws, 5)}
        for method, count in methods.items():
            rng = np.random.default_rng([seed, number])
            sets = [method(*draw(rng)) for _ in range(count)]
            scores = np.mean([[s == true, len(s & true), len(s - true)] for s in sets], 0)
            yield name, method.__name__, count, *(f"{each:.2f}" for each in scores)


def wide(rng):
    x, y = friedman(rng, noise=9975)
    ours(*friedman(rng))  # compiles
    for method in ours, lasso:
        found = []
        took = seconds(lambda method=method, found=found: found.extend(method(x, y)))
        yield method.__name__, f"{took:.0f}", len(TRUE & set(found)), len(set(found) - TRUE)


def lasso_on_table(frame, target):
    """The columns with any coefficient, after one-hot coding and filling gaps with medians."""
    parts = {name: pd.get_dummies(frame[[name]], dtype=float) for name in frame if name != target}
    x, y = pd.concat(parts, axis=1), frame[target]
    x = x.fillna(x.median()).loc[:, lambda filled: filled.std() > 0]
    y = y if pd.api.types.is_numeric_dtype(y) else y == y.mode()[0]
    return {x.columns[index][0] for index in lasso(x.to_numpy(float), y.to_numpy(float))}


def held_out_error(train, test, columns, target):
    """1 - R^2 of boosted trees on these columns. A label as the target is its commonest value."""
    both = pd.concat([train, test])
    y = both[target]
    y = (y if pd.api.types.is_numeric_dtype(y) else y == y.mode()[0]).to_numpy(float)
    x, size = both[sorted(columns)], len(train)
    x = x.astype(dict.fromkeys(x.select_dtypes(exclude=["number", "bool"]), "category"))
    if not columns:
        return 1.0
    model = HistGradientBoostingRegressor(min_samples_leaf=10, max_depth=4, random_state=0)
    return 1 - model.fit(x[:size], y[:size]).score(x[size:], y[size:])


def on_halves(tables, splits, seed, against):
    """Each method chooses on both halves of a real table, and is judged on the other half."""
    methods = {"ours": lambda frame, target: set(jm.select(frame, target).columns)}
    if against:
        other = Elsewhere(tree_at(against))
        methods[against] = lambda *given: set(other.select(*given, keep=["columns"])[0])
    for name, (frame, target) in tables.items():
        frame = frame[frame[target].notna()]
        for label, method in (methods | {"lasso": lasso_on_table}).items():
            rng, found = np.random.default_rng(seed), []
            for _ in range(splits):
                rows = np.array_split(rng.permutation(len(frame)), 2)
                halves = [frame.iloc[np.sort(each)] for each in rows]
                a, b = (method(half, target) for half in halves)
                errors = map(held_out_error, halves, halves[::-1], (a, b), [target] * 2)
                shared = len(a & b) / max(len(a | b), 1)
                found.append([(len(a) + len(b)) / 2, shared, np.mean(list(errors))])
            size, shared, error = np.mean(found, 0)
            yield f"{name}: {target}", label, f"{size:.1f}", f"{shared:.2f}", f"{error:.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000, help="those under 1,000 were for tuning")
    parser.add_argument("--peers", action=argparse.BooleanOptionalAction, default=True)
    parts = "sets", "wide", "halves"
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    more = {"nargs": 2, "action": "append", "default": [], "metavar": ("FILE", "TARGET")}
    parser.add_argument("--table", **more, help="a real table to halve, beside Ames")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--against", metavar="COMMIT", help="an earlier jaxmrit, for the halves")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    machine("scikit-learn")
    counts = ["true columns", "others"]
    if "sets" in args.only:
        rows = accuracy(args.draws, args.seed, args.peers)
        table("Chosen columns", ["problem", "", "draws", "exactly right", *counts], rows)
    if "wide" in args.only:
        table("10,000 columns", ["", "seconds", *counts], wide(np.random.default_rng(args.seed)))
    if "halves" in args.only:
        tables = {Path(path).stem: (jm.read_table(path), target) for path, target in args.table}
        tables["Ames"] = real.read("openintro/ames"), "price"
        rows = on_halves(tables, args.splits, args.seed, args.against)
        table("Halves of real tables", ["", "", "columns", "Jaccard", "held-out error"], rows)
