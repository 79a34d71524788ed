import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import jaxmrit as jm
from benchmarks import models, planted
from jaxmrit._modules.graph import write_graphml


def labels_of(modules):
    return np.array(list(modules.labels.values()))


@pytest.fixture(scope="module")
def known():
    rng = np.random.default_rng(0)
    frame, truth, factors = planted.modules([45, 30, 12], 300, rng, noise=30)
    return frame, truth, factors, jm.pairwise(frame, pvalue=True, neighbors=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mixed": True, "gaps": 0.1},
        {"shared": 0.4},
        {"copies": 0.2},
        {"loadings": (0.5, 0.6)},
    ],
    ids=str,
)
def test_planted_modules_are_found_and_noise_is_left_out(rng, settings):
    frame, truth, _ = planted.modules([45, 21, 9], 500, rng, noise=40, **settings)
    labels = labels_of(jm.pairwise(frame, neighbors=10).modules())
    assert adjusted_rand_score(truth[truth >= 0], labels[truth >= 0]) >= 0.9
    assert np.mean(labels[truth < 0] == -1) >= 0.9


@pytest.mark.parametrize(("size", "loading", "rows"), [(20, 0.45, 400), (100, 0.5, 200)])
def test_one_weak_factor_is_not_cut_into_pieces(rng, size, loading, rows):
    table = loading * rng.normal(size=(rows, 1)) + rng.normal(size=(rows, size))
    assert np.mean(labels_of(jm.pairwise(table, neighbors=10).modules()) == 0) >= 0.85


def test_a_member_too_weak_for_any_pair_is_found_by_the_score(rng):
    factor = rng.normal(size=(400, 1))
    table = factor * np.append(np.full(40, 0.45), np.full(20, 0.22)) + rng.normal(size=(400, 60))
    near = jm.pairwise(table, neighbors=10)
    linked = np.isin(np.arange(40, 60), near.y[near.log_bayes_factor > np.log(60) + 1])
    assert linked.sum() + 3 <= (labels_of(near.modules())[40:] == 0).sum()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["continuous", "five-level", "count"])
def test_unrelated_columns_have_none(rng, kind):
    modules = jm.pairwise(models.column(kind, (100, 120), rng)).modules()
    assert (len(modules), modules.hubs, modules.scores().shape) == (0, {}, (100, 0))
    assert set(modules.labels.values()) == {-1} and repr(modules).startswith("0 modules")


@pytest.mark.slow
def test_neither_the_order_of_columns_nor_what_was_kept_matters(rng):
    frame = planted.tree(100, 150, 0.6, rng, mixed=True, gaps=0.05)[0]
    frame = frame.assign(copy=frame.c1, again=frame.c1)
    expected = jm.pairwise(frame).modules()
    assert len(expected) > 5
    for k in (10, 25):
        found = jm.pairwise(frame[rng.permutation(frame.columns)], neighbors=k).modules()
        assert (found.labels, found.hubs) == (expected.labels, expected.hubs)
        np.testing.assert_allclose(found.scores(), expected.scores(), atol=1e-4)


def test_scores_follow_the_factors_and_find_the_outcome(known, rng):
    frame, truth, factors, near = known
    modules = near.modules()
    scores = modules.scores()
    np.testing.assert_allclose([scores.mean(0), scores.std(0)], [[0] * 3, [1] * 3], atol=1e-6)
    for label, hubs in modules.hubs.items():
        assert abs(np.corrcoef(scores[:, label], factors[:, label])[0, 1]) > 0.9
        assert np.corrcoef(scores[:, label], frame[hubs[0]])[0, 1] > 0.8
        assert len(hubs) == 5 and set(truth[frame.columns.get_indexer(hubs)]) == {label}
    outcome = factors[:, 1] ** 2 + rng.uniform(-1, 1, 300)
    assert (jm.pairwise(scores, outcome, pvalue=True).qvalue < 1e-3).tolist() == [
        False,
        True,
        False,
    ]


def test_a_score_uses_the_columns_that_a_row_has(known):
    frame, _, factors, _ = known
    holed = frame.copy()
    holed.iloc[:100, 5:45], holed.iloc[0, :45] = np.nan, np.nan
    modules = jm.pairwise(holed).modules()
    score = modules.scores()[:, modules.labels["c0"]]
    assert np.isnan(score).tolist() == [True] + [False] * 299
    assert 0.7 < abs(np.polyfit(factors[1:100, 0], score[1:100], 1)[0]) < 1.2


@pytest.mark.slow
def test_given_a_batch_the_modules_are_those_within_it(known, rng):
    frame, truth, factors, _ = known
    batch = rng.integers(4, size=300)
    shifted = frame + 3 * rng.normal(size=(4, frame.shape[1]))[batch]
    modules = jm.pairwise(shifted, given=batch.astype(str), neighbors=10).modules()
    assert adjusted_rand_score(truth, labels_of(modules)) >= 0.9
    assert abs(np.corrcoef(modules.scores()[:, 0], factors[:, 0])[0, 1]) > 0.9


def test_series_that_only_drift_have_none_given_their_past(rng):
    steps = planted.modules([8], 300, rng, loadings=(0.8, 0.9), noise=6)[0]
    labels = labels_of(jm.pairwise(steps.cumsum(), lags=1).modules())
    assert labels.tolist() == [0] * 8 + [-1] * 6


def test_resolution(rng):
    result = jm.pairwise(planted.tree(100, 150, 0.6, rng)[0])
    assert len(result.modules(0.1)) < len(result.modules()) < len(result.modules(resolution=6))
    with pytest.raises(ValueError, match="resolution must be a finite number above 0"):
        result.modules(0)


def test_the_table_text_and_pickle(known):
    frame, _, _, near = known
    modules = pickle.loads(pickle.dumps(near.modules()))
    table = modules.to_frame()
    assert isinstance(modules, jm.Modules) and table.column.tolist() == frame.columns.tolist()
    assert table.module.tolist() == labels_of(modules).tolist() and table.hub.sum() == 15
    assert (table.membership.isna() == (table.module < 0)).all() and table.membership.max() <= 1
    assert repr(modules).startswith("3 modules, with 87 of 117 columns")
    assert modules.hubs[0][0] in modules._repr_html_()


def test_two_tables_have_a_graph_but_no_modules(rng):
    data = rng.normal(size=(80, 3))
    result = jm.pairwise(data, np.column_stack([data[:, 0], data[:, 2] ** 2]))
    with pytest.raises(ValueError, match="within one table"):
        result.modules()
    assert list(result.to_networkx()) == [0, 1, 2, "1 (other)"]


@pytest.mark.slow
def test_the_paper_s_evidence_gets_a_note(rng):
    with pytest.warns(jm.JaxmritWarning, match="modules may hold noise"):
        jm.pairwise(rng.normal(size=(30, 3)), method="paper").modules()


def test_the_graph_has_the_measures_and_the_modules(known):
    near = known[3]
    graph = near.to_networkx()
    assert dict(graph.nodes(data="module")) == near.modules().labels
    assert graph.number_of_edges() == len(near)
    edge = graph.edges[near.x[5], near.y[5]]
    assert (edge["qvalue"], edge["directness"]) == (near.qvalue[5], near.directness()[5])


def test_graphml_keeps_any_name_as_text(rng, tmp_path):
    names = ["<script>", 'a "b" & c]]>', "bell\a", "größe 名", 1, "1", ("t", 2)]
    frame = pd.DataFrame(rng.normal(size=(80, 1)) + rng.normal(size=(80, 7)), columns=names)
    frame["kind"] = np.where(frame[1] > 0, "u", "v")
    write_graphml(jm.pairwise(frame).to_networkx(), tmp_path / "g.graphml")
    text, graph = (
        (tmp_path / "g.graphml").read_text("utf-8"),
        nx.read_graphml(tmp_path / "g.graphml"),
    )
    assert list(graph) == [*names[:2], "bell\\x07", names[3], "1", "1'", "('t', 2)", "kind"]
    assert graph.number_of_edges() == 28 and graph.graph["jaxmrit_format_version"] == 1
    assert "<script>" not in text and "nan" not in text.lower()
