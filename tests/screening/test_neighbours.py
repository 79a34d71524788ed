import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._screening import stream
from tests.helpers import assert_same, mixed_table


def best_of_each(whole, k):
    """Brute force, for a result with no ties."""
    tested = whole.to_frame().query("status == 'ok'").nlargest(len(whole), "log_bayes_factor")
    ends = pd.concat([tested.x, tested.y]).loc[tested.index]
    return whole[np.unique(ends.groupby(ends).head(k).index)]


@pytest.fixture
def table(rng, monkeypatch):
    monkeypatch.setattr(stream, "_BLOCK", 8)  # so that there are several block rows
    table = mixed_table(rng, columns=30)
    table[:, 6:] += table[:, :1] * rng.uniform(0.3, 2, 24)
    return pd.DataFrame(table).add_prefix("c")


@pytest.mark.parametrize("k", [1, 3, 100])
def test_each_column_keeps_its_best_with_the_qvalues_of_all(table, k):
    whole = jm.pairwise(table, pvalue=True)
    assert_same(jm.pairwise(table, pvalue=True, neighbors=k), best_of_each(whole, k))


def test_with_given_other_and_top(table):
    for arguments in ({"given": "c0"}, {"other": table.iloc[:, 6:12].add_prefix("o") ** 2}):
        whole = jm.pairwise(table, pvalue=True, **arguments)
        near = jm.pairwise(table, pvalue=True, neighbors=2, **arguments)
        assert_same(near, best_of_each(whole, 2))
    assert_same(jm.pairwise(table, neighbors=1, top=9), jm.pairwise(table, neighbors=1).top(9))


def test_a_checkpoint_serves_any_number_of_neighbours(table, tmp_path):
    jm.pairwise(table, neighbors=1, checkpoint=tmp_path)
    sorted(tmp_path.glob("block-*"))[2].unlink()
    resumed = jm.pairwise(table, neighbors=4, checkpoint=tmp_path)
    assert_same(resumed, jm.pairwise(table, neighbors=4))


def test_ties_do_not_go_by_the_order_of_the_columns(table, rng):
    table = table.assign(**{f"copy{k}": table.c0 * k for k in range(1, 7)})
    found = [
        jm.pairwise(each, neighbors=2) for each in (table, table[rng.permutation(table.columns)])
    ]
    first, second = ({frozenset(pair) for pair in zip(r.x, r.y, strict=True)} for r in found)
    assert first == second and len(first) <= 2 * table.shape[1]


def test_a_bad_count_is_named(table):
    with pytest.raises(ValueError, match="neighbors"):
        jm.pairwise(table, neighbors=0)


def test_a_wide_block_row_is_handed_on_in_parts_and_in_order(rng, monkeypatch):
    table = rng.normal(size=(120, 140))
    whole = jm.pairwise(table, pvalue=True)
    monkeypatch.setattr("jaxmrit._screening.stream._MOST_AT_ONCE", 500)
    parts = jm.pairwise(table, pvalue=True)
    np.testing.assert_array_equal([parts.x, parts.y], np.triu_indices(140, 1))
    np.testing.assert_array_equal(parts.qvalue, whole.qvalue)
