"""Time per pair beside the dense engine and the peers, in one run."""

import os
from functools import partial

import dcor
import jax
import numba
import numpy as np
from ccc.coef import ccc
from scipy.stats import chatterjeexi

import jaxmrit as jm
from jaxmrit._base.options import parse_options
from jaxmrit._base.threads import ordered_map
from jaxmrit._devices.batches import search_inputs
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.counting import tables
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search import loop as search
from jaxmrit._kernel.spec import Spec
from jaxmrit._pvalues.cache import CACHE

from . import models
from .report import in_fresh_process, interleaved, machine, seconds, table

CORES = os.cpu_count()


def tile_arguments(data, side):
    ranks = np.argsort(np.argsort(data.T[: 2 * side], axis=1), axis=1).astype(np.int32)
    ranks = np.pad(ranks, ((0, 0), (0, -len(data) % 1024)), constant_values=2**31 - 1)
    thresholds = np.tile(np.arange(1, 33, dtype=np.int32) * len(data) // 32 - 1, (2 * side, 1))
    columns = tuple(np.arange(2 * side, dtype=np.int32).reshape(2, side))
    return jax.device_put((ranks, thresholds, np.int32(len(data)))), columns


def contenders(data):
    """For each: its thread count, how many pairs one call tests, and the call."""
    rows, columns = data.shape
    rng, launcher, long = np.random.default_rng(1), Launcher(), rows > 10_000
    every = np.transpose(np.triu_indices(columns, 1))
    sample = every[rng.permutation(len(every))[: 8 if long else 512]]
    x, y = (np.ascontiguousarray(data.T[side]) for side in sample.T)
    some = np.ascontiguousarray(data.T[rng.permutation(columns)[: 6 if long else 70]])
    shape = launcher.shape(Spec(), rows)
    side, tiles = min(shape.side, columns // 2), 2 if long else 40
    arguments = tile_arguments(data, side)

    def multiply(_):
        jax.block_until_ready(launcher.call(tables.count_tile, *arguments))

    parallel = dcor.CompileMode.COMPILE_PARALLEL
    dense = sample[: 2 if long else 128]
    return {
        "jaxmrit": (launcher.workers, len(every), lambda: jm.pairwise(data)),
        "dense engine": (
            launcher.workers,
            len(dense),
            lambda: jm.pairwise(data, pairs=dense, engine="dense"),
        ),
        "dcor `rowwise`": (
            numba.get_num_threads(),
            len(x),
            lambda: dcor.rowwise(dcor.distance_correlation_sqr, x, y, compile_mode=parallel),
        ),
        "ccc-coef": (CORES, len(some) * (len(some) - 1) // 2, lambda: ccc(some, n_jobs=CORES)),
        "`chatterjeexi`, vectorised": (1, len(x), lambda: chatterjeexi(x, y, axis=1)),
        "`chatterjeexi`, one x for all y": (1, len(y), lambda: chatterjeexi(x[0], y, axis=1)),
        "the table multiply alone": (
            launcher.workers,
            tiles * side**2,
            lambda: list(ordered_map(multiply, range(tiles), launcher.workers)),
        ),
    }


def per_pair(rows, columns, related):
    found = contenders(models.planted(rows, columns, related, np.random.default_rng(0)))
    works = {name: work for name, (_, _, work) in found.items()}
    first = interleaved(works, repeats=1)
    warm = interleaved(works)
    each = {name: warm[name] / pairs * 1e6 for name, (_, pairs, _) in found.items()}
    table(
        f"{columns} columns x {rows:,} rows, {related} of them related",
        ["", "threads", "us per pair", "times ours", "first call's extra (s)"],
        (
            [name, threads, f"{each[name]:,.0f}", f"{each[name] / each['jaxmrit']:.2f}",
             f"{max(first[name] - warm[name], 0):.1f}"]
            for name, (threads, _, _) in found.items()
        ),
    )  # fmt: skip


def latencies():
    cold = in_fresh_process(
        "data = models.planted(1000, 200, 40, rng)\n"
        "found['import'] = seconds(lambda: jm.pairwise)\n"
        "found['first'] = seconds(lambda: jm.pairwise(data))\n"
        "found['nearby'] = seconds(lambda: jm.pairwise(data[:900, :180]))"
    )
    yield "importing JAX and jaxmrit", f"{cold['import']:.1f} s"
    yield "first `pairwise`, 200 x 1,000, compile included", f"{cold['first']:.1f} s"
    yield "then 180 x 900", f"{cold['nearby']:.1f} s"
    yield "peak memory of that process", f"{cold['peak']:.2f} GiB"

    data = models.planted(1000, 201, 2, np.random.default_rng(0))
    for name, pair in (("related", data.T[:2]), ("independent", data.T[2:4])):
        test = partial(jm.independence_test, *pair, pvalue=False)
        yield (
            f"warm single test, {name}",
            f"{np.median([seconds(test) for _ in range(50)]) * 1e3:.1f} ms",
        )

    def with_new_null():
        CACHE.clear()
        jm.pairwise(data, pvalue=True)

    with_new_null()
    works = {"plain": lambda: jm.pairwise(data), "simulated": with_new_null}
    times = interleaved(works | {"cached": lambda: jm.pairwise(data, pvalue=True)}, repeats=7)
    for null in ("simulated", "cached"):
        yield (
            f"p-values for 20,100 tie-free pairs, null {null}",
            f"{times[null] / times['plain'] - 1:+.0%}",
        )


def costs():
    """XLA's own count for one batch. It counts the body of each loop once."""
    launcher, data = Launcher(), models.planted(512, 32, 0, np.random.default_rng(0))
    arguments = tile_arguments(data, 4)
    batch = launcher.call(tables.count_tile, *arguments), np.ones(16, bool)
    shared = search_inputs(launcher, 512, Spec(), parse_options({})[0])
    for name, kernel, given in (
        ("the table, per 512 rows", tables.count_tile, tile_arguments(data, 16)),
        (
            "the search, with one step",
            partial(search.search, spec=Spec(), chunk=16),
            (shared, batch),
        ),
    ):
        with kernel_scope():
            cost = jax.jit(kernel).lower(*given).compile().cost_analysis()
        pairs = 256 if kernel is tables.count_tile else 16
        yield name, f"{cost['flops'] / pairs:,.0f}", f"{cost['bytes accessed'] / pairs:,.0f}"


if __name__ == "__main__":
    machine("dcor", "ccc-coef")
    for shape in ((1000, 200, 40), (1000, 200, 200), (100, 200, 40), (100_000, 48, 10)):
        per_pair(*shape)
    table("Latency and p-values", ["", "measured"], latencies())
    table("XLA's cost analysis, per pair", ["kernel", "operations", "bytes"], costs())
