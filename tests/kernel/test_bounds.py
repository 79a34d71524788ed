from itertools import product

import jax
import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import fisher_exact, random_table

from jaxmrit._kernel.evidence import bounds
from jaxmrit._kernel.scope import kernel_scope

LOGFACT = gammaln(np.arange(3000) + 1)


def every_table(x, y):
    """With these margins. The last row and column take what the others leave."""
    for free in product(*(range(min(a, b) + 1) for a in x[:-1] for b in y[:-1])):
        cells = np.reshape(free, (len(x) - 1, len(y) - 1))
        cells = np.column_stack([cells, x[:-1] - cells.sum(1)])
        cells = np.vstack([cells, y - cells.sum(0)])
        if cells.min() >= 0:
            yield cells


@pytest.mark.parametrize("fixed", [(True, True), (True, False), (False, False)])
@pytest.mark.parametrize(
    ("x", "y"),
    [([1, 2, 997], [1, 1, 3, 995]), ([4, 5, 6], [3, 0, 5, 7]), ([40, 60], [30, 70])],
)
def test_the_bound_holds_at_every_level(x, y, fixed):
    tables = list(every_table(np.array(x), np.array(y)))
    chances = random_table(x, y).pmf(tables)
    found = np.exp([bounds.log_pvalue(cells, fixed, LOGFACT) for cells in tables])
    assert chances.sum() == pytest.approx(1) and found.min() < 0.01
    assert all(chances[found <= level].sum() <= level + 1e-9 for level in np.unique(found))


def test_it_is_near_fishers_test_on_two_by_two():
    cells = np.array([[9, 11], [21, 959]])
    ratio = np.exp(bounds.log_pvalue(cells, (True, True), LOGFACT)) / fisher_exact(cells).pvalue
    assert 1 <= ratio <= 4.1


def test_kernels_and_the_host_agree(rng):
    cells = np.pad(rng.poisson(3, (5, 9)) + 30 * np.eye(5, 9, dtype=int), ((0, 3), (0, 7)))
    with kernel_scope():
        found = jax.jit(bounds.log_pvalue, static_argnums=1)(cells, (True, False), LOGFACT)
    assert float(found) == pytest.approx(bounds.log_pvalue(cells[:5, :9], (True, False), LOGFACT))


def test_only_a_row_in_a_rare_cell_counts():
    assert bounds.has_rare_cell(np.array([[1, 0], [2, 997]]))
    assert not bounds.has_rare_cell(np.array([[0, 1], [3, 996]]))
    assert not bounds.has_rare_cell(np.array([[1, 4], [2, 993]]))
