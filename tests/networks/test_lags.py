import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import mixed
from benchmarks.networks import arrows, lagged_f1, our_links

LINKS = {("a[t-1]", "a"), ("a[t-2]", "b"), ("b[t-1]", "c")}


def series(rng, rows=900):
    a, b, c = rng.normal(size=(3, rows))
    for now in range(2, rows):
        a[now] += 0.7 * a[now - 1]
        b[now] += abs(a[now - 2])
        c[now] += b[now - 1]
    return pd.DataFrame({"a": a, "b": b, "c": c})


@pytest.fixture(scope="module")
def network():
    return jm.learn_network(series(np.random.default_rng(1)), lags=2)


def test_which_series_drives_which_and_when(network):
    assert set(arrows(network)) == LINKS and all(edge.settled for edge in network.edges)
    assert network.nodes[:4] == ["a", "b", "c", "a[t-1]"] and len(network.nodes) == 9
    assert network.summary.startswith("3 columns with 2 lags, 3 edges")
    assert network.tables["a[t-2]"].states == network.tables["a"].states
    assert network.to_pgmpy().check_model()


@pytest.mark.slow
def test_curved_links_among_several_series(rng):
    table, truth = mixed.lagged_links(5, 900, 3, rng)
    assert lagged_f1(our_links(table, 3), truth) >= 0.9


def test_a_last_row_that_holds_the_largest_value(rng):
    frame = series(rng)
    frame.iloc[-1] = frame.max() + 0.01
    assert set(arrows(jm.learn_network(frame, lags=2))) == LINKS


def test_the_picture_has_a_node_for_each_series(network):
    assert "[t-" not in network.to_dot() and '"a" -> "b" [label=" 2"' in network.to_dot()
    ax = network.plot()
    assert sorted(text.get_text()[0] for text in ax.texts) == list("12abc")


def test_a_sample_is_a_series(network):
    drawn = network.sample(3000)
    assert list(drawn) == list("abc") and 0.5 < drawn.a.autocorr() < 0.8
    assert drawn.c.corr(drawn.b.shift(1)) > 0.6


def test_new_rows_are_scored_given_their_past(network, rng):
    held = series(rng, 300)
    mixed_up = held.sample(frac=1, random_state=0)
    in_order = network.log_likelihood(held)
    assert network.log_likelihood(mixed_up) < in_order - 100
    assert network.log_likelihood(mixed_up, time=mixed_up.index.values) == pytest.approx(in_order)
    states = network.discretize(held)
    assert states["b[t-2]"].equals(states.b.shift(2))


@pytest.mark.slow
def test_a_shuffled_panel_whose_subjects_differ(rng):
    parts = [series(rng, 45).assign(id=f"s{k}", day=np.arange(45)) for k in range(20)]
    for part in parts:  # one level for all of a subject's series, which is no link between them
        part[["a", "b", "c"]] += 2 * rng.normal()
    panel = pd.concat(parts).sample(frac=1, random_state=0).drop(columns="a")
    found = jm.learn_network(panel, lags=1, time="day", subject="id")
    assert {edge for edge in arrows(found) if edge != ("b[t-1]", "b")} == {("b[t-1]", "c")}
    assert found.edges[-1].given[-1] == "id" and "id" not in found.nodes
    assert found.discretize(panel)["b[t-1]"].isna().sum() == 20


@pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
@pytest.mark.slow
def test_a_panel_in_the_index_with_an_outcome_at_the_last_visit(rng):
    index = pd.MultiIndex.from_product([range(20), range(45)], names=["id", "visit"])
    panel = series(rng).set_axis(index)
    panel["last"] = panel.a.where(index.get_level_values("visit") == 44)
    panel["stage"] = pd.Categorical.from_codes(
        np.arange(900) % 45, [*map("v{}".format, range(45))], True
    )
    found = jm.learn_network(panel, lags=1, time="visit", subject="id")
    assert ("b[t-1]", "c") in arrows(found) and found.sample(50).stage.is_monotonic_increasing
    assert found.discretize(panel.sample(frac=1, random_state=0))["b[t-1]"].isna().sum() == 20
    with pytest.warns(jm.JaxmritWarning, match="data has no subject"):
        found.discretize(panel.loc[0])


def test_a_date_among_the_columns_is_a_cause_of_trends(rng):
    frame = pd.DataFrame(rng.normal(size=(900, 2)) + np.linspace(0, 4, 900)[:, None])
    frame["date"] = pd.date_range("2020-01-01", periods=900)
    with pytest.warns(jm.JaxmritWarning, match="'date' rises at every step"):
        found = jm.learn_network(frame, lags=1)
    assert arrows(found) == [("date", 0), ("date", 1)]
    assert found.sample(50).date.is_monotonic_increasing


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f, {"required": [("a", "b[t-1]")]}, r"arrow into 'b\[t-1\]'"),
        (lambda f: f.rename(columns={"c": "a[t-1]"}), {}, "named like a lag"),
        (lambda f: f, {"lags": 29}, "1 row with a whole past"),
        (lambda f: np.tile(f, 200), {}, "at most 1,000 nodes"),
    ],
)
def test_requests_that_cannot_be_met(rng, change, options, message):
    with pytest.raises(ValueError, match=message):
        jm.learn_network(change(series(rng, 30)), **{"lags": 1} | options)
