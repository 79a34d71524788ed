"""Long columns, whose tables over levels would otherwise be as long as they are."""

import tracemalloc

import numpy as np
import pytest

import jaxmrit as jm
from jaxmrit._base.constants import MISSING
from jaxmrit._data import columns
from jaxmrit._data.encode import encode
from jaxmrit._data.rank_functions import midranks


def test_merged_levels_keep_the_order_the_gaps_and_a_common_value(rng):
    values = rng.normal(size=400_000) * (rng.random(400_000) < 0.7)
    values[:99] = np.nan
    column = encode(values, None)
    coarse = column.coarsened()
    exact, merged = (each.by_row(midranks(each.tally)) for each in (column, coarse))
    assert coarse.levels.size <= 2**16 and np.abs(exact - merged).max() < 1 / 30_000
    assert ((coarse.ranks == MISSING) == np.isnan(values)).all()
    assert coarse.tally.max() == (values == 0).sum()


def _table(rng, rows):
    chain = np.cumsum(rng.normal(size=(rows, 3)), 1)
    by = np.arange(rows) % 2
    chain[:, 0] += 0.3 * by * chain[:, 2] ** 2
    return chain, by


def test_merging_levels_hardly_moves_an_answer(rng, monkeypatch):
    def answers():
        plain, given = jm.pairwise(table), jm.pairwise(noise, given=by, pvalue=True)
        return plain.directness(), given.pvalue, jm.differential(table, by).log_bayes_factor

    table, by = _table(rng, 1000)
    noise = rng.normal(size=(1000, 3))
    exact = answers()
    monkeypatch.setattr(columns, "_MOST_LEVELS", 400)
    merged = answers()
    assert not np.array_equal(merged, exact)
    np.testing.assert_allclose(merged, exact, rtol=0.1, atol=0.01)


@pytest.mark.slow
def test_the_hosts_arrays_take_a_fixed_amount_for_each_cell(rng):
    table, by = _table(rng, 2**20)
    limit = {"memory_limit": "128MB"}
    for work in (
        lambda: jm.pairwise(table, **limit).directness(),
        lambda: jm.differential(table, by, **limit),
    ):
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 128e6 + 60 * table.size


def test_a_regression_past_the_limit_is_noted(rng, monkeypatch):
    monkeypatch.setattr("jaxmrit._testers.conditional.regression._WORTH_A_NOTE", 0)
    table, _ = _table(rng, 1000)
    with pytest.warns(jm.JaxmritWarning, match="4 MB, which is past memory_limit"):
        jm.pairwise(table[:, :2], given=table[:, 2], memory_limit="4MB")
