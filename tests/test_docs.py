"""The README, the manual and the notebooks say only what runs."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import jaxmrit as jm
from jaxmrit._base.options import defined
from jaxmrit._cli.commands import build_parser
from jaxmrit._cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def _blocks(page, language="python"):
    text = page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def _check_examples(page, capsys):
    source = "\n".join(_blocks(page))
    exec(compile(source, page.name, "exec"), {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", source, re.MULTILINE)
    assert promised
    assert [line for line in capsys.readouterr().out.splitlines() if line in promised] == promised


@pytest.mark.parametrize("page", list(filter(_blocks, PAGES[1:])), ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    _check_examples(page, capsys)


@pytest.mark.slow
def test_the_readme_leads_from_a_file_to_the_answer_that_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    readme = PAGES[0]
    for line in _blocks(readme, "sh")[0].splitlines()[1:]:
        assert main(shlex.split(line, comments=True)[1:]) == 0
    assert _blocks(readme, "text")[0] in capsys.readouterr().out
    assert (tmp_path / "report.html").exists()
    _check_examples(readme, capsys)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_name_option_and_flag_is_documented():
    api, cli, files = (
        (ROOT / "docs" / f"{n}.md").read_text("utf-8") for n in ("api", "cli", "files")
    )
    names = [*jm.__all__, *jm.core.__all__, *jm.adapters.__all__, *jm.plot.__all__]
    names += defined()
    assert [name for name in names if not re.search(rf"[`.]{name}\b", api)] == []
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {
        flag for command in commands for flag in re.findall(r"--[\w-]+", command.format_usage())
    }
    assert {flag for flag in flags if flag not in cli + files} == set()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_stores_its_pictures(path, tmp_path, monkeypatch):
    def pictures():
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
        return sum("image/png" in output.get("data", ()) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = pictures()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored > 0
