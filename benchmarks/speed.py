"""Time per pair, and from the command line, beside the peers and the last release in one run."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import dcor
import jax
import numpy as np
from ccc.coef import ccc
from scipy.stats import chatterjeexi

import jaxmrit as jm
from jaxmrit._devices.launcher import Launcher, Shape
from jaxmrit._files.export import write_table
from jaxmrit._results.pairwise import coded_fields

from . import models
from .report import (
    RELEASED,
    Released,
    in_fresh_process,
    interleaved,
    machine,
    released_tree,
    table,
)

SHAPES = (1000, 200, 40), (1000, 200, 200), (100, 200, 40), (100_000, 48, 10)
KINDS = "count", "sparse count", "five-level", "binary", "category", "5% missing"


def contenders(data, released):
    """For each: how many pairs one call tests, and the call."""
    (rows, columns), rng = data.shape, np.random.default_rng(1)
    every, long = np.transpose(np.triu_indices(columns, 1)), rows > 10_000
    sample = every[rng.permutation(len(every))[: 8 if long else 512]]
    x, y = (np.ascontiguousarray(data.T[side]) for side in sample.T)
    some = np.ascontiguousarray(data.T[rng.permutation(columns)[: 6 if long else 70]])
    parallel = {"compile_mode": dcor.CompileMode.COMPILE_PARALLEL}
    return {
        "jaxmrit": (len(every), lambda: jm.pairwise(data, pvalue=True)),
        f"{RELEASED}, no p-values": (len(every), lambda: released.pairwise(data)),
        "dcor `rowwise`": (
            len(x),
            lambda: dcor.rowwise(dcor.distance_correlation_sqr, x, y, **parallel),
        ),
        "ccc-coef": (len(some) * (len(some) - 1) // 2, lambda: ccc(some, n_jobs=os.cpu_count())),
        "`chatterjeexi`, vectorised": (len(x), lambda: chatterjeexi(x, y, axis=1)),
        "`chatterjeexi`, one x for all y": (len(y), lambda: chatterjeexi(x[0], y, axis=1)),
    }


def warm(works, repeats=5):
    interleaved(works, repeats=1)
    return interleaved(works, repeats)


def against_peers():
    columns, released = [], Released()
    for shape in SHAPES:
        found = contenders(models.planted(*shape, np.random.default_rng(0)), released)
        times = warm({name: work for name, (_, work) in found.items()}, 3 if shape[0] > 1000 else 7)
        ours, *others = (times[name] / pairs * 1e6 for name, (pairs, _) in found.items())
        columns.append([f"{ours:,.0f} us", *(f"{time / ours:.1f}x" for time in others)])
    return zip(found, *columns, strict=True)


def by_kind():
    """The clean table, coarsened: the same pairs are related in every kind."""
    rng = np.random.default_rng(0)
    clean = models.planted(*SHAPES[0], rng)
    share = np.argsort(np.argsort(clean, 0), 0) / len(clean)
    tables = (
        rng.poisson(np.exp(1 + 0.5 * clean)),
        rng.poisson(0.05 * np.exp(clean - 0.5)),
        np.floor(5 * share),
        share > 0.7,
        np.floor(6 * share**1.5),
        np.where(rng.random(clean.shape) < 0.05, np.nan, clean),
    )
    works = {
        kind: partial(jm.pairwise, data, pvalue=True, categorical=kind == "category")
        for kind, data in zip(("clean", *KINDS), (clean, *tables), strict=True)
    }
    times = warm(works)
    yield [f"{times[kind] / times['clean']:.2f}x" for kind in KINDS]


def host_work():
    """What would remain if a card took no time: every kernel repeats its first answer."""
    data, answers, call = np.random.default_rng(0).normal(size=(100, 2000)), {}, Launcher.call

    def instant(launcher, kernel, *arguments, **static):
        if kernel not in answers:
            answers[kernel] = jax.device_get(call(launcher, kernel, *arguments, **static))
        return answers[kernel]

    with (
        mock.patch.object(Launcher, "call", instant),
        mock.patch.object(Launcher, "shape", lambda *_: Shape(128, 16, 16)),
    ):
        took = warm({"": lambda: jm.pairwise(data, pvalue=True)}, 3)[""]
    yield "host work with the kernels stubbed, 2 million pairs", f"{took / 1.999:.2f} us a pair"
    result = jm.pairwise(data[:, :725], pvalue=True)
    with tempfile.TemporaryDirectory() as folder:
        chunks = [coded_fields(result[k : k + 2**16]) for k in range(0, len(result), 2**16)]
        took = warm({"": lambda: write_table(f"{folder}/out.csv", chunks)}, 3)[""]
    yield "writing CSV", f"{took / len(result) * 1e6:.2f} us a pair"


def latencies(paths):
    x, y = models.planted(1000, 2, 2, np.random.default_rng(0)).T
    took = warm({"": lambda: jm.independence_test(x, y)}, 50)[""]
    yield "one test of 1,000 rows, warm", f"{took * 1e3:.1f} ms"
    yield from host_work()
    for path in paths:
        frame = jm.read_table(path)
        times = warm({p: partial(jm.pairwise, frame, pvalue=p) for p in (False, True)})
        yield f"what p-values add on {path.name}", f"{times[True] / times[False] - 1:+.0%}"
    found = in_fresh_process(
        "from scipy.sparse import random_array\n"
        "draw = lambda size: rng.geometric(0.5, size)\n"
        "data = random_array((20_000, 1000), density=0.05, rng=rng, data_sampler=draw)\n"
        "found['time'] = seconds(lambda: jm.pairwise(data, pvalue=True))"
    )
    yield (
        "sparse counts, 20,000 x 1,000, 5% filled",
        f"{found['time']:.0f} s, {found['peak']:.2f} GiB",
    )


def command_line(paths):
    """Whole processes, the median of three. The release skips large tables: it takes minutes."""
    here = Path(jm.__file__).parent.parent
    compileall.compile_dir(here / "jaxmrit", quiet=1)  # as an installed package is

    def run(arguments, tree=here, cache=None):
        with tempfile.TemporaryDirectory() as empty:
            settings = {k: v for k, v in os.environ.items() if "CACHE" not in k}
            settings["XDG_CACHE_HOME"] = cache or empty
            command = [sys.executable, *map(str, arguments)]
            subprocess.run(command, cwd=tree, env=settings, capture_output=True, check=True)

    lines = {"demo": ["demo"]} | {p.name: ["pairs", p.resolve(), "--fdr", "0.05"] for p in paths}
    for name, line in lines.items():
        with tempfile.TemporaryDirectory() as cache:
            ours = partial(run, ["-m", "jaxmrit", *line])
            ours(cache=cache)
            works = {"import": partial(run, ["-c", "import jax, pandas"])}
            works |= {"warm": partial(ours, cache=cache), "cold": ours}
            if name == "demo" or line[1].stat().st_size < 100_000:
                works["old"] = partial(ours, tree=released_tree())
            t = interleaved(works)
        old = f"{t['cold'] / t['old']:.2f}x" if "old" in t else ""
        yield (
            name,
            f"{t['warm']:.1f} s",
            f"{t['warm'] / t['import']:.2f}x",
            f"{t['cold']:.1f} s",
            old,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path, help="real tables")
    parser.add_argument("--only", nargs="+", choices=("peers", "kinds", "other", "start"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", jm.JaxmritWarning)
    machine("dcor", "ccc-coef")
    parts = {
        "peers": (["", "1,000 rows", "all related", "100 rows", "100,000 rows"], against_peers),
        "kinds": (KINDS, by_kind),
        "other": (["", "measured"], partial(latencies, args.tables)),
        "start": (
            ["", "warm cache", "over the import", "cold cache", f"over {RELEASED}"],
            partial(command_line, args.tables),
        ),
    }
    for part in args.only or parts:
        table(part, parts[part][0], parts[part][1]())
