"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
import re
import tomllib
from pathlib import Path

import jaxmrit as jm

ROOT = Path(__file__).parent.parent
_CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
    "contracts"
]
_LAYERS = _CONTRACTS[0]["layers"]
FEATURES = " | ".join(_LAYERS[1 : _LAYERS.index("_cli")]).split(" | ")
SOURCES = {
    path.relative_to(ROOT / "jaxmrit"): path.read_text("utf-8")
    for path in (ROOT / "jaxmrit").rglob("*.py")
}


def test_only_the_table_of_commands_names_a_feature():
    names = re.compile(r"differential|directness|\bModules?\b|\bSelection\b|\bNetwork\b|blanket")
    shared = [path for path in SOURCES if path.parts[1:] and path.parts[0] not in FEATURES]
    assert [path.name for path in shared if names.search(SOURCES[path])] == ["commands.py"]


def test_editors_see_the_names_that_are_exported():
    seen = re.findall(
        r"from jaxmrit\.?(\S*) import \w+ as ([A-Za-z]\w*)", SOURCES[Path("__init__.py")]
    )
    assert {name: home for home, name in seen if home} == jm._EXPORTS
    assert sorted(name for _, name in seen) == jm.__all__


def test_every_work_that_is_cited_is_listed():
    listed = re.findall(r"^- (.*?) \((\d{4})\)", (ROOT / "docs/references.md").read_text(), re.M)
    text = " ".join(" ".join(SOURCES.values()).split())
    cited = set(re.findall(r"([A-Za-z]+)(?:'s \(|' BOSS \(| \(|, )((?:19|20)\d\d)(?=[),])", text))
    assert len(cited) > 40
    assert cited - {(authors.split()[-1], year) for authors, year in listed} == set()


def test_a_statistic_with_tuned_numbers_names_their_benchmark():
    def is_tuned(source):
        constants = (each for each in ast.parse(source).body if isinstance(each, ast.Assign))
        values = (getattr(node, "value", None) for each in constants for node in ast.walk(each))
        return any(isinstance(value, float) and 0.001 < value < 100 for value in values)

    statistical = "_kernel", "_testers", "_pvalues", "_screening", *FEATURES[2:]
    untuned = {"scores.py", "worker.py", "checkpoint.py", "layout.py", "plot.py", "drawing.py"}
    for path, source in SOURCES.items():
        named = re.findall(r"(?:benchmarks|tests/\w+)/\w+\.py", source)
        assert all((ROOT / each).exists() for each in named), path
        if path.parts[0] in statistical and path.name not in untuned and is_tuned(source):
            assert named, path
