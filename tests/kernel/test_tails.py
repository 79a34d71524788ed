"""Chernoff's bound for sums of products, against distributions whose tails are known."""

import numpy as np
import pytest
from scipy.special import xlogy
from scipy.stats import hypergeom

from jaxmrit._kernel.evidence import tails
from jaxmrit._kernel.scope import kernel_scope


def chi_square(sums, variance, jumps):
    with kernel_scope():
        return np.asarray(tails.chi_square(np.asarray(sums, float), np.float64(variance), jumps))


def standardised(*counts_by_value):
    values = np.repeat(*np.transpose(counts_by_value)).astype(float)
    return ((values - values.mean()) / values.std())[None]


def jumps_of(x, y):
    with kernel_scope():
        return tails.Jumps.of(tails.Moments.of(x), tails.Moments.of(y))


def test_a_normal_sum_keeps_its_square():
    sums = np.linspace(-80, 80, 33)
    np.testing.assert_allclose(chi_square(sums, 100, tails.Jumps(0, 0, 9, 9)), sums**2 / 100, 1e-4)


def test_a_poisson_count_gets_its_deviance():
    counts, mean = np.arange(8.0, 400), 7.0
    found = chi_square(3 * (counts - mean), 9 * mean, tails.Jumps(3.0, 9.0, 3.0, 0.0))
    ratio = found / (2 * (xlogy(counts, counts / mean) - counts + mean))
    assert ratio.min() > 0.97 and ratio.max() < 1 + 1e-5


@pytest.mark.parametrize(("a", "b"), [(1, 1), (3, 40), (31, 120), (500, 900)])
def test_it_bounds_the_overlap_of_two_rare_events(a, b):
    n, overlaps = 3000, np.arange(a + 1)
    x, y = (standardised((0, n - size), (1, size)) for size in (a, b))
    sums = (overlaps - a * b / n) * np.ptp(x) * np.ptp(y)
    exact = np.where(
        sums > 0, hypergeom.sf(overlaps - 1, n, a, b), hypergeom.cdf(overlaps, n, a, b)
    )
    bound = np.exp(-chi_square(sums, n * n / (n - 1), jumps_of(x, y))[0] / 2)
    assert (bound >= exact).all() and bound[-1] < 100 * exact[-1] ** 0.5


def test_a_rare_value_against_the_skew_is_no_surprise():
    """One row in 3,000 meets one of three that lie far on the short side of the other column."""
    x, y = standardised((0, 2999), (1, 1)), standardised((-2, 3), (0, 2867), (1, 130))
    assert tails.Moments.of(y).skew > 3
    bound = np.exp(-chi_square(x.max() * y.min(), 3000, jumps_of(x, y)) / 2)
    assert 1e-3 <= bound < 0.1
