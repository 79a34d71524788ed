"""Conditional tests of discrete columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import jaxmrit as jm
from benchmarks import models
from jaxmrit._base.haste import Haste, in_haste
from jaxmrit._devices.planes import one_hot
from jaxmrit._kernel.counting.tables import count_strata
from jaxmrit._kernel.scope import kernel_scope
from tests.helpers import fewest, most

pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")


@pytest.mark.parametrize("packed", [True, False])
def test_strata_are_counted_exactly(rng, packed):
    codes = rng.integers(-1, [[16], [4], [3]], (3, 700))
    expected = np.zeros((17, 5, 5), int)
    np.add.at(expected, tuple(codes), 1)
    with kernel_scope():
        found = count_strata(*map(one_hot, codes, (16, 4, 4)), packed)
    assert np.array_equal(found, expected[:-1, :-1, :-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strata", "levels", "categorical"),
    [(3, 2, False), (12, 4, True), (50, 3, False), (200, 4, True)],
)
def test_the_level_holds_in_sparse_and_full_tables(rng, strata, levels, categorical):
    z = rng.integers(strata, size=1500)
    chances = rng.dirichlet(np.full(levels, 0.7), strata).cumsum(1)[z]
    table = (rng.random((100, 1500, 1)) > chances).sum(2).T
    pvalues = jm.pairwise(table, given=z, categorical=categorical, pvalue=True).pvalue
    for level in (0.05, 0.002):
        assert (pvalues <= level).sum() <= most(pvalues.size, 1.1 * level)
    assert (pvalues <= 0.05).mean() > 0.01


def test_two_binary_columns_get_the_mantel_haenszel_test(rng):
    z, x = np.arange(1200) % 2, np.arange(1200) // 2 % 2
    y = rng.permuted(x.reshape(-1, 2), axis=0).ravel()
    y[:200] = x[:200]
    a = [(x[z == s] * y[z == s]).sum() - 0.5 * y[z == s].sum() for s in (0, 1)]
    variance = [600**2 / 599 * 0.25 * y[z == s].var() for s in (0, 1)]
    expected = chi2.sf(sum(a) ** 2 / sum(variance), 1) * (0.6 + 0.25) / 0.6
    assert jm.independence_test(x, y, z).pvalue == pytest.approx(expected, rel=0.01)


def test_a_relation_that_flips_between_strata(rng):
    x, z, noise = rng.random((3, 400)) < [[0.5], [0.5], [0.2]]
    found = jm.independence_test(x, x ^ z ^ noise, z)
    assert found.pvalue < 1e-20 and found.log_bayes_factor > 40
    assert not found.regions()


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["number", "level"])
@pytest.mark.parametrize("kinds", ["count count", "label count", "label label", "label number"])
def test_neither_the_seed_nor_the_order_of_rows_matters(rng, kinds, condition):
    z, shared = rng.normal(size=(2, 900))
    made = {
        "number": lambda v: v,
        "count": lambda v: np.round(np.exp(v / 2)),
        "label": lambda v: np.array(list("cab"))[np.digitize(v, [-0.6, 0.8])],
    }
    z = np.round(z) if condition == "level" else z
    x, y = (made[kind](z + 0.6 * shared + rng.normal(size=900)) for kind in kinds.split())
    order = rng.permutation(900)
    one, two = (
        jm.independence_test(x, y, z),
        jm.independence_test(y[order], x[order], z[order], seed=5),
    )
    assert (one.pvalue, one.strength) == pytest.approx((two.pvalue, two.strength), rel=1e-3)
    assert one.pvalue < 1e-3
    assert np.isnan(one.trend) == ("label" in kinds)


def test_a_rare_outcome(rng):
    draws = (models.rare_outcome(1000, rng) for _ in range(40))
    assert sum(jm.independence_test(*draw).pvalue <= 0.05 for draw in draws) >= fewest(40, 0.8)


@pytest.mark.slow
def test_sparse_counts_given_their_depth_hold_the_tail(rng):
    depth = rng.normal(size=(1000, 1))
    counts = rng.poisson(np.exp(depth - rng.uniform(1, 5, 90)))
    pvalues = jm.pairwise(counts, given=depth, pvalue=True).pvalue
    for level in (0.05, 0.001):
        assert (pvalues <= level).sum() <= most(pvalues.size, 1.3 * level)


def test_discovery_gives_the_numbers_of_single_tests(rng):
    a, b, e = rng.integers(3, size=(3, 600))
    frame = pd.DataFrame({"a": a, "b": b, "c": (a + b) // 2 + (e == 0), "d": (a + b) // 3})
    frame.loc[:30, "b"] = np.nan
    edges = jm.discover(frame).edges
    assert any(edge.given for edge in edges)
    for edge in edges:
        alone = jm.independence_test(frame[edge.x], frame[edge.y], frame[list(edge.given)])
        assert edge.pvalue == pytest.approx(alone.pvalue, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("given", [["z"], ["z", "group", "few"], ["z", "w", "group"]])
def test_rounded_conditions_give_one_answer_in_any_order_of_rows_and_any_kernel(rng, given):
    """Measurements are rounded, so rows tie. A label may also be constant within a group."""
    group, (z, w, a, b) = np.repeat([0, 1, 2], 100), rng.normal(size=(4, 300))
    table = {
        "x": np.round(z + a, 1),
        "y": np.round(z + a / 3 + b, 1),
        "site": np.array(list("pqr"))[np.where(group == 0, rng.integers(3, size=300), group)],
        "z": np.round(20 + 3 * z),
        "w": np.round(20 + w),
        "group": np.array(list("abc"))[group],
        "few": np.array(list("stuv"))[rng.integers(4, size=300)],
    }
    order, expected = rng.permutation(300), jm.pairwise(table, given=given).log_bayes_factor
    with in_haste(Haste.SHORT_TABLE):
        found = jm.pairwise({name: each[order] for name, each in table.items()}, given=given)
    np.testing.assert_allclose(found.log_bayes_factor, expected, atol=2e-3)


@pytest.mark.slow
def test_a_condition_that_is_half_zeros_relates_no_rounded_columns(rng):
    """Thousands of rows tie in fitted mean. Left in one order, they share their errors of rank."""
    z = np.maximum(rng.normal(size=(30_000, 1)), 0)
    means = np.sin(z) * np.linspace(6, 24, 20)
    table = np.round(means + 7 * rng.gamma(3, size=(30_000, 20)) * np.exp(z / 5))
    assert (jm.pairwise(table, given=z, pvalue=True).pvalue <= 0.01).sum() <= most(190, 0.01)
