"""What the default statistic has to see, and the size that it gives it."""

import jax
import numpy as np
import pytest
from scipy.stats import chi2, norm, random_table, spearmanr

import jaxmrit as jm
from benchmarks import models
from jaxmrit._kernel.evidence import categories, dirichlet, mixture, scores
from jaxmrit._kernel.scope import kernel_scope
from jaxmrit._pvalues import fitted
from tests.helpers import fewest, most


def test_the_prior_masses_add_up():
    for masses in (mixture.PRIOR_MASS, mixture.CATEGORY_MASS):
        assert sum(masses.values()) == pytest.approx(1)


def test_the_normal_score_is_close_to_normal():
    with kernel_scope():
        found = scores.axis_scores(np.arange(1, 501, dtype=np.int32), "float64")
    np.testing.assert_allclose(found.values[0], norm.ppf((np.arange(500) + 0.5) / 500), atol=0.2)
    np.testing.assert_allclose(found.spread[np.array([0, 2, 3, 4, 5])], 1, atol=2e-3)


@jax.jit
def surprises(tables, logfact):
    return jax.vmap(lambda table: categories.deviance(table, logfact).chi_square())(tables)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([2425, 233, 109, 101, 62], [2885, 27, 9, 6, 2, 1]),
        ([868, 244, 44, 40, 25], [1196, 15, 6, 4, 0, 0]),
        ([91, 6, 5, 2, 2], [95, 5, 4, 1, 1, 0]),
    ],
)
def test_the_deviance_has_its_tail_where_levels_are_rare(rng, x, y):
    with kernel_scope():
        tables = random_table.rvs(x, y, size=20_000, random_state=rng).astype(np.int32)
        pvalues = chi2.sf(*surprises(tables, dirichlet.log_factorials(3000)))
    assert fewest(20_000, 0.005) <= (pvalues <= 0.01).sum() <= most(20_000, 0.015)
    assert (pvalues <= 0.001).sum() <= most(20_000, 0.0015)


@pytest.mark.parametrize("rows", [60, 400, 50_000])
def test_the_deviance_has_its_mean_and_variance_in_any_table(rng, rows):
    x, y = (rng.multinomial(rows - 12, rng.dirichlet([2] * 12)) + 1 for _ in "xy")
    with kernel_scope():
        logfact = dirichlet.log_factorials(rows + 1)
        tables = random_table.rvs(x, y, size=2000, random_state=rng).astype(np.int32)
        squares, terms = surprises(tables, logfact)
    z = (np.asarray(squares) - np.asarray(terms)) / np.sqrt(2 * np.asarray(terms))
    assert abs(z.mean()) < 0.15 and 0.8 < z.std() < 1.1


def test_a_line_through_eight_rows():
    result = jm.independence_test(np.arange(8), np.arange(8))
    assert not result.independent and 2 / 40320 <= result.pvalue < 1e-3


@pytest.mark.parametrize(("rows", "rho"), [(12, 0.98), (23, 0.89), (40, 0.75), (100, 0.5)])
def test_few_rows_keep_up_with_spearman(rng, rows, rho):
    x, y = models.normal_pairs(600, rows, rho, rng)
    theirs = np.mean([spearmanr(*pair).pvalue <= 1e-4 for pair in zip(x, y, strict=True)])
    assert (jm.rowwise(x, y, pvalue=True).pvalue <= 1e-4).sum() >= fewest(600, theirs - 0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "rare"), [(1000, 5), (10_000, 10), (300_000, 5)])
def test_a_handful_of_extreme_rows(rng, rows, rare):
    draws = min(60, 10**6 // rows)
    x, y = models.extreme_rows(draws, rows, rare, rng)
    x[:, :rare] *= 1.3  # or a long column has as many rows that far out by chance
    y[:, :rare] *= 1.3
    assert (jm.rowwise(x, y, pvalue=True).pvalue <= 1e-4).all()


@pytest.mark.slow
def test_a_weak_shift_over_many_levels(rng):
    levels = rng.integers(30, size=(40, 2000))
    y = rng.normal(0, 0.2, 30)[levels] + rng.normal(size=levels.shape)
    assert (jm.rowwise(levels, y, categorical="x", pvalue=True).pvalue <= 0.01).sum() >= fewest(
        40, 0.95
    )


@pytest.mark.parametrize("rho", [0.15, 0.3, -0.6, 0.9])
@pytest.mark.parametrize("rows", [300, 5000])
def test_strength_and_trend_of_normal_pairs(rng, rows, rho):
    x, y = models.normal_pairs(40, rows, rho, rng)
    result = jm.rowwise(x, y)
    assert np.median(result.strength) == pytest.approx(abs(rho), abs=0.05)
    np.testing.assert_allclose(
        result.trend, [spearmanr(*p).statistic for p in zip(x, y, strict=True)], atol=0.01
    )


@pytest.mark.parametrize("rows", [30, 1000])
@pytest.mark.parametrize("kind", ["continuous", "rare-binary", "count", "category"])
def test_strength_is_low_by_chance_and_high_for_a_copy(rng, rows, kind):
    table, options = models.column(kind, (rows, 20), rng), {"categorical": kind == "category"}
    table[0], table[1] = 0, 1
    table = rng.permuted(table, axis=0)
    result = jm.pairwise(table, **options)
    assert np.median(result.strength) < 0.1
    assert np.isnan(result.trend).all() == (kind == "category")
    varying = np.array([rows - np.unique(each, return_counts=True)[1].max() for each in table.T])
    copies = jm.rowwise(table.T, table.T, **options).strength
    np.testing.assert_allclose(copies, np.minimum(varying / 10, 1), atol=0.05)


def test_the_strength_of_a_curve_hardly_moves_with_the_rows(rng):
    x, e = rng.normal(size=(2, 10, 20_000))
    short, long = (jm.rowwise(x[:, :n], (x * x + e)[:, :n]) for n in (400, None))
    assert np.median(short.strength) == pytest.approx(np.median(long.strength), abs=0.08)
    assert np.abs(long.trend).max() < 0.05 and long.strength.min() > 0.65


def test_rows_shared_only_in_a_corner_get_their_own_boundaries(rng):
    x, e = rng.normal(size=(2, 3000))
    y = np.where(x > 2, np.cos(8 * x) + 0.2 * e, np.nan)
    found, expected = jm.independence_test(x, y), jm.independence_test(x[x > 2], y[x > 2])
    assert found.log_bayes_factor == pytest.approx(expected.log_bayes_factor)
    assert jm.pairwise({"x": x, "y": y}).log_bayes_factor[0] == pytest.approx(
        found.log_bayes_factor
    )
    assert found.pvalue < 1e-6 and (x[found.regions()[0].rows] > 2).all()


@pytest.mark.parametrize("rows", [14, 60, 400])
def test_a_tables_probability_is_skipped_only_where_it_cannot_matter(rng, monkeypatch, rows):
    """From perfect relations, whose evidence it caps, to lumpy nulls, whose p-values it floors."""
    x, noise = rng.normal(size=(2, 48, rows))
    y = x + noise * np.resize([0, 1e-3, 0.3, 1e3], 48)[:, None]
    steps = np.repeat([1e6, 4, 0.4], 16)[:, None]
    x, y, seen = np.round(x * steps), np.round(y * steps), []
    fitted_pvalues = fitted.pvalues

    def watched(tested, *rest):
        tables = np.asarray(tested.pairs.table[:48], int)
        seen.extend(
            zip(tables, np.asarray(tested.prescreened.null_inputs.log_probability), strict=False)
        )
        return fitted_pvalues(tested, *rest)

    monkeypatch.setattr(fitted, "pvalues", watched)
    result = jm.rowwise(x, y, pvalue=True)
    for (table, found), evidence in zip(seen, result.log_bayes_factor, strict=True):
        cells = np.diff(np.diff(np.pad(table, (1, 0)), axis=0), axis=1)
        exact = random_table.logpmf(cells, cells.sum(1), cells.sum(0))
        assert found == pytest.approx(exact) or (found == -np.inf and exact < -max(evidence, 100))
    assert any(found == -np.inf for _, found in seen) == (rows > 14)
