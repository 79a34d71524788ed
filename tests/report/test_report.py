"""What a page holds, read without a browser."""

import json
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from lxml import html

import jaxmrit as jm
from jaxmrit._cli.main import main
from jaxmrit._report.series import _DIGITS
from tests.report.conftest import HOSTILE


class Page:
    def __init__(self, path):
        self.root = html.fromstring(path.read_text("utf-8"))
        self.data = json.loads(self.root.get_element_by_id("data").text)
        self.names = [entry["name"] for entry in self.data["entries"]]
        self.pairs = [
            (self.names[a], self.names[b]) for a, b in zip(*self.data["ends"], strict=True)
        ]
        self.measures = {each["label"]: each["values"] for each in self.data["measures"]}

    def __getitem__(self, section):
        return " ".join(" ".join(self.root.get_element_by_id(section).itertext()).split())

    def has(self, section):
        return self.root.get_element_by_id(section, None) is not None

    def plot(self, pair):
        """The two series and the shades of the view that a pair opens in."""
        panel = next(v["panels"][0] for v in self.data["views"] if v["panels"][0]["x"][pair] >= 0)
        x, y = (self.data["series"][panel[axis][pair]] for axis in "xy")
        return x, y, digits(panel["cells"][pair]).reshape(len(x["edges"]) - 1, -1) - 20


def digits(text):
    return np.array([_DIGITS.tobytes().index(letter) for letter in text.encode()])


def test_it_opens_with_the_finding_and_says_what_was_read(path):
    page = Page(path)
    assert "<table>.csv" in page.root.findtext(".//title")
    assert re.match(
        r"\d+ of 630 pairs \(\d+%\) are related\. We tested 37 columns", page["finding"]
    )
    assert "does not mean that one causes" in page["finding"] and "rate is 0.05" in page["finding"]
    for fact in ("200 rows and 37 columns", "36 pairs (constant)", "'row'", "'words'", "Thrun"):
        assert fact in page["read"]
    assert "celsius kelvin" in page["duplicates"] and "Module 2: 2 columns" in page["modules"]
    assert "c30 and wave" in page["missed"] and "celsius and kelvin" not in page["direct"]
    assert "private" not in path.read_text("utf-8")


def test_every_column_is_there_with_its_numbers_and_points(path, table):
    page, result = Page(path), jm.pairwise(table, pvalue=True)
    assert page.names == [*table, "row", "words"]
    assert all(sum(name in pair for pair in page.pairs) >= 10 for name in set(table) - {"flat"})
    expected = result.to_frame().set_index(["x", "y"]).loc[page.pairs]
    for label, field in (("Strength", "strength"), ("Trend", "trend"), ("q-value", "qvalue")):
        np.testing.assert_allclose(
            np.array(page.measures[label], float), expected[field], 1e-3, 1e-4
        )
    x, y, shades = page.plot(page.pairs.index(("c15", "celsius")))
    drawn = [digits(series["points"]).reshape(-1, 2) @ [64, 1] for series in (x, y)]
    assert np.corrcoef(*drawn)[0, 1] == pytest.approx(table.c15.corr(table.celsius), abs=1e-3)
    assert min(shades[0, 0], shades[-1, -1]) > 10 and max(shades[0, -1], shades[-1, 0]) < 0


@pytest.mark.slow
def test_names_stay_text_and_nothing_is_fetched(path, others):
    for each in (path, *others.values()):
        page = Page(each)
        tags = [element.tag for element in page.root.iter()]
        assert tags.count("script") == 2 and not {"img", "i", "b", "iframe"} & set(tags)
        assert HOSTILE[0] in json.dumps(page.data) and "default-src 'none'" in each.read_text(
            "utf-8"
        )
        assert all(link.startswith(("#", "data:")) for *_, link, _ in page.root.iterlinks())
    assert all(name in Page(path)["modules"] for name in HOSTILE)


@pytest.mark.slow
def test_each_kind_of_result_says_its_own_finding(others):
    pages = {name: Page(path) for name, path in others.items()}
    for name, words in {
        "two": "28 columns against celsius, wave and kind",
        "given": "held z fixed",
        "traits": "2 modules (groups of related columns",
        "differences": "between the groups of by: <i>drug (100 rows) and none (100 rows)",
        "selection": f"{HOSTILE[1]} needs 1 of 3 columns",
        "graph": "1 direct link among 3 columns",
        "network": "only about 6 in 10",
    }.items():
        assert words in pages[name]["finding"]
    assert "Module 0" in pages["traits"]["map"] and "twin" in pages["selection"]["stand-ins"]
    assert len(pages["differences"].data["views"][0]["panels"]) == 2
    assert "the direction is settled" in pages["network"]["diagram"]


def test_a_curve_among_strong_neighbours_is_not_lost(rng, tmp_path):
    a, b, *noise = rng.normal(size=(10, 400))
    ends = [a] * 4 + [np.abs(a) * 1.5 + b] * 4
    frame = pd.DataFrame(np.transpose(ends + 0.25 * np.array(noise))).add_prefix("c")
    near = jm.pairwise(frame, neighbors=2)
    near.report(tmp_path / "r.html")
    assert np.abs(near.trend).min() > 0.8
    assert re.search("c[0-3] and c[4-7]", Page(tmp_path / "r.html")["missed"])


@pytest.mark.parametrize("case", ["noise", "given", "target", "empty", "odd values"])
def test_any_result_has_a_report(rng, tmp_path, case):
    x, e, f, z = rng.normal(size=(4, 200))
    frame, arguments = pd.DataFrame({"x": x, "y": x + e, "f": f}), {}
    if case == "noise":
        frame = frame.assign(y=e)
    elif case == "odd values":
        steps = np.digitize(x, [-1, 0, 1])
        frame = frame.assign(
            y=np.where(x > 1, np.inf, x + e), tiny=1e-300 * (x + f), huge=2**62 + steps
        )
        frame = frame.assign(yes=x > f, wait=pd.to_timedelta(x + z, "h"), far=1e300 * (x - z))
    else:
        arguments = {"given": {"given": z}, "target": {"other": x + f}}.get(case, {})
    result = jm.pairwise(frame, **arguments)
    (result[:0] if case == "empty" else result).report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert any(page.data["found"]) == (case not in ("noise", "empty"))
    assert page.has("modules") == (case != "target") and "no p-values" in page["finding"]
    for pair in range(len(page.pairs)):
        for series in page.plot(pair)[:2]:
            assert ("residual rank" in series["name"]) == (case == "given")
            assert len(set(series["labels"])) == len(series["labels"]) > 1
            assert series["edges"][0] == 0 and series["edges"][-1] == 4094


def test_the_opening_counts_what_the_page_calls_related(rng, tmp_path):
    a, *noise = rng.normal(size=(26, 200))
    result = jm.pairwise(np.transpose([a, a + noise[0], *noise[1:]]))
    assert (result.log_bayes_factor > 0).sum() > 1
    for each, words in ((result, "1 of 325 pairs is related"), (result[5:9], "has 4 of the pairs")):
        each.report(tmp_path / "r.html")
        assert words in Page(tmp_path / "r.html")["finding"]
    command = Page(tmp_path / "r.html").data["rest"]["column"].replace("{}", '"0"')
    assert len(eval(command, {"result": result})) == 25


def test_a_column_that_is_missing_under_a_limit_is_still_shaded(rng, tmp_path):
    a, e = rng.normal(size=(2, 400))
    jm.pairwise({"a": a, "b": np.where(a > 1, a + 0.1 * e, np.nan)}).report(tmp_path / "r.html")
    x, _, shades = Page(tmp_path / "r.html").plot(0)
    assert min(map(float, x["labels"])) >= 1 and min(shades[0, 0], shades[-1, -1]) > 10


def test_a_long_table_is_sampled_and_subjects_are_averaged(rng, tmp_path):
    who = np.arange(2400) // 60
    table = {"ill": who % 2, "x": who % 2 + rng.normal(size=2400)}
    jm.pairwise(table, subject=who, pvalue=True).report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    means, rows = page.plot(0)[1], page.data["series"][-1]
    assert (means["name"], len(means["points"])) == ("x, subject's mean", 2 * 40)
    assert (rows["rows"], len(rows["points"])) == (2400, 2 * 2000)


def test_a_list_that_is_cut_short_has_a_command_that_gives_the_rest(
    table, tmp_path, monkeypatch, capsys
):
    table.to_csv(tmp_path / "in put.csv", index=False)
    report, flags = tmp_path / "r.html", ["--exclude", "day", "--neighbors=3", "--top", "1"]
    assert main(["pairs", str(tmp_path / "in put.csv"), "--report", str(report), *flags]) == 0
    page = Page(report)
    command = page.data["rest"]["column"].replace("{}", "wave")
    assert command == "jaxmrit pairs 'in put.csv' --exclude day --top 36 --target=wave"
    assert page.data["entries"][page.names.index("wave")]["partners"] == 35
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)[1:]) == 0 and "top 35 shown" in capsys.readouterr().out
    main(["pairs", "in put.csv", "--report", "r.html"])
    assert not any(Page(report).data["rest"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("differential in.csv --by kind", "Relations that differ by kind in in.csv"),
        ("select in.csv c15", "What c15 needs in in.csv"),
        ("graph in.csv", "Direct links in in.csv"),
        ("network in.csv --lags 1", "Direct links in in.csv"),
        ("pairs in.csv --traits kind", "Modules against traits"),
    ],
)
def test_every_command_writes_one(table, tmp_path, monkeypatch, line, words):
    monkeypatch.chdir(tmp_path)
    table[["c15", "c16", "celsius", "kind"]].to_csv("in.csv", index=False)
    assert main([*line.split(), "--report", "r.html"]) == 0
    assert Page(tmp_path / "r.html").root.findtext(".//title") == words


def test_a_bad_path_or_a_result_without_its_data_is_refused(rng, tmp_path):
    result = jm.pairwise(rng.normal(size=(30, 3)))
    for name, problem in (("data.csv", "ends in .html"), ("no/r.html", "does not exist")):
        with pytest.raises(ValueError, match=problem):
            result.report(tmp_path / name)
    graph = pickle.loads(pickle.dumps(jm.discover(rng.normal(size=(30, 2)))))
    with pytest.raises(ValueError, match="needs the data"):
        graph.report(tmp_path / "r.html")
