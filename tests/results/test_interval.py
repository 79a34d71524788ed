"""Intervals for the strength and the trend."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import intervals
from jaxmrit._cli.main import main
from tests.helpers import fewest

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
KEYS = [
    *(("lines", rho) for rho in (0, 0.6, 0.98)),
    *(("curves", name) for name in ("quadratic 0.2", "sine2 0.8", "circle 0.2")),
    *(("categories", name) for name in ("means 1.2", "copies 0.3")),
    ("subjects of 4 rows", "trait 1.2"),
]


@pytest.mark.slow
def test_they_cover_the_large_sample_value(rng):
    truth = intervals.large_sample(rng, 30_000, KEYS)
    found = intervals.draws(truth, 100, 20, rng)
    assert all((each[:, :2].sum(0) >= fewest(20, 0.9)).all() for each in found.values())
    assert (np.vstack(list(found.values()))[:, :2].sum(0) >= fewest(180, 0.95)).all()
    assert (found["lines", 0.6][:, 2:].mean(0) < [0.5, 0.35]).all()


def test_they_hold_the_estimate_and_shrink_with_the_level(rng):
    x, e = rng.normal(size=(2, 120))
    result = jm.independence_test(x, e - x)
    usual, narrow = result.interval(), result.interval(level=0.5)
    for name in ("strength", "trend"):
        (a, d), (b, c) = getattr(usual, name), getattr(narrow, name)
        assert -1 < a < b < getattr(result, name) < c < d < 1
    assert pickle.loads(pickle.dumps(result)).interval() == usual
    np.testing.assert_allclose(jm.pairwise({"x": x, "y": e - x})[0].interval().trend, usual.trend)
    with pytest.raises(ValueError, match="level"):
        result.interval(95)


def test_what_has_no_value_has_no_interval(rng):
    x = rng.normal(size=120)
    found = jm.independence_test(np.where(x > 0, "a", "b"), x).interval()
    assert np.isnan(found.trend).all() and "trend" not in repr(found) and found.strength[0] > 0.5
    assert np.isnan(jm.independence_test(x, 0 * x).interval().strength).all()
    with pytest.warns(jm.JaxmritWarning, match="says nothing"):
        assert jm.independence_test(x[:5], x[5:10]).interval().trend == (-1, 1)


def test_a_few_events_that_agree_are_no_proof_of_a_perfect_trend():
    events = np.arange(120) < 4
    low, high = jm.independence_test(events, events).interval().trend
    assert low < 0.7 and high == 1 == jm.independence_test(events, events).interval().strength[1]


def test_whole_subjects_are_resampled(rng):
    who = np.arange(320) // 8
    x, e = rng.normal(size=(2, 40))[:, who] + 0.05 * rng.normal(size=(2, 320))
    by_row, by_subject = (
        np.ptp(jm.independence_test(x, x + e, **more).interval().trend)
        for more in ({}, {"subject": who, "variation": "between"})
    )
    assert by_subject > 2 * by_row


@pytest.mark.slow
@pytest.mark.parametrize("subject", [None, np.arange(400) // 20])
def test_a_series_keeps_its_pasts(rng, subject):
    shocks, e = rng.normal(size=(2, 400))
    result = jm.independence_test(shocks.cumsum(), (shocks + e).cumsum(), lags=1, subject=subject)
    low, high = result.interval().trend
    assert 0.4 < low < 0.69 < high < 0.85


def test_the_command(rng, tmp_path, capsys):
    x, e = rng.normal(size=(2, 120)).round(3)
    pd.DataFrame({"x": x, "y": x + e}).to_csv(path := tmp_path / "a.csv", index=False)
    expected = jm.independence_test(x, x + e).interval()
    assert main(["test", str(path), "x", "y", "--interval"]) == 0
    assert repr(expected) in capsys.readouterr().out
    main(["test", str(path), "x", "y", "--interval", "--json"])
    assert json.loads(capsys.readouterr().out)["trend_interval"] == pytest.approx(expected.trend)
