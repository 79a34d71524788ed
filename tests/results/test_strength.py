"""The numbers in one row agree with each other, and none rests on a handful of rows."""

import numpy as np
import pytest

import jaxmrit as jm

ROWS = 600
GIVEN = {
    "nothing": None,
    "a category": np.array(list("abc"))[np.arange(ROWS) % 3],
    "a number": np.sin(np.arange(ROWS) ** 2),
}


@pytest.mark.parametrize("given", GIVEN)
def test_a_strength_is_shrunk_if_few_rows_vary(given):
    for unusual, low, high in (1, 0, 0.2), (5, 0.3, 0.6), (40, 0.9, 1):
        x = np.arange(ROWS) < unusual
        assert low <= jm.independence_test(x, x, GIVEN[given]).strength <= high


def test_five_rows_are_too_few_for_a_full_strength():
    x = np.where(np.arange(ROWS) < 5, np.arange(ROWS), np.nan)
    assert jm.independence_test(x, np.arange(ROWS)).strength == pytest.approx(0.4, abs=0.02)
    assert jm.independence_test(x[:5], x[:5]).strength == pytest.approx(0.4, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:for .* the residuals show")
@pytest.mark.parametrize("given", GIVEN)
def test_a_discovery_is_not_independent_and_has_a_strength(rng, given):
    table = rng.normal(size=(ROWS, 40)) + 0.4 * rng.normal(size=(ROWS, 1))
    table[:, ::2] = np.round(table[:, ::2]).clip(-2, 2)
    result = jm.pairwise(table, given=GIVEN[given], pvalue=True, categorical=list(range(0, 40, 4)))
    small, against = result.pvalue <= 0.05, result.log_bayes_factor < 0
    assert (small & against).sum() > 5 and result.strength[small].min() > 0.01
    assert result.independent.tolist() == (against & ~small).tolist()
    assert not result[int(np.argmax(small & against))].independent
