"""A screen that leaves searches out gives the answer of one that does them all."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from benchmarks import planted
from jaxmrit._pvalues.fdr import Family, round_down, round_up
from jaxmrit._results.table import kept_by
from jaxmrit._screening import sieve
from jaxmrit._screening.leaders import Leaders
from jaxmrit._testers import plain
from jaxmrit._testers.conditional.products import ProductTester
from tests.cli.test_cli import cli  # noqa: F401 - a fixture, which reads `frame`
from tests.helpers import assert_same, simulated_devices

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def small_screens_are_bounded(monkeypatch):
    monkeypatch.setattr(sieve, "FEWEST_PAIRS", 100)
    monkeypatch.setattr("jaxmrit._screening.stream._MANY", 10**9)
    monkeypatch.setattr("jaxmrit._screening.stream._BLOCK", 32)


@pytest.fixture
def searched(monkeypatch):
    """The number of pairs in each list that was tested in full."""
    sizes, records = [], plain.PlainTester.records
    counted = lambda tester, i, j: sizes.append(i.size) or records(tester, i, j)  # noqa: E731
    monkeypatch.setattr(plain.PlainTester, "records", counted)
    return sizes


def _table(kind="plain", columns=192):
    rng = np.random.default_rng(0)
    table = planted.among_lines(columns, 300, rng)
    if kind == "mixed":
        table[:, 30:40] = table[:, 30:40].round()
        table[:, 40:44] = table[:, 40:44] > 1
        table[:, 44:50][rng.random((300, 6)) < 0.1] = np.nan
        table[:, 50], table[2:, 51], table[:, 52] = 1, np.nan, table[:, 53]
    return rng.normal(size=table.shape) if kind == "noise" else table


def _counts(result):
    return kept_by(result).origin.account[:3]


def _assert_same_answer(table, other=None, **options):
    found, whole = (jm.pairwise(table, other, exhaustive=e, **options) for e in (False, True))
    assert _counts(found) == _counts(whole)
    assert_same(found, whole)
    return found


@pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
@pytest.mark.parametrize("first_look", [True, False])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {"top": 20, "pvalue": True}),
        ("plain", {"neighbors": 3}),
        ("mixed", {"neighbors": 3, "pvalue": True, "fdr_method": "by"}),
        ("noise", {"top": 20, "pvalue": True}),
    ],
)
def test_the_same_answer(kind, options, first_look, monkeypatch):
    monkeypatch.setattr(plain, "repays", lambda _: first_look)
    _assert_same_answer(_table(kind), **options)


def test_the_same_answer_and_note_given_a_condition():
    table, rng = _table(columns=96), np.random.default_rng(1)
    depth = rng.uniform(size=300)
    table[:, 20:40] += 3 * np.sin(40 * depth)[:, None]  # too fine for the regression
    with pytest.warns(jm.JaxmritWarning, match="not fully removed") as notes:
        top = _assert_same_answer(table, given=depth, top=20, pvalue=True)
    assert len(notes) == 2 and str(notes[0].message) == str(notes[1].message)
    assert kept_by(top).origin.doubt.under > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
def test_sparse_counts_take_narrow_kernels(monkeypatch):
    rng, widths, run = np.random.default_rng(0), set(), ProductTester._run
    depth = rng.lognormal(size=(300, 1))
    counts = rng.poisson(depth * np.exp(_table(columns=96) - np.arange(96) % 3))

    def watched(*arguments, held, **how):
        widths.add(tuple(each.sent().values.shape[2] for each in held))
        return run(*arguments, held=held, **how)

    whole = jm.pairwise(counts, given=depth, neighbors=3, pvalue=True, exhaustive=True)
    monkeypatch.setattr("jaxmrit._testers.conditional.products._MANY_NARROW", 32)
    monkeypatch.setattr(ProductTester, "_run", watched)
    assert_same(jm.pairwise(counts, given=depth, neighbors=3, pvalue=True), whole, 1e-4)
    assert {(7, 7), (7, 11), (11, 11)} <= widths


@pytest.mark.parametrize("first_look", [True, False])
def test_most_pairs_are_never_searched(first_look, monkeypatch, searched):
    monkeypatch.setattr(plain, "repays", lambda _: first_look)
    top = jm.pairwise(_table(), top=20, pvalue=True)
    assert kept_by(top).origin.doubt.under > 0.02 and not kept_by(top).in_doubt.any()
    assert np.all(top.qvalue < 1e-40) and sum(searched) < 0.3 * 192 * 191 / 2


@pytest.mark.slow
def test_a_large_run_gives_its_lists_the_columns_statistics(monkeypatch):
    whole = jm.pairwise(_table(), top=20, pvalue=True, exhaustive=True)
    monkeypatch.setattr("jaxmrit._devices.table._MANY_PAIRS", 0)
    monkeypatch.setattr("jaxmrit._kernel.search.prescreen._own_stats", None)
    assert_same(jm.pairwise(_table(), top=20, pvalue=True), whole)


def test_patterns_among_lines_are_neighbours():
    near = jm.pairwise(_table(), neighbors=3).matrix()
    assert np.isfinite(near[np.arange(24), 191 - np.arange(24)]).all()


def test_one_table_against_another_from_a_pool_that_overflows(monkeypatch):
    monkeypatch.setattr(sieve, "_POOL", 200)
    _assert_same_answer(*np.split(_table(), [80], 1), top=20, pvalue=True)


def test_a_first_look_is_taken_where_most_pairs_are_related():
    def repays(table):
        return plain.repays(kept_by(jm.pairwise(table, pairs=[(0, 1)] * 2)).origin.request.columns)

    assert repays(_table()) and not repays(_table("noise"))
    assert not repays(_table().clip(0))


def test_a_bound_is_shown_as_one_and_never_returned(searched):
    near = jm.pairwise(_table(), neighbors=3, pvalue=True)
    doubted, before = near[kept_by(near).in_doubt], sum(searched)
    assert " <1e-" in repr(doubted) and sum(searched) == before
    bounds = [float(text[1:]) for text in kept_by(doubted).shown_qvalues()]
    assert np.all(doubted.qvalue <= bounds) and sum(searched) == before + 192 * 191 / 2


@pytest.fixture
def frame():
    return pd.DataFrame(_table()).add_prefix("c").round(6)


@pytest.mark.parametrize("flags", ["--top 20", "--top 20 --fdr 1e-9", "--sort trend"])
def test_the_command_prints_the_same(cli, flags):
    assert cli(f"pairs in.csv {flags}")[0] == cli(f"pairs in.csv {flags} --exhaustive")[0]


def test_files_hold_no_bound(cli):
    line = "pairs in.csv --neighbors 3 --graph {0}.graphml --modules {0}.csv"
    assert "the graph has no qvalue for" in cli(line.format("a"))[1]
    assert "no qvalue" not in cli(line.format("b") + " --out near.csv")[1]
    assert pd.read_csv("near.csv").qvalue.notna().all()
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), pd.read_csv("b.csv"))
    some, whole = map(nx.read_graphml, ("a.graphml", "b.graphml"))
    assert set(some.edges) == set(whole.edges)
    for *edge, fields in some.edges(data=True):
        assert fields == pytest.approx({name: whole.edges[edge][name] for name in fields}, 1e-5)


@pytest.mark.slow
def test_on_several_devices(python):
    script = (
        "import jaxmrit as jm\nfrom tests.screening import test_bounded as t\n"
        "t.sieve.FEWEST_PAIRS = 100\n"
        "t._assert_same_answer(t._table(), neighbors=3, pvalue=True, devices=3)\nprint('same')"
    )
    assert python(script, **simulated_devices(3)) == "same\n"


@pytest.mark.parametrize("method", ["bh", "by"])
def test_bounds_keep_the_count_and_the_qvalues_that_are_not_in_doubt(method, rng):
    pvalues = round_up(rng.random(5000) ** rng.choice([1, 40], 5000))
    whole, bounded = Family(method), Family(method)
    whole.add(pvalues)
    bound = round_down(0.05 * whole.discoveries(0.05) / whole.multiplier(5000) / 2)
    hidden = (pvalues <= bound) & (pvalues > 1e-30) & (rng.random(5000) < 0.8)
    bounded.add(pvalues := pvalues[~hidden])
    bounded.add_bounded(bound, hidden.sum(), 0)
    found, exact = bounded.qvalues(pvalues), whole.qvalues(pvalues)
    doubted = bounded.doubt._replace(over=1e-30).covers(pvalues, found)
    assert bounded.discoveries(0.05) == whole.discoveries(0.05) and 0 < doubted.mean() < 0.2
    assert np.all(found[~doubted] == exact[~doubted]) and np.all(found >= exact)


def test_leaders(rng):
    owners, values, leaders = rng.integers(4, size=200), rng.normal(size=200), Leaders(5, 7)
    for part in np.split(np.arange(200), [1, 30, 31]):
        leaders.enter(owners[part], values[part])
    expected = [np.sort(values[owners == each])[-7] for each in range(4)]
    assert leaders.least.tolist() == [*expected, -np.inf]
