import numpy as np
import pytest

from jaxmrit._data.encode import encode
from jaxmrit._devices.launcher import Launcher
from jaxmrit._testers.conditional.additive import Additive, terms


@pytest.fixture
def columns(rng):
    """A target, a bend, a copy of it, a category of several blocks, and noise."""
    a, noise, error, blur = rng.normal(size=(4, 1500))
    codes = rng.integers(20, size=1500)
    values = a**2 + codes % 2 + error, a, a + blur / 5, codes, noise
    return [encode(each, name, name == 3) for name, each in enumerate(values)]


def _basis(columns, indices):
    found = [terms(columns[k], 24 if k == 3 else 8)[:, columns[k].ranks] for k in indices]
    rows = np.vstack([np.ones(columns[0].rows), *found])
    return np.linalg.qr(rows[rows.any(1)].T)[0]


def _pillai(columns, index, given):
    """The sum of the squared partial canonical correlations, by least squares on the rows."""
    others = [each for each in given if each != index]
    start = _basis(columns, others).shape[1]
    x, y = (_basis(columns, [*others, each])[:, start:] for each in (index, 0))
    return ((x.T @ y) ** 2).sum()


def test_sweeps_in_any_order_give_what_a_fresh_fit_does(columns):
    additive = Additive(columns, Launcher())
    for given in ([], [3], [1, 3], [1, 4], [3, 4], []):
        found = additive.overlaps(0, given)
        for index in (1, 4):
            assert found[index] == pytest.approx(_pillai(columns, index, given), rel=0.02)


def test_a_column_gains_only_what_the_others_lack(columns):
    additive = Additive(columns, Launcher(), outcome=0)
    alone, given = additive.gains(0, []), additive.gains(0, [1, 3])
    assert alone[2] > 200 and given[2] < 5
    assert given[1] > alone[1] > alone[2] and given[3] > 50 and max(alone[4], given[4]) < 5
    assert additive.free_rows([1, 3]) == 1500 - 1 - 8 - 19
