from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pydot
import pytest

import jaxmrit as jm
from benchmarks import models
from jaxmrit._networks import pc
from tests.helpers import collider_frame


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
    return collider_frame()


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
    assert '"% fat" [label="% fat"]' in jm.discover({"% fat": frame.c, "d": frame.d}).to_dot()
    assert graph.to_networkx().number_of_edges() == 2


def test_limits(frame, monkeypatch):
    with pytest.raises(ValueError, match="alpha"):
        jm.discover(frame, alpha=5)
    monkeypatch.setattr(pc, "MAX_TESTS_PER_LEVEL", 3)
    with pytest.raises(ValueError, match="max_given=0"):
        jm.discover(frame)
