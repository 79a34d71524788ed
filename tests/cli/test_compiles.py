"""A small command's kernels are few, whatever the kinds of its columns."""

from collections import Counter

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._base.haste import Haste, in_haste
from jaxmrit._cli import steps
from jaxmrit._devices.compiler import Program
from tests.cli.test_cli import cli  # noqa: F401 - a fixture, which reads `frame`
from tests.helpers import assert_same

# ruff: noqa: F811
FEW_PAIRS = steps.FEW_PAIRS


@pytest.fixture
def frame(rng):
    """Related numbers of either sign, a count, gaps, and categories of 2, 3 and 12 levels."""
    hidden, noise = rng.normal(size=300), rng.normal(size=(9, 300))
    a, b, c, d, e, f, g, h, i = hidden + noise
    labels = np.array(list("qwertyuiopas"))
    numbers = {"a": a, "b": np.exp(b), "c": np.exp(c), "count": np.round(np.exp(d / 2))}
    return pd.DataFrame(numbers).assign(
        gaps=np.where(noise[0] > 1.5, np.nan, e),
        two=labels[1 * (f > 0)],
        three=labels[np.digitize(g, [-1, 1])],
        twelve=labels[np.digitize(h, np.linspace(-2, 2, 11))],
        y=a + b + c + i + 2 * (f > 0),
    )


@pytest.fixture
def kernels(monkeypatch):
    """Each compile that a fresh process would need for the calls so far."""
    seen, call = set(), Program.__call__

    def recording(program, *arguments):
        shapes = jax.tree.map(lambda each: (each.shape, each.dtype), arguments)
        name = f"{program._kernel.__module__.rpartition('.')[2]}.{program._kernel.__name__}"
        seen.add((name, program, str(shapes)))
        return call(program, *arguments)

    monkeypatch.setattr(steps, "FEW_PAIRS", FEW_PAIRS)
    monkeypatch.setattr(Program, "__call__", recording)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "most"),
    [
        ("test in.csv a twelve --plot p.png", 4),
        ("pairs in.csv", 4),
        ("pairs in.csv --plot p.png --plot-kind gallery", 4),
        ("pairs in.csv --report r.html", 6),
        ("pairs in.csv --given a", 12),
        ("differential in.csv --by two", 5),
        ("select in.csv y --stand-ins", 15),
        ("graph in.csv", 12),
        ("network in.csv", 16),
    ],
)
def test_each_kernel_is_compiled_once(cli, kernels, line, most):
    cli(line)
    counts = Counter(name for name, *_ in kernels if name != "dirichlet.log_factorials")
    # These quick compiles come in up to three sizes of each axis.
    sized = "strata.compare", "parents.numbers", "parents.levels"
    assert {name: n for name, n in counts.items() if n > (4 if name in sized else 1)} == {}
    assert 0 < len(counts) <= most


@pytest.mark.slow
def test_a_pair_s_numbers_do_not_depend_on_its_kernels(frame, monkeypatch):
    usual = jm.pairwise(frame, pvalue=True)
    with in_haste(Haste.SHORT_TABLE):
        assert_same(jm.pairwise(frame, pvalue=True), usual, 1e-5)
    for name in ("_FEW_PAIRS", "_FEW_MIXED_PAIRS"):
        monkeypatch.setattr(f"jaxmrit._testers.kinds.{name}", 0)
    assert_same(jm.pairwise(frame, pvalue=True), usual, 1e-5)
