import numpy as np
import pytest

import jaxmrit as jm
from tests import oracle


def _cases():
    rng = np.random.default_rng(1)
    x, e = rng.normal(size=(2, 30))
    return {
        "independent": (x, e),
        "parabola": (x, x**2 + 0.2 * e),
        "ties": (np.round(2 * x), np.round(x + e)),
        "binary": (x, 1.0 * (x + e > 0)),
        "both binary": (1.0 * (x > 0), 1.0 * (x + e > 0)),
        "equal gaps": (np.arange(30.0), 1.0 * rng.permutation(30)),
        "identical": (np.arange(25.0), np.arange(25.0)),
        "three rows": (x[:3], e[:3]),
    }


@pytest.mark.parametrize("engine", ["factored", "dense"])
@pytest.mark.parametrize("case", _cases())
def test_every_step_matches_the_oracle(case, engine):
    x, y = _cases()[case]
    trace, grids = oracle.figure_2(x, y, prior=0.4)
    result = jm.independence_test(x, y, method="paper", prior=0.4, engine=engine)
    np.testing.assert_allclose(result.trace, trace, atol=1e-9)
    assert result.prob_independent == pytest.approx(trace.min(), abs=1e-9)
    best = grids[np.argmax(trace < trace.min() + 1e-12)]
    np.testing.assert_allclose(result.x_edges, sorted(best[0]))
    np.testing.assert_allclose(result.y_edges, sorted(best[1]))
    np.testing.assert_array_equal(result.counts, oracle.histogram((x, y), best))


@pytest.mark.slow
@pytest.mark.parametrize("tol", [0, 0.05])
def test_stopping_rule_on_many_candidates(rng, tol):
    x, y = rng.normal(size=(2, 45))
    trace, _ = oracle.figure_2(x, x + y, tol=tol, max_steps=7)
    result = jm.independence_test(x, x + y, method="paper", tol=tol, max_steps=7)
    assert (len(trace) == 7) == (tol == 0)
    np.testing.assert_allclose(result.trace, trace, atol=1e-9)


@pytest.mark.slow
def test_missing_values_in_a_batch_match_the_oracle(rng):
    table = np.where(rng.random((30, 3)) < 0.2, np.nan, rng.lognormal(size=(30, 3)))
    result = jm.pairwise(table, method="paper")
    for a, b, found in zip(result.x, result.y, result.prob_independent, strict=True):
        x, y = table[~np.isnan(table[:, [a, b]]).any(1)][:, [a, b]].T
        assert found == pytest.approx(oracle.figure_2(x, y)[0].min(), abs=1e-9)


def test_a_kept_candidate_takes_the_weight_of_its_nearest_gaps(rng):
    x, y = np.sort(rng.lognormal(size=12)), np.repeat([0, 1, 0, 1], [4, 1, 1, 6])
    # Three candidates: gaps 3, 6 and 9, which stand for gaps 1-4, 5-7 and 8-11.
    weights = np.diff(x[[0, 4, 7, 11]]) / np.ptp(x)
    tables = [oracle.histogram((x, y), ([x[k - 1]], [0.5])) for k in (3, 6, 9)]
    expected = weights @ jm.table_test(tables).prob_independent
    result = jm.independence_test(x, y, method="paper", candidates=3)
    assert result.trace[0] == pytest.approx(expected)


def test_overwhelming_evidence_stays_finite():
    x = np.repeat([0, 1], 2000)
    result = jm.independence_test(x, x, method="paper")
    assert result.log_bayes_factor == pytest.approx(oracle.log_bayes_factor(np.diag([2000, 2000])))


def test_an_infinite_gap_counts_as_an_average_one(rng):
    x, y = np.arange(20.0), rng.normal(size=20)
    wild = np.concatenate([[-np.inf], x[1:-1], [np.inf]])
    found, expected = (jm.independence_test(v, y, method="paper") for v in (wild, x))
    np.testing.assert_allclose(found.trace, expected.trace)


@pytest.mark.slow
def test_two_categories_are_one_fixed_table(rng):
    x, y = rng.integers(3, size=60), rng.integers(4, size=60)
    result = jm.independence_test(x, y, method="paper", categorical=True)
    table = oracle.histogram((x, y), ([0.5, 1.5], [0.5, 1.5, 2.5]))
    assert result.log_bayes_factor == pytest.approx(oracle.log_bayes_factor(table))


@pytest.mark.slow
@pytest.mark.parametrize("conditions", [1, 2])
def test_given_matches_the_oracle(rng, conditions):
    z = np.round(rng.lognormal(size=(conditions, 40)).clip(0, 3))
    x, y = np.round(z.sum(0) / 2 + rng.normal(size=(2, 40))) ** 3
    found = jm.independence_test(x, y, z.T, method="paper", max_steps=4, tol=0)
    np.testing.assert_allclose(found.trace, oracle.figure_2_given([x, y], list(z), 4), atol=1e-9)


@pytest.mark.slow
def test_three_tested_columns_match_the_oracle(rng):
    columns = rng.integers(4, size=(3, 40)) ** 2.0
    found = jm.joint_test(columns.T, method="paper", max_steps=3, tol=0)
    expected = oracle.figure_2_given(list(columns), [], 3).min()
    assert found.prob_independent == pytest.approx(expected)


def test_limits_given(rng):
    x, y, *z = rng.normal(size=(6, 300))
    with pytest.raises(ValueError, match="at most 3 columns in given"):
        jm.independence_test(x, y, z, method="paper")
    with pytest.raises(ValueError, match="lower candidates"):
        jm.independence_test(x, y, z[:3], method="paper", candidates="all")
    with pytest.raises(ValueError, match="no p-value given a continuous column"):
        jm.independence_test(x, y, z[0], method="paper", pvalue=True)


@pytest.mark.slow
def test_permutation_pvalues_only_when_asked(rng):
    x, e = rng.uniform(size=(2, 30))
    assert np.isnan(jm.independence_test(x, x, method="paper").pvalue)
    asked = {"method": "paper", "pvalue": True, "permutations": 63}
    assert jm.independence_test(x, x + 0.01 * e, **asked).pvalue == 1 / 64
    assert jm.independence_test(x, e, **asked).pvalue > 0.05


@pytest.mark.slow
def test_permutations_keep_a_category_fixed(rng):
    z = np.repeat([0, 1], 40)
    x, y = np.round(3 * z + rng.normal(size=(2, 80)))
    asked = {"method": "paper", "pvalue": True, "permutations": 31, "max_steps": 1}
    assert jm.independence_test(x, y, z, **asked).pvalue > 0.05
    assert jm.independence_test(x, x, z, **asked).pvalue == 1 / 32
