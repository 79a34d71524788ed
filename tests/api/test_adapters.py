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
