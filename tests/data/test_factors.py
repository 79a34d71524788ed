"""``factors``: hidden factors as conditions."""

import numpy as np
import pytest

import jaxmrit as jm
from benchmarks import studies
from jaxmrit._data.encode import encode
from jaxmrit._data.hidden import hidden_factors


def _factors(table, count, given=()):
    found = hidden_factors([encode(each, k) for k, each in enumerate(table.T)], given, count, 0)
    return np.array([each.by_row(each.levels) for each in found])


def test_they_remove_false_links_and_create_none(rng):
    table, true = studies.with_factors(rng, 1000, 40, 3)
    with pytest.warns(jm.JaxmritWarning, match="used 3 of the 5 factors"):
        found = jm.pairwise(table, factors=5, pvalue=True)
    false, real = studies.discoveries(found.pvalue, true)
    assert false <= 2 and real == 8 and found[0, 1].given == ("factor 1", "factor 2", "factor 3")
    components = np.linalg.svd(table, full_matrices=False)[0][:, :3]
    assert (
        studies.discoveries(jm.pairwise(table, given=components, pvalue=True).pvalue, true)[0] > 30
    )


def test_noise_and_single_pairs_are_no_factors(rng):
    for table in (rng.normal(size=(200, 100)), studies.with_factors(rng, 1000, 40, 0)[0]):
        with pytest.warns(jm.JaxmritWarning, match="used 0 of the 5 factors"):
            assert not _factors(table, 5).size


def test_the_order_of_rows_and_columns_plays_no_part(rng):
    table, rows = studies.with_factors(rng, 100, 600, 2)[0], rng.permutation(100)
    np.testing.assert_allclose(
        _factors(table[rows, ::-1], 2), _factors(table, 2)[:, rows], atol=1e-4
    )


def test_a_known_condition_takes_no_factor(rng):
    known, hidden = rng.normal(size=(2, 300, 1))
    table = (
        3 * known * rng.normal(size=60) + hidden * rng.normal(size=60) + rng.normal(size=(300, 60))
    )
    (found,) = _factors(table, 1, [encode(known[:, 0], "known")])
    assert abs(np.corrcoef(found, hidden[:, 0])[0, 1]) > 0.9


def test_too_many_are_refused(rng):
    with pytest.raises(ValueError, match="factors=5 needs at least 15 numeric columns"):
        jm.pairwise(rng.normal(size=(100, 10)), factors=5)
    with pytest.raises(ValueError, match="factors must be an integer"):
        jm.pairwise(rng.normal(size=(100, 10)), factors=-1)
