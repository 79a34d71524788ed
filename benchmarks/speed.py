"""Time per pair, and from the command line, beside the peers in one run."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import dcor
import numpy as np
from ccc.coef import ccc
from scipy.stats import chatterjeexi, rankdata

import jaxmrit as jm
from jaxmrit._files.export import write_table
from jaxmrit._pairwise.result import file_fields
from jaxmrit._results.table import kept_by

from . import host, models, real
from .report import (
    Elsewhere,
    command,
    in_fresh_process,
    interleaved,
    machine,
    seconds,
    table,
    tree_at,
    warm,
)

HERE = Path(jm.__file__).parent.parent
SHAPES = {
    "1,000 x 600, unrelated": (1000, 600, 0),
    "1,000 x 200, all related": (1000, 200, 200),
    "100 x 600, a fifth related": (100, 600, 120),
    "100,000 x 48, a fifth related": (100_000, 48, 10),
}
"""Rows, columns, and how many of those are related."""
KINDS = "count", "sparse count", "five-level", "binary", "category", "5% missing"
FIRST = (
    "pairs penguins",
    "pairs penguins --given species body_mass_g",
    "graph penguins",
    "network penguins",
    "pairs Ames",
    "pairs Ames --report page.html",
)
WIDESTATS = find_spec("widestats") is not None
NEWER = "jaxmrit in the other Python"


def copies_of_jaxmrit(newer, commit):
    """The folder and the Python of each copy that takes part."""
    compileall.compile_dir(HERE / "jaxmrit", quiet=1)  # as an installed package is
    found = {"jaxmrit": (HERE, sys.executable)}
    found |= {commit: (tree_at(commit), sys.executable)} if commit else {}
    return found | ({NEWER: (HERE, newer)} if newer else {})


def spearman(data):
    """The floor: ranks, and one matrix multiply."""
    ranks = rankdata(data, axis=0).astype(np.float32)
    ranks -= ranks.mean(0)
    ranks /= np.linalg.norm(ranks, axis=0)
    return ranks.T @ ranks


def widestats(data):
    from widestats import mutual_info

    return mutual_info(data, device="cpu")


def contenders(data, processes):
    """For each: how many pairs one call tests, and the call."""
    (rows, columns), rng = data.shape, np.random.default_rng(1)
    every, long = np.transpose(np.triu_indices(columns, 1)), rows > 10_000
    sample = every[rng.permutation(len(every))[: 8 if long else 512]]
    x, y = (np.ascontiguousarray(data.T[side]) for side in sample.T)
    some = np.ascontiguousarray(data.T[rng.permutation(columns)[: 6 if long else 70]])
    parallel = {"compile_mode": dcor.CompileMode.COMPILE_PARALLEL}
    whole = {name: partial(each.pairwise, pvalue=True) for name, each in processes.items()}
    whole |= {"widestats `mutual_info`": widestats} if WIDESTATS else {}
    whole["Spearman by one multiply"] = spearman
    return {name: (len(every), partial(work, data)) for name, work in whole.items()} | {
        "dcor `rowwise`": (
            len(x),
            lambda: dcor.rowwise(dcor.distance_correlation_sqr, x, y, **parallel),
        ),
        "ccc-coef": (len(some) * (len(some) - 1) // 2, lambda: ccc(some, n_jobs=os.cpu_count())),
        "`chatterjeexi`, vectorised": (len(x), lambda: chatterjeexi(x, y, axis=1)),
        "`chatterjeexi`, one x for all y": (len(y), lambda: chatterjeexi(x[0], y, axis=1)),
    }


def relative(times, unit):
    """The first time, and each other over it."""
    ours, *others = times
    return [f"{ours:,.1f} {unit}", *(f"{each / ours:.2f}x" for each in others)]


def against_peers(copies):
    columns, processes = [], {name: Elsewhere(*where) for name, where in copies.items()}
    for shape in SHAPES.values():
        found = contenders(models.planted(*shape, np.random.default_rng(0)), processes)
        times = warm({name: work for name, (_, work) in found.items()}, 3 if shape[0] > 1000 else 9)
        columns.append(relative([times[name] / n * 1e6 for name, (n, _) in found.items()], "us"))
    return zip(found, *columns, strict=True)


def one_test(copies):
    x, y = models.planted(1000, 2, 2, np.random.default_rng(0)).T
    processes = {name: Elsewhere(*where) for name, where in copies.items()}
    times = warm(
        {name: partial(p.independence_test, x, y, times=50) for name, p in processes.items()}, 9
    )
    yield relative([each / 50 * 1e3 for each in times.values()], "ms")


def by_kind():
    """The clean table, coarsened: the same pairs are related in every kind."""
    rng = np.random.default_rng(0)
    clean = models.planted(1000, 300, 60, rng)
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
    """In a GPU's batches. Two widths of table tell the time for a pair from that for a column."""
    data, widths = np.random.default_rng(0).normal(size=(100, 3072)), np.array([1536, 3072])
    with host.gpu_batches():
        works = (partial(jm.pairwise, data[:, :each], pvalue=True, top=20) for each in widths)
        took = list(map(host.host_seconds, works))
    pair, column = 1e6 * np.linalg.solve(np.transpose([widths * (widths - 1) / 2, widths]), took)
    yield "the host's work on unrelated columns", f"{pair:.3f} us a pair, {column:.0f} us a column"
    result = jm.pairwise(data[:, :725], pvalue=True)
    with tempfile.TemporaryDirectory() as folder:
        chunks = [file_fields(kept_by(result)[k : k + 2**16]) for k in range(0, len(result), 2**16)]
        took = warm({"": lambda: write_table(f"{folder}/out.csv", chunks)}, 3)[""]
    yield "writing CSV", f"{took / len(result) * 1e6:.2f} us a pair"


def latencies(paths):
    short, long = (np.random.default_rng(0).normal(size=(rows, 16)) for rows in (10**5, 10**6))
    times = warm({len(each): partial(jm.pairwise, each, pvalue=True) for each in (short, long)}, 9)
    yield "16 columns of a million rows, over 100,000", f"{times[10**6] / times[10**5]:.1f}x"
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


def starts(paths, copies):
    """Whole processes, the median of three."""
    lines = {"demo": ["demo"]} | {p.name: ["pairs", p.resolve(), "--fdr", "0.05"] for p in paths}
    for name, line in lines.items():
        yield from cold_and_warm(name, line, copies, 3)


def cold_and_warm(name, line, copies, repeats):
    """The median times of a command on empty caches, and then on the last of those."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {}

        def run(key, cold):
            caches[key] = tempfile.mkdtemp(dir=folder) if cold else caches[key]
            command(line, *copies[key], caches[key])

        for state in ("cold", "warm"):
            times = interleaved(
                {key: partial(run, key, state == "cold") for key in copies}, repeats
            )
            yield f"{name}, {state} cache", *relative(times.values(), "s")


def first_answers(copies, lines, repeats):
    """Whole commands on two ordinary tables of numbers and categories."""
    with tempfile.TemporaryDirectory() as folder:
        files = {"penguins": f"{folder}/p.csv", "Ames": f"{folder}/a.csv"}
        for name, source in zip(files, ("palmerpenguins/penguins", "openintro/ames"), strict=True):
            real.read(source).to_csv(files[name], index=False)
        files["page.html"] = f"{folder}/page.html"
        for line in lines:
            words = [files.get(word, word) for word in line.split()]
            yield from cold_and_warm(f"`{line}`", words, copies, repeats)


def whole_table(path, flag, copies):
    """One run each on an empty cache, reading and compiling included. widestats is spared both."""
    for name, where in copies.items():
        start = time.perf_counter()
        peak = command(["pairs", path.resolve(), flag, "--top", 20], *where)
        yield name, f"{time.perf_counter() - start:.0f}", f"{peak:.2f}"
    if WIDESTATS and flag == "--transpose":
        data = jm.read_table(path, transpose=True).to_numpy(float)
        yield "widestats `mutual_info`", f"{seconds(partial(widestats, data)):.0f}", ""


def saved(path):
    """A screen that saves every pair, and second questions from its file, on a full cache."""
    with tempfile.TemporaryDirectory() as folder:
        file, page = Path(folder, "run.jaxmrit"), Path(folder, "page.html")
        screen = ["pairs", path.resolve(), "--transpose", "--save", file]
        whole = seconds(partial(command, screen, HERE, cache=folder))
        yield f"`pairs --save`, {file.stat().st_size / 1e6:.0f} MB", f"{whole:.0f}", "1"
        for flags in ([], ["--fdr", "0.001", "--sort", "no_trend"], ["--report", page]):
            show = partial(command, ["show", file, *flags], HERE, cache=folder)
            taken = min(seconds(show) for _ in range(2))
            words = " ".join(getattr(each, "name", each) for each in ["show", *flags])
            yield f"`{words}`", f"{taken:.1f}", f"{taken / whole:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("tables", nargs="*", type=Path, help="small real tables")
    add("--genes", type=Path, help="a large real table, with its variables in rows")
    add("--cells", type=Path, help="a large table of counts, to test given depth")
    add("--newer", metavar="PYTHON", help="another Python to run jaxmrit in, with a newer JAX")
    add("--against", metavar="COMMIT", help="an earlier jaxmrit to run beside this one")
    names = "peers", "one", "kinds", "other", "start", "first", "select", "genes", "cells"
    add("--only", nargs="+", choices=[*names, "saved"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", jm.JaxmritWarning)
    machine("dcor", "ccc-coef", *["widestats"] * WIDESTATS)
    if args.newer:
        subprocess.run(
            [args.newer, "-c", "import jax; print('The other Python has jax', jax.__version__)"],
            check=True,
        )
    copies = copies_of_jaxmrit(args.newer, args.against)
    parts = {
        "peers": (["", *SHAPES], partial(against_peers, copies)),
        "one": (copies, partial(one_test, copies)),
        "kinds": (KINDS, by_kind),
        "other": (["", "measured"], partial(latencies, args.tables)),
        "start": (["", *copies], partial(starts, args.tables, copies)),
        "first": (["", *copies], partial(first_answers, copies, FIRST, 3)),
        "select": (["", *copies], partial(first_answers, copies, ["select Ames price"], 1)),
    }
    for part, flag in (("genes", "--transpose"), ("cells", "--depth")):
        if path := getattr(args, part):
            parts[part] = ["", "seconds", "peak GiB"], partial(whole_table, path, flag, copies)
    if args.genes:
        parts["saved"] = ["", "seconds", "of the screen"], partial(saved, args.genes)
    for part in args.only or parts:
        if part not in parts:
            parser.error(f"--only {part} needs {'--cells' if part == 'cells' else '--genes'}")
        table(part, parts[part][0], parts[part][1]())
