"""The README and the manual say only what runs."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.docs.pages import ROOT, blocks, reads_the_same, run_commands

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
RUN = [README, *(ROOT / "docs" / f"{name}.md" for name in ("reading", "guide", "api"))]


def _write_the_guides_files(rng):
    """Stand-ins for a reader's own table and studies."""
    age, dose, noise = rng.normal(size=(3, 400))
    table = {"age": age, "sex": rng.choice(["f", "m"], 400), "dose": dose + age}
    pd.DataFrame(table | {"outcome": table["dose"] ** 2 + noise}).to_csv("data.csv", index=False)

    person, ids = np.repeat(np.arange(50), 8), pd.Index([f"S{k}" for k in range(400)], name="id")
    taxa = rng.poisson(50 * rng.lognormal(size=(400, 30)))
    taxa[:, 0] *= 1 + 4 * (person % 2)
    sheet = {"person": person, "diagnosis": np.array(["well", "ill"])[person % 2], "age": age}
    tables = {
        "taxa": pd.DataFrame(taxa, ids).add_prefix("taxon "),
        "metabolites": pd.DataFrame(taxa[:, :4] * rng.lognormal(size=(400, 4)), ids).add_prefix(
            "m"
        ),
        "samples": pd.DataFrame(sheet, ids),
    }
    for name, each in tables.items():
        each.sample(frac=1, random_state=rng).to_csv(f"{name}.tsv", sep="\t")

    factors = rng.normal(size=(400, 3))
    genes = pd.DataFrame(factors.repeat(10, 1) + 0.7 * rng.normal(size=(400, 30)), ids)
    genes.add_prefix("gene ").T.to_csv("genes.csv")
    pd.DataFrame({"weight": factors[:, 0] + noise, "sex": table["sex"]}, ids).to_csv("mice.csv")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:left out column 'rownames'")
@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys, rng):
    monkeypatch.chdir(tmp_path)
    if page.name == "reading.md":
        run_commands(re.search(r"^python .*", README.read_text("utf-8"), re.MULTILINE)[0])
    elif page.name == "guide.md":
        _write_the_guides_files(rng)
    names, printed = {}, ""
    for language, block in blocks(page.read_text("utf-8")):
        if language == "text":
            assert reads_the_same(block, printed.split("\n\n")[0]), printed
        elif language == "sh":
            run_commands(block)
            printed = capsys.readouterr().out
        else:
            exec(compile(block, page.name, "exec"), names)
            shown = re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE)
            assert reads_the_same("\n".join(shown), capsys.readouterr().out), block


@pytest.mark.slow
def test_the_readmes_table_of_questions_runs(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    _write_the_guides_files(rng)
    table = README.read_text("utf-8").split("| Your question")[1].split("\n\n")[0]
    commands = re.findall(r"`(\w+ FILE[^`]*)`", table)
    assert len(commands) == 9
    own = {"FILE": "data.csv", "X": "dose", "Y": "outcome", "AGE": "age", "GROUP": "sex"}
    for line in commands:
        line = line.replace("FILE --other FILE", "taxa.tsv --other metabolites.tsv")
        run_commands(" ".join(["jaxmrit", *(own.get(word, word) for word in line.split())]))


def test_only_examples_that_need_a_gpu_or_a_cluster_are_not_run():
    with_code = [page for page in PAGES if page not in RUN and blocks(page.read_text("utf-8"))]
    assert [page.name for page in with_code] == ["architecture.md", "scaling.md"]


@pytest.mark.parametrize(
    ("found", "is_same"),
    [
        ("a  5.26  7.4e-05 of 160", True),
        ("a 5.45 7.3e-05 of 160", False),
        ("a 5.25 7.3e-04 of 160", False),
        ("a -5.25 7.3e-05 of 160", False),
        ("a 5.25 7.3e-05 of 161", False),
        ("b 5.25 7.3e-05 of 160", False),
        ("", False),
    ],
)
def test_only_rounding_may_differ_from_what_is_shown(found, is_same):
    assert reads_the_same("a 5.25 7.3e-05 of 160", found) == is_same


def test_links_lead_to_files_in_the_repository():
    """The site's build checks their anchors."""
    for page in [*PAGES, *(ROOT / "notebooks").glob("*.ipynb")]:
        for target in re.findall(r"\]\((?!http)([\w./-]+\.\w+)[)#]", page.read_text("utf-8")):
            assert Path(page.parent, target).exists(), f"{page.name} links to {target}"
