import numpy as np
import pytest
from scipy.stats import false_discovery_control, hypergeom

import jaxmrit as jm
from benchmarks import models
from jaxmrit._pvalues import fdr, null, tail
from jaxmrit._pvalues.cache import CACHE, NullCache
from tests.helpers import fewest, mixed_table, most


@pytest.mark.parametrize("rows", [20, 300])
def test_continuous_columns_hold_the_level_and_use_it(rng, rows):
    pvalues = jm.pairwise(rng.standard_cauchy((rows, 100)), pvalue=True).pvalue
    for level in (0.05, 0.01):
        rejected = (pvalues <= level).sum()
        assert fewest(pvalues.size, 0.8 * level) <= rejected <= most(pvalues.size, level)


@pytest.mark.parametrize("kind", models.COLUMN_KINDS[2:])
def test_tied_columns_hold_the_level(rng, kind):
    x = models.column(kind, (400, 40), rng)
    y = np.concatenate([models.column(each, (200, 40), rng) for each in (kind, "continuous")])
    pvalues = jm.rowwise(x, y, pvalue=True, categorical="x" if kind == "category" else None).pvalue
    for level in (0.05, 0.01):
        assert (pvalues <= level).sum() <= most(400, level)


def test_a_pvalue_depends_on_the_seed_and_the_pair_alone(rng):
    table = mixed_table(rng, columns=8)
    CACHE.clear()
    whole = jm.pairwise(table, pvalue=True, seed=5)
    CACHE.clear()
    for a, b, expected in list(zip(whole.x, whole.y, whole.pvalue, strict=True))[::-2]:
        assert jm.independence_test(table[::-1, b], table[::-1, a], seed=5).pvalue == expected
    assert (jm.pairwise(table, pvalue=True, seed=6).pvalue != whole.pvalue).any()


def test_tail_pvalues_are_tiny_and_never_zero():
    x = np.arange(1400)
    assert 0 < jm.independence_test(x, x).pvalue < 1e-290
    assert 0 < jm.independence_test(x % 2, x % 2).pvalue < 1e-100


@pytest.mark.parametrize(("ones", "rows"), [(3, 200), (10, 200), (50, 100)])
def test_binary_tails_are_never_under_the_exact_test(ones, rows):
    overlaps = np.arange(ones * ones // rows + 2, ones + 1)
    x = np.tile(np.arange(rows) < ones, (overlaps.size, 1))
    y = np.array([np.roll(x[0], ones - overlap) for overlap in overlaps])
    exact = hypergeom.sf(overlaps - 1, rows, ones, ones)
    found = jm.rowwise(x, y, pvalue=True).pvalue
    assert (found >= 0.7 * exact).all()
    assert found[-1] < exact[-1] ** 0.5


def test_extrapolation_of_a_slow_tail_stays_safe(rng):
    from scipy.stats import gamma

    exact = np.logspace(-4, -12, 5)
    found, _ = tail.own_pvalues(rng.gamma(8, size=tail.STAGES[-1]), gamma.isf(exact, 8))
    assert (found >= exact).all()


def test_simulation_stops_once_the_answer_is_clear(rng, monkeypatch):
    drawn, simulate = [], null.Simulator._simulate

    def counting(self, batch):
        drawn.extend(stop - start for _, start, stop in batch)
        return simulate(self, batch)

    monkeypatch.setattr(null.Simulator, "_simulate", counting)
    CACHE.clear()
    x, y = rng.poisson(1, (2, 100, 200))
    jm.rowwise(x, y, pvalue=True)
    first = sum(drawn)
    assert 100 * tail.STAGES[0] <= first < 100 * tail.STAGES[-1] / 3
    jm.rowwise(x, y, pvalue=True)
    assert sum(drawn) == first


@pytest.mark.parametrize("rows", [3, 20, 33, 48, 80, 1008])
def test_the_shared_margin_is_the_kernels(rows):
    from jaxmrit._kernel.counting.binning import bin_column
    from jaxmrit._kernel.scope import kernel_scope

    ranks = np.where(np.arange(1024) < rows, np.arange(1024), 2**31 - 1).astype(np.int32)
    with kernel_scope():
        thresholds = np.asarray(bin_column(ranks, np.int32(31), 32).thresholds)
    bins = np.diff((ranks <= thresholds[:, None]).sum(1), prepend=0)
    assert tuple(bins[bins > 0]) == null.tie_free_margin(rows)


def test_the_cache_is_bounded():
    cache = NullCache(limit=50_000)
    for key in range(100):
        cache.put(key, np.zeros(1000))
        cache.get(0)
    assert cache.size <= 50_000
    assert [cache.get(key).size for key in (0, 1, 99)] == [1000, 0, 1000]


@pytest.mark.parametrize("method", ["bh", "by"])
def test_qvalues_match_scipy(rng, method):
    result = jm.pairwise(mixed_table(rng), pvalue=True, fdr_method=method)
    expected = false_discovery_control(result.pvalue, method=method)
    np.testing.assert_allclose(result.qvalue, expected, rtol=1e-12)


def test_rounding_is_upward_and_slight(rng):
    pvalues = 10 ** rng.uniform(-299, 0, 1000)
    ratio = fdr.round_up(pvalues) / pvalues
    assert ratio.min() >= 1 and ratio.max() < 1.001


def test_the_false_discovery_rate_holds(rng):
    result = jm.pairwise(models.planted(200, 120, 20, rng), pvalue=True)
    found, real = result.qvalue <= 0.1, result.y < 20
    assert (found & ~real).sum() <= most(found.sum(), 0.1)
    assert found[real].mean() > 0.8


def test_power_where_correlation_has_none(rng):
    draws = [models.shapes(100, 0.5, rng) for _ in range(40)]
    pairs = [draw[shape] for draw in draws for shape in ("quadratic", "sine8", "circle", "diamond")]
    pvalues = jm.rowwise(*np.transpose(pairs, (1, 0, 2)), pvalue=True).pvalue
    assert (pvalues <= 0.05).sum() >= fewest(160, 0.9)
