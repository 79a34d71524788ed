"""The site that Sphinx builds."""

import re
import shutil
import subprocess
import sys

import pytest
from lxml import html

import jaxmrit as jm
from jaxmrit._base.options import defined
from jaxmrit._cli.commands import build_parser
from tests.docs.pages import ROOT


def _build(folder):
    words = [sys.executable, "-m", "sphinx", "-W", "-q", "docs", "site"]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for name in ("docs", "notebooks"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "README.md", folder)
    done = _build(folder)
    assert done.returncode == 0, done.stderr
    return folder


def _page(built, name):
    return html.parse(built / "site" / f"{name}.html").getroot()


@pytest.mark.slow
def test_every_name_option_and_flag_is_on_the_site(built):
    api, modules = _page(built, "api"), ("core", "adapters", "plot")
    names = [name for name in jm.__all__ if name not in modules]
    names += [f"{each}.{name}" for each in modules for name in getattr(jm, each).__all__]
    names += ["PairwiseResult.qvalue", "Result.strength", "Network.tables", "Modules.hubs"]
    explained = {each.get("id") for each in api.xpath("//dt[following-sibling::dd[1]/*]")}
    assert [name for name in names if f"jaxmrit.{name}" not in explained] == []
    assert set(defined()) <= {each.text_content().strip() for each in api.xpath("//td[1]")}

    commands = build_parser()._subparsers._group_actions[0].choices.values()
    usage, shown = " ".join(each.format_usage() for each in commands), _page(built, "cli")
    listed = " ".join(each.text_content() for each in shown.xpath("//td[1]"))
    assert set(re.findall(r"--[\w-]+", usage)) == set(re.findall(r"--[\w-]+", listed))


@pytest.mark.slow
def test_formulas_and_search_need_no_network(built):
    method = _page(built, "method")
    assert len(method.xpath("//math[@display='block']")) > 10
    assert not re.search(r"[$\\]", method.xpath("//article")[0].text_content())
    assert '"cirrhosi' in (built / "site/searchindex.js").read_text("utf-8")
    for path in (built / "site").rglob("*.html"):
        assert not [
            each for each in html.parse(path).xpath("//@src | //link/@href") if "//" in each
        ]


@pytest.mark.slow
def test_a_broken_link_fails_the_build(built, tmp_path):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    with open(tmp_path / "docs/choosing.md", "a") as page:
        page.write("\n[A page](nowhere.md) and [a heading](guide.md#no-heading).\n")
    done = _build(tmp_path)
    assert done.returncode != 0 and "nowhere" in done.stderr and "no-heading" in done.stderr
