import jax
import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import false_discovery_control, fisher_exact

import jaxmrit as jm
from benchmarks import margins, models
from jaxmrit._kernel.evidence import surface
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._pvalues import fdr, simulated, tail
from jaxmrit._pvalues.cache import CACHE, NullCache
from tests.helpers import fewest, mixed_table, most


@pytest.mark.parametrize("rows", [20, 300])
def test_continuous_columns_hold_the_level_and_use_it(rng, rows):
    pvalues = jm.pairwise(rng.standard_cauchy((rows, 100)), pvalue=True).pvalue
    for level in (0.05, 0.01):
        rejected = (pvalues <= level).sum()
        assert fewest(pvalues.size, 0.7 * level) <= rejected <= most(pvalues.size, level)


@pytest.mark.slow
@pytest.mark.parametrize("kind", models.COLUMN_KINDS[2:])
def test_tied_columns_hold_the_level(rng, kind):
    x = models.column(kind, (400, 40), rng)
    y = np.concatenate([models.column(each, (200, 40), rng) for each in (kind, "continuous")])
    pvalues = jm.rowwise(x, y, pvalue=True, categorical="x" if kind == "category" else None).pvalue
    for level in (0.05, 0.01):
        assert (pvalues <= level).sum() <= most(400, level)


@pytest.mark.parametrize("null", ["fitted", "simulated"])
def test_a_pvalue_depends_on_the_pair_alone(rng, null):
    table, options = mixed_table(rng, columns=8), {"seed": 5, "null": null}
    CACHE.clear()
    whole = jm.pairwise(table, pvalue=True, **options)
    CACHE.clear()
    for a, b, expected in list(zip(whole.x, whole.y, whole.pvalue, strict=True))[::-2]:
        assert jm.independence_test(table[::-1, b], table[::-1, a], **options).pvalue == expected
    reseeded = jm.pairwise(table, pvalue=True, seed=6, null=null)
    assert (reseeded.pvalue != whole.pvalue).any() == (null == "simulated")


@pytest.mark.slow
def test_the_surface_against_fresh_simulation():
    """If this fails after a change to the statistic, run ``python -m benchmarks.fit_null``."""
    rng, draws, used = np.random.default_rng(7), 4096, []
    cases = [margins.random_case(rng, 8, 50_000) for _ in range(70)]
    for case in (
        c for c in cases if not c[1][0] or len(c[0][0].bins) <= 8 >= c[1][1] * len(c[0][1].bins)
    ):
        evidence, pvalues = margins.null_pvalues(case, draws, seed=7).T
        for level in (0.05, 0.01, 0.001):
            assert (pvalues <= level).sum() <= most(draws, 1.2 * level), case
            assert (evidence >= -np.log(level)).sum() <= most(draws, level / 2), case
        if np.unique(evidence.round(6)).size >= 200:
            used.append(np.mean(pvalues <= 0.05) / 0.05)
    assert len(used) > 30 and np.median(used) >= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("rows", [12, 23, 1000])
def test_the_untied_surface_is_tight_in_the_tail(rows):
    pvalues = margins.null_pvalues(margins.untied_case(rows), 40_000, seed=7)[:, 1]
    for level in (0.05, 0.001):
        assert (
            fewest(40_000, 0.75 * level) <= (pvalues <= level).sum() <= most(40_000, 1.05 * level)
        )


@pytest.mark.slow
def test_a_margin_unlike_those_fitted_gets_markovs_bound(rng):
    """Its four common values leave it hardly any bins, and lone rows lie between them."""
    odd = np.repeat(np.arange(9), [1, 9000, 1, 9000, 1, 9000, 1, 9000, 1])
    x = np.tile([odd, rng.permutation(odd.size)], (20, 1))
    y = x / x.std(1, keepdims=True) * rng.uniform(0.015, 0.03, (40, 1)) + rng.normal(size=x.shape)
    found = jm.rowwise(x, y, pvalue=True)
    over_markov = found.pvalue / np.minimum(np.exp(-found.log_bayes_factor), 0.01)
    assert over_markov[::2].min() >= 1 and np.median(over_markov[1::2]) < 0.1


@pytest.mark.slow
def test_default_options_simulate_nothing_and_others_do(rng, monkeypatch):
    table = mixed_table(rng, columns=6)
    monkeypatch.delattr(simulated.Simulator, "draws")
    assert (
        jm.pairwise(table, pvalue=True, prior=0.9, max_steps=8, categorical=[2]).pvalue.min() < 1e-6
    )
    for other in ({"tol": 0}, {"candidates": 15}, {"max_steps": 2}, {"null": "simulated"}):
        with pytest.raises(AttributeError, match="draws"):
            jm.pairwise(table, pvalue=True, **other)


def test_simulated_pvalues_follow_the_fitted_ones_into_the_tail(rng):
    x = np.tile(np.arange(300) % 5, (200, 1))
    y = (
        np.argsort(np.argsort(np.linspace(0, 0.4, 200)[:, None] * x + rng.normal(size=x.shape)))
        // 30
    )
    fitted, drawn = (jm.rowwise(x, y, pvalue=True, null=n).pvalue for n in ("fitted", "simulated"))
    near = (fitted > 1e-7) & (fitted < 1e-4)
    assert near.sum() > 20 and 0.4 < np.median(drawn[near] / fitted[near]) < 10


def test_tail_pvalues_are_tiny_and_never_zero():
    x = np.arange(1400)
    assert 0 < jm.independence_test(x, x).pvalue < 1e-290
    assert 0 < jm.independence_test(x % 2, x % 2).pvalue < 1e-100


@pytest.mark.parametrize(("ones", "rows"), [(400, 1600), (1000, 12_000), (3000, 100_000)])
def test_fishers_test_counts_the_tail_beyond_its_window(ones, rows):
    overlaps, logfact = np.arange(250), gammaln(np.arange(rows + 1) + 1.0)
    exact = [
        fisher_exact([[k, ones - k], [ones - k, rows - 2 * ones + k]]).pvalue for k in overlaps
    ]
    with kernel_scope():
        tables = np.column_stack(np.broadcast_arrays(overlaps, ones, ones, rows)).astype(np.int32)
        found = np.asarray(jax.jit(jax.vmap(surface._fisher, (0, None)))(tables, logfact))
    assert (found / exact).min() > 0.999 and (found / exact).max() < 5


@pytest.mark.parametrize(("ones", "rows"), [(3, 200), (10, 200), (50, 100)])
def test_a_two_by_two_table_gets_fishers_exact_test(ones, rows):
    overlaps = np.arange(ones + 1)
    x = np.tile(np.arange(rows) < ones, (overlaps.size, 1))
    y = np.array([np.roll(x[0], ones - overlap) for overlap in overlaps])
    tables = ([[k, ones - k], [ones - k, rows - 2 * ones + k]] for k in overlaps)
    exact = [fisher_exact(table).pvalue for table in tables]
    np.testing.assert_allclose(jm.rowwise(x, y, pvalue=True).pvalue, exact, rtol=2e-3)


def test_extrapolation_of_a_slow_tail_stays_safe(rng):
    from scipy.stats import gamma

    exact = np.logspace(-4, -12, 5)
    found, _ = tail.pvalues(rng.gamma(8, size=tail.STAGES[-1]) - 30, gamma.isf(exact, 8) - 30)
    assert (found >= exact).all()


def test_simulation_stops_once_the_answer_is_clear(rng, monkeypatch):
    drawn, simulate = [], simulated.Simulator.simulate

    def counting(self, batch, keep):
        drawn.extend(stop - start for _, start, stop in batch)
        return simulate(self, batch, keep)

    monkeypatch.setattr(simulated.Simulator, "simulate", counting)
    CACHE.clear()
    x, y = rng.poisson(1, (2, 100, 200))
    jm.rowwise(x, y, pvalue=True, null="simulated")
    first = sum(drawn)
    assert 100 * tail.STAGES[0] <= first < 100 * tail.STAGES[-1] / 8
    jm.rowwise(x, y, pvalue=True, null="simulated")
    assert sum(drawn) == first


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


def test_a_tile_knows_the_same_unfamiliar_margins_as_a_list(rng):
    weights = {"metric": np.eye(2), "centres": np.zeros((1, 2))}
    x, y = rng.uniform(0, 1, (4, 2)), rng.uniform(0, 1, (6, 2))
    features = np.array([[a, b] for b in y for a in x])
    expected = ((features**2).sum(2) <= 1).all(1)
    assert 0 < expected.sum() < 24
    for size in (0, 4):
        found = surface._familiar_pairs(weights, features, np.ones(24, bool), size, 24)
        np.testing.assert_array_equal(found, expected)
