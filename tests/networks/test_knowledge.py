from functools import partial
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

import jaxmrit as jm
from benchmarks import models
from jaxmrit._networks import pc
from jaxmrit._networks.knowledge import Knowledge
from tests.helpers import collider_frame
from tests.networks.test_discover import _colliders


def test_the_four_rules_give_every_arrow_that_knowledge_implies(rng):
    for _ in range(150):
        arrows = models.random_dag(5, rng.integers(4, 10), rng)
        known = Knowledge.none(5)
        told = [arrows[k] for k in rng.choice(len(arrows), 2, replace=False)]
        known.required[told[0]] = True
        known.allowed[told[0][::-1]] = known.allowed[told[1][::-1]] = False
        expected = set(arrows)
        for other in product(*([a] if a in told else [a, a[::-1]] for a in arrows)):
            same = _colliders(other) == _colliders(arrows)
            if same and nx.is_directed_acyclic_graph(nx.DiGraph(other)):
                expected &= set(other)
        separating = {
            (a, b): tuple(c for c, d in arrows if d == b)
            for a, b in combinations(range(5), 2)
            if (a, b) not in arrows
        }
        assert pc.orient(5, arrows, separating, known) == expected


@pytest.mark.parametrize("learn", [jm.discover, jm.learn_network])
def test_knowledge_holds_against_the_data(learn):
    frame = collider_frame()
    graph = learn(frame, tiers=[["d"], "c", ["a", "b"]], required=[("b", "a")])
    found = graph.to_networkx()
    assert {("d", "c"), ("c", "b"), ("b", "a")} <= set(found.edges)
    assert all(a > b for a, b in found.edges)
    assert nx.is_directed_acyclic_graph(found)
    assert np.array_equal(graph.adjacency(), nx.to_numpy_array(found, list("abcd")))
    matrix = learn(frame, forbidden=[("a", "c"), ("c", "a"), ("b", "c")]).adjacency()
    assert (matrix[0, 2], matrix[2, 0], matrix[1, 2], matrix[2, 1]) == (0, 0, 0, 1)


@pytest.mark.parametrize("learn", [jm.discover, jm.learn_network])
@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"tiers": [["a"], ["b", "e"]]}, r"tiers\[1\]: unknown column 'e'"),
        ({"tiers": [["a"], ["b", "a"]]}, r"'a' is in tiers\[0\] and tiers\[1\]"),
        ({"tiers": "ab"}, "tiers must be a list"),
        ({"forbidden": [("a", "b"), ("z", "b")]}, r"forbidden\[1\]: unknown column 'z'"),
        ({"required": ("a", "b")}, r"required\[0\] must be a pair"),
        ({"required": [("a", "a")]}, "joins 'a' to itself"),
        ({"required": [("a", "b")], "forbidden": [("a", "b")]}, r"is also forbidden\[0\]"),
        ({"required": [("a", "b"), ("b", "c"), ("c", "a")]}, "makes a cycle"),
        ({"required": [("a", "b"), ("b", "c")], "tiers": ["c", "a"]}, r"from 'a' in tiers\[1\]"),
    ],
)
def test_bad_knowledge_says_where(learn, known, message):
    with pytest.raises(ValueError, match=message):
        learn(collider_frame(), **known)


@pytest.mark.parametrize("call", [jm.discover, jm.learn_network, partial(jm.select, target="b")])
@pytest.mark.slow
def test_columns_that_share_no_rows_get_one_note(call):
    frame = collider_frame()
    frame.loc[:299, "a"] = frame.loc[300:, "b"] = np.nan
    with pytest.warns(jm.JaxmritWarning) as notes:
        call(frame)
    (text,) = (str(each.message) for each in notes if "pairs could not be" in str(each.message))
    assert text.startswith("1 of ") and text.endswith("have both columns, as for 'a' and 'b'")
