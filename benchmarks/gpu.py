"""Check the default device against the CPU, then measure it. It takes under 8 minutes.

With no GPU, the check is of a GPU's operand types, run on the CPU.
"""

import argparse
import os
import sys
import tempfile
import warnings
from contextlib import nullcontext
from functools import partial

import jax
import numpy as np

import jaxmrit as jm

from . import host, models
from .report import in_fresh_process, machine, peak_gib, seconds, table

ROWS, CHECKED = 1000, 66
"""The rows of every table, and the columns whose pairs are all checked."""
COLUMNS = {
    "noise": (8192, 1024),
    "related columns": (4096, 768),
    "given one column": (1024, 256),
    "the paper's method, 127 candidates": (256, 48),
}
"""On a GPU, and on a CPU."""
TOLERANCES = {"n": 0, "log_bayes_factor": 0.01, "pvalue": 0.02, "strength": 0.01, "trend": 0.001}
"""For |found - expected| / max(|expected|, 1), with logarithms for p-values."""
MOST_APART = 0.005
"""The share of pairs that may differ by more: rounding can tip a search between two near ties."""


def request(name, columns):
    """The table of a case, and its call."""
    rng = np.random.default_rng(0)
    data = models.planted(ROWS, columns, 0 if name == "noise" else columns, rng)
    options = {"method": "paper", "candidates": 127} if "paper" in name else {"pvalue": True}
    if "given" in name:
        options["given"] = data[:, 0] + rng.normal(size=ROWS)
    return data, partial(jm.pairwise, **options)


def apart(found, expected):
    """The share of the pairs that differ by more than rounding in some field."""
    wrong = found.status != expected.status
    for name, tolerance in TOLERANCES.items():
        a, b = (getattr(each, name) for each in (found, expected))
        a, b = np.log([a, b]) if name == "pvalue" else (a, b)
        close = np.abs(a - b) <= tolerance * np.maximum(np.abs(b), 1)
        wrong |= ~(close | (np.isnan(a) & np.isnan(b)))
    return float(wrong.mean())


def check(name):
    """Every pair of a few columns, one of them tied."""
    data, call = request(name, 12 if "paper" in name else CHECKED)
    data[:, 2] = data[:, 2].round()
    with host.gpu_operands() if jax.default_backend() == "cpu" else nullcontext():
        found = call(data)
    return apart(found, call(data, devices=jax.devices("cpu")[0]))


def measure(name, small):
    """Run in a process of its own, for the compile time and the peak."""
    warnings.simplefilter("ignore", jm.JaxmritWarning)
    device = jax.local_devices()[0]
    columns = COLUMNS[name][device.platform == "cpu"] // (4 if small else 1)
    data, call = request(name, columns)
    work = partial(call, data, top=20)
    cold, warm = seconds(work), seconds(work)
    peak = (device.memory_stats() or {}).get("peak_bytes_in_use", 0) / 2**30 or peak_gib()
    pairs, share = columns * (columns - 1) // 2, host.host_seconds(work, 1) / warm
    row = f"{pairs:,}", f"{pairs / warm:,.0f}", f"{cold - warm:.1f}", f"{peak:.2f}", f"{share:.0%}"
    return {"row": row, "apart": check(name)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a sixteenth of the pairs")
    small, found = parser.parse_args().small, {}
    for name in COLUMNS:
        with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
            script = f"from benchmarks.gpu import measure\nfound |= measure({name!r}, {small})"
            found[name] = in_fresh_process(script)
    machine()  # only now, since it takes the GPU's memory
    rows = ((name, f"{each['apart']:.2%}") for name, each in found.items())
    table("Against the CPU", ["", "pairs that differ"], rows)
    if any(each["apart"] > MOST_APART for each in found.values()):
        sys.exit("The device's results are not the CPU's.")
    header = ["", "pairs", "pairs a second", "compiling, s", "peak GiB", "the host's share"]
    rows = ((name, *each["row"]) for name, each in found.items())
    table(f"The top 20 of {ROWS:,} rows", header, rows)
