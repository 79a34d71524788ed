"""``time`` and ``subject``: which row is the lag of which."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import models
from jaxmrit._cli.main import main
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request
from jaxmrit._data.series import Series
from tests.helpers import most

pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")


def _previous(data, given=None, **about):
    """Each row's previous one, the names of the conditions, and the notes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        request = table_request(data, Coding(series=Series(1, **about)), given=given)
    notes = " ".join(str(each.message) for each in caught)
    return request.columns[0].earlier(1).tolist(), [c.name for c in request.given], notes


def _table(rows):
    return pd.DataFrame({"a": np.arange(rows) ** 2 % 7, "b": np.arange(rows) % 3})


@pytest.mark.parametrize(
    "times",
    [
        *(
            pd.date_range("2019-12-30", periods=40, freq=f)
            for f in ("B", "MS", "ME", "BME", "QE", "YS", "W", "h")
        ),
        pd.date_range("2020-03-01", periods=40, tz="Europe/London"),
        pd.date_range("2020-03-01", periods=40, freq="B", tz="Asia/Tokyo"),
        pd.bdate_range("2020-03-01", periods=40, freq="C", weekmask="Mon Wed Fri"),
        pd.period_range("2020-01", periods=40, freq="M"),
        pd.period_range("2020-01", periods=40, freq="Q").astype(str),
        pd.date_range("2020-01-01", periods=40).astype(str),
        pd.to_timedelta(np.arange(40), "min"),
        np.datetime64("2020-01") + np.arange(40),
        (2000 + np.arange(40) / 12).round(2),
        1_700_000_000_000_000_000 + np.arange(40),
        pd.Categorical([f"visit {k}" for k in range(40)], [f"visit {k}" for k in range(40)], True),
    ],
    ids=lambda times: str(getattr(times, "freqstr", None) or times.dtype),
)
def test_regular_times_in_any_order(rng, times):
    order = rng.permutation(40)
    previous, given, notes = _previous(_table(40), time=times[order])
    assert previous == np.append(np.argsort(order), -1)[order - 1].tolist()
    assert (given, notes) == ([], "")


@pytest.mark.parametrize("freq", ["D", "B", "MS"])
def test_no_lag_crosses_a_gap(freq):
    times = pd.date_range("2020-01-01", periods=43, freq=freq).delete([5, 20, 21])
    for previous, _, notes in (
        _previous(_table(40), time=times),
        _previous(_table(40).set_axis(times)),
    ):
        assert np.flatnonzero(np.array(previous) < 0).tolist() == [0, 5, 19]
        assert "have 2 gaps" in notes


def test_a_row_with_no_time_or_subject_is_in_no_series():
    time, subject = [0, 1, np.nan, 2, 0, 1, 2, 3], ["a"] * 4 + ["b", "b", "b", None]
    assert _previous(_table(8), time=time, subject=subject)[0] == [-1, 0, -1, 1, -1, 4, 5, -1]


@pytest.mark.slow
def test_irregular_times_are_noted_and_become_a_condition(rng):
    intervals = rng.exponential(size=300)
    walks = (rng.normal(size=(300, 16)) * intervals[:, None] ** 0.5).cumsum(0)
    with pytest.warns(jm.JaxmritWarning, match="irregular"):
        found = jm.pairwise(walks, lags=1, time=intervals.cumsum(), pvalue=True)
    assert (found.pvalue <= 0.05).sum() <= most(120, 0.05) and set(found.n) == {299}


def test_the_subject_is_found_among_the_conditions_or_the_index():
    frame = _table(12).assign(
        who=list("xxxxyyyyzzzz"), area=list("uuuuuuuuvvvv"), t=[0, 1, 2, 3] * 3
    )
    expected = [-1, 0, 1, 2, -1, 4, 5, 6, -1, 8, 9, 10]
    dated = frame.assign(t=pd.to_datetime(frame.t, unit="D"))
    for previous, given, notes in (
        _previous(frame, ["area", "who"]),
        _previous(frame, ["area", "who"], time="t"),
        _previous(frame.assign(who=np.arange(12) // 4), ["who"]),
        _previous(dated.set_index(["who", "t"])),
        _previous(dated.set_index("t"), ["who"]),
    ):
        assert previous == expected and given[0] == "who" and "took 'who' as the subject" in notes
    assert _previous(frame.set_index(["who", "t"]), time="t", subject="who") == (
        expected,
        ["who"],
        "",
    )
    assert _previous(frame.assign(who=list("xyz") * 4), ["who"]) == (
        list(range(-1, 11)),
        ["who"],
        "",
    )


def test_faults_are_named():
    frame = _table(12).assign(t=[0, 1, 2, 3] * 3, who=list("xxxxxxyyyyyy"))
    for options, message in (
        ({"time": "t"}, "time 0 is repeated in 't'; .* subject"),
        ({"time": "t", "subject": "who"}, "repeated in 't' within one 'who'"),
        ({"time": "who"}, "numbers or dates, but 'who' holds labels"),
        ({"time": "tt"}, "time: unknown column 'tt'"),
        ({"time": range(5)}, "12 rows but time has 5"),
        ({"subject": range(12)}, "no value of 'subject' is repeated"),
        ({"time": "t", "lags": 0}, "needs lags=1"),
    ):
        with pytest.raises(ValueError, match=message):
            jm.pairwise(frame, **{"lags": 1} | options)
    previous, _, notes = _previous(frame.set_axis(pd.to_datetime(frame.t, unit="D").rename("day")))
    assert previous == list(range(-1, 11)) and "lags follow the order of the rows" in notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subjects", "steps", "balanced"),
    [(3, 100, True), (30, 10, False), (150, 4, False), (300, 2, True)],
)
def test_unrelated_walks_in_a_panel(rng, subjects, steps, balanced):
    table, subject, time = models.panel(subjects, steps, 20, rng, balanced)
    table[:, -1] += table[:, -2]
    order = rng.permutation(len(table))
    found = jm.pairwise(table[order], lags=1, time=time[order], subject=subject[order], pvalue=True)
    assert (found.pvalue[:-1] <= 0.05).sum() <= most(190, 0.06) and found.pvalue[-1] < 1e-10
    assert set(found.n) == {len(table) - subjects}


@pytest.fixture
def panel(rng):
    table, subject, time = models.panel(20, 12, 3, rng, shared=0.4)
    frame = pd.DataFrame(table, columns=list("abc")).assign(id=subject, year=2000 + time)
    return frame.sample(frac=1, random_state=0)


@pytest.mark.slow
def test_every_call_that_takes_lags_agrees(panel, tmp_path, capsys):
    named = {"lags": 2, "time": "year", "subject": "id"}
    values = {"lags": 2, "time": panel.year, "subject": panel.id}
    found = jm.pairwise(panel, pvalue=True, **named)
    assert (
        found.matrix_labels[0] == list("abc") and set(found.n) == {200} and found.pvalue[0] < 0.01
    )
    panel.to_csv(path := tmp_path / "panel.csv", index=False)
    flags = ["--lags", "2", "--time", "year", "--subject", "id"]
    assert main(["test", str(path), "a", "b", "--json", *flags]) == 0
    test = jm.adapters.pgmpy_ci_test(panel, **named)
    for pvalue in (
        found["a", "b"].pvalue,
        json.loads(capsys.readouterr().out)["pvalue"],
        jm.independence_test(panel.a, panel.b, **values).pvalue,
        jm.rowwise([panel.a], [panel.b], pvalue=True, **values).pvalue[0],
        jm.joint_test(panel.drop(columns="c"), **named).pvalue,
        jm.discover(panel, max_given=0, **named).evidence["a", "b"].pvalue,
        test("a", "b", [], boolean=False)[1],
        jm.pairwise(panel.sort_values(["id", "year"]), pvalue=True, **named).pvalue[0],
    ):
        assert pvalue == pytest.approx(found.pvalue[0], rel=2e-3)
    assert jm.joint_test(panel, nan_policy="propagate", **named).n == 200
    assert main(["pairs", str(path), *flags]) == 0
    assert "3 pairs of 3 columns (240 rows) given id" in capsys.readouterr().out


@pytest.mark.slow
def test_a_checkpoint_knows_its_series(panel, tmp_path):
    frame, about = panel[list("abc")], {"lags": 1, "subject": panel.id, "checkpoint": tmp_path}
    first, again = (jm.pairwise(frame, time=panel.year, **about) for _ in range(2))
    assert first.log_bayes_factor.tolist() == again.log_bayes_factor.tolist()
    with pytest.raises(ValueError, match="another time or subject"):
        jm.pairwise(frame, time=-panel.year, **about)


def test_memory_past_the_lags_is_seen_in_shuffled_rows(rng):
    time = rng.permutation(300)
    x, y = time / 100 + rng.normal(size=(2, 300))
    with pytest.warns(jm.JaxmritWarning, match="lags=1 does not remove"):
        jm.independence_test(x, y, lags=1, time=time)
