from math import lgamma, log

import numpy as np
import pytest

import jaxmrit as jm
from tests import oracle


@pytest.mark.parametrize(
    ("counts", "bayes_factor"),
    [
        # Joint: 3! 1! 1! / 5! = 1/20. Each margin: 1! 1! 1! / 3! = 1/6.
        ([[1, 0], [0, 1]], 36 / 20),
        # Joint: 3! 2! / 5! = 1/10. Each margin: 2! / 3! = 1/3.
        ([[2, 0], [0, 0]], 9 / 10),
        # Joint: 3! / 7! = 1/840. Each margin: 2! 2! / 5! = 1/30.
        ([[1, 1], [1, 1]], 900 / 840),
        ([[3, 1, 4]], 1),
        ([[0, 0], [0, 0]], 1),
    ],
)
def test_small_tables_by_hand(counts, bayes_factor):
    result = jm.table_test(counts, prior=0.2)
    assert result.log_bayes_factor == pytest.approx(log(bayes_factor), abs=1e-12)
    assert result.prob_independent == pytest.approx(1 / (1 + 4 * bayes_factor))


def test_hyperparameters_by_hand():
    # Joint: (1/2)(1/2) / (2 * 3). Rows: 2 * 2 / (4 * 5). Columns: 1 * 3 / (4 * 5).
    result = jm.table_test([[1, 0], [0, 1]], alpha=2, beta=[1, 3], gamma=0.5)
    assert result.log_bayes_factor == pytest.approx(log((1 / 24) / (1 / 5 * 3 / 20)))


def test_ten_million_rows_keep_their_precision():
    a, b, c, d = 2_502_000, 2_498_000, 2_499_000, 2_501_000
    n = a + b + c + d
    joint = lgamma(4) - lgamma(4 + n) + sum(lgamma(k + 1) for k in (a, b, c, d))
    margins = sum(lgamma(k + 1) for k in (a + b, c + d, a + c, b + d)) - 2 * lgamma(2 + n)
    found = jm.table_test(np.array([[a, b], [c, d]], np.int32)).log_bayes_factor
    assert found == pytest.approx(joint - margins, abs=1e-5)


def test_a_stack_of_tables(rng):
    counts = rng.integers(9, size=(2, 5, 3, 4))
    expected = [[oracle.log_bayes_factor(table) for table in row] for row in counts]
    np.testing.assert_allclose(jm.table_test(counts).log_bayes_factor, expected)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([1, 2], {}, "counts must have shape"),
        ([[1, -1]], {}, "at least 0"),
        ([[0.5, 1]], {}, "whole numbers"),
        ([[np.nan, 1]], {}, "finite"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([[1, 2]], {"gamma": 0}, "gamma must be positive"),
        ([[1, 2]], {"beta": [1, 2, 3]}, "beta must be a number or fit"),
        ([[1, 2]], {"prior": 1}, "prior"),
    ],
)
def test_bad_tables(counts, options, message):
    with pytest.raises(ValueError, match=message):
        jm.table_test(counts, **options)
