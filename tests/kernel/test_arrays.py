import jax
import numpy as np
import pytest

from jaxmrit._kernel import arrays
from jaxmrit._kernel.scope import kernel_scope


def test_the_quick_logarithm_has_full_precision(rng):
    values = np.concatenate([10 ** rng.uniform(-37, 38, 999), 1 + rng.normal(0, 1e-7, 999), [1]])
    with kernel_scope():
        found = jax.jit(arrays.log)(values)
    np.testing.assert_allclose(found, np.log(values), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("rows", [1, 9, 14, 32, 33])
def test_folding_is_reducing(rng, rows):
    matrix = rng.integers(-99, 99, (rows, 5), np.int32)
    folds = arrays.column_sums, arrays.column_maxima, arrays.column_minima
    found = jax.jit(lambda each: [fold(each) for fold in folds])(matrix)
    np.testing.assert_array_equal(found, [matrix.sum(0), matrix.max(0), matrix.min(0)])


def test_anywhere_looks_through_every_vmap():
    everywhere = jax.vmap(jax.vmap(arrays._anywhere))
    assert everywhere(np.arange(6).reshape(2, 3) == 4).all()
    assert not everywhere(np.zeros((2, 3), bool)).any()
