"""How often `Result.interval` covers the value that a very large sample gives."""

import argparse
import warnings
from collections import defaultdict

import numpy as np

import jaxmrit as jm

from . import models
from .report import machine, table

_FINE = "sine8", "spiral", "local"
_LABELS = np.array(list("abcdefgh"))


def cases(n, rng):
    """For each family and name, x, y and the other arguments of a test."""
    g, e, z = rng.normal(size=(3, n))
    found = {
        ("lines", r): (g, r * g + (1 - r * r) ** 0.5 * e, {}) for r in (0, 0.3, 0.6, 0.9, 0.98)
    }
    for noise in (0.02, 0.2, 0.8):
        for name, pair in models.shapes(n, noise, rng).items():
            found["fine shapes" if name in _FINE else "curves", f"{name} {noise}"] = *pair, {}
    few, many, who = rng.integers(4, size=n), rng.integers(8, size=n), np.arange(n) // 4
    a, b = rng.normal(size=(2, who[-1] + 1))[:, who]
    for size in (0.3, 1.2):
        copied = np.where(rng.random(n) < size / 2, few, many % 4)
        found |= {
            ("categories", f"means {size}"): (_LABELS[many], size * np.sin(2 * many) + e, {}),
            ("categories", f"copies {size}"): (_LABELS[few], _LABELS[copied], {}),
            ("categories", f"yes/no {size}"): (g > 0, size * g + e > 0, {}),
            ("rare events", f"yes/no {size}"): (g > 1.64, g + 0.1 * e / size > 1.64, {}),
            ("given a number", f"line {size}"): (g + z, size * g + e + z, {"given": z}),
            ("given a number", f"curve {size}"): (g + z, size * g**2 + e + z, {"given": z}),
            ("subjects of 4 rows", f"line {size}"): (
                a + g,
                size * (a + g) + b + e,
                {"subject": who},
            ),
            ("subjects of 4 rows", f"trait {size}"): (a, size * a + b + e, {"subject": who}),
        }
    return found


def large_sample(rng, rows=200_000, keys=None):
    chosen = (each for each in cases(rows, rng).items() if keys is None or each[0] in keys)
    return {key: jm.independence_test(x, y, **more) for key, (x, y, more) in chosen}


def draws(truth, n, count, rng):
    """For each case, ``[count, 4]``: whether the strength and the trend are covered, and widths."""
    found = defaultdict(list)
    for _ in range(count):
        for key, (x, y, more) in cases(n, rng).items():
            if key in truth:
                interval, true = jm.independence_test(x, y, **more).interval(), truth[key]
                # Unrelated columns have a strength of 0, which a sample gives only nearly.
                values = true.strength * (true.pvalue < 1e-3), true.trend
                ends = interval.strength, interval.trend
                inside = [
                    not (value < a or value > b) for value, (a, b) in zip(values, ends, strict=True)
                ]
                found[key].append([*inside, *np.diff(ends).ravel()])
    return {key: np.array(rows) for key, rows in found.items()}


def _rows(truth, n, count, rng):
    families = defaultdict(dict)
    for (family, name), found in draws(truth, n, count, rng).items():
        families[family][name] = np.nanmean(found, 0)
    for family, each in families.items():
        means, worst = np.array(list(each.values())), min(each, key=lambda name: each[name][0])
        covered = (f"{means[:, k].mean():.2f}; {means[:, k].min():.2f}" for k in (0, 1))
        yield family, *covered, "{:.2f}; {:.2f}".format(*np.nanmean(means[:, 2:], 0)), worst


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--count", type=int, default=100, help="draws of each case")
    parser.add_argument("--only", metavar="FAMILY", help="such as curves")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jm.JaxmritWarning)
    machine()
    rng = np.random.default_rng(1)
    truth = large_sample(
        rng, keys=[key for key in cases(8, rng) if key[0] == args.only] if args.only else None
    )
    header = ["", "strength", "trend", "their widths", "the worst strength"]
    for n in args.rows:
        table(
            f"Covered at 0.95, N = {n:,}: the mean; the worst case",
            header,
            _rows(truth, n, args.count, rng),
        )
