"""How the work is cited, and which version made a result."""

from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from lxml import html

import jaxmrit as jm
from jaxmrit._cli.commands import build_parser
from jaxmrit._cli.main import main

ROOT = Path(__file__).parent.parent.parent


def test_the_citation_credits_the_paper_and_no_invented_person():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    (paper,), (author,) = citation["references"], citation["authors"]
    assert [each["family-names"] for each in paper["authors"]] == ["Margaritis", "Thrun"]
    assert author["name"] in (ROOT / "LICENSE").read_text("utf-8")
    assert "version" not in citation  # it has one home


def test_the_version_is_shown_wherever_a_result_goes(tmp_path, capsys, rng):
    assert version("jaxmrit") == jm.__version__ > "0.1.0"
    with pytest.raises(SystemExit):
        build_parser().parse_args(["--version"])
    result = jm.pairwise(rng.normal(size=(400, 3)), pvalue=True)
    result.report(tmp_path / "page.html")
    result.save(tmp_path / "run.jaxmrit")
    assert main(["show", str(tmp_path / "run.jaxmrit")]) == 0
    page = " ".join(html.parse(tmp_path / "page.html").xpath("//dd/text()"))
    for text in (*capsys.readouterr(), page, jm.load(tmp_path / "run.jaxmrit").methods()):
        assert f"jaxmrit {jm.__version__}" in text
