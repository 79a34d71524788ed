import inspect
import pydoc
from pathlib import Path

import pytest

import jaxmrit as jm


@pytest.mark.parametrize(
    ("function", "last"),
    [
        (jm.pairwise, "fdr_method"),
        (jm.rowwise, "fdr_method"),
        (jm.independence_test, "devices"),
        (jm.joint_test, "categorical"),
        (jm.discover, "progress"),
        (jm.core.log_bayes_factor, "engine"),
        (jm.adapters.sklearn_score, "fdr_method"),
    ],
)
def test_help_lists_the_options(function, last):
    parameters = inspect.signature(function).parameters
    assert (parameters["prior"].default, list(parameters)[-1]) == (0.5, last)
    assert "tol: stopping tolerance" in pydoc.render_doc(function)


@pytest.mark.slow
def test_a_type_checker_sees_options_and_overloads(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    program = """
import jaxmrit as jm
result = jm.pairwise([[1]], method="paper", top=3, memory_limit="1GB")
one: jm.Result = result["a", "b"]
many: jm.PairwiseResult = result[result.qvalue < 0.1]
jm.pairwise([[1]], methd="paper")
jm.independence_test([1], [2], engine="fast")
jm.joint_test([[1]], top=3)
wrong: jm.Result = result[:2]
"""
    (tmp_path / "program.py").write_text(program)
    monkeypatch.chdir(Path(jm.__file__).parent.parent)
    lines = api.run([str(tmp_path / "program.py")])[0].splitlines()
    assert [line.split(":")[1] for line in lines if ": error:" in line] == ["6", "7", "8", "9"]
