"""More conditions than a ridge regression takes, and categories that are added."""

import numpy as np
import pytest

import jaxmrit as jm
from benchmarks import studies
from jaxmrit._data.encode import encode
from jaxmrit._testers.conditional.conditions import split
from tests.helpers import most

pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")


@pytest.mark.parametrize(("numbers", "categories"), [(65, 0), (200, 0), (0, 5), (40, 5)])
def test_the_level_holds_and_a_relation_is_found(rng, numbers, categories):
    given, table = studies.with_covariates(rng, 400, numbers, categories)
    table[:, [1, 3]] += 1.2 * rng.normal(size=(400, 1))
    found = jm.pairwise(table, given=given, pvalue=True)
    related = (found.x == 1) & (found.y == 3)
    assert found.pvalue[related] < 1e-6 and set(found.status) == {"ok"}
    assert 0.02 * len(found) < (found.pvalue <= 0.05).sum() <= most(len(found), 0.05)
    assert (found.pvalue[~related] <= 0.001).sum() <= most(len(found), 0.001)


def test_categories_are_crossed_while_rows_are_plenty(rng):
    for rows, added in ((400, 3), (40_000, 0)):
        given = [encode(rng.integers(6, size=rows), k, categorical=True) for k in range(4)]
        assert len(split(given, rows).added) == added
    subjects = np.arange(400) // 2
    nested = [encode(each, None, categorical=True) for each in (subjects, subjects % 7)]
    assert not split(nested, 400).added


def test_a_condition_is_constant_given_itself_and_gaps_count(rng):
    given, table = studies.with_covariates(rng, 400, 40, 0)
    table[:, 0], table[:50, 1] = given[3] - 2 * given[5], np.nan
    with pytest.warns(jm.JaxmritWarning, match="could not be tested"):
        found = jm.pairwise(table, given=given, pairs=[(0, 2), (1, 2)])
    assert found.status.tolist() == ["constant", "ok"] and found.n[1] == 350
