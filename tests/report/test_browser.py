"""The report as a colleague uses it, in Chromium and in Firefox."""

import csv
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

from tests.report.conftest import HOSTILE

pytestmark = pytest.mark.browser


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"the browser tests need {names[0]} on the PATH"
    return found


def chromium(downloads):
    options = webdriver.ChromeOptions()
    options.binary_location, options.enable_bidi = program("chromium"), True
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    allowed = {"profile.default_content_setting_values.automatic_downloads": 1}
    options.add_experimental_option("prefs", {"download.default_directory": downloads} | allowed)
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


def firefox(downloads):
    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = program("firefox-esr", "firefox"), True
    options.add_argument("-headless")
    for name, value in (("folderList", 2), ("dir", downloads), ("alwaysOpenPanel", False)):
        options.set_preference(f"browser.download.{name}", value)
    options.set_preference("browser.download.viewableInternally.enabledTypes", "")
    return webdriver.Firefox(options, webdriver.FirefoxService(program("geckodriver")))


class Browser:
    def __init__(self, start, downloads):
        self.driver, self.downloads, self.errors = start(str(downloads)), downloads, []
        self.driver.script.add_javascript_error_handler(self.errors.append)
        self.run = self.driver.execute_script

    def open(self, path, address="", width=1280):
        size = {"width": width, "height": 740}
        self.driver.get("about:blank")
        self.driver.browsing_context.set_viewport(
            context=self.driver.current_window_handle, viewport=size
        )
        self.driver.get(path.as_uri() + address)

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        return self.run(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
        )

    def until(self, condition):
        return WebDriverWait(self.driver, 20, 0.02, [FileNotFoundError]).until(
            lambda _: condition()
        )

    def click(self, within, words):
        self.one(within).find_element(
            "xpath", f".//*[self::a or self::button][.='{words}']"
        ).click()

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def look_up(self, name):
        self.one("#search").send_keys(name, Keys.ENTER)
        self.until(lambda: self.texts("#column:not([hidden]) h2") == [name])

    @property
    def is_open(self):
        return self.run("return document.querySelector('dialog').open")

    @property
    def focused(self):
        return self.driver.switch_to.active_element

    def download(self, within, ending, name):
        """The file that a button saves. A browser first writes it under other names."""
        for old in self.downloads.iterdir():
            old.unlink()
        self.click(within, f"Download {ending.upper()}")
        file = self.downloads / f"{re.sub('[^A-Za-z0-9]+', '_', name).strip('_')[:80]}.{ending}"
        self.until(lambda: list(self.downloads.iterdir()) == [file] and file.stat().st_size)
        return file


@pytest.fixture(scope="module", params=[chromium, firefox])
def running(request, tmp_path_factory):
    found = Browser(request.param, tmp_path_factory.mktemp("downloads"))
    yield found
    found.driver.quit()


@pytest.fixture
def browser(running):
    """No test may make the page fail, fetch anything, or take a name for markup."""
    running.errors.clear()
    yield running
    assert running.run("return performance.getEntriesByType('resource').length") == 0
    assert not running.texts("img, i, b") and not running.errors


def test_a_search_leads_to_a_column_and_back_retraces_the_way(browser, path):
    browser.open(path)
    browser.one("#search").send_keys("ELV")
    assert browser.texts("#matches a") == ["kelvin"]
    browser.click("#matches", "kelvin")
    browser.until(lambda: browser.texts("#column h2") == ["kelvin"])
    assert (
        "2 near-duplicates" in browser.texts("#column h3")
        and "Module" in browser.texts("#column h3")[1]
    )
    assert (
        len(browser.texts("#table-partners .points"))
        == len(browser.texts("#table-partners tbody tr"))
        >= 10
    )
    assert "cut short" in browser.one("#cut").text and '"kelvin"' in browser.one("#cut code").text
    browser.click("#table-partners", "c15")
    browser.until(lambda: browser.texts("#column h2") == ["c15"])
    browser.driver.back()
    browser.until(lambda: browser.texts("#column h2") == ["kelvin"])
    browser.driver.back()
    browser.until(browser.one("#overview").is_displayed)
    assert browser.one("#search").get_property("value") == "ELV"
    browser.one("#search").send_keys("?")
    assert "No column" in browser.one("#matches").text
    browser.open(path, "#column=9999&pair=-1&sort-pairs=x")
    browser.look_up("flat")
    assert "could be tested" in browser.one("#column").text


def test_a_table_sorts_and_filters_and_the_address_keeps_that(browser, path):
    def column(number):
        return browser.texts(f"#table-pairs td:nth-child({number})")

    browser.open(path)
    assert {"Strength", "Trend", "q-value", "Directness", "Plot"} <= set(
        browser.texts("#pairs .key dt")
    )
    for sign in (-1, 1):
        browser.click("#table-pairs", "Strength")
        values = np.array(column(4), float)
        assert (sign * np.diff(values) >= 0).all() and np.ptp(values) > 0.05
    assert len(values) == 50
    browser.click("#table-pairs", "Show 50 more")
    assert len(column(4)) == 100
    browser.one("#table-pairs input").send_keys("C14")
    browser.click("#table-pairs", "Trend")
    before = column(5)
    assert 0 < len(before) < 50 and before[-1] == "-"
    browser.driver.refresh()
    assert column(5) == before and browser.one("#table-pairs output").text == f"{len(before)} rows"


def test_the_dialog_works_by_keyboard(browser, path):
    browser.open(path)
    browser.look_up("celsius")
    for _ in range(60):
        browser.press(Keys.TAB)
        if (label := browser.focused.get_attribute("aria-label") or "").startswith("Enlarge"):
            break
    browser.press(Keys.ENTER)
    assert browser.is_open and browser.texts("dialog h2") == ["celsius and kelvin"]
    assert browser.focused.text == "Close"
    browser.press(Keys.RIGHT)
    assert browser.texts("dialog h2") != ["celsius and kelvin"]
    browser.press(Keys.LEFT, Keys.ESCAPE)
    browser.until(lambda: "pair=" not in browser.driver.current_url)
    assert not browser.is_open and browser.focused.get_attribute("aria-label") == label
    browser.press(Keys.ENTER)
    address = browser.driver.current_url
    browser.driver.back()
    browser.until(lambda: not browser.is_open)
    assert browser.texts("#column h2") == ["celsius"]
    browser.open(path, address[address.index("#") :])
    browser.click("dialog h2", "kelvin")
    browser.until(lambda: browser.texts("#column h2") == ["kelvin"] and not browser.is_open)


def test_axes_have_whole_names_values_and_levels(browser, path):
    for name, words in (
        (HOSTILE[3], ["0", "2"]),
        ("kind", ["<i>up", "down, and then a long way further down"]),
    ):
        browser.open(path)
        browser.look_up(name)
        browser.one("#table-partners td.plot a").click()
        assert {name, *words} <= set(browser.texts("dialog svg text"))
        outside = """
            const whole = document.querySelector("dialog svg").getBoundingClientRect();
            const isOut = ({ left, right, top, bottom }) =>
              left < whole.left || right > whole.right || top < whole.top || bottom > whole.bottom;
            const texts = [...document.querySelectorAll("dialog svg text")];
            return texts.map((each) => each.getBoundingClientRect()).filter(isOut)"""
        assert not browser.run(outside)


@pytest.mark.parametrize("name", [HOSTILE[1], HOSTILE[4]])
def test_downloads_keep_names_as_text(browser, path, name):
    browser.open(path)
    browser.look_up(name)
    shown = browser.texts("#table-partners td.name")
    text = browser.download("#table-partners", "csv", name).read_text("utf-8-sig").splitlines()
    rows = list(csv.DictReader(text))
    assert [row["Column"].replace("'=1+1;'@", "=1+1;@") for row in rows] == shown
    assert all(0 < float(row["Strength"]) <= 1 for row in rows)
    for separator in ",;":
        assert not any(
            c.startswith(("=", "@")) for row in csv.reader(text, delimiter=separator) for c in row
        )
    browser.one("#table-partners td.plot a").click()
    (names,) = browser.texts("dialog h2")
    picture = ElementTree.parse(browser.download("dialog", "svg", names)).getroot()
    assert name in ["".join(each.itertext()) for each in picture.findall(".//{*}text")]
    assert (
        not picture.findall(".//{*}img") and picture.find(".//{*}path[@class='points']") is not None
    )
    pixels = imread(browser.download("dialog", "png", names))
    assert pixels.shape[1] == 4 * int(picture.get("width")) and pixels[..., 3].min() == 1
    assert 0.005 < (pixels[..., :3].max(2) < 0.4).mean() < 0.2


@pytest.mark.parametrize("width", [360, 1280])
def test_every_kind_of_page_fits_the_screen_and_opens_a_plot(browser, path, others, width):
    fits = "return document.documentElement.scrollWidth <= innerWidth"
    for each in (path, *others.values()):
        browser.open(each, width=width)
        assert browser.run("return innerWidth") == width and browser.run(fits)
        browser.run("document.querySelector('#table-pairs td.name a').click()")
        browser.until(browser.one("#column").is_displayed)
        assert browser.run(fits)
        browser.one("#table-partners td.plot a").click()
        box = browser.one("dialog svg").rect
        assert min(width / 2, 500) < box["width"] <= width - box["x"]
        browser.click("dialog", "Close")
        browser.until(lambda: not browser.is_open)
        assert not browser.texts("img, i, b")


def test_drawings_link_to_plots_and_download(browser, others):
    for name, figure, title in (
        ("traits", "#map-figure", "Heat map"),
        ("network", "#diagram-figure", "Diagram"),
    ):
        browser.open(others[name])
        picture = ElementTree.parse(browser.download(figure, "svg", title)).getroot()
        assert picture.findall(".//{*}text") and not picture.findall(".//{*}a")
        assert imread(browser.download(figure, "png", title)).std() > 0.02
        browser.run(
            f"document.querySelector('{figure} a[href^=\"#pair\"]').dispatchEvent(new "
            "Event('click'))"
        )
        assert browser.is_open


def test_a_conditional_pair_has_both_views(browser, others):
    browser.open(others["given"], "#pair=0")
    assert "residual rank" in "".join(browser.texts("dialog svg text"))
    browser.click("dialog", "Values")
    assert (
        "z: <i>drug" in browser.texts("dialog svg text")
        and len(browser.texts("dialog .points")) == 2
    )
