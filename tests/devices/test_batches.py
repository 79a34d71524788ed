from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest

import jaxmrit as jm
from jaxmrit._base.options import DEFAULTS
from jaxmrit._data.pairs import Rectangle, Triangle
from jaxmrit._data.request import table_request
from jaxmrit._devices import launcher as devices
from jaxmrit._devices.compiler import Program
from jaxmrit._devices.launcher import Launcher
from jaxmrit._kernel.counting.tables import count_pairs
from jaxmrit._kernel.evidence.dirichlet import log_factorials
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._kernel.search.pair import evaluate
from jaxmrit._kernel.spec import GPU, Spec
from jaxmrit._pvalues.cache import CACHE
from jaxmrit._screening.stream import block_side
from tests import oracle
from tests.helpers import assert_same, mixed_table


@pytest.fixture
def calls(monkeypatch):
    """Every dispatch of a batch: (kernel, shared, batch, static arguments)."""
    seen, call = [], Launcher.call

    def recording(launcher, kernel, shared, batch, **static):
        seen.append((kernel, shared, batch, static))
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
    assert all(0 < block.i.size <= 16 for block in blocks) and blocks[-1].ends_stripe


def test_the_memory_limit_bounds_what_xla_allocates(rng, calls):
    table = mixed_table(rng)
    expected = jm.pairwise(table)
    widest = max(batch[1].size for kernel, _, batch, _ in calls if kernel is evaluate)
    calls.clear()
    assert_same(jm.pairwise(table, memory_limit="20MB"), expected)
    for kernel, (_, shared, batch, static) in {call[0]: call for call in calls}.items():
        with kernel_scope():
            used = (
                jax.jit(partial(kernel, **static)).lower(shared, batch).compile().memory_analysis()
            )
        assert used.temp_size_in_bytes + used.output_size_in_bytes < 20e6 / Launcher().workers
        assert kernel is not evaluate or batch[1].size < widest


class Card:
    platform = "gpu"

    def __init__(self, gigabytes):
        self.memory_stats = lambda: {"bytes_limit": int(0.75 * gigabytes * 1e9)}


@pytest.mark.parametrize("rows", [100, 1000, 100_000])
def test_a_card_gets_full_batches_in_chunks_that_can_be_packed(monkeypatch, rng, rows):
    monkeypatch.setattr(devices, "choose_devices", lambda device: (device,))
    large, small = (Launcher(Card(size)) for size in (24, 2))
    shape = large.shape(Spec(), rows)
    assert shape.side**2 == 16_384 == 8 * shape.chunk > small.shape(Spec(), rows).side ** 2
    request = table_request(rng.normal(size=(rows, 3)), None, None, None, None, "omit")
    assert block_side(request, DEFAULTS, large) == shape.side


def test_the_gpus_operands_and_tiles_give_the_cpus_numbers(rng, monkeypatch, calls):
    table, start = mixed_table(rng, columns=40), Launcher.__init__
    expected = jm.pairwise(table, pvalue=True)

    def as_a_gpu(launcher, *arguments):
        start(launcher, *arguments)
        launcher.operands = GPU

    monkeypatch.setattr(Launcher, "__init__", as_a_gpu)
    calls.clear()
    found = jm.pairwise(table, pvalue=True)
    assert any(
        kernel is count_pairs and batch[0].size < batch[2].size for kernel, _, batch, _ in calls
    )
    np.testing.assert_allclose(found.log_bayes_factor, expected.log_bayes_factor, atol=1e-3)
    np.testing.assert_allclose(found.pvalue, expected.pvalue, rtol=3e-3)
    np.testing.assert_allclose(found.trend, expected.trend, atol=1e-5)


def test_running_out_of_memory_halves_the_batch(rng, monkeypatch):
    table = mixed_table(rng)
    expected, call, refused = jm.pairwise(table), Launcher.call, []

    def cramped(launcher, kernel, shared, batch, room=64, **static):
        if kernel is evaluate and batch[1].size > room:
            refused.append(batch[1].size)
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(launcher, kernel, shared, batch, **static)

    monkeypatch.setattr(Launcher, "call", cramped)
    assert_same(jm.pairwise(table), expected)
    assert refused
    monkeypatch.setattr(
        Launcher, "call", lambda *given, **static: cramped(*given, room=0, **static)
    )
    with pytest.raises(MemoryError, match="single pair"):
        jm.pairwise(table[:, :2], pairs=[(0, 1)])


def test_counts_stay_exact_past_two_to_the_24():
    x = np.zeros(2**24 + 2050, np.int8)
    x[-7:] = 1
    y = np.roll(x, 3)
    result = jm.independence_test(x, y, method="paper")
    table = np.array([[x.size - 10, 3], [3, 4]])
    assert result.n == x.size
    assert result.log_bayes_factor == pytest.approx(oracle.log_bayes_factor(table), abs=1e-5)


def test_columns_go_to_the_device_once(rng, calls):
    jm.pairwise(mixed_table(rng, columns=70))
    counting = [shared[0].words for kernel, shared, _, _ in calls if kernel is count_pairs]
    assert len(counting) > 2
    assert all(ranks is counting[0] and isinstance(ranks, jax.Array) for ranks in counting)


def test_the_next_batch_is_dispatched_before_the_last_is_read(monkeypatch):
    events = []
    monkeypatch.setattr(jax, "device_get", lambda number: events.append(f"read {number}"))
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


def test_calls_from_several_threads(rng):
    tables = [mixed_table(rng, rows, 12) for rows in (90, 100, 110, 120)] * 2
    expected = [jm.pairwise(table, pvalue=True) for table in tables]
    CACHE.clear()
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(partial(jm.pairwise, pvalue=True), tables))
    for one, other in zip(found, expected, strict=True):
        assert_same(one, other)


def test_several_devices_give_the_same_results(python):
    script = """
import jax, numpy as np, jaxmrit as jm
from jaxmrit._pvalues.cache import CACHE
from jaxmrit._devices.launcher import Launcher
from tests.helpers import assert_same, mixed_table

table, spread, call = mixed_table(np.random.default_rng(0), columns=40), set(), Launcher.call
drawn = {"null": "simulated", "pairs": [(0, 3), (2, 7)]}
cases = {"pvalue": True}, {"pvalue": True, **drawn}, {"given": table[:, 0] > 0}
expected = [jm.pairwise(table, **options) for options in cases]

def watched(*given, **static):
    found = call(*given, **static)
    for leaf in jax.tree.leaves(found):
        spread.add(len({str(shard.index) for shard in leaf.addressable_shards}))
    return found

Launcher.call = watched
CACHE.clear()
for options, result in zip(cases, expected):
    assert_same(jm.pairwise(table, devices="all", **options), result)
print(spread)
"""
    flags = "--xla_force_host_platform_device_count=3"
    assert python(script, XLA_FLAGS=flags, JAX_PLATFORMS="cpu").strip() == "{3}"
