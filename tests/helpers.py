import os

import numpy as np
import pandas as pd
from scipy.stats import binom

FIELDS = "log_bayes_factor", "mutual_information", "pvalue", "qvalue", "n", "strength", "trend"


def most(trials, rate):
    """The count that a binomial exceeds once in 2,000 times."""
    return binom.isf(5e-4, trials, rate)


def fewest(trials, rate):
    return binom.ppf(5e-4, trials, rate)


def simulated_devices(count):
    """The environment of a child process."""
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={count}"
    return {"XLA_FLAGS": flags.strip(), "JAX_PLATFORMS": "cpu"}


def assert_same(found, expected, rounding=1e-6):
    """Two results of many pairs agree in order and in every field."""
    for name in ("x", "y", "status"):
        assert getattr(found, name).tolist() == getattr(expected, name).tolist()
    for name in FIELDS:
        np.testing.assert_allclose(
            getattr(found, name),
            getattr(expected, name),
            rtol=rounding,
            atol=rounding * ("value" not in name),
        )


def mixed_table(rng, rows=120, columns=24):
    """Related, tied, missing and constant columns side by side."""
    table = rng.normal(size=(rows, columns))
    table[:, 1] += table[:, 0] ** 2
    table[:, 2] = np.round(table[:, 2] + table[:, 0])
    table[:, 3] = table[:, 3] > 0.5
    table[rng.random(rows) < 0.2, 4] = np.nan
    table[:, 5] = 7
    return table


def collider_frame():
    """a -> c <- b, and c -> d."""
    a, b, e, f = np.random.default_rng(4).normal(size=(4, 600))
    c = np.abs(a) + np.tanh(b) + 0.4 * e
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": np.sin(c) + 0.4 * f})


def arithmetic_table():
    """The data behind tests/fixtures, from arithmetic so that no generator can change it."""
    row = np.arange(50)
    return {
        "a": row * 7 % 50,
        "b": (row * 7 % 50 - 25) ** 2 / 4,
        "c": np.where(row % 9, row * 11 % 13, np.nan),
        "d": np.array(["x", "y", "z"])[row % 3],
        "e": np.ones(50),
    }
