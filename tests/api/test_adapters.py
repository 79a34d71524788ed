import pickle

import numpy as np
import pytest

import jaxmrit as jm
from tests.helpers import collider_frame


@pytest.fixture(scope="module")
def frame():
    return collider_frame()


def test_causallearn_pc_and_fci(frame):
    from causallearn.search.ConstraintBased.FCI import fci
    from causallearn.search.ConstraintBased.PC import pc as their_pc
    from causallearn.utils.cit import CIT

    name, data = jm.adapters.register_causallearn(), frame.to_numpy()
    assert CIT(data, name)(3, 0, [2]) == jm.independence_test(frame.a, frame.d, frame.c).pvalue
    found = their_pc(data, 0.01, name, show_progress=False).G.graph
    assert np.argwhere(found == -1).tolist() == [[0, 2], [1, 2], [2, 3]]
    partial, _ = fci(data, name, 0.01, show_progress=False)
    assert np.argwhere(np.triu(partial.graph)).tolist() == [[0, 2], [1, 2], [2, 3]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pgmpy_on_threads(frame):
    from pgmpy.causal_discovery import PC
    from pgmpy.estimators import PC as OlderPC

    test = jm.adapters.pgmpy_ci_test(frame)
    assert (
        test("a", "d", ["c"], boolean=False)[1]
        == jm.independence_test(frame.a, frame.d, frame.c).pvalue
    )
    settings = {"ci_test": test, "significance_level": 0.01, "n_jobs": 2, "show_progress": False}
    expected = {("a", "c"), ("b", "c"), ("c", "d")}
    assert set(PC(variant="parallel", **settings).fit(frame).causal_graph_.edges()) == expected
    assert set(OlderPC(frame).estimate(variant="parallel", **settings).edges()) == expected


def test_scikit_learn(rng):
    from scipy.sparse import csr_matrix
    from sklearn.feature_selection import SelectFdr, SelectKBest

    X = rng.normal(size=(300, 8))
    X[:, 0] = 1
    labels = np.where(np.abs(X[:, 2]) > 1, "far", np.where(X[:, 5] > 0, "up", "down"))
    best = SelectKBest(jm.adapters.sklearn_score, k=2).fit(csr_matrix(X), labels)
    assert best.get_support(indices=True).tolist() == [2, 5]
    controlled = SelectFdr(jm.adapters.sklearn_score, alpha=0.001).fit(X, np.cos(2 * X[:, 3]))
    assert controlled.get_support(indices=True).tolist() == [3]


def test_untested_columns_score_under_weak_ones(rng):
    X = rng.normal(size=(100, 6))
    X[:, 0], X[:, 1] = 1, np.nan
    scores, pvalues = jm.adapters.sklearn_score(X, rng.normal(size=100))
    assert scores[:2].max() < scores[2:].min() < 0 and pvalues[:2].tolist() == [1, 1]


def test_top_leaves_the_scores_in_order(rng):
    X = rng.normal(size=(100, 5))
    expected = jm.adapters.sklearn_score(X, X[:, 3] ** 2)
    for top in (2, 5):
        np.testing.assert_array_equal(jm.adapters.sklearn_score(X, X[:, 3] ** 2, top=top), expected)


def test_several_targets_are_refused(rng):
    with pytest.raises(ValueError, match="one target"):
        jm.adapters.sklearn_score(rng.normal(size=(50, 3)), rng.normal(size=(50, 2)))


def test_pgmpy_reads_the_last_answer(frame):
    from pgmpy.base import DAG
    from pgmpy.causal_discovery import PC
    from pgmpy.metrics import FisherC, ImpliedCIs

    test, edges = jm.adapters.pgmpy_ci_test(frame), {("a", "c"), ("b", "c"), ("c", "d")}
    search = PC(ci_test=test, orient_rule="pvalue", significance_level=0.01, show_progress=False)
    assert set(search.fit(frame).causal_graph_.edges()) == edges
    assert FisherC(ci_test=test, show_progress=False)(frame, DAG(edges)) > 0.01
    assert len(ImpliedCIs(ci_test=test, show_progress=False)(frame, DAG(edges))) == 3
    expected, copy = jm.independence_test(frame.c, frame.d), pickle.loads(pickle.dumps(test))
    assert not copy.is_independent("c", "d")
    assert (copy.p_value_, copy.effect_size_) == (expected.pvalue, expected.strength)


def test_pgmpy_with_other_data_and_odd_names(frame, rng):
    test = jm.adapters.pgmpy_ci_test(frame)
    assert not test("c", "d") and test("c", "d", data=frame.assign(d=rng.permutation(frame.d)))
    for names in ([0.5, 1.5, 2.5, 3.5], [("g", k) for k in range(4)]):
        renamed = jm.adapters.pgmpy_ci_test(frame.set_axis(names, axis=1))
        assert renamed.run_test(names[0], names[3], [names[2]]) == test.run_test("a", "d", ["c"])


def test_causallearn_pickles_and_keeps_its_cache_apart(frame, tmp_path):
    from causallearn.utils.cit import CIT

    def pvalue(data, **options):
        name = jm.adapters.register_causallearn(**options)
        test = pickle.loads(pickle.dumps(CIT(data, name, cache_path=str(tmp_path / "p.json"))))
        found, test.last_time_cache_saved = test(0, 1), 0
        test.save_to_local_cache()
        return found, len(test.pvalue_cache)

    data = frame.to_numpy()
    middle = data.copy()
    middle[100:500, 1] = middle[100:500, 0]  # causal-learn's own hash sees only the ends
    first = pvalue(data)
    assert pvalue(data) == first
    assert pvalue(data, null="simulated")[0] != first[0]
    assert pvalue(middle)[0] < 1e-9 < first[0]


def test_tigramite_finds_a_curved_link(rng):
    from tigramite.data_processing import DataFrame
    from tigramite.pcmci import PCMCI

    data = rng.normal(size=(300, 2))
    data[1:, 1] += np.abs(data[:-1, 0]) * 1.5
    test = jm.adapters.tigramite_ci_test()
    found = PCMCI(DataFrame(data), test).run_pcmci(tau_min=1, tau_max=1, alpha_level=0.001)
    assert np.argwhere(found["graph"] == "-->").tolist() == [[0, 1, 1]]

    x, y, z = data[:-1, :1], data[1:, 1:], data[:-1, 1:]
    alone = jm.independence_test(x[:, 0], y[:, 0], z)
    assert test.run_test_raw(x, y, z) == pytest.approx((alone.strength, alone.pvalue), 1e-3)
    with pytest.raises(ValueError, match="give tigramite its tau_max"):
        jm.adapters.tigramite_ci_test(lags=1)


def test_scores_keep_their_places_when_a_column_is_a_condition(rng):
    table = rng.normal(size=(200, 3))
    scores, pvalues = jm.adapters.sklearn_score(table, table[:, 2] ** 2, given=0)
    assert (scores.argmin(), scores.argmax(), pvalues[0]) == (0, 2, 1)
