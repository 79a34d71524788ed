import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import models
from jaxmrit._testers.conditional import residuals
from tests.helpers import fewest, most

# A sound test is flagged now and then by chance. test_notes.py bounds how often.
pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")


@pytest.fixture
def data(rng):
    z = rng.normal(size=(240, 2))
    x, y = models.confounded("nonlinear", z, 2, rng).T
    return x, y + 0.15 * x, z


def _numbers(result):
    """To the rounding of float32 sums, whose order differs between processors."""
    return pytest.approx((result.log_bayes_factor, result.pvalue), rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the columns look like counts")
@pytest.mark.parametrize("variables", [1, 3])
@pytest.mark.parametrize("model", [*models.CONFOUNDERS, "tight", "nearly-determined"])
def test_the_level_holds(rng, model, variables):
    z = rng.normal(size=(250, variables))
    table = models.confounded(model, z, 24, rng)
    pvalues = jm.pairwise(table, given=z, pvalue=True).pvalue
    assert (pvalues <= 0.05).sum() <= most(pvalues.size, 0.08)
    assert (jm.pairwise(table).log_bayes_factor > 0).mean() > 0.25


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hidden cause", "nonlinear", "spread", "sign flip"])
def test_power(rng, model):
    draws = (models.dependent_given(model, 900, 1, rng) for _ in range(20))
    assert sum(jm.independence_test(*draw).pvalue <= 0.05 for draw in draws) >= fewest(20, 0.95)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_a_constant_condition_is_no_condition(data, method):
    x, y = data[0][:30], data[1][:30]
    expected = jm.independence_test(x, y, method=method).log_bayes_factor
    for given in (np.ones(30), ["a"] * 30, np.zeros((30, 0)), []):
        assert jm.independence_test(x, y, given, method=method).log_bayes_factor == expected


def test_invariances(data, rng):
    x, y, z = data
    order = rng.permutation(240)
    expected = _numbers(jm.independence_test(x, y, z))
    for found in (
        jm.independence_test(y, x, z[:, ::-1]),
        jm.independence_test(x[order], y[order], z[order]),
        jm.independence_test(3 * x + 7, -y, [100 * z[:, 0], 1 - z[:, 1]]),
        jm.independence_test(x, y, np.column_stack([z, z, -2 * z[:, 0]])),
        jm.pairwise(np.column_stack([z, x, rng.normal(size=240), y]), given=[0, 1], pvalue=True)[
            2, 4
        ],
    ):
        assert (found.log_bayes_factor, found.pvalue) == expected


def test_collinear_conditions(rng):
    z = rng.normal(size=(250, 2))
    table = models.confounded("linear", z, 16, rng)
    pvalues = jm.pairwise(table, given=np.column_stack([z, z.sum(1)]), pvalue=True).pvalue
    assert (pvalues <= 0.05).sum() <= most(pvalues.size, 0.08)


def test_a_column_is_regressed_on_its_own_rows(data, rng):
    frame = pd.DataFrame(np.column_stack([*data, rng.normal(size=240)]), columns=list("xyuvw"))
    frame.loc[:20, "x"] = frame.loc[200:, "u"] = np.nan
    result = jm.pairwise(frame, given=["u", "v"], pvalue=True)
    for place, (a, b) in enumerate(zip(result.x, result.y, strict=True)):
        rows = frame.dropna(subset="u")
        expected = jm.independence_test(rows[a], rows[b], rows[["u", "v"]])
        assert (result.log_bayes_factor[place], result.pvalue[place]) == _numbers(expected)
        assert result.n[place] == result[a, b].n == len(frame[[a, b, "u"]].dropna())
    refused = jm.pairwise(frame, given=["v"], nan_policy="propagate")
    assert (refused.status == "ok").sum() == 1
    assert jm.independence_test(frame.x, frame.y, frame.u * np.nan).status == "too_few_rows"


@pytest.mark.slow
def test_each_column_is_regressed_once_whatever_its_partners_miss(rng, monkeypatch):
    seen, regress = [], residuals.Remover.residuals

    def recording(remover, columns, workers):
        seen.extend(column.name for column in columns)
        return regress(remover, columns, workers)

    monkeypatch.setattr(residuals.Remover, "residuals", recording)
    z = rng.normal(size=(200, 1))
    table = models.confounded("nonlinear", z, 70, rng)
    table[rng.random(table.shape) < 0.1 + 0.2 * (table > 1)] = np.nan
    pvalues = jm.pairwise(table, given=z, pvalue=True).pvalue
    assert sorted(seen) == list(range(70))
    assert (pvalues <= 0.05).sum() <= most(pvalues.size, 0.06)


def test_simpsons_paradox(rng):
    group = rng.integers(3, size=300)
    e, f = rng.normal(size=(2, 300))
    x, names = 3 * group + e, np.array(["b", "c", "a"])[group]
    assert jm.independence_test(x, f - 3 * group).pvalue < 1e-20
    assert jm.independence_test(x, f - 3 * group, names).pvalue > 0.01
    found = jm.independence_test(x, e + f - 3 * group, names)
    assert found.pvalue < 1e-10
    renamed = jm.independence_test(x, e + f - 3 * group, group, categorical="given")
    assert (renamed.log_bayes_factor, renamed.pvalue) == _numbers(found)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 4, 40])
def test_strata_of_any_size_hold_the_level(rng, size):
    strata = np.arange(900) // size
    table = rng.normal(size=(900, 40)) + 2 * rng.normal(size=900)[strata, None]
    table[:, :20], table[:, :8] = np.round(table[:, :20]), table[:, :8] > 0
    table[:, -1] += table[:, -2]
    z = rng.normal(size=900)
    for given, shift in ((strata, 0), ({"id": [f"s{k}" for k in strata], "z": z}, z[:, None])):
        pvalues = jm.pairwise(
            table + shift * (np.arange(40) >= 20), given=given, pvalue=True
        ).pvalue
        assert (pvalues <= 0.05).sum() <= most(pvalues.size, 0.06)
        assert pvalues[-1] < 1e-20


@pytest.mark.slow
def test_a_sign_that_flips_between_many_equal_strata(rng):
    site = np.arange(1500) // 15
    x, e = rng.normal(size=(2, 1500))
    y = np.where(site % 2, x, -x) * 0.4 + e
    assert jm.independence_test(x, y, site, categorical="given").pvalue < 1e-6


def test_categories_given_numbers_and_a_mixed_set(rng):
    z, group = rng.normal(size=500), rng.choice(["u", "v"], 500)
    centre = np.where(group == "u", z, -z)
    labels = {
        f"c{k}": np.array(list("bca"))[np.digitize(centre + rng.normal(size=500), [-0.5, 0.5])]
        for k in range(14)
    }
    result = jm.pairwise(
        labels | {"copy": labels["c0"][::1]}, given={"z": z, "g": group}, pvalue=True
    )
    copies = (result.x == "c0") & (result.y == "copy")
    assert result.pvalue[copies] < 1e-20
    assert (result.pvalue[~copies] <= 0.05).sum() <= most(len(result), 0.08)


def test_a_column_fixed_by_the_conditions_is_constant(data):
    x, y, z = data
    for fixed in (z[:, 0], np.exp(-z[:, 1]), z[:, 0] > 0):
        assert jm.independence_test(fixed, y, z).status == "constant"
    assert jm.independence_test(x, y, z).status == "ok"


def test_too_many_conditions_or_rows(rng):
    long = rng.integers(2000, size=(4, 1_100_000), dtype=np.int16)
    with pytest.raises(ValueError, match="limited to 1,000,000 rows"):
        jm.independence_test(*long[:2], long[2:].T)
    with pytest.raises(ValueError, match="the limit is 200"):
        jm.independence_test(*rng.normal(size=(2, 999)), rng.normal(size=(999, 201)))
    with pytest.raises(ValueError, match="90 numeric columns, which is too many for 99 rows"):
        jm.independence_test(*rng.normal(size=(2, 99)), rng.normal(size=(99, 90)))


def test_a_relation_that_flips_has_strength_and_no_trend(rng):
    x, z, noise = rng.normal(size=(3, 300))
    result = jm.independence_test(x, np.sign(z) * x + 0.3 * noise, z)
    assert result.strength > 0.4 and abs(result.trend) < 0.2
