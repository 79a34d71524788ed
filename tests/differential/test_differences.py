import pickle

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import differences as models
from jaxmrit._differential.kernel import Tuning
from tests.helpers import fewest, mixed_table, most

DRAWS = 400


@pytest.fixture
def frame(rng):
    a, b, c, d = rng.normal(size=(4, 400))
    treated = np.arange(400) % 2 == 1
    table = {"a": a, "b": np.where(treated, np.exp(3 * (a + b)), a + b), "c": c + treated * a**2}
    return pd.DataFrame(table | {"d": d, "arm": np.where(treated, "drug", "control")})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("rho 0.6, other margins", (200, 200)),
        ("heavy tails", (200, 200)),
        ("tight parabola", (200, 200)),
        ("sine", (200, 200)),
        ("rho 0.8, gaps", (200, 200)),
        ("rho 0.99, half of y lost in one group", (400, 400)),
        ("copies, likewise", (400, 400)),
        ("tight parabola, likewise", (400, 400)),
        ("five levels, shifted", (200, 200)),
        ("the same, rho 0.9", (1000, 1000)),
        ("yes/no, 50% and 10%", (200, 200)),
        ("counts, means 1 and 3", (200, 200)),
        ("unrelated counts, means 0.1 and 2", (200, 200)),
        ("negative binomial, means 1 and 5", (200, 200)),
        ("rounded down, means 5 and 25", (200, 200)),
        ("rho 0.99", (30, 100, 100, 300)),
        ("funnel", (30, 100, 100, 300)),
    ],
)
def test_the_same_relation_is_no_difference(rng, name, sizes):
    pvalues = models.pvalues(*models.drawn(models.SAME[name], sizes, DRAWS, rng))
    assert (pvalues <= 0.05).sum() <= most(DRAWS, 0.05)
    assert (pvalues <= 0.001).sum() <= most(DRAWS, 0.001)


@pytest.mark.slow
def test_gaps_are_no_difference_given_a_condition_either(rng):
    x, y, group = models.drawn(models.SAME["copies, likewise"], (200, 200), 100, rng)
    z = rng.normal(size=(400, 1))
    assert (models.pvalues(x + z, y + z, group, given=z) <= 0.05).sum() <= most(100, 0.05)


@pytest.mark.slow
def test_a_difference_is_found_beside_gaps(rng):
    x, y, group = models.drawn(
        models.changed(models.normal(0.99), models.normal(0.9)), (200, 200), 20, rng
    )
    y[:100] = np.nan
    assert models.pvalues(x, y, group).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("constant", Tuning._fields)
def test_each_constant_is_needed(rng, constant):
    _, name, sizes, level = models.CONSTANTS[constant]
    draws = DRAWS if sum(sizes) > 200 else 6 * DRAWS
    kept, dropped = models.with_and_without(constant, draws, rng)
    only_kept, only_dropped = (kept & ~dropped).sum(), (dropped & ~kept).sum()
    harm = only_kept if name in models.DIFFERENT else only_dropped
    assert harm > most(only_kept + only_dropped, 0.5)  # McNemar's test
    assert name in models.DIFFERENT or kept.sum() <= most(draws, 1.2 * level)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["a number", "a batch", "related counts", "a tight parabola"])
def test_nor_is_a_condition_that_acts_otherwise_in_each_group(rng, kind):
    *data, z = models.with_conditions(kind, (200, 200), DRAWS, rng)
    assert (models.pvalues(*data, given=z) <= 0.05).sum() <= most(DRAWS, 0.05)
    if kind in ("a number", "a batch"):
        assert (models.pvalues(*data) <= 0.05).sum() > most(DRAWS, 0.05)


@pytest.mark.parametrize(
    "name",
    [
        "rho 0.3 and 0.55",
        "counts with means 1 and 3, rho 0.7 and 0",
        "parabola and none",
        "funnel and none",
    ],
)
@pytest.mark.slow
def test_power(rng, name):
    data = models.drawn(*models.DIFFERENT[name], DRAWS, rng)
    wanted = np.mean(models.fisher(*data) <= 0.05) - 0.1 if "rho" in name else 0.9
    assert (models.pvalues(*data) <= 0.05).sum() >= fewest(DRAWS, wanted)


@pytest.mark.slow
def test_tiles_lists_and_any_order_agree(rng):
    table, by = mixed_table(rng, 400, 40), np.arange(400) % 2
    tiled, rows = jm.differential(table, by), rng.permutation(400)
    some = tiled[::13]
    swapped = list(zip(some.y, some.x, strict=True))
    listed = jm.differential(table[rows], 1 - by[rows], pairs=swapped)
    np.testing.assert_allclose(listed.pvalue, some.pvalue, rtol=5e-3)
    assert set(tiled.status[(tiled.x == 5) | (tiled.y == 5)]) == {"constant"}


def test_the_result(frame):
    found = pickle.loads(pickle.dumps(jm.differential(frame, "arm")))
    assert isinstance(found, jm.Differences) and found.groups == ["control", "drug"]
    best = found.top(1)
    assert (best.x[0], best.y[0]) == ("a", "c") and best.qvalue[0] < 1e-6 < found.qvalue[0]
    for place, (label, rows) in enumerate(frame.groupby("arm")):
        alone = jm.pairwise(rows.drop(columns="arm"))
        np.testing.assert_allclose(found.strength[:, place], alone.strength, atol=1e-6)
        np.testing.assert_allclose(found.to_frame()[f"trend_{label}"], alone.trend, atol=1e-6)
        assert found["a", "c"][label].strength == pytest.approx(best.strength[0, place], abs=1e-6)
    assert found.sizes.tolist() == [[200, 200]] * 6 and found.n.tolist() == [400] * 6
    assert found.matrix("qvalue")[2, 0] == best.qvalue[0]
    assert "6 pairs in 2 groups" in repr(found) and "<th>drug</th>" in found._repr_html_()
    assert jm.differential(frame, "arm", top=1).qvalue.tolist() == best.qvalue.tolist()
    assert found[found.qvalue < 0].to_frame().shape == (0, 13)


def test_a_category_that_matters_in_one_group(rng):
    kind, by = rng.integers(4, size=400), np.arange(400) % 2
    table = {"kind": np.array(list("abcd"))[kind], "e": rng.normal(size=400)}
    table["y"] = rng.normal(size=400) + 2 * by * (kind == 2)
    assert (jm.differential(table, by).qvalue < 1e-3).tolist() == [False, True, False]


def test_small_groups_and_rows_in_none_are_named(frame):
    arm = frame.arm.copy()
    arm[:4], arm[4:6] = "pilot", None
    with pytest.warns(jm.JaxmritWarning) as notes:
        found = jm.differential(frame.drop(columns="arm"), arm)
    assert "'pilot' (4 rows)" in str(notes[0].message) and "2 rows" in str(notes[1].message)
    assert found.groups == ["control", "drug"] and set(found.n) == {394}


def test_a_pair_needs_rows_in_two_groups(frame):
    frame.loc[frame.arm == "drug", "d"] = np.nan
    with pytest.warns(jm.JaxmritWarning, match="3 of 6 pairs .* no two groups in which 10 rows"):
        found = jm.differential(frame, "arm")
    assert (found.status == "too_few_rows").tolist() == (found.y == "d").tolist()
    assert np.isnan(found.qvalue[found.y == "d"]).all()
    assert "missing_values" in jm.differential(frame, "arm", nan_policy="propagate").status


def test_a_gap_in_a_row_of_no_group_is_not_propagated(frame):
    frame.loc[0, ["arm", "d"]] = None, np.nan
    with pytest.warns(jm.JaxmritWarning, match="1 row with no value"):
        assert set(jm.differential(frame, "arm", nan_policy="propagate").status) == {"ok"}


def test_depth_leaves_out_the_groups_and_removes_a_false_difference(rng):
    by = np.arange(400) % 2
    counts = rng.poisson(3 * rng.lognormal(0, 0.8 - 0.7 * by)[:, None], (400, 40))
    with pytest.warns(jm.JaxmritWarning, match="look like counts"):
        assert np.mean(jm.differential(counts, by).qvalue < 0.05) > 0.9
    table = np.column_stack([counts, -by])
    assert (jm.differential(table, 40, depth=True).pvalue <= 0.05).sum() <= most(780, 0.05)


def test_a_checkpoint_belongs_to_its_groups(frame, tmp_path, monkeypatch):
    table, by = frame.drop(columns="arm"), frame.arm
    first = jm.differential(table, by, checkpoint=tmp_path)
    monkeypatch.setattr("jaxmrit._screening.job.Job.compute", None)
    assert jm.differential(table, by, checkpoint=tmp_path).pvalue.tolist() == first.pvalue.tolist()
    with pytest.raises(ValueError, match="other data"):
        jm.differential(table, np.arange(400) < 200, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other data"):
        jm.pairwise(table, pvalue=True, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("by", "options", "message"),
    [
        ("a", {}, "makes 0 from its 400 values"),
        ("arms", {}, "by: unknown column 'arms'"),
        (np.zeros(400), {}, "makes 1 from its 1 value"),
        (np.zeros(7), {}, "7"),
        ("arm", {"given": "arm"}, "cannot be in given"),
        ("arm", {"pairs": [("a", "arm")]}, "cannot be in given or pairs"),
        ("arm", {"lags": 1}, "does not take lags"),
        ("arm", {"method": "paper"}, "does not take the paper's method"),
    ],
)
def test_bad_input(frame, by, options, message):
    with pytest.raises(ValueError, match=message):
        jm.differential(frame, by, **options)


def test_rounded_values_keep_every_stratum(rng):
    kind, by = np.repeat([0, 1], [340, 60]), np.arange(400) % 2
    table = np.round(rng.normal(size=(400, 2)) * np.where(kind, 1, 30)[:, None])
    assert jm.differential(table, by, given=kind.astype(str)).n.tolist() == [400]


def test_labels_are_short(frame):
    days = np.array(["2020-01-01", "2020-01-02"] * 200, "datetime64[ns]")
    for by, last in (days, "n_2020-01-02"), (np.arange(400.0) % 2, "n_1"):
        assert jm.differential(frame[["a", "b"]], by).to_frame().columns[-1] == last


def test_numbered_groups_are_in_order_and_an_empty_category_is_untested(frame):
    table = frame[["a", "b"]].assign(empty=pd.Categorical([None] * 400, ["u", "v"]))
    found = jm.differential(table, pd.Categorical([10, 2] * 200))
    assert found.groups == [2, 10] and found.status.tolist()[1:] == ["too_few_rows"] * 2
