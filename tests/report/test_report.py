import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import planted

HOSTILE = ["<script>", "</svg><img src=x onerror=alert(1)>", '"><b id="b">{{ 7*7 }}', "a_" * 60]


class Page(HTMLParser):
    """The tags, and the text under each heading."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self._section = [], {}, None
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._section = dict(attributes)["id"] if tag == "h2" else self._section

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("private")
    frame = planted.modules([14, 14], 200, rng, loadings=(0.8, 0.9), noise=3)[0]
    frame.columns = [*HOSTILE, *frame.columns[len(HOSTILE) :]]
    frame["wave"] = np.cos(2 * frame.c30) + 0.2 * rng.normal(size=200)
    frame["celsius"] = frame.c15 + 0.5 * rng.normal(size=200)
    frame["kelvin"], frame["flat"] = frame.celsius + 273.15, 1
    frame["kind"] = np.where(frame.c14 > 0, "<i>up", "down")
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((90 * frame.c17).round(), "D")
    frame.to_csv(folder / "<table>.csv", index_label="row")
    with pytest.warns(jm.JaxmritWarning, match="left out column 'row'"):
        table = jm.read_table(folder / "<table>.csv")
    table["words"] = [f"word {row}" for row in range(200)]
    with pytest.warns(jm.JaxmritWarning, match="skipped column 'words'"):
        near = jm.pairwise(table, pvalue=True, neighbors=10)
    near.report(folder / "report.html")
    return folder / "report.html"


def test_it_says_what_was_read_and_found(path):
    text = Page(path).text
    assert "<table>.csv" in text[None] and "630 pairs tested" in text[None]
    for fact in ("200 rows and 37 columns", "36 pairs (constant)", "'row'", "'words'"):
        assert fact in text["read"]
    assert "celsius" in text["duplicates"] and "kelvin" in text["duplicates"]
    assert "Module 2: 2 columns" in text["modules"] and "not a test" in text["direct"]
    assert "c30 and wave" in text["missed"] and "celsius and kelvin" not in text["direct"]
    assert "private" not in path.read_text("utf-8")


def test_names_stay_text_and_nothing_is_fetched(path):
    page = Page(path)
    tags = [tag for tag, _ in page.tags]
    assert tags.count("script") == 1 and not {"img", "i", "link", "iframe"} & set(tags)
    assert all(name in page.text["modules"] and name in page.text["table"] for name in HOSTILE)
    targets = [
        value for _, each in page.tags for key, value in each.items() if key in ("src", "href")
    ]
    assert all(target.startswith("#") for target in targets)


def test_a_curve_among_strong_neighbours_is_not_lost(rng, tmp_path):
    a, b, *noise = rng.normal(size=(10, 400))
    ends = [a] * 4 + [np.abs(a) * 1.5 + b] * 4
    frame = pd.DataFrame(np.transpose(ends + 0.25 * np.array(noise))).add_prefix("c")
    near = jm.pairwise(frame, neighbors=2)
    near.report(tmp_path / "r.html")
    assert np.abs(near.trend).min() > 0.8
    assert re.search("c[0-3] and c[4-7]", Page(tmp_path / "r.html").text["missed"])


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
    assert any(tag == "svg" for tag, _ in page.tags) == (case not in ("noise", "empty"))
    assert ("modules" in page.text) == (case != "target") and "no p-values" in page.text[None]
    assert ("residual rank" in page.text["direct"]) == (case == "given")
    drawn = " ".join(each["d"] for tag, each in page.tags if tag == "path")
    assert all(int(place) <= 420 for place in re.findall(r"\d+", drawn))


def test_a_bad_path_is_refused(rng, tmp_path):
    result = jm.pairwise(rng.normal(size=(30, 3)))
    for name, problem in (("data.csv", "ends in .html"), ("no/r.html", "does not exist")):
        with pytest.raises(ValueError, match=problem):
            result.report(tmp_path / name)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    assert shutil.which("chromium"), "the browser tests need chromium on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser(path, browser, width):
    page, events = browser.new_page(viewport={"width": width, "height": 740}, offline=True), []
    for event in ("request", "console", "pageerror", "dialog"):
        page.on(event, events.append)
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    rows, strength = page.locator("#pairs tbody tr:visible"), page.locator("th >> text=Strength")
    for sign in (-1, 1):
        strength.click()
        values = np.array(rows.locator("td:nth-child(3)").all_inner_texts(), float)
        assert (sign * np.diff(values) >= 0).all() and np.ptp(values) > 0.1
    page.click("th >> text=Trend")
    assert rows.last.locator("td").nth(3).inner_text() == "-"

    everything = rows.count()
    page.fill("#filter", "<SCRIPT>")
    assert 0 < rows.count() == int(page.inner_text("#count")) < everything
    assert all("<script>" in text for text in rows.all_inner_texts())

    plot = page.locator("[popover]:visible")
    assert plot.count() == 0
    rows.first.locator("button").click()
    box = plot.locator(".points").bounding_box()
    assert "<script>" in plot.inner_text() and 150 < box["width"] < width - box["x"]
    plot.locator("text=Close").click()
    assert plot.count() == 0
    assert [event.url for event in events] == [path.as_uri()]
