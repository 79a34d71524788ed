"""A program written against commit e64d415. It passes there, and has to in every later release.

It uses public names only. The default method's numbers may improve, so only its verdicts are
checked; the paper's numbers are those that the commit gave.
"""

import inspect
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from tests.helpers import arithmetic_table

FIXTURES = Path(__file__).parent.parent / "fixtures"
TABLE = arithmetic_table()
A, B, C, D = (TABLE[name] for name in "abcd")
OPTIONS = {
    "method": "calibrated", "prior": 0.4, "candidates": 31, "max_steps": 8, "tol": 0.01,
    "engine": "factored", "pvalue": True, "permutations": 9, "seed": 1, "nan_policy": "omit",
    "categorical": None,
}  # fmt: skip
DEVICE = {"memory_limit": "1GiB", "devices": 1}
SCREEN = {"top": 4, "fdr_method": "by", "progress": False, "client": None, "checkpoint": None}
COLUMNS = [
    "x", "y", "log_bayes_factor", "prob_independent", "independent", "pvalue", "qvalue",
    "mutual_information", "n", "status",
]  # fmt: skip
RESULT = [
    "x", "y", "given", "method", "prior", "prob_independent", "log_bayes_factor", "independent",
    "pvalue", "mutual_information", "n", "status", "x_edges", "y_edges", "x_levels", "y_levels",
    "counts", "trace",
]  # fmt: skip
READING = {
    "columns": None, "exclude": "e", "keep": "a", "categorical": "d", "transpose": False,
    "header": True, "skip_rows": 0, "delimiter": ",", "decimal": ".", "dayfirst": True,
    "encoding": "utf-8", "na": "-9", "sheet": None,
}  # fmt: skip
FLAGS = {
    "demo": "seed plot",
    "test": "given plot json pvalue no-pvalue",
    "graph": "alpha max-given out plot progress no-progress columns exclude keep",
    "pairs": "target given top fdr fdr-method pvalue out plot plot-kind checkpoint scheduler "
    "progress no-progress columns exclude keep",
}
SHARED_FLAGS = (
    "--categorical d --header --skip-rows 0 --delimiter , --decimal . --dayfirst --encoding utf-8 "
    "--na none --method calibrated --prior 0.5 --candidates 31 --max-steps 8 --tol 0.01 "
    "--engine factored --permutations 9 --seed 0 --nan-policy omit --memory-limit 1GiB --devices 1"
)


def test_one_pair():
    result = jm.independence_test(x=A, y=B, given=None, **OPTIONS, **DEVICE)
    assert isinstance(result, jm.Result) and all(hasattr(result, name) for name in RESULT)
    assert (result.x, result.y, result.given, result.method) == ("x", "y", (), "calibrated")
    assert (result.prior, result.n, result.status, result.independent) == (0.4, 50, "ok", False)
    assert result.counts.shape == (result.x_edges.size + 1, result.y_edges.size + 1)
    assert max(result.pvalue, result.prob_independent, result.trace.min()) < 1e-4
    assert result.mutual_information > 0.3 and "dependent" in result._repr_html_()
    assert jm.independence_test(D, B).x_levels == ("x", "y", "z")
    assert jm.independence_test(A, B, D).given == ("z",)
    assert not jm.independence_test(A, B, **dict.fromkeys(OPTIONS)).independent


def test_many_pairs():
    result = jm.pairwise(data=TABLE, other=None, pairs=None, given=None, **OPTIONS)
    assert isinstance(result, jm.PairwiseResult) and len(result) == 10 and not result.skipped
    assert list(result.to_frame())[:10] == COLUMNS
    assert all(getattr(result, name).shape == (10,) for name in COLUMNS)
    assert result.matrix(field="qvalue").shape == tuple(map(len, result.matrix_labels)) == (5, 5)
    assert result.top(k=1).y.tolist() == [result["a", "b"].y] == [result[0].y] == ["b"]
    assert (len(result[:3]), len(result[result.status == "constant"])) == (3, 4)
    assert len(jm.pairwise(TABLE, **OPTIONS, **DEVICE, **SCREEN)) == 4
    assert jm.pairwise(TABLE, pairs=[("a", 1)], given="d").independent.tolist() == [False]
    assert jm.pairwise(TABLE, A).matrix().shape == (5, 1)
    assert np.isnan(jm.pairwise(TABLE).pvalue).all()
    assert jm.rowwise(x=[A, A], y=[B, C], **OPTIONS, **DEVICE, **SCREEN).n.tolist() == [50, 44]


def test_tables_and_several_columns():
    table = jm.table_test(counts=[[1, 0], [0, 1]], prior=0.5, alpha=1, beta=1, gamma=1)
    assert isinstance(table, jm.TableResult) and not table.independent
    assert (table.prob_independent, table.log_bayes_factor) == pytest.approx((5 / 14, np.log(1.8)))
    joint = jm.joint_test(data={"a": A, "b": B, "d": D}, given=None, **OPTIONS)
    assert isinstance(joint, jm.JointResult)
    assert (joint.columns, joint.given, joint.n, joint.status) == (("a", "b", "d"), (), 50, "ok")
    assert joint.log_bayes_factor > 0 and not joint.independent
    assert max(joint.pvalue, joint.prob_independent) < 0.01


def test_the_papers_numbers():
    found = jm.pairwise(TABLE, method="paper", pvalue=True, permutations=19)
    numbers = [*found.log_bayes_factor, *found.mutual_information, *found.pvalue]
    numbers += jm.independence_test(A, C, method="paper", candidates=7).trace.tolist()
    numbers.append(jm.independence_test(A, B, D, method="paper").log_bayes_factor)
    numbers.append(jm.joint_test({"a": A, "b": B, "c": C}, method="paper").log_bayes_factor)
    expected = json.loads((FIXTURES / "paper-e64d415.json").read_text())
    np.testing.assert_allclose(numbers, expected, rtol=1e-9, atol=1e-12)


def test_graphs_and_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = {"a": A, "b": B, "d": D}
    graph = jm.discover(data=data, alpha=0.01, max_given=1, progress=False, **OPTIONS, **DEVICE)
    assert isinstance(graph, jm.Graph) and graph.alpha == 0.01
    assert (graph.nodes, graph.directed, graph.undirected) == (["a", "b", "d"], [], [("a", "b")])
    pvalue, log_bayes_factor, given = graph.evidence["b", "a"]
    assert pvalue < 0.01 < log_bayes_factor and given == graph.separating_sets["d", "a"] == ()
    assert graph.to_networkx().number_of_edges() == 2 and '"a" -> "b"' in graph.to_dot()
    pairs = jm.pairwise(TABLE)
    drawn = [each.plot(ax=None) for each in (graph, pairs, pairs[0])]
    drawn += [jm.plot.graph(graph=graph, ax=None), jm.plot.result(result=pairs[0], ax=None)]
    drawn += [jm.plot.heatmap(result=pairs, ax=None), *jm.plot.gallery(pairs, k=2, ax=None)]
    drawn.append(jm.plot.versus_spearman(pairs, ax=None, labels=1))
    assert all(isinstance(ax, pyplot.Axes) for ax in drawn)
    pyplot.close("all")


def test_core_and_adapters():
    options = {name: OPTIONS[name] for name in list(OPTIONS)[:6]}
    found = jm.core.independence_test(x=A, y=B, **options)
    evidence, posterior, information, n = found
    assert isinstance(found, jm.core.Evidence) and n == 50 and posterior < 0.01 < information
    assert jax.jit(jm.core.log_bayes_factor)(A, B) == pytest.approx(float(evidence), rel=1e-5)
    counts = np.eye(2)
    assert jm.core.table_log_bayes_factor(counts, alpha=1, beta=1, gamma=1) == pytest.approx(
        np.log(1.8)
    )
    test = jm.adapters.pgmpy_ci_test(data=pd.DataFrame(TABLE), seed=1)
    assert test(X="a", Y="b", Z=[], significance_level=0.05) is False
    assert test("a", "b", boolean=False)[1] < 0.01
    scores, pvalues = jm.adapters.sklearn_score(X=np.column_stack([C, B]), y=A, prior=0.5)
    assert scores.argmax() == pvalues.argmin() == 1
    assert next(iter(inspect.signature(jm.adapters.register_causallearn).parameters)) == "name"


def test_reading_and_notes():
    text = pd.DataFrame(TABLE).to_csv(index=False)
    assert list(jm.read_table(path=io.StringIO(text), **READING)) == list("abcd")
    with pytest.warns(jm.JaxmritWarning):
        jm.read_table(io.StringIO("1.5,2.5\n3.5,1.5\n"))
    assert isinstance(jm.__version__, str)


def test_the_command_line(tmp_path, child_environment):
    def run(line):
        command = [sys.executable, "-m", "jaxmrit", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, env=child_environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    for command, flags in FLAGS.items():
        shown = run(f"{command} --help")
        more = "" if command == "demo" else " transpose no-header monthfirst sheet"
        assert [flag for flag in (flags + more).split() if f"--{flag}" not in shown] == []
    pd.DataFrame(TABLE).to_csv(tmp_path / "in.csv", index=False)
    record = json.loads(run(f"test in.csv a b --json --pvalue {SHARED_FLAGS}"))
    assert set(RESULT) <= set(record) and record["format_version"] == 1
    edges = pd.read_csv(io.StringIO(run(f"graph in.csv --max-given 0 --out - {SHARED_FLAGS}")))
    assert list(edges)[:6] == ["x", "y", "directed", "pvalue", "log_bayes_factor", "given"]
    written = pd.read_csv(io.StringIO(run(f"pairs in.csv --fdr 0.05 --out - {SHARED_FLAGS}")))
    stored = pd.read_csv(FIXTURES / "results-1" / "pairs.csv")
    assert list(written)[:10] == list(stored) == COLUMNS
    assert written[["x", "y", "n", "status"]].equals(stored[["x", "y", "n", "status"]])


@pytest.mark.parametrize("ending", ["tsv", "parquet", "json"])
def test_stored_results_open(ending):
    if ending == "parquet":
        pytest.importorskip("pyarrow")
    path = FIXTURES / "results-1" / f"pairs.{ending}"
    found = pd.read_json(path) if ending == "json" else jm.read_table(path)
    expected = jm.read_table(path.with_suffix(".csv"))
    assert list(found)[:10] == COLUMNS and found["status"].tolist() == expected["status"].tolist()
    np.testing.assert_allclose(found["log_bayes_factor"].astype(float), expected.log_bayes_factor)


def test_a_stored_checkpoint_keeps_its_numbers(tmp_path):
    folder = shutil.copytree(FIXTURES / "checkpoint-1", tmp_path / "saved")
    result = jm.pairwise(TABLE, pvalue=True, checkpoint=folder)
    with np.load(FIXTURES / "checkpoint-1" / "block-00000000.npz") as saved:
        for name in ("log_bayes_factor", "mutual_information", "pvalue", "n"):
            np.testing.assert_array_equal(getattr(result, name), saved[name])
