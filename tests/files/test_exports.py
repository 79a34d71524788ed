"""Tables as R, statistical offices and instruments write them."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")

VALUES = np.random.default_rng(0).normal(8, 1, (8, 6)).round(2)
SAMPLES = [f"s{k}" for k in range(6)]


def read(text, **options):
    return jm.read_table(io.StringIO(text), **options)


@pytest.mark.parametrize("label", ["gene", "", False], ids=["corner", "empty corner", "short"])
@pytest.mark.parametrize(
    "genes",
    [
        ["ACTB", "SEPT7", "TP53", "MARCH11", "DEC1", "MYC", "OCT4", "SEPT10"],
        [f"SEPT{k}" for k in range(10, 18)],
        [*(f"MARCH{k}" for k in range(10, 17)), "MYC"],
    ],
    ids=["some", "all", "most"],
)
def test_names_that_look_like_dates(genes, label):
    table = pd.DataFrame(VALUES, genes, SAMPLES)
    text = table.to_csv(sep="\t", index_label=label)
    turned = read(text, transpose=True)
    assert list(turned) == genes and turned.index.tolist() == SAMPLES
    np.testing.assert_array_equal(turned, VALUES.T)
    assert list(read(table.T.to_csv(index=False))) == genes


def test_row_names_stop_nothing_and_may_be_dates():
    genes = [*(f"MARCH{k}" for k in range(10, 17)), "MYC"]
    assert read(pd.DataFrame(VALUES, genes, SAMPLES).to_csv()).index.tolist() == genes
    days = pd.date_range("2020-01-01", periods=8)
    frame = read(pd.DataFrame(VALUES, days, SAMPLES).to_csv(index_label=False))
    np.testing.assert_array_equal(frame[SAMPLES], VALUES)


@pytest.mark.parametrize("rows", [[f"g{k}" for k in range(8)], range(8)], ids=["names", "numbers"])
def test_an_empty_corner_is_no_skipped_column(rows, tmp_path, capsys, recwarn):
    pd.DataFrame(VALUES, rows, SAMPLES).to_csv(path := tmp_path / "t.csv")
    frame = jm.read_table(path)
    assert list(frame) == SAMPLES and frame.index.tolist() == list(rows) and not recwarn
    assert list(jm.read_table(path, keep="unnamed1")) == ["unnamed1", *SAMPLES]
    assert main(["pairs", str(path)]) == 0
    assert "skipped nothing" in capsys.readouterr().out


@pytest.mark.parametrize("padded", [False, True], ids=["ragged", "from a sheet"])
@pytest.mark.parametrize(
    ("title", "names"),
    [
        ([["Source", "A survey"], [], ["Updated", "2024-01-01"], []], ["land", *range(1990, 1995)]),
        ([["Station", "Oslo"], ["Height", 94], ["Read", "2024-01-01"], []], ["day", "rain", "sun"]),
        ([["Source", "A survey"], [], ["Where", "When"]], ["land", *range(1995, 1990, -1)]),
        ([["Station", "Oslo"], ["Height", 94]], ["day", "rain", "sun"]),
        ([["Device", "A7"], ["Gain", 4], []], ["volts", "amps"]),
    ],
)
def test_titles_with_cells_of_their_own(title, names, padded):
    title = [row + [""] * (len(names) - len(row)) * padded for row in title]
    body = [[f"land {k}", *row[1:]] if "land" in names else row for k, row in enumerate(VALUES)]
    rows = [*title, names, *(row[: len(names)] for row in body)]
    with pytest.warns(jm.JaxmritWarning, match="as a title"):
        frame = read("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert frame.columns[-1] == str(names[-1])
    np.testing.assert_array_equal(frame.iloc[:, -1], VALUES[:, len(names) - 1])


def test_flags_after_numbers():
    rows = ["50.9 \t43.0 p\t7*", ": \t41.5 be\t8", "34.4 p\t: c\t9**", "42.4\t4.5 e\t6 (r)"] * 8
    text = "geo\ta\tb\tc\n" + "".join(f"R{k}\t{row}\n" for k, row in enumerate(rows))
    with pytest.warns(jm.JaxmritWarning, match="flags like '34.4 p'"):
        frame = read(text)
    expected = [[50.9, np.nan, 34.4, 42.4], [43, 41.5, np.nan, 4.5], [7, 8, 9, 6]]
    np.testing.assert_array_equal(frame[:4].T, expected)


@pytest.mark.parametrize("odd", ["5 k", "12 mg", "3b"])
def test_other_letters_after_numbers_are_no_flags(odd):
    with pytest.raises(ValueError, match=f"has '{odd}' among numbers"):
        read("a,b\n" + "".join(f"{k}.5,1\n" for k in range(30)) + f"{odd},2\n")


@pytest.mark.parametrize(
    ("usual", "other"),
    [("other", "other."), ("US", "U.S."), ("M", "M."), ("A1", "\uff21\uff11"), ("yes", "Yes.")],
)
def test_a_full_stop_or_wide_letters_make_no_level(usual, other):
    text = "q,k\n" + f"{usual},1\n{usual},2\n{other},3\nrest,5\n" * 4
    with pytest.warns(jm.JaxmritWarning, match="look alike.*merged"):
        assert read(text)["q"].value_counts().to_dict() == {usual: 12, "rest": 4}


def test_a_decimal_point_in_a_label_counts():
    assert read("q,k\n" + "dose 1.5,1\ndose 15,2\ndose .5,3\ndose 5,1\n" * 4)["q"].nunique() == 4


@pytest.mark.parametrize("lines", [True, False], ids=["lines", "a list"])
def test_json_records(lines):
    records = [
        {"a": 1.234, "day": "2024-01-02", "ok": True, "at": {"x": 1}, "tags": ["u"]},
        {"a": None, "day": "2024-01-05", "ok": False, "at": {"x": 7}, "tags": []},
        {"day": "2024-02-01", "ok": True, "a": 2.5},
    ]
    text = "\n".join(map(json.dumps, records)) + "\n\n" if lines else json.dumps(records, indent=1)
    with pytest.warns(jm.JaxmritWarning, match="'tags', which holds lists"):
        frame = read(text)
    assert set(frame) == {"a", "day", "ok", "at.x"} and frame["day"].dt.month.tolist() == [1, 1, 2]
    expected = [[1.234, np.nan, 2.5], [1, 7, np.nan], [1, 0, 1]]
    np.testing.assert_array_equal(frame[["a", "at.x", "ok"]].astype(float).T, expected)


def test_a_broken_json_line_is_named():
    with pytest.raises(ValueError, match="line 2 is not valid JSON"):
        read('{"a": 1}\n{"a": \n{"a": 3}\n')


@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_json_lines_under_a_comment_are_not_taken_for_csv(ending):
    text = ending.join(["// exported", *(json.dumps({"a": k / 2, "b": -k}) for k in range(3))])
    with pytest.raises(ValueError, match=r"line 1 is not valid JSON.*--skip-rows"):
        read(text)
    assert read(text, skip_rows=1).to_dict("list") == {"a": [0, 0.5, 1], "b": [0, -1, -2]}
    with pytest.raises(ValueError, match="drop --transpose"):
        read(text, skip_rows=1, transpose=True)


def test_a_table_under_a_line_of_json():
    assert read('{"run": 1}\na,b\n1.5,2\n2.5,7\n', skip_rows=1).shape == (2, 2)
