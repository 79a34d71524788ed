import numpy as np
import pytest

import jaxmrit as jm
from tests.helpers import most


def test_continuous_xor(rng):
    a, b, c = rng.normal(size=(3, 200))
    table = np.column_stack([a, b, np.abs(c) * np.sign(a * b)])
    assert jm.pairwise(table, pvalue=True).pvalue.min() > 0.01
    found = jm.joint_test(table)
    assert found.log_bayes_factor > 50 and found.pvalue < 1e-10
    assert jm.joint_test(table[::-1, ::-1]).log_bayes_factor == pytest.approx(
        found.log_bayes_factor
    )


def test_categories(rng):
    a, b = rng.integers(3, size=(2, 150))
    names = np.array(["p", "q", "r"])
    assert jm.joint_test({"a": names[a], "b": names[b], "c": names[(a + b) % 3]}).pvalue < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.7, 1e6])
def test_the_level_holds(rng, scale):
    results = [jm.joint_test(np.round(scale * rng.normal(size=(60, 3))), seed=k) for k in range(80)]
    assert sum(result.pvalue <= 0.05 for result in results) <= most(80, 0.05)
    assert sum(not result.independent for result in results) <= most(80, 0.06)


def test_two_columns_are_the_pair_test_and_constants_drop_out(rng):
    x, y = rng.normal(size=(2, 100))
    expected = jm.independence_test(x, y)
    for table in ({"x": x, "y": y}, {"x": x, "flat": 0 * x, "y": y}):
        found = jm.joint_test(table)
        assert (found.log_bayes_factor, found.pvalue) == (
            expected.log_bayes_factor,
            expected.pvalue,
        )
    assert jm.joint_test({"x": x, "flat": 0 * x}).status == "constant"


def test_given(rng):
    z = rng.normal(size=250)
    table = z[:, None] + rng.normal(size=(250, 3))
    assert jm.joint_test(table).pvalue < 1e-6
    assert jm.joint_test(table, z).pvalue > 0.01
    table[:, 2] = z + np.abs(table[:, 2] - z) * np.sign((table[:, 0] - z) * (table[:, 1] - z))
    assert jm.joint_test(np.column_stack([table, z]), [3]).pvalue < 1e-6


def test_missing_rows_and_limits(rng):
    table = rng.normal(size=(60, 11))
    table[:5, 0] = np.nan
    assert jm.joint_test(table[:, :3]).n == 55
    assert jm.joint_test(table[:, :3], nan_policy="propagate").status == "missing_values"
    with pytest.raises(ValueError, match="at most 10 columns"):
        jm.joint_test(table)
