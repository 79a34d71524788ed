import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import jaxmrit as jm
from benchmarks import mixed
from benchmarks.networks import arrows
from jaxmrit._data.encode import encode
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks.regressions import Regressions

ROWS = 900
"""As in test_network.py, so that the kernels are shared."""


def test_the_generator_draws_every_kind_and_mechanism(rng):
    drawn = [mixed.mixed_network(10, 12, 200, rng) for _ in range(8)]
    assert {kind for each in drawn for kind in each.kinds.values()} == set(mixed.KINDS)
    assert {by for each in drawn for by in each.mechanisms.values()} == set(mixed.MECHANISMS)
    assert 0 < np.mean([each.frame.isna().to_numpy().mean() for each in drawn]) < 0.1


def test_the_regression_of_a_yes_or_no_is_logistic(rng):
    x = rng.normal(size=(ROWS, 2))
    y = rng.random(ROWS) < expit(x @ [1.5, -1] - 1)
    columns = [encode(values, name) for name, values in enumerate((*x.T, y))]
    regressions = Regressions(columns, [[], [], [0, 1]], Launcher(), penalty=6.0)
    _, intercepts, effects = regressions.logits(2)
    logits = intercepts + sum(e[c.ranks] for e, c in zip(effects, columns, strict=False))
    expected = LogisticRegression(C=np.inf).fit(x, y).decision_function(x)
    np.testing.assert_allclose(logits[:, 1] - logits[:, 0], expected, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("causes", [2, 4])
def test_causes_point_into_a_yes_or_no(rng, causes):
    frame = mixed.causes_of_an_outcome(causes, ROWS, rng)
    assert arrows(jm.learn_network(frame)) == [(name, "outcome") for name in frame.columns[:-1]]


@pytest.mark.parametrize("shape", ["ring", "spread"])
def test_an_edge_needs_no_shift_of_the_mean(rng, shape):
    angle, x, y, other = rng.uniform(0, 2 * np.pi, ROWS), *rng.normal(size=(3, ROWS))
    ring = np.cos(angle) + 0.15 * x, np.sin(angle) + 0.15 * y
    x, y = ring if shape == "ring" else (x, y * np.exp(0.5 * x))
    network = jm.learn_network({"x": x, "y": y, "other": other})
    assert [set(edge) for edge in arrows(network)] == [{"x", "y"}]


@pytest.mark.parametrize("curve", [np.square, np.abs, np.cos])
@pytest.mark.parametrize("noise", [0.3, 1])
def test_a_symmetric_curve_points_the_right_way(rng, curve, noise):
    x, error = rng.normal(size=(2, ROWS))
    y = curve(x) / curve(x).std() + noise * error
    assert [edge[:3] for edge in jm.learn_network({"x": x, "y": y}).edges] == [("x", "y", True)]


def test_one_edge_between_kinds_is_never_settled_by_the_data(rng):
    x = rng.normal(size=ROWS)
    data = {"x": x, "ill": x**2 + rng.logistic(size=ROWS) > 2}
    assert [edge.settled for edge in jm.learn_network(data).edges] == [False]
    known = jm.learn_network(data, tiers=["x", "ill"])
    assert [edge[:3] for edge in known.edges] == [("x", "ill", True)]


@pytest.mark.slow
def test_a_category_of_many_levels_keeps_both_its_edges(rng):
    site = rng.integers(30, size=ROWS)
    level, odds = rng.normal(size=(2, 30))[:, site]
    frame = pd.DataFrame(
        {"site": np.char.add("s", site.astype(str)), "level": level + rng.normal(size=ROWS)}
    )
    network = jm.learn_network(frame.assign(flag=rng.random(ROWS) < expit(1.2 * odds)))
    assert set(map(frozenset, arrows(network))) == {
        frozenset(["site", name]) for name in ("level", "flag")
    }


def test_an_edge_that_cannot_be_tested_says_why(rng):
    a = rng.normal(size=ROWS)
    data = {"a": a, "copy": 2 * a, "b": a + rng.normal(size=ROWS)}
    with pytest.warns(jm.JaxmritWarning, match="could not be tested.*fixed by the other parents"):
        network = jm.learn_network(data, required=[("a", "b"), ("copy", "b")])
    assert set(network.untested) == {("a", "b"), ("copy", "b")}
    assert all(np.isnan(e.pvalue) == (e[:2] in network.untested) for e in network.edges)
    assert "fixed by the other parents" in repr(network)


def test_cells_without_rows_follow_the_regression(rng):
    causes = rng.normal(size=(ROWS, 4))
    frame = pd.DataFrame(causes).assign(ill=causes.sum(1) + rng.logistic(size=ROWS) > 0)
    network = jm.learn_network(frame, required=[(cause, "ill") for cause in range(4)])
    table, states = network.tables["ill"], network.discretize(frame)
    means = [frame[k].groupby(states[k], observed=False).mean().to_numpy() for k in table.parents]
    empty = table.counts.sum(-1) == 0
    errors = table.probabilities[..., 1] - expit(sum(np.ix_(*means)))
    assert empty.sum() > 50 and np.abs(errors[empty]).mean() < 0.08  # the margin is off by 0.28


def test_a_scale_of_many_steps_gets_a_table(rng):
    x = rng.normal(size=ROWS)
    frame = pd.DataFrame(
        {"x": x, "rank": pd.qcut(x + rng.normal(size=ROWS), 20, list("ABCDEFGHIJKLMNOPQRST"))}
    )
    shares = jm.learn_network(frame, tiers=["x", "rank"]).tables["rank"].probabilities
    assert (np.diff(shares @ np.arange(20)) > 0).all()


@pytest.mark.parametrize("known", [{"required": [(0, 2)]}, {"forbidden": [(2, 0)]}])
def test_a_triangle_with_one_known_arrow(rng, known):
    a, b, c = rng.normal(size=(3, ROWS))
    network = jm.learn_network(np.column_stack([a, a**2 + b, a + np.abs(a**2 + b) + c]), **known)
    assert arrows(network) == [(0, 1), (0, 2), (1, 2)]


def test_a_required_parent_with_no_values(rng):
    frame = pd.DataFrame({"none": np.nan, "y": rng.normal(size=ROWS)})
    with pytest.warns(jm.JaxmritWarning):
        network = jm.learn_network(frame, required=[("none", "y")])
    assert "too few rows" in network.untested["none", "y"]
