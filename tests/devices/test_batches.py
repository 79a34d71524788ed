import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest

import jaxmrit as jm
from benchmarks.host import gpu_batches
from jaxmrit._base.options import DEFAULTS
from jaxmrit._data.coding import Coding
from jaxmrit._data.pairs import Rectangle, Triangle
from jaxmrit._data.request import table_request
from jaxmrit._devices import launcher as devices
from jaxmrit._devices.batches import search_demand
from jaxmrit._devices.compiler import Program, fulfilled
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.counting.tables import count_pairs
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search.pair import refine
from jaxmrit._kernel.spec import GPU, Spec
from jaxmrit._pvalues.cache import CACHE
from jaxmrit._screening.job import Job
from tests import oracle
from tests.helpers import assert_same, mixed_table, simulated_devices


@pytest.fixture
def calls(monkeypatch):
    """Every dispatch of a batch: (kernel, shared, batch, static arguments)."""
    seen, call = [], Launcher.call

    def recording(launcher, kernel, shared, batch, **static):
        seen.append((kernel, *fulfilled((shared, batch)), static))
        return call(launcher, kernel, shared, batch, **static)

    monkeypatch.setattr(Launcher, "call", recording)
    return seen


@pytest.mark.parametrize(
    "pairs", [Triangle(2), Triangle(9), Triangle(13), Rectangle(40, 1), Rectangle(2, 21)]
)
def test_blocks_cover_each_pair_once_and_stay_small(pairs):
    blocks = list(pairs.blocks(4))
    found = [pair for block in blocks for pair in zip(block.i, block.j, strict=True)]
    assert len(set(found)) == len(found) == pairs.size
    assert all(0 < block.i.size <= 16 for block in blocks) and blocks[-1].ends_block_row


@pytest.mark.slow
def test_the_memory_limit_bounds_what_xla_allocates(rng, calls):
    table = mixed_table(rng)
    expected = jm.pairwise(table)
    widest = max(batch[1].n.size for kernel, _, batch, _ in calls if kernel is refine)
    calls.clear()
    assert_same(jm.pairwise(table, memory_limit="20MB"), expected)
    for kernel, (_, shared, batch, static) in {call[0]: call for call in calls}.items():
        with kernel_scope():
            used = (
                jax.jit(partial(kernel, **static)).lower(shared, batch).compile().memory_analysis()
            )
        assert used.temp_size_in_bytes + used.output_size_in_bytes < 20e6 / Launcher().workers
        assert kernel is not refine or batch[1].n.size < widest


class FakeGpu:
    platform = "gpu"

    def __init__(self, gigabytes):
        self.memory_stats = lambda: {"bytes_limit": int(0.75 * gigabytes * 1e9)}


@pytest.mark.parametrize("rows", [100, 1000, 100_000])
def test_a_gpu_gets_full_batches_in_chunks_that_can_be_packed(monkeypatch, rng, rows):
    monkeypatch.setattr(devices, "choose_devices", lambda device: (device,))
    large, small = (Launcher(FakeGpu(size)) for size in (24, 2))
    demand = search_demand(Spec(), rows, GPU)
    shape = large.shape(demand)
    assert (
        shape.tile_size**2 == 16_384 == 8 * shape.chunks.slots > small.shape(demand).tile_size ** 2
    )
    request = table_request(rng.normal(size=(rows, 3)), Coding())
    assert Job(request.columns, [], DEFAULTS, FakeGpu(24), None).gpu_block_size() == shape.tile_size
    assert [large.shape(demand, pairs).tile_size for pairs in (2, 1024, 1025)] == [32, 32, 128]
    assert large.shape(demand, 2, small=True).tile_size == 8
    large.load = large.load._replace(pairs=1)
    assert large.shape(demand, 1, small=True).tile_size == 1
    large.load = large.load._replace(pairs=0)


@pytest.mark.slow
def test_the_gpus_operands_and_tiles_give_the_cpus_numbers(rng, monkeypatch, calls):
    table, start = mixed_table(rng, columns=40), Launcher.__init__
    expected = jm.pairwise(table, pvalue=True)

    def as_a_gpu(launcher, *arguments):
        start(launcher, *arguments)
        launcher.profile = GPU

    monkeypatch.setattr(Launcher, "__init__", as_a_gpu)
    calls.clear()
    found = jm.pairwise(table, pvalue=True)
    assert any(
        kernel is count_pairs and batch[0].size < batch[2].size for kernel, _, batch, _ in calls
    )
    np.testing.assert_allclose(found.log_bayes_factor, expected.log_bayes_factor, atol=1e-3)
    np.testing.assert_allclose(found.pvalue, expected.pvalue, rtol=3e-3)
    np.testing.assert_allclose(found.trend, expected.trend, atol=1e-5)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_running_out_of_memory_halves_the_batch(python):
    """A GPU-sized batch, whose tables take 4 GiB, in a process that is left 3 GiB."""
    script = """
import resource, jax, numpy as np, jaxmrit as jm
from jaxmrit._devices import launcher

table = np.random.default_rng(0).normal(size=(120, 13))
expected, sizes, shape = jm.pairwise(table), [], launcher.Launcher.shape
launcher._CPU_TILE, launcher._CPU_BATCH_CELLS = 1024, 2**40
def recorded(self, *given):
    found = shape(self, *given)
    sizes.append(found.tile_size)
    return found._replace(tile_size=32) if found.tile_size < 1024 else found  # compiled already
launcher.Launcher.shape = recorded
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 3 * 2**30, resource.RLIM_INFINITY))
found = jm.pairwise(table, memory_limit="1000GiB")
print(sizes == [1024, 512], (found.log_bayes_factor == expected.log_bayes_factor).all())

launcher.Launcher.shape = shape
demand = launcher.Demand(1024, lambda shape: 0)
too_much = jax.jit(lambda x: x + jax.numpy.ones(2**31))
try:
    launcher.Launcher().shrinking(lambda _: too_much(1.0).block_until_ready(), demand)
except MemoryError as error:
    print("single pair" in str(error))
"""
    assert python(script, JAX_PLATFORMS="cpu").split() == ["True"] * 3


def test_a_pair_in_full_keeps_the_memory_limit_and_the_devices(rng, monkeypatch):
    result = jm.pairwise(rng.normal(size=(50, 3)), memory_limit="2GB", devices=jax.devices()[-1])
    started, start = [], Launcher.__init__
    monkeypatch.setattr(
        Launcher, "__init__", lambda self, *given: started.append(given) or start(self, *given)
    )
    pickle.loads(pickle.dumps(result)).top(2)[0, 1]
    assert started[0] == ([jax.devices()[-1]], 2 * 10**9, False)


@pytest.mark.slow
def test_counts_stay_exact_past_two_to_the_24():
    x = np.zeros(2**24 + 2050, np.int8)
    x[-7:] = 1
    y = np.roll(x, 3)
    result = jm.independence_test(x, y, method="paper")
    table = np.array([[x.size - 10, 3], [3, 4]])
    assert result.n == x.size
    assert result.log_bayes_factor == pytest.approx(oracle.log_bayes_factor(table), abs=1e-5)


def test_columns_go_to_the_device_once(rng, calls):
    jm.pairwise(mixed_table(rng, columns=140))
    counting = [shared[0].words for kernel, shared, _, _ in calls if kernel is count_pairs]
    assert len(counting) > 2
    assert all(ranks is counting[0] and isinstance(ranks, jax.Array) for ranks in counting)


def test_the_next_batch_is_dispatched_before_the_last_is_read(monkeypatch):
    events = []
    monkeypatch.setattr(devices, "fetch", lambda number: events.append(f"read {number}"))
    devices.read_back(events.append(f"send {number}") or number for number in range(3))
    assert events == ["send 0", "send 1", "read 0", "send 2", "read 1", "read 2"]


def test_a_nearby_table_compiles_nothing(rng, monkeypatch):
    def compiles(work):
        built, build = [], Program._build
        monkeypatch.setattr(Program, "_build", lambda *given: built.append(1) or build(*given))
        work()
        return len(built)

    jm.pairwise(mixed_table(rng, 1000, 40))
    ragged = np.where(
        rng.random((900, 30)) < np.linspace(0, 0.9, 30), np.nan, rng.normal(size=(900, 30))
    )
    assert compiles(lambda: [jm.pairwise(t) for t in (mixed_table(rng, 1100, 75), ragged)]) == 0
    assert compiles(lambda: Launcher().call_whole(log_factorials, size=77)) == 1


@pytest.mark.slow
def test_a_gpus_run_has_one_shape_of_batch_edge_blocks_included(rng, monkeypatch, calls):
    monkeypatch.setattr(devices, "_CPU_TILE", 16)  # a request of 256 pairs would get less
    monkeypatch.setattr(devices, "_GPU_TILE", 32)
    with gpu_batches():
        jm.pairwise(rng.normal(size=(120, 67)), pvalue=True)
    shapes = {(kernel, str(jax.tree.map(np.shape, batch))) for kernel, _, batch, _ in calls}
    assert len(shapes) == len(dict(shapes)) == 5


def test_calls_from_several_threads(rng):
    tables = [mixed_table(rng, rows, 12) for rows in (90, 100, 110, 120)] * 2
    expected = [jm.pairwise(table, pvalue=True) for table in tables]
    CACHE.clear()
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(partial(jm.pairwise, pvalue=True), tables))
    for one, other in zip(found, expected, strict=True):
        assert_same(one, other)


@pytest.mark.slow
def test_several_devices_give_the_same_results(python, rng, tmp_path):
    table = mixed_table(rng, columns=40)
    drawn = {"pvalue": True, "null": "simulated", "pairs": [(0, 3), (2, 7)]}
    cases = {"pvalue": True}, drawn, {"given": table[:, 0] > 0}
    expected = [(options, jm.pairwise(table, **options)) for options in cases]
    (tmp_path / "expected").write_bytes(pickle.dumps((table, expected)))
    script = """
import os, pathlib, pickle, jax, jaxmrit as jm
from jaxmrit._devices.launcher import Launcher
from tests.helpers import assert_same

table, expected = pickle.loads(pathlib.Path(os.environ["EXPECTED"]).read_bytes())
spread, call = set(), Launcher.call

def watched(*given, **static):
    found = call(*given, **static)
    for leaf in jax.tree.leaves(found):
        spread.add(len({str(shard.index) for shard in leaf.addressable_shards}))
    return found

Launcher.call = watched
for options, result in expected:
    assert_same(jm.pairwise(table, devices="all", **options), result)
print(spread)
"""
    settings = simulated_devices(3) | {"EXPECTED": str(tmp_path / "expected")}
    assert python(script, **settings).strip() == "{3}"
