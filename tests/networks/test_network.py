import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import models
from benchmarks.networks import arrows, f1, with_equal_bins
from jaxmrit._networks import boundaries
from tests.helpers import collider_frame

TRUTH = [("a", "c"), ("b", "c"), ("c", "d")]


def mixed(seed, rows=900):
    """kind -> size <- age, and size -> answer -> sold, with gaps and a stranger."""
    rng = np.random.default_rng(seed)
    kind, age, e = rng.integers(3, size=rows), rng.normal(size=rows), rng.normal(size=(3, rows))
    size = np.array([0, 2, -1])[kind] + age**2 / 2 + 0.6 * e[0]
    answer = np.digitize(size + e[1], [-1, 0, 1, 2])
    frame = pd.DataFrame(
        {
            "kind": np.array(list("uvw"))[kind],
            "age": age,
            "size": size,
            "answer": pd.Categorical.from_codes(answer, list("EDCBA"), ordered=True),
            "sold": answer + 1.5 * e[2] > 2.5,
            "count": rng.poisson(9, rows),
        }
    )
    return frame.mask((rng.random(frame.shape) < 0.04) & (frame.columns != "sold"))


@pytest.fixture(scope="module")
def network():
    return jm.learn_network(mixed(0))


def test_arrows_and_their_evidence():
    frame = collider_frame()
    network = jm.learn_network(frame, subsamples=4)
    assert arrows(network) == TRUTH and all(edge.settled for edge in network.edges)
    edge, alone = network.edges[0], jm.independence_test(frame.a, frame.c, frame.b)
    assert edge.given == ("b",)
    assert edge[3:6] == pytest.approx((alone.pvalue, alone.log_bayes_factor, alone.strength), 1e-3)
    assert network.stability["a", "c"] == (1, 1) and network.stability["c", "a"] == (1, 0)
    assert "100%" in repr(network)
    for shown in repr(network), network._repr_html_(), network.plot().get_legend().get_title():
        assert "The data alone settle 3 arrows, assuming no hidden" in str(shown)
    assert "assuming" not in repr(jm.learn_network(frame, tiers=[["a", "b"], ["c"], ["d"]]))


def test_tables_are_fitted_once_on_first_use_from_the_data_as_they_were(network, monkeypatch):
    expected, fits, choose = network.tables, [], boundaries.Boundaries.choose
    monkeypatch.setattr(boundaries.Boundaries, "choose", lambda *a: fits.append(a) or choose(*a))
    found = jm.learn_network(frame := mixed(0))
    assert repr(found) and found.to_dot() and found.nodes == list(frame) and not fits
    frame.loc[:, "age"] = 0.0
    again = pickle.loads(pickle.dumps(found))
    assert found.sample(3).equals(again.sample(3)) and len(fits) == 1
    for name, table in expected.items():
        np.testing.assert_array_equal(again.tables[name].probabilities, table.probabilities)


def test_a_linear_chain_is_unsettled_until_one_end_is_known(rng):
    chain = rng.normal(size=(600, 3)).cumsum(1)
    assert [edge.settled for edge in jm.learn_network(chain).edges] == [False, False]
    found = jm.learn_network(chain, required=[(0, 1)])
    assert [edge[:3] for edge in found.edges] == [(0, 1, True), (1, 2, True)]


def test_the_order_of_the_columns_plays_no_part(rng):
    frame = pd.DataFrame(rng.normal(size=(300, 6)).cumsum(1), columns=list("abcdef"))
    one, two = jm.learn_network(frame), jm.learn_network(frame[list("dfbace")])
    assert {edge[:3] for edge in one.edges} == {edge[:3] for edge in two.edges}
    assert one.log_likelihood(frame) == pytest.approx(two.log_likelihood(frame))


def test_mixed_columns_with_gaps(network):
    truth = [("kind", "size"), ("age", "size"), ("size", "answer"), ("answer", "sold")]
    assert set(arrows(network)) == set(truth)
    assert f1(arrows(jm.learn_network(network.sample(900))), truth) >= 0.85


@pytest.mark.slow
def test_a_standard_network():
    with warnings.catch_warnings(action="ignore"):
        frame, truth = models.standard_network("child", 2000, seed=5)
    assert f1(arrows(jm.learn_network(frame)), truth) >= 0.93


@pytest.mark.parametrize("kind", ["continuous", "five-level"])
def test_independent_columns_get_few_edges(rng, kind):
    assert len(jm.learn_network(models.column(kind, (200, 40), rng)).edges) <= 2


def test_held_out_likelihood_beats_equal_bins(network):
    held = mixed(1)
    rows = network.log_likelihood(held, per_row=True)
    assert np.isfinite(rows).all() and network.log_likelihood(held) == pytest.approx(rows.sum())
    assert rows.sum() > with_equal_bins(network, mixed(0)).log_likelihood(held)


def test_the_density_sums_to_one(network):
    grid = np.sinh(np.linspace(-14, 14, 200_001))
    row = pd.DataFrame(dict.fromkeys(network.nodes, np.nan) | {"age": grid})
    assert np.trapezoid(np.exp(network.log_likelihood(row, per_row=True)), grid) == pytest.approx(
        1, 2e-3
    )


def test_pgmpy_agrees_with_samples(network):
    from pgmpy.inference import VariableElimination

    model = pickle.loads(pickle.dumps(network)).to_pgmpy()
    assert model.check_model()
    drawn = network.sample(20_000, seed=1)
    assert drawn.equals(network.sample(20_000, seed=1)) and not (drawn["count"] % 1).any()
    states = network.discretize(drawn)
    answer = VariableElimination(model).query(["size"], {"kind": "v"}, show_progress=False)
    shares = states["size"][states.kind == "v"].value_counts(normalize=True)
    np.testing.assert_allclose(answer.values, shares[answer.state_names["size"]], atol=0.025)


def test_new_data_that_does_not_fit(network):
    held = mixed(1, 20)
    with pytest.raises(ValueError, match="no column 'age'"):
        network.log_likelihood(held.drop(columns="age"))
    with pytest.raises(ValueError, match="column 'age' held float64"):
        network.discretize(held.assign(age="old"))
    with pytest.warns(jm.JaxmritWarning, match="'kind' has values like 'z'"):
        assert network.discretize(held.assign(kind="z")).kind.isna().all()


def test_dates_constants_and_empty_columns(rng):
    days = rng.permutation(200)
    frame = pd.DataFrame(
        {"day": np.datetime64("2020-01-01") + days, "y": days + 20 * rng.normal(size=200)}
    )
    with pytest.warns(jm.JaxmritWarning, match="constant or empty"):
        network = jm.learn_network(frame := frame.assign(one=1, none=np.nan))
    assert len(network.edges) == 1 and network.to_pgmpy().check_model()
    assert network.sample(5).day.dtype.kind == "M" and np.isfinite(network.log_likelihood(frame))


def test_a_table_that_would_be_too_large(rng, monkeypatch):
    labels = rng.integers(200, size=(2000, 4))
    with pytest.raises(ValueError, match="1,048,576 cells"):
        jm.learn_network(labels, categorical=True, required=[(0, 3), (1, 3), (2, 3)])
    monkeypatch.setattr(boundaries, "MAX_CELLS", 30)
    with pytest.warns(jm.JaxmritWarning, match="coarsened the bins"):
        tables = jm.learn_network(collider_frame()).tables
    assert max(table.counts.size for table in tables.values()) <= 30


def test_few_rows_of_noise_give_few_edges(rng):
    assert len(jm.learn_network(rng.normal(size=(30, 60))).edges) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bif", "xmlbif", "net"])
def test_pgmpy_reads_back_the_files_that_it_writes(rng, tmp_path, kind):
    from pgmpy.inference import VariableElimination

    a, *noise = rng.normal(size=(5, 300))
    labels = np.array(["Paris, FR", "Paris (FR)", "< 5", "stable 2", "\u6771\u4eac"])
    frame = pd.DataFrame(
        {
            0: a,
            "when it began": np.datetime64("2020-01-01") + (50 * (a + noise[0])).astype(int),
            "City": labels[np.digitize(a + noise[1], [-1, 0, 0.5, 1])],
            "city": np.sign(a + noise[2]) / 2,
            2.5: a + noise[3] > 0,
        }
    )
    network = jm.learn_network(frame, required=[(0, name) for name in frame.columns[1:]])
    model = pickle.loads(pickle.dumps(network.to_pgmpy()))
    model.save(path := str(tmp_path / f"model.{kind}"), filetype=kind)
    again = type(model).load(path, filetype=kind)
    assert set(again.edges) == {(str(a), str(b)) for a, b in model.edges} and again.check_model()
    for node in model.nodes:
        ours, theirs = model.get_cpds(node), again.get_cpds(str(node))
        np.testing.assert_allclose(theirs.values, ours.values, atol=1e-4)
        assert len(set(theirs.state_names[str(node)])) == ours.variable_card

    # In memory, the names are still the user's own.
    first = network.tables[0].states[0]
    answer = VariableElimination(model).query(["City"], {0: first}, show_progress=False)
    assert set(answer.state_names["City"]) == set(labels.tolist())
    assert VariableElimination(model).query([2.5], {"City": "< 5"}, show_progress=False)


def test_plain_names_stay_as_they_are_in_pgmpy(network):
    model = network.to_pgmpy()
    assert all(type(name) is str for name in model.nodes)
    assert model.states == {name: list(table.states) for name, table in network.tables.items()}


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
def test_gaps_in_a_common_cause_do_not_link_its_effects(rng, discrete):
    z = rng.integers(3, size=400) if discrete else rng.normal(size=400)
    effects = {name: z + rng.normal(size=400) * (0.5 if discrete else 1) for name in "abcde"}
    frame = pd.DataFrame({"z": z, **effects}, dtype=float)
    frame = frame.round().clip(0, 2) if discrete else frame
    frame.loc[::9, "z"] = np.nan
    assert {frozenset(edge[:2]) for edge in jm.learn_network(frame).edges} == {
        frozenset(["z", name]) for name in effects
    }
