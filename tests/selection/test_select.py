import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

import jaxmrit as jm
from benchmarks import selection
from jaxmrit._selection import result, search, target
from tests.helpers import most


@pytest.fixture
def frame(rng):
    """``spouse`` matters only given ``child``, and ``echo`` only without ``cause``."""
    cause, spouse, other, *noise = rng.normal(size=(6, 600))
    y = cause**2 + noise[0]
    table = {"echo": cause + noise[1], "cause": cause, "spouse": spouse, "other": other}
    return pd.DataFrame(table | {"child": y + 2 * spouse + noise[2], "y": y})


@pytest.mark.slow
def test_friedman_s_five_columns_among_their_copies(rng):
    found = jm.select(*selection.friedman(rng, noise=15, blur=0.05))
    assert sorted(found.columns) == [0, 1, 2, 3, 4] and found.complete
    for column, others in found.stand_ins.items():
        assert others and {each % 5 for each in others} == {column} and max(others) < 25


def test_parents_children_and_spouses(frame):
    found = jm.select(frame, "y")
    assert isinstance(found, jm.Selection) and set(found.columns) == {"cause", "child", "spouse"}
    first, *others = found.columns
    alone = jm.independence_test(frame[first], frame.y, frame[others])
    table = found.to_frame()
    assert table.column.tolist() == found.columns and table.stand_ins.tolist() == [[], [], []]
    assert table.log_bayes_factor[0] == pytest.approx(alone.log_bayes_factor, rel=1e-3)
    assert found.strength[0] == pytest.approx(alone.strength, abs=1e-3)
    assert repr(found).startswith("y needs 3 of 5 columns") and first in found._repr_html_()


def test_given_columns_are_held_fixed(frame):
    found = jm.select(frame.drop(columns=["child", "y"]), frame.y, given="cause")
    assert found.columns == [] and "none of 3 columns beyond cause" in repr(found)
    assert found.to_frame().shape == (0, 8)


def test_a_copy_stands_in_and_a_category_is_a_target(frame):
    table = frame[["cause", "other"]].assign(again=-frame.cause)
    found = jm.select(table, np.array(["b", "a", "c"])[np.digitize(frame.y, [0, 2])])
    assert list(found.stand_ins.items()) in ([("cause", ["again"])], [("again", ["cause"])])


def test_stand_ins_are_looked_for_once_and_only_when_asked(frame, monkeypatch):
    asked = []
    monkeypatch.setattr(result, "stand_ins", lambda *given: asked.append(given) or [0])
    found = jm.select(frame, "y")
    assert "stand_ins" not in repr(found) and not asked
    assert found.stand_ins["cause"] == ["echo"] and "stand_ins" in repr(found)
    assert found.to_frame().stand_ins[0] == ["echo"] and len(asked) == len(found)


def test_a_pickle_has_the_stand_ins_and_not_the_table(frame):
    found = jm.select(frame[["cause", "other"]].assign(again=-frame.cause), frame.y)
    stored = pickle.dumps(found)
    assert pickle.loads(stored).stand_ins == found.stand_ins != {} and len(stored) < 4000
    assert repr(pickle.loads(stored)) == repr(found)


def test_max_columns_stops_at_the_best_with_no_note(frame):
    found = jm.select(frame.drop(columns=["child", "spouse"]), "y", max_columns=1)
    assert found.columns == ["cause"] and not found.complete
    assert len(jm.select(frame, "y", max_columns=2)) == 2
    assert jm.select(frame, "y", max_columns=4).complete


def test_subsamples_tell_a_sure_column_from_a_toss_up(frame, rng):
    hidden = frame.other
    twins = {name: hidden + rng.normal(0, 0.05, 600) for name in ("one", "two")}
    table, y = frame[["cause", "spouse"]].assign(**twins), frame.y + hidden
    found = jm.select(table, y, subsamples=10)
    assert found.columns == jm.select(table, y).columns
    shares = found.stability
    assert shares["cause"] == 1 and shares["spouse"] <= 0.1 and "100%" in repr(found)
    assert 0 < shares["one"] < 1 and shares["one"] + shares["two"] == pytest.approx(1, abs=0.11)
    assert found.to_frame().stability.tolist() == [shares[name] for name in found.columns]


@pytest.mark.slow
def test_halves_of_a_series_keep_each_row_s_past(rng):
    walks = pd.DataFrame(rng.normal(size=(400, 5)).cumsum(0))
    y = walks[0] + rng.normal(size=400).cumsum()
    shares = jm.select(walks, y, lags=1, subsamples=4).stability
    assert shares.pop(0) == 1 and max(shares.values()) <= 0.25


def test_ctrl_c_says_what_was_chosen_so_far(frame, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search.Search, "_prune", interrupt)
    with pytest.raises(KeyboardInterrupt) as stop:
        jm.select(frame, "y")
    assert (
        stop.value.__notes__[0].startswith("Chosen so far") and "cause" in stop.value.__notes__[0]
    )


def test_the_bar_counts_tests_and_chosen_columns(frame, capsys):
    jm.select(frame, "y", progress=True)
    assert "3 chosen" in (shown := capsys.readouterr().err) and " tests" in shown


def test_the_sets_of_conditions_grow_no_faster_than_the_chosen_columns(rng, monkeypatch):
    sets, screened = [], target.Target._screened
    monkeypatch.setattr(target.Target, "_screened", lambda *a: sets.append(a[3]) or screened(*a))
    table = rng.normal(size=(600, 20))
    found = jm.select(table, table[:, :6].sum(1) + rng.normal(size=600))
    assert sorted(found.columns) == [*range(6)] and len(sets) <= 6 + 4


def test_an_unrelated_target_needs_nothing(rng):
    table = rng.normal(size=(200, 30))
    chosen = [len(jm.select(table, rng.permutation(200) % k)) > 0 for k in (2, 200) * 50]
    assert sum(chosen) <= most(100, 0.05)


def test_the_limit_on_conditions_gives_what_was_found(frame, monkeypatch):
    monkeypatch.setattr("jaxmrit._testers.conditional.calibrated.MAX_CONDITIONS", 1)
    with pytest.warns(jm.JaxmritWarning, match="stopped with 2 columns, since a test cannot take"):
        found = jm.select(frame, "y")
    assert len(found) == 2 and not found.complete and "stopped at a limit" in repr(found)


@pytest.mark.slow
def test_categories_are_added_once_crossing_them_would_use_up_the_rows(rng):
    codes = rng.integers(6, size=(600, 6))
    table = pd.DataFrame(codes).astype(str).add_prefix("c").map("level {}".format)
    found = jm.select(table, (codes % 2) @ 1.5 ** np.arange(6) + 0.01 * rng.normal(size=600))
    assert len(found) == 6 and found.complete


@pytest.mark.slow
def test_gaps_that_use_up_the_rows_get_a_note(rng):
    table = rng.normal(size=(600, 6))
    target = table @ 3.0 ** np.arange(6)
    with pytest.warns(jm.JaxmritWarning, match="too few rows to test on"):
        found = jm.select(np.where(rng.random(table.shape) < 0.4, np.nan, table), target)
    assert len(found) >= 3 and not found.complete


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("z", {}, "target: unknown column 'z'"),
        (np.ones(600), {}, "constant or missing"),
        (np.arange(600).astype(str).astype(object) + "id", {}, "looks like an ID"),
        ("y", {"given": ["y"]}, "cannot be in given"),
        ("y", {"alpha": 5}, "alpha"),
        ("y", {"max_columns": 0}, "max_columns"),
        ("y", {"subsamples": -1}, "subsamples"),
        ("y", {"method": "paper"}, "calibrated"),
    ],
)
def test_bad_input(frame, target, options, message):
    with pytest.raises(ValueError, match=message):
        jm.select(frame, target, **options)


def test_the_selector_keeps_the_chosen_and_the_given(frame):
    table = frame[["echo", "cause", "other"]].assign(site=np.array(["u", "v"] * 300))
    selector = jm.adapters.Selector(given="site").set_output(transform="pandas")
    assert list(selector.fit_transform(table, frame.y)) == ["cause", "site"]
    assert selector.selection_.columns == ["cause"]


@pytest.mark.filterwarnings("ignore")
def test_the_selector_passes_scikit_learn_s_checks():
    results = check_estimator(jm.adapters.Selector())
    assert sum(each["status"] == "passed" for each in results) > 30


def test_the_selector_takes_a_frame_of_any_kinds(frame):
    table = frame[["cause"]].assign(
        site=pd.Categorical(["u", "v"] * 300),
        flag=frame.other > 0,
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.spouse, "D"),
    )
    assert list(jm.adapters.Selector().fit_transform(table, frame.y)) == ["cause"]


def test_a_target_that_is_in_the_data_does_not_explain_itself(frame):
    table = frame[["cause", "other"]].assign(y=np.digitize(frame.y, [0, 2]))
    assert jm.select(table, table.y).columns == ["cause"]
    found = jm.select(table, "y", categorical="target")
    assert found.columns == ["cause"] and np.isnan(found.trend[0])


def test_a_column_that_would_leave_another_untestable_is_not_added(frame, monkeypatch):
    monkeypatch.setattr("jaxmrit._testers.conditional.calibrated.MAX_CONDITIONS", 1)
    table = frame[["cause", "other"]].assign(kind=np.array(list("abc") * 200))
    with pytest.warns(jm.JaxmritWarning, match="cannot take more conditions"):
        found = jm.select(table, 9 * (table.kind == "a") + frame.y, given="other")
    assert found.columns == ["kind"]


@pytest.mark.slow
def test_a_copy_that_was_added_first_gives_way():
    rng = np.random.default_rng(1)
    x, y = [selection.friedman(rng, blur=0.05) for _ in range(4)][-1]
    assert sorted(jm.select(x[:, :40], y, alpha=0.01).columns) == [0, 1, 2, 3, 4]
