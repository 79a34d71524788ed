"""A program written against commit 07db269. It passes there, and has to in every later release.

It uses the public names that the commit added to those in the earlier programs. The default
method's numbers may improve, so only its verdicts are checked.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm

FIXTURES = Path(__file__).parent.parent / "fixtures"
FILES = FIXTURES / "answers-1"
STORED = ["log_bayes_factor", "pvalue", "n"]
FLAGS = {
    "demo": "table",
    "pairs": "depth neighbors report modules graph resolution time subject",
    "test": "depth time subject",
    "select": "target given depth alpha out progress time subject",
    "differential": "by given depth out plot top fdr checkpoint scheduler fdr-method progress",
    "graph": "time subject",
    "network": "time subject",
}
COMMANDS = [
    "pairs in.csv --columns a1 a2 a3 b1 b2 b3 --neighbors 2 --sort directness --resolution 1"
    " --out neighbours.csv --modules modules.csv --graph near.graphml --report report.html",
    "select in.csv --target y --columns a1 b1 c --alpha 0.01 --out selection.json",
    "differential in.csv --by arm --columns a1 b1 c --top 1 --fdr 0.05 --out differences.parquet",
]
"""These wrote the files in tests/fixtures/answers-1."""


def study():
    """Two modules, an outcome, and a column that follows a1 in one arm. It is made by arithmetic,
    so that no generator can change it."""
    row = np.arange(120)
    a, b, *noise = ((row * row * k + row * k * k) % 1009 / 1009 for k in range(37, 400, 41))
    table = {f"a{k + 1}": a + 0.4 * noise[k] for k in range(3)}
    table |= {f"b{k + 1}": b + 0.4 * noise[k + 3] for k in range(3)}
    table |= {"y": table["a1"] + table["b1"] + 0.1 * noise[6], "c": noise[6] + 3 * a * (row % 2)}
    table |= {"arm": np.where(row % 2, "drug", "control"), "who": row // 30, "day": row % 30}
    return pd.DataFrame(table).round(6)


STUDY = study()
WIDE, FEW = STUDY.iloc[:, :6], STUDY[["a1", "b1", "c"]]
SERIES = {"lags": 1, "time": "day", "subject": "who"}
SCREENS = {
    "checkpoint-3": lambda **run: jm.pairwise(WIDE, pvalue=True, **run),
    "checkpoint-3-groups": lambda **run: jm.differential(FEW, STUDY.arm, **run),
    "checkpoint-3-series": lambda **run: jm.pairwise(
        STUDY[["a1", "a2", "b1", "who", "day"]], pvalue=True, **SERIES, **run
    ),
}


def test_neighbours_and_what_is_made_of_them(tmp_path):
    pytest.importorskip("jinja2")
    near = jm.pairwise(WIDE, neighbors=2, pvalue=True, depth=False)
    assert len(near) == near.directness().size == 6 and near.matrix("directness").shape == (6, 6)
    assert near.top(k=1, by="directness").directness()[0] == near.directness().max()
    modules = near.modules(resolution=1.0)
    assert isinstance(modules, jm.Modules) and len(modules) == 2
    assert modules.labels["a1"] == modules.labels["a3"] != modules.labels["b1"]
    assert modules.hubs[modules.labels["a1"]][0][0] == "a" and modules.scores().shape == (120, 2)
    assert list(modules.to_frame())[:4] == ["column", "module", "membership", "hub"]
    assert near.to_networkx(resolution=1.0).number_of_edges() == 6
    near.report(path=tmp_path / "page.html", resolution=1.0)
    assert "a1" in (tmp_path / "page.html").read_text()


def test_selection():
    data = STUDY[["a1", "b1", "c", "y"]]
    found = jm.select(data=data, target="y", given=None, alpha=0.01, layer=None, depth=False)
    assert isinstance(found, jm.Selection) and {"a1", "b1"} <= set(found.columns)
    assert (found.target, found.alpha, found.complete) == ("y", 0.01, True)
    assert not (found.given or found.skipped or found.stand_ins["b1"])
    for name in *STORED, "strength", "trend", "confounded":
        assert getattr(found, name).shape == (len(found.columns),) and name in found.to_frame()


def test_differences():
    found = jm.differential(data=FEW, by=STUDY.arm, pairs=None, given=None, layer=None, depth=False)
    assert isinstance(found, jm.Differences) and found.groups == ["control", "drug"]
    best = found.top(k=1)
    assert (best.x[0], best.y[0], best.status[0], best.n[0]) == ("a1", "c", "ok", 120)
    assert best.pvalue[0] <= best.qvalue[0] < 1e-3 < best.log_bayes_factor[0]
    assert found.strength.shape == found.trend.shape == found.sizes.shape == (3, 2)
    assert found["a1", "c"]["drug"].n == found[0]["control"].n == 60
    assert len(found[found.qvalue < 1e-3]) == 1 and not found.skipped
    assert found.matrix(field="qvalue").shape == tuple(map(len, found.matrix_labels))
    assert {"strength_drug", "trend_drug", "n_drug"} <= set(found.to_frame())


def test_series_and_their_networks():
    counts = (20 * WIDE).round()
    assert jm.pairwise(counts.assign(z=200), depth=True, top=1)[0].given == ("depth",)
    one = jm.independence_test(STUDY.a1, STUDY.a2, lags=1, time=STUDY.day, subject=STUDY.who)
    assert one.n == 116 and one.pvalue < 1e-4
    network = jm.learn_network(STUDY[["a1", "a2", "who", "day"]], **SERIES)
    assert network.nodes == ["a1", "a2", "a1[t-1]", "a2[t-1]"] and network.untested == {}
    assert np.isfinite(network.log_likelihood(STUDY, time="day", subject="who"))
    assert len(network.discretize(STUDY, time="day", subject="who")) == 120


def test_the_new_adapters():
    selector = jm.adapters.Selector(alpha=0.05, given=None, categorical=None)
    kept = selector.fit_transform(STUDY[["a1", "b1"]], STUDY.y)
    assert list(kept) == ["a1", "b1"] and isinstance(selector.selection_, jm.Selection)
    pytest.importorskip("tigramite")
    test, values = jm.adapters.tigramite_ci_test(mask_type=None), WIDE.to_numpy()
    assert test.run_test_raw(values[:, :1], values[:, 1:2])[1] < 1e-4


def test_the_new_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pairs, changed = jm.pairwise(WIDE), jm.differential(FEW, STUDY.arm)
    modules = pairs.modules()
    drawn = [modules.plot(ax=None), jm.plot.modules(modules, ax=None)]
    drawn += [pairs.plot(ax=None, modules=modules), jm.plot.heatmap(pairs, modules=modules)]
    drawn += [*changed.plot(x="a1", y="c", ax=None), *jm.plot.difference(changed)]
    assert all(isinstance(ax, pyplot.Axes) for ax in drawn)
    pyplot.close("all")


def opened(path):
    read = {".csv": pd.read_csv, ".json": pd.read_json, ".parquet": pd.read_parquet}
    return read[path.suffix](path)


def test_the_command_line(tmp_path, child_environment):
    networkx = pytest.importorskip("networkx")

    def run(line):
        command = [sys.executable, "-m", "jaxmrit", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, env=child_environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    for command, flags in FLAGS.items():
        shown = run(f"{command} --help")
        assert [flag for flag in flags.split() if f"--{flag}" not in shown] == []
    STUDY.to_csv(tmp_path / "in.csv", index=False)
    for line in COMMANDS:
        run(line)
    for name in "neighbours.csv", "modules.csv", "selection.json", "differences.parquet":
        now, then = opened(tmp_path / name), opened(FILES / name)
        assert set(then) <= set(now) and sorted(now.iloc[:, 0]) == sorted(then.iloc[:, 0])
        assert name.endswith("json") or list(now)[: then.shape[1]] == list(then)
    now, then = (networkx.read_graphml(folder / "near.graphml") for folder in (tmp_path, FILES))
    assert now.graph["jaxmrit_format_version"] == 1 and set(now.edges) == set(then.edges)
    assert set(then.nodes["a1"]) <= set(now.nodes["a1"])
    assert set(then.edges["a1", "a2"]) <= set(now.edges["a1", "a2"])


@pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
@pytest.mark.parametrize("name", ["neighbours.csv", "modules.csv", "differences.parquet"])
def test_stored_answers_open(name):
    expected = opened(FILES / name)
    found = jm.read_table(FILES / name, keep=list(expected))
    numbers = list(expected.select_dtypes(float))
    assert list(found) == list(expected) and numbers
    np.testing.assert_allclose(found[numbers].astype(float), expected[numbers])


def test_a_stored_selection_has_its_version():
    rows = json.loads((FILES / "selection.json").read_text())
    assert [row["format_version"] for row in rows] == [1] * len(rows) and len(rows) >= 2


@pytest.mark.parametrize("name", SCREENS)
def test_a_stored_checkpoint_keeps_its_numbers(tmp_path, name):
    result = SCREENS[name](checkpoint=shutil.copytree(FIXTURES / name, tmp_path / "saved"))
    with np.load(FIXTURES / name / "block-00000000.npz") as saved:
        for field in STORED:
            np.testing.assert_array_equal(getattr(result, field), saved[field])


def test_a_stored_checkpoint_is_finished_in_its_own_blocks(tmp_path):
    folder = shutil.copytree(FIXTURES / "checkpoint-3-partial", tmp_path / "saved")
    result = jm.pairwise(np.arange(20)[:, None] * np.arange(2, 72) % 73, checkpoint=folder)
    assert len(list(folder.glob("block-*.npz"))) == 3 and np.isfinite(result.strength).all()
    with np.load(FIXTURES / "checkpoint-3-partial" / "block-00000002.npz") as saved:
        np.testing.assert_array_equal(result.strength[-15:], saved["strength"])
