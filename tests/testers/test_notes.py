"""Conditions that were not removed, and rows that are not independent."""

import warnings

import numpy as np
import pytest

import jaxmrit as jm
from benchmarks import models
from tests.helpers import most


@pytest.mark.parametrize("variables", [1, 2, 3])
def test_a_failed_regression_is_flagged_with_one_warning(rng, variables):
    z = rng.normal(size=(1000, variables))
    with pytest.warns(jm.JaxmritWarning, match="of 66 pairs the residuals show") as caught:
        found = jm.pairwise(models.confounded("fast-interaction", z, 12, rng), given=z, pvalue=True)
    assert len(caught) == 1
    assert ((found.pvalue <= 0.05) & ~found.confounded).mean() <= 0.15
    assert found[int(found.confounded.argmax())].confounded


@pytest.mark.filterwarnings("ignore:for .* the residuals show")
@pytest.mark.parametrize("shared", [0, 0.4, 2])
def test_sound_tests_are_seldom_flagged(rng, shared):
    z = rng.normal(size=(1000, 3))
    table = models.confounded("nonlinear", z, 20, rng) + shared * rng.normal(size=(1000, 1))
    assert jm.pairwise(table, given=z, pvalue=True).confounded.mean() <= 0.1


@pytest.mark.parametrize("memory", [0.9, 1])
@pytest.mark.slow
def test_lags_hold_the_level_and_find_related_shocks(rng, memory):
    table = np.hstack(
        [models.series(300, 24, memory, rng), models.series(300, 2, memory, rng, 0.4)]
    )
    with pytest.warns(jm.JaxmritWarning, match="neighbouring rows .* lags=1 .* subject") as caught:
        assert (jm.pairwise(table, pvalue=True).pvalue <= 0.05).mean() > 0.5
    assert len(caught) == 1
    found = jm.pairwise(table, lags=1, pvalue=True)
    assert (found.pvalue <= 0.05).sum() <= most(len(found), 0.06)
    assert found.pvalue[-1] < 1e-6 and set(found.n) == {299}
    assert jm.independence_test(*table.T[-2:], lags=1).pvalue == found.pvalue[-1]


@pytest.mark.slow
def test_lags_with_discrete_series_conditions_and_several_columns(rng):
    switches = np.cumsum(rng.random((300, 20)) < 0.1, 0) % 2
    z = models.series(300, 1, 0.9, rng)
    for table, given in ((switches, None), (models.series(300, 20, 0.9, rng) + z, z)):
        with warnings.catch_warnings(action="ignore"):
            pvalues = jm.pairwise(table, given=given, lags=1, pvalue=True).pvalue
        assert (pvalues <= 0.05).sum() <= most(pvalues.size, 0.06)
    assert jm.joint_test(models.series(300, 3, 0.9, rng), lags=1).pvalue > 0.01
    with pytest.raises(ValueError, match="lags needs method='calibrated'"):
        jm.pairwise(switches, lags=1, method="paper")


def test_repeated_measures_are_noted_until_the_subject_is_given(rng):
    subject = np.arange(600) // 6
    x, y = rng.normal(size=(2, 600)) + 2 * rng.normal(size=(2, 100))[:, subject]
    with pytest.warns(jm.JaxmritWarning, match="neighbouring rows"):
        jm.independence_test(x, y)
    assert jm.independence_test(x, y, subject).pvalue > 0.01


def test_a_sorted_table_gets_no_note(rng):
    table = np.round(rng.normal(size=(400, 60)), 1)
    table[:, 1:4] += table[:, :1]
    table[:, 40:] = table[:, 40:] > 2
    with warnings.catch_warnings(action="error"):
        assert len(jm.pairwise(table[np.argsort(table[:, 0])])) == 1770


def test_a_trend_outlasts_one_lag(rng):
    time = np.linspace(0, 3, 300)
    x, y = time + rng.normal(size=(2, 300))
    with pytest.warns(jm.JaxmritWarning, match="lags=1 does not remove"):
        jm.independence_test(x, y, lags=1)
    assert jm.independence_test(x, y, time, lags=1).pvalue > 0.001


def test_one_note_counts_the_pairs_that_cannot_be_tested(rng):
    a, b, c = rng.normal(size=(3, 120))
    early, site = np.arange(120) < 60, np.array(list("uvw"))[np.arange(120) % 3]
    table = {"a": np.where(early, a, np.nan), "b": np.where(early, np.nan, b), "c": c}
    with pytest.warns(jm.JaxmritWarning) as caught:
        found = jm.pairwise(table | {"height": 1.0 * (site == "u"), "site": site}, given="site")
    (message,) = (str(each.message) for each in caught)
    assert (found.status != "ok").sum() == 4 and message.startswith("4 of 6 pairs could not be")
    assert "in 1, fewer than 3 rows have both columns and the conditions, as for 'a' and" in message
    assert "in 3, a column is constant" in message and "every level of 'site'" in message
