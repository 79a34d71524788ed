import json

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from tests.cli.test_cli import cli  # noqa: F401 - a fixture, which reads `frame`

# ruff: noqa: F811


@pytest.fixture
def frame(rng):
    a, b, c = rng.normal(size=(3, 400))
    treated = np.arange(400) % 2 == 1
    table = pd.DataFrame({"a": a, "=b": b, "c": c + treated * a**2, "again": 2 * b}).round(6)
    return table.assign(y=(b + c / 9 > 0), arm=np.where(treated, 'drug, "new"', "$none$"))


def test_select(cli):
    out, _ = cli("select in.csv --target y --exclude c --out chosen.csv")
    assert out.startswith("y needs 1 of 4 columns")
    assert pd.read_csv("chosen.csv")[["column", "stand_ins"]].values.tolist() == [["'=b", "again"]]
    assert cli("select in.csv y --exclude c")[0] == out
    assert cli("select in.csv y --exclude c --given again --out -")[0].count("\n") == 1
    assert "name the target once" in cli("select in.csv", 2)[1]
    assert "again" not in out and "again" in cli("select in.csv y --exclude c --stand-ins")[0]
    out, _ = cli("select in.csv y --exclude again --max-columns 1 --subsamples 2")
    assert "stopped at a limit" in out and "100%" in out


def test_ctrl_c_prints_the_columns_chosen_so_far(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxmrit._selection.search.Search._prune", interrupt)
    out, err = cli("select in.csv y --exclude c again", 130)
    assert out == "Chosen so far, and not yet all tested: =b\n" and "interrupted" in err


def test_differential(cli, frame):
    out, _ = cli("differential in.csv --by arm --fdr 0.001 --out d.csv --plot d.png")
    expected, written = jm.differential(frame, "arm").to_frame(), pd.read_csv("d.csv")
    assert list(written) == list(expected) and 'strength_drug, "new"' in written
    numbers = expected.select_dtypes("number")
    np.testing.assert_allclose(written[numbers.columns], numbers, rtol=1e-3, atol=1e-5)
    assert out.splitlines()[1].split()[:2] == ["a", "c"] and "$none$ (200 rows)" in out
    assert "Tested 10 pairs of 5 columns (400 rows): 1 found at FDR 0.001" in out
    cli("differential in.csv --by arm --columns a c --out d.json")
    with open("d.json") as file:
        assert [(row["n_$none$"], row["format_version"]) for row in json.load(file)] == [(200, 1)]
    assert "cut a number into bands" in cli("differential in.csv --by a", 2)[1]


def test_a_pair_is_drawn_in_each_group(frame):
    found = jm.differential(frame, "arm")
    panels = found.plot()
    assert [each.get_title().split(", n =")[0] for each in panels] == found.groups
    assert (panels[0].get_xlabel(), panels[1].get_ylabel()[0]) == ("a", "c")
    assert found.plot("c", "again", ax=panels)[0].get_xlabel() == "c"
    with pytest.raises(ValueError, match="each of 2 groups"):
        found.plot(ax=panels[:1])
