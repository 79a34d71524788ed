"""Tiles, lists and single pairs are three ways to the same numbers."""

import numpy as np
import pytest

import jaxmrit as jm
from benchmarks import models
from jaxmrit._devices import tiling
from jaxmrit._devices.launcher import Launcher, Shape
from jaxmrit._devices.table import Binned
from jaxmrit._kernel.counting.tables import count_pairs
from jaxmrit._kernel.evidence.margins import describe_columns
from jaxmrit._kernel.search.prescreen import prescreen
from tests.helpers import FIELDS, assert_same

ALWAYS = tiling.Tiling(0, spare=False)


@pytest.fixture
def calls(monkeypatch):
    """The kernel and the batch of every dispatch."""
    seen, call = [], Launcher.call

    def recording(launcher, kernel, shared, batch, **static):
        seen.append((kernel, batch))
        return call(launcher, kernel, shared, batch, **static)

    monkeypatch.setattr(Launcher, "call", recording)
    return seen


def _related(table, rng):
    """Sort every third column by one noisy hidden variable, which keeps its values."""
    hidden = rng.normal(size=len(table))
    for place in range(0, table.shape[1], 3):
        order = np.argsort(hidden ** (1 + place % 2) + rng.normal(0, rng.random(), hidden.size))
        table[order, place] = np.sort(table[:, place])
    return table


@pytest.mark.slow
@pytest.mark.parametrize("rows", [9, 266, 1500])
@pytest.mark.filterwarnings("ignore:.*could not be tested")
def test_stats_by_column_give_the_numbers_of_stats_by_pair(rng, monkeypatch, calls, rows):
    kinds = [models.COLUMN_KINDS[place % 10] for place in range(70)]
    table = _related(np.column_stack([models.column(kind, rows, rng) for kind in kinds]), rng)
    table[:, 1] = 4
    options = {"pvalue": True, "categorical": [kind == "category" for kind in kinds]}
    listed = jm.pairwise(table, **options)
    assert all(batch[2] is None for kernel, batch in calls if kernel is prescreen)

    for name in ("_MANY_COMPLETE", "_MANY_BESIDE_GAPS", "_FEW_MIXED_PAIRS"):
        monkeypatch.setattr(f"jaxmrit._testers.kinds.{name}", 1)
    monkeypatch.setattr("jaxmrit._devices.table._TILING", ALWAYS)
    calls.clear()
    tiled = jm.pairwise(table, **options)
    assert {batch[2] is None for kernel, batch in calls if kernel is prescreen} == {False, True}
    assert_same(tiled, listed)
    for pair in rng.choice(len(tiled), 12, replace=False):
        alone = tiled[int(pair)]
        for name in set(FIELDS) - {"qvalue"}:
            expected = pytest.approx(getattr(tiled, name)[pair], rel=1e-6, abs=1e-6, nan_ok=True)
            assert getattr(alone, name) == expected


@pytest.mark.parametrize("columns", [256, 258, 275])
def test_each_column_is_described_once(rng, calls, columns):
    jm.pairwise(rng.normal(size=(300, columns)))
    described = [batch[0] for kernel, batch in calls if kernel is describe_columns]
    assert sum(np.count_nonzero(margins[:, -1]) for margins in described) == columns
    assert len(described) == -(-columns // 128)
    assert all(batch[2] is not None for kernel, batch in calls if kernel is prescreen)


def test_stats_count_toward_the_room_for_columns(rng, monkeypatch):
    table, budget, held = rng.normal(size=(100, 200)), 2 * 10**6, []
    expected, describe = jm.pairwise(table), Binned._describe

    def measured(binned):
        stats, planes = describe(binned), binned.planes(with_stats=False)
        held.append(len(binned._columns) * sum(each[0].nbytes for each in (*planes[:2], stats)))
        return stats

    monkeypatch.setattr(Launcher, "column_budget", lambda *_: budget)
    monkeypatch.setattr(Binned, "_describe", measured)
    assert_same(jm.pairwise(table), expected)
    assert budget / 2 < max(held) <= budget


@pytest.mark.slow
def test_a_memory_limit_of_one_megabyte_is_enough(rng):
    table = rng.normal(size=(100, 3))
    assert_same(jm.pairwise(table, memory_limit=10**6), jm.pairwise(table))


@pytest.mark.parametrize("columns", [80, 256])
def test_scattered_pairs_are_listed(rng, calls, columns):
    jm.pairwise(rng.normal(size=(300, columns)), pairs=rng.permutation(columns).reshape(-1, 2))
    assert [batch[0].size == batch[2].size for k, batch in calls if k is count_pairs] == [True]


@pytest.mark.parametrize("devices", [1, 3])
@pytest.mark.parametrize("columns", [13, 500])
def test_every_pair_has_a_place_of_its_own_in_a_tile(rng, devices, columns):
    i, j = np.unique(rng.integers(3, columns, (2, 90), np.int32), axis=1)
    (x, y, live), slots = tiling.tiled(i, j, Shape(4, 8, None), devices, ALWAYS)
    assert np.flatnonzero(live).tolist() == sorted(slots) and x.shape[1] == 4 * devices
    tile, strip, place = np.unravel_index(slots, (live.size // 32, 8, 4))
    assert (x.reshape(-1, 4)[tile, place] == i).all() and (y.reshape(-1, 8)[tile, strip] == j).all()


@pytest.mark.parametrize("rows", [24_576, 32_767, 32_768])
@pytest.mark.slow
def test_narrow_counts_do_not_overflow(rows):
    x = np.arange(rows) >= 5
    y = np.roll(x, 2)
    result = jm.independence_test(x, y, method="paper")
    assert result.n == rows
    expected = jm.table_test([[3, 2], [2, rows - 7]]).log_bayes_factor
    assert result.log_bayes_factor == pytest.approx(expected)
