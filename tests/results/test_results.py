import dataclasses
import pickle
from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import jaxmrit as jm
from tests.helpers import assert_same, mixed_table


@pytest.fixture(scope="module")
def table():
    return mixed_table(np.random.default_rng(0), columns=70)


@pytest.fixture(scope="module")
def result(table):
    return jm.pairwise(table, pvalue=True)


def test_pairs_come_in_pdist_order(result):
    assert list(zip(result.x, result.y, strict=True)) == list(combinations(range(70), 2))
    matrix = result.matrix("pvalue")
    assert np.isnan(np.diag(matrix)).all()
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(squareform(matrix, checks=False), result.pvalue)


def test_other_and_pairs_pick_from_the_same_numbers(table, result):
    matrix = result.matrix()
    crossed = jm.pairwise(table[:, :3], table[:, 3:])
    assert list(zip(crossed.x, crossed.y, strict=True)) == list(product(range(3), range(67)))
    np.testing.assert_allclose(crossed.matrix(), matrix[:3, 3:], atol=1e-6)
    target = jm.pairwise(table[:, 1:], table[:, 0])
    np.testing.assert_allclose(target.log_bayes_factor, matrix[0, 1:], atol=1e-6)
    listed = jm.pairwise(table, pairs=[(9, 4), (0, -1), (9, 4)])
    assert (listed.x.tolist(), listed.y.tolist()) == ([9, 0, 9], [4, 69, 4])
    np.testing.assert_allclose(listed.log_bayes_factor, matrix[[9, 0, 9], [4, 69, 4]], atol=1e-6)


def test_indexing_gives_the_full_result(table, result):
    found, alone = result[4, 1], jm.independence_test(table[:, 4], table[:, 1])
    assert (found.x, found.y, found.pvalue) == (4, 1, result.matrix("pvalue")[1, 4])
    np.testing.assert_array_equal(found.counts, alone.counts)
    np.testing.assert_array_equal(found.x_edges, alone.x_edges)
    assert (result[0].x, result[0].y) == (0, 1)
    assert len(result[result.qvalue < 0.01]) == (result.qvalue < 0.01).sum() > 0
    with pytest.raises(KeyError, match="unknown column 'z'"):
        result["z", 1]


def test_a_column_left_out_is_not_mistaken_for_its_neighbour(table):
    result = jm.pairwise(table, pairs=[(3, 6), (6, 7)])
    with pytest.raises(KeyError, match="unknown column 0"):
        result[0, 6]


def test_top_keeps_the_whole_familys_qvalues(table, result):
    kept = jm.pairwise(table, pvalue=True, top=25)
    assert_same(kept, result.top(25))
    tested = result.log_bayes_factor[result.status == "ok"]
    np.testing.assert_array_equal(kept.log_bayes_factor, np.sort(tested)[:-26:-1])


def test_results_are_immutable_and_picklable(result):
    one = result[0, 1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        one.pvalue = 0
    for array in (one.counts, result.pvalue, result.x):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_changing_the_input_later_changes_no_result(rng):
    table = rng.normal(size=(50, 2))
    result = jm.pairwise(table)
    table[:, 1] = table[:, 0]
    assert result[0, 1].log_bayes_factor == pytest.approx(result.log_bayes_factor[0])


def test_frame_and_text(result):
    frame = result.to_frame()
    assert frame.shape == (2415, 13)
    np.testing.assert_array_equal(frame["qvalue"], result.qvalue)
    assert len(repr(result).splitlines()) == 12
    assert "constant" in repr(result[0, 5])


def test_names_stay_text(rng):
    x = rng.normal(size=80)
    table = {"<b>bold</b>": x, "\x1b[31mred": x + rng.normal(size=80)}
    for shown in (
        jm.pairwise(table),
        jm.pairwise(table)[0],
        jm.joint_test(table),
        jm.discover(table),
    ):
        assert "<b>" not in shown._repr_html_()
        assert "&lt;b&gt;bold" in shown._repr_html_()
        assert "\x1b" not in repr(shown)


@pytest.mark.parametrize("by", ["log_bayes_factor", "pvalue", "strength", "trend", "no_trend"])
def test_untested_pairs_rank_last(result, by):
    ranked = result.top(len(result), by=by)
    assert (ranked.status == "ok").tolist() == [True] * (len(result) - 69) + [False] * 69


def test_ranking_by_effect(rng):
    a, e, f = rng.normal(size=(3, 400))
    table = {"a": a, "falls": 0.3 * e - a, "bends": a * a + 0.6 * f}
    result = jm.pairwise(table, pairs=[("a", "bends"), ("a", "falls")])
    assert result.top(1, by="trend").y[0] == result.top(1, by="strength").y[0] == "falls"
    assert repr(result.top(by="no_trend")).splitlines()[2].split()[1] == "bends"
    with pytest.raises(ValueError, match="by must be one of"):
        result.top(by="size")
