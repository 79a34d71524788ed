from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pydot
import pytest

import jaxmrit as jm
from benchmarks import models
from jaxmrit._causal import pc


def _colliders(arrows):
    linked = {frozenset(arrow) for arrow in arrows}
    return {
        (frozenset((a, b)), c)
        for (a, c), (b, d) in combinations(arrows, 2)
        if c == d and frozenset((a, b)) not in linked
    }


def _compelled(arrows):
    """By definition: the arrows shared by every DAG with this skeleton and these colliders."""
    shared, colliders = set(arrows), _colliders(arrows)
    for other in product(*((arrow, arrow[::-1]) for arrow in arrows)):
        if _colliders(other) == colliders and nx.is_directed_acyclic_graph(nx.DiGraph(other)):
            shared &= set(other)
    return shared


def test_a_d_separation_oracle_gives_the_equivalence_class(rng):
    for _ in range(120):
        names = rng.permutation(6).tolist()
        arrows = [(names[a], names[b]) for a, b in models.random_dag(6, rng.integers(3, 10), rng)]
        dag = nx.DiGraph(arrows)
        dag.add_nodes_from(range(6))

        def run(batches, dag=dag):
            for given, pairs in batches:
                yield [
                    pc.Verdict(nx.is_d_separator(dag, a, b, set(given)), 0, given) for a, b in pairs
                ]

        kept, removed = pc.skeleton(6, run, 0.05, 4)
        assert set(kept) == {tuple(sorted(arrow)) for arrow in arrows}
        separating = {edge: verdict.given for edge, verdict in removed.items()}
        assert pc.orient(6, kept, separating) == _compelled(arrows)


def test_contradictions_stay_undirected():
    chain = [(0, 1), (1, 2), (2, 3)]
    assert pc.orient(4, chain, {(0, 2): (), (1, 3): (), (0, 3): ()}) == {(0, 1), (3, 2)}


@pytest.fixture(scope="module")
def frame():
    a, b, e, f = np.random.default_rng(4).normal(size=(4, 600))
    c = np.abs(a) + np.tanh(b) + 0.4 * e
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": np.sin(c) + 0.4 * f})


def test_discover(frame):
    graph = jm.discover(frame, alpha=0.01)
    assert (graph.directed, graph.undirected) == ([("a", "c"), ("b", "c"), ("c", "d")], [])
    assert graph.separating_sets["b", "a"] == ()
    assert "c" in graph.separating_sets["a", "d"]
    weakest = graph.evidence["c", "d"]
    assert (
        weakest.pvalue == jm.independence_test(frame.c, frame.d, frame[list(weakest.given)]).pvalue
    )
    assert set(graph.to_networkx().edges) == set(graph.directed)
    assert ("a", "d") in jm.discover(frame, max_given=0).evidence


def test_the_order_of_columns_plays_no_part(rng):
    arrows = models.random_dag(6, 8, rng)
    frame = pd.DataFrame(models.sample_dag(arrows, 6, 200, rng), columns=list("abcdef"))
    one, two = jm.discover(frame), jm.discover(frame[list("dfbace")])
    assert set(one.directed) == set(two.directed)
    assert set(map(frozenset, one.undirected)) == set(map(frozenset, two.undirected))
    assert all(
        set(given) == set(two.separating_sets[pair]) for pair, given in one.separating_sets.items()
    )


def test_a_copied_column_keeps_its_edges(frame):
    with pytest.warns(jm.JaxmritWarning, match="'empty' is constant or empty"):
        graph = jm.discover(frame[["c", "d"]].assign(copy=frame.c, empty=np.nan))
    assert {("c", "d"), ("c", "copy")} <= set(graph.evidence)


def test_dot_keeps_names_as_text(frame):
    names = ['say "hi"];', "back\\"]
    graph = jm.discover(frame[["c", "d"]].set_axis(names, axis=1))
    (edge,) = pydot.graph_from_dot_data(graph.to_dot())[0].get_edges()
    assert (edge.get_source(), edge.get_destination()) == ('"say \\"hi\\"];"', '"back\\\\"')
    assert edge.get("dir") == "none"
    assert graph.to_networkx().number_of_edges() == 2


def test_limits(frame, monkeypatch):
    with pytest.raises(ValueError, match="alpha"):
        jm.discover(frame, alpha=5)
    monkeypatch.setattr(pc, "MAX_TESTS_PER_LEVEL", 3)
    with pytest.raises(ValueError, match="max_given=0"):
        jm.discover(frame)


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
