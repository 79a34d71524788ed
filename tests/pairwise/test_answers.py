import json
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import planted
from tests.cli.test_cli import cli  # noqa: F401 - a fixture, which reads `frame`

# ruff: noqa: F811


@pytest.fixture
def frame(rng):
    frame = planted.modules([12, 6], 200, rng, loadings=(0.8, 0.9), noise=2, shared=0.5)[0]
    return frame.rename(columns={"c0": "=cmd"}).round(6)


def test_from_a_file_to_every_answer(cli, frame):
    files = "--out p.csv --modules m.json --graph g.graphml --report r.html --plot h.png"
    out, err = cli(f"pairs in.csv --neighbors 4 --sort directness --top 3 {files}")
    near = jm.pairwise(frame, pvalue=True, neighbors=4)
    written, best = pd.read_csv("p.csv"), near.top(1, "directness")
    np.testing.assert_allclose(
        written[["qvalue", "directness"]].T, [near.qvalue, near.directness()], 1e-4
    )
    assert out.splitlines()[1].split()[:2] == [best.x[0], best.y[0]] and "directness" in out
    assert "Tested 190 pairs" in out and f"{len(near)} kept as neighbours" in out
    assert repr(near.modules()) in out and "most pairs" not in err
    with open("m.json") as file:
        assert {row["column"]: row["module"] for row in json.load(file)} == near.modules().labels
    graph = nx.read_graphml("g.graphml")
    assert dict(graph.nodes(data="module")) == near.modules().labels and graph.size() == len(near)
    with open("r.html") as file:
        assert "left out column &#39;row&#39;" in file.read()


def test_without_neighbors_every_pair_is_still_written(cli, frame):
    cli("pairs in.csv --sort directness --fdr 0.01 --out p.csv --graph g.graphml --modules m.csv")
    written, near = pd.read_csv("p.csv"), jm.pairwise(frame, pvalue=True, neighbors=10)
    np.testing.assert_allclose(written.directness, jm.pairwise(frame).directness(), atol=1e-6)
    assert nx.read_graphml("g.graphml").size() == (near.qvalue <= 0.01).sum() < len(near)
    assert pd.read_csv("m.csv").column[0] == "'=cmd"


def test_when_most_pairs_are_found_the_flags_are_named(cli, frame, rng):
    err = cli("pairs in.csv")[1]
    assert "most pairs are related" in err
    assert all(
        flag in err for flag in ("--neighbors", "directness", "--modules", "--graph", "--report")
    )
    frame.apply(rng.permutation).to_csv("in.csv")
    assert "most pairs" not in cli("pairs in.csv")[1]


def test_a_table_with_nothing_to_keep(cli, frame):
    (0 * frame).to_csv("in.csv")
    cli("pairs in.csv --neighbors 2 --out p.csv --modules m.csv --graph g.graphml --report r.html")
    assert pd.read_csv("p.csv").empty and set(pd.read_csv("m.csv").module) == {-1}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--neighbors 0", "neighbors must be an integer"),
        ("--resolution 0", "--resolution must be"),
        ("--graph g.dot", "must end in .graphml"),
        ("--report no/r.html", "cannot be written"),
        ("--modules in.csv", "is the input file"),
        ("--modules m.csv --out m.csv", "the same file"),
        ("--modules m.csv --target c1", "drop --target"),
        ("--report r.html", "install jaxmrit[report]"),
    ],
)
def test_faults_are_found_before_the_screen(cli, monkeypatch, flags, cause):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    err = cli(f"pairs in.csv {flags}", expected=2)[1]
    assert cause in err and len(err.splitlines()) == 1
