"""The paper's method: its Boston examples, its false positives, and the greedy approximation."""

import numpy as np
from mlxtend.data import boston_housing_data
from scipy.special import logit
from scipy.stats import spearmanr

import jaxmrit as jm
from tests import oracle

from .report import machine, seconds, table

BOSTON = [
    "crim",
    "zn",
    "indus",
    "chas",
    "nox",
    "rm",
    "age",
    "dis",
    "rad",
    "tax",
    "ptratio",
    "black",
    "lstat",
    "medv",
]
PRINTED = {
    ("rm", "medv"): (0.99, 0.08),
    ("lstat", "age"): (0.98, -0.02),
    ("rm", "nox"): (0.32, 0.01),
}


def boston(data):
    for (a, b), printed in PRINTED.items():
        paper, default = (
            1 - jm.independence_test(data[a], data[b], method=method).prob_independent
            for method in ("paper", "calibrated")
        )
        cells = printed[0], paper, default, printed[1], spearmanr(data[a], data[b]).statistic
        yield f"{a}, {b}", *(f"{cell:.2f}" for cell in cells)


def against_the_oracle(x, y):
    traces = []
    ours = min(
        seconds(lambda: traces.append(jm.independence_test(x, y, method="paper").trace))
        for _ in range(3)
    )
    theirs = seconds(lambda: traces.append(oracle.figure_2(x, y)[0]))
    difference = np.abs(traces[0] - traces[-1]).max()
    yield f"{ours:.3f}", f"{theirs:.1f}", f"{theirs / ours:.0f}", f"{difference:.0e}"


def called_dependent(rng, draws=300):
    x, e = rng.normal(size=(2, draws, 300))
    related = x, 0.5 * x + 0.75**0.5 * e
    for name, pair in {
        "independent uniform, N = 50": rng.random((2, draws, 50)),
        "independent uniform, N = 100": rng.random((2, draws, 100)),
        "normal, rho = 0.5, N = 300": related,
        "the same, log-normal margins": np.exp(related),
    }.items():
        yield (
            name,
            *(np.mean(~jm.rowwise(*pair, method=m).independent) for m in ("paper", "calibrated")),
        )
    for rows in (100, 400):
        z, e, f = rng.normal(size=(3, 100, rows))
        samples = list(zip(z + e, z + f, z, strict=True))
        yield (
            f"independent given a common cause, N = {rows}",
            *(
                np.mean(
                    [
                        not jm.independence_test(*s, method=m, pvalue=False).independent
                        for s in samples
                    ]
                )
                for m in ("paper", "calibrated")
            ),
        )


def approximation(rng, draws=40):
    """log Z_t less the log of the exact mean over all grids, with 7 candidates on 64 rows."""
    gaps = np.arange(8, 64, 8) - 0.5
    for name, curve in {
        "independent": lambda x: 0 * x,
        "line": lambda x: x,
        "parabola": np.square,
    }.items():
        errors, totals = [], []
        for x, e in rng.normal(size=(draws, 2, 64)):
            ranks = np.argsort(np.argsort([x, curve(x) + e]))
            exact = [oracle.integral_over_grids(*ranks, gaps, gaps, cuts) for cuts in range(1, 5)]
            trace = jm.independence_test(
                *ranks, candidates=7, max_steps=4, tol=0, pvalue=False
            ).trace
            errors.append(-logit(trace) - exact)
            totals.append(np.logaddexp.reduce(-logit(trace)) - np.logaddexp.reduce(exact))
        columns = *np.transpose(errors), totals
        yield name, *(f"{np.mean(c):.1f} ({np.min(c):.1f} to {np.max(c):.1f})" for c in columns)


if __name__ == "__main__":
    machine()
    data = dict(zip(BOSTON, np.column_stack(boston_housing_data()).T, strict=True))
    rng = np.random.default_rng(0)
    header = ["pair", "printed", "paper", "calibrated", "printed Spearman", "Spearman"]
    table("Boston: probability of dependence", header, boston(data))
    header = ["jaxmrit (s)", "oracle (s)", "ratio", "largest difference"]
    table("All candidates on rm and medv", header, against_the_oracle(data["rm"], data["medv"]))
    table("Share called dependent", ["data", "paper", "calibrated"], called_dependent(rng))
    header = ["data", *(f"t = {t}" for t in range(1, 5)), "their average"]
    table("Error of the greedy integral: mean (range)", header, approximation(rng))
