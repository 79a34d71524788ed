"""The pieces of a conditional p-value, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chi2

from jaxmrit._kernel.evidence import terms
from jaxmrit._kernel.scope import kernel_scope


@pytest.mark.parametrize("freedom", [1, 1.01, 1.5, 2, 3, 7.3, 39, 2000])
def test_the_chi_square_tail(freedom):
    expected = np.append(np.geomspace(1e-250, 0.1, 200), np.linspace(0.1, 0.95, 200))
    with kernel_scope():
        found = terms.chi_square_tail(chi2.isf(expected, freedom), np.full(400, float(freedom)))
    np.testing.assert_allclose(found, expected, rtol=1e-6 if freedom == 1 else 0.04)


def test_copies_of_one_score_have_one_degree_of_freedom():
    with kernel_scope():
        found = terms.matched(3 * 5.0, terms.traces(jnp.pad(np.full((3, 3), 4.0), (0, 1))))
    assert tuple(map(float, found)) == pytest.approx((5, 1))


def test_mixtures_add_up(rng):
    mass, evidence, pvalue = rng.random((3, 6, 5)) * [[[1, 0, 1, 1, 1]]]
    halves = (
        terms.mixture(mass[:, k], evidence[:, k], pvalue[:, k], np) for k in ([0, 1], [2, 3, 4])
    )
    found = terms.verdict(terms.merged(*halves, np))
    shares = np.delete(mass, 1, 1) / mass.sum(1, keepdims=True)
    evidence, pvalue = np.delete(evidence, 1, 1), np.delete(pvalue, 1, 1)
    assert found[0] == pytest.approx(np.log((shares * np.exp(evidence)).sum(1)))
    assert found[1] == pytest.approx((1 - (1 - pvalue) ** (1 / shares)).min(1))
