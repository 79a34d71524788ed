"""A program written against commit a49be47. It passes there, and has to in every later release.

It uses the public names that the commit added to those in test_e64d415.py. The default method's
numbers may improve, so only its verdicts are checked.
"""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import jaxmrit as jm
from tests.helpers import arithmetic_table, collider_frame

FIXTURES = Path(__file__).parent.parent / "fixtures"
TABLE = arithmetic_table()
A, B, C, D = (TABLE[name] for name in "abcd")
STORED = [
    "log_bayes_factor", "mutual_information", "strength", "trend", "pvalue", "n", "confounded",
]  # fmt: skip
RANKINGS = "log_bayes_factor", "pvalue", "strength", "trend", "no_trend", "mutual_information"
KNOWLEDGE = {"tiers": [["a", "b"], ["c"]], "required": [("c", "d")], "forbidden": [("a", "d")]}
FLAGS = {
    "pairs": "sort no-pvalue",
    "test": "",
    "graph": "tiers required forbidden",
    "network": "alpha max-parents subsamples tiers required forbidden out plot progress",
}


def test_one_pair_has_a_size_and_regions():
    result = jm.independence_test(A, B, null="fitted", lags=0)
    assert result.strength > 0.8 > 0.2 > abs(result.trend) and result.confounded is False
    region = result.regions(alpha=0.05, most=1)[0]
    assert isinstance(region, jm.Region) and region.pvalue <= 0.05
    assert region.crowded == (region.observed > region.expected)
    assert len(region.rows) == region.observed and len(region.x) == len(region.y) == 2


def test_a_simulated_null_and_lags():
    assert jm.independence_test(A, B, null="simulated", seed=2).pvalue < 1e-4
    walks = np.random.default_rng(0).normal(size=(2, 300)).cumsum(1)
    assert jm.independence_test(*walks, lags=1).pvalue > 0.01


def test_many_pairs_are_ranked_and_may_be_sparse():
    result = jm.pairwise(TABLE, pvalue=True, layer=None)
    assert result.symmetric and list(result.to_frame())[10:] == ["strength", "trend", "confounded"]
    assert all(getattr(result, name).shape == (10,) for name in STORED)
    assert all(len(result.top(k=2, by=by)) == 2 for by in RANKINGS)
    assert result.top(1, by="no_trend").y.tolist() == ["b"]
    counts = np.column_stack([A // 25, B // 60, A % 3])
    sparse, dense = (jm.pairwise(each).log_bayes_factor for each in (csr_array(counts), counts))
    np.testing.assert_allclose(sparse, dense)


def test_a_graph_with_knowledge():
    graph = jm.discover(collider_frame(), max_given=1, layer=None, **KNOWLEDGE)
    assert set(graph.directed) == {("a", "c"), ("b", "c"), ("c", "d")}
    assert len(graph.edges) == graph.adjacency().sum() == 3 and graph.summary


def test_a_network():
    frame = collider_frame()
    settings = {"subsamples": 2, "alpha": 0.05, "max_parents": 3, "layer": None, "progress": False}
    network = jm.learn_network(data=frame, **KNOWLEDGE, **settings)
    assert isinstance(network, jm.Network) and network.nodes == list("abcd") and network.summary
    assert {(edge.x, edge.y) for edge in network.edges} == {("a", "c"), ("b", "c"), ("c", "d")}
    assert network.edges[0]._fields == (
        "x", "y", "settled", "pvalue", "log_bayes_factor", "strength", "given",
    )  # fmt: skip
    assert network.stability["c", "d"].edge == network.stability["c", "d"].arrow == 1
    table = network.tables["d"]
    assert tuple(table.parents) == ("c",) and table.counts.shape == table.probabilities.shape
    assert len(table.states) == len(table.boundaries) + 1
    rows = network.log_likelihood(frame, per_row=True)
    assert rows.sum() == pytest.approx(network.log_likelihood(data=frame))
    assert network.sample(n=5, seed=1).shape == network.discretize(data=frame[:5]).shape == (5, 4)
    assert network.adjacency().sum() == 3 and '"c" -> "d"' in network.to_dot()
    pytest.importorskip("pgmpy")
    assert network.to_networkx().number_of_edges() == 3 and network.to_pgmpy().check_model()


def test_reading_with_an_order():
    text = "size,y\n" + "".join(f"{'SML'[k % 3]},{k * k % 7}\n" for k in range(9))
    frame = jm.read_table(io.StringIO(text), order={"size": ["S", "M", "L"]}, layer=None)
    assert frame["size"].cat.ordered and list(frame["size"].cat.categories) == ["S", "M", "L"]


def test_the_command_line(tmp_path, child_environment):
    def run(line):
        command = [sys.executable, "-m", "jaxmrit", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, env=child_environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    for command, flags in FLAGS.items():
        shown = run(f"{command} --help")
        wanted = f"{flags} order layer null lags".split()
        assert [flag for flag in wanted if f"--{flag}" not in shown] == []
    pd.DataFrame(TABLE).to_csv(tmp_path / "in.csv", index=False)
    line = "pairs in.csv --sort strength --null fitted --lags 0 --out -"
    written = pd.read_csv(io.StringIO(run(line)))
    assert set(STORED) <= set(written) and written.pvalue[0] < 1e-4


def test_a_stored_checkpoint_keeps_its_numbers(tmp_path):
    folder = shutil.copytree(FIXTURES / "checkpoint-2", tmp_path / "saved")
    result = jm.pairwise(TABLE, pvalue=True, checkpoint=folder)
    with np.load(FIXTURES / "checkpoint-2" / "block-00000000.npz") as saved:
        for name in STORED:
            np.testing.assert_array_equal(getattr(result, name), saved[name])


def test_a_stored_checkpoint_is_finished_in_its_own_blocks(tmp_path):
    folder = shutil.copytree(FIXTURES / "checkpoint-2-partial", tmp_path / "saved")
    table = np.arange(20)[:, None] * np.arange(2, 202) % 211
    result = jm.pairwise(table, checkpoint=folder)
    assert len(list(folder.glob("block-*.npz"))) == 10 and np.isfinite(result.strength).all()
    with np.load(FIXTURES / "checkpoint-2-partial" / "block-00000009.npz") as saved:
        np.testing.assert_array_equal(result.log_bayes_factor[-28:], saved["log_bayes_factor"])
