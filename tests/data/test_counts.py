"""``depth``, ``compositional`` and ``min_present``, and the notes that ask for them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxmrit as jm
from benchmarks import designs, models, studies
from jaxmrit._cli.main import main
from jaxmrit._data.adjustments import Adjustments
from jaxmrit._data.coding import Coding
from jaxmrit._data.request import table_request
from jaxmrit._testers.count_notes import note_counts
from tests.helpers import assert_same, most

pytestmark = pytest.mark.filterwarnings("ignore:for .* the residuals show")


@pytest.fixture
def counts(rng):
    return models.counts(300, np.geomspace(0.2, 5, 100), rng)[0]


def test_the_total_is_a_condition(counts):
    found = jm.pairwise(sparse.csr_array(counts), depth=True, pvalue=True)
    assert_same(found, jm.pairwise(counts, given=counts.sum(1), pvalue=True))
    assert (found.pvalue <= 0.01).sum() <= most(len(found), 0.012)
    listed = jm.pairwise(counts, pairs=[(0, 1)], depth=True, pvalue=True)
    assert listed.pvalue[0] == pytest.approx(found.pvalue[0], rel=2e-3)
    assert found[0, 1].given == ("depth",)


@pytest.mark.slow
def test_labels_conditions_and_targets_are_not_counted(counts, rng, tmp_path, capsys):
    frame = pd.DataFrame(counts).add_prefix("g")
    frame = frame.assign(age=rng.uniform(20, 900, 300), kind=rng.choice(["u", "v"], 300))
    expected = jm.independence_test(
        frame.g0, frame.g1, [frame.age, pd.Series(counts.sum(1))]
    ).pvalue
    assert (
        jm.pairwise(frame, pairs=[("g0", "g1")], given="age", depth=True, pvalue=True).pvalue
        == expected
    )
    frame.to_csv(path := tmp_path / "counts.csv", index=False)
    main(["test", str(path), "g0", "g1", "--json", "--depth", "--given", "age"])
    assert json.loads(capsys.readouterr().out)["pvalue"] == expected
    main(["pairs", str(path), "--columns", "g0,g1", "--depth", "--given", "age", "--out", "-"])
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[5]) == pytest.approx(expected)
    main(["pairs", str(path), "--columns", "g0", "--depth", "--target", "age", "--out", "-"])
    expected = jm.independence_test(frame.g0, frame.age, counts.sum(1)).pvalue
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[5]) == pytest.approx(expected)


def test_what_cannot_be_added_up(counts):
    with pytest.raises(ValueError, match="column 0 has negative"):
        jm.pairwise(counts - 1, depth=True)
    with pytest.raises(ValueError, match="at least three columns"):
        jm.pairwise(counts[:, :2], depth=True)
    with pytest.raises(ValueError, match="depth must be True or False"):
        jm.pairwise(counts, depth="total")
    with pytest.warns(jm.JaxmritWarning, match="of all the counts, so .* look opposed"):
        jm.pairwise(counts[:, -3:], depth=True)


def _notes(table, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jm.pairwise(table, **options)
    return sum("depth=True" in str(each.message) for each in caught)


@pytest.mark.slow
def test_uneven_totals_get_one_note(counts, rng, tmp_path, capsys):
    assert _notes(counts) == _notes(counts, given=rng.normal(size=300)) == 1
    assert _notes(sparse.csc_array(counts[:, :30])) == 1
    assert _notes(counts, depth=True) == _notes(counts, given=np.log(counts.sum(1))) == 0
    np.save(tmp_path / "counts.npy", counts)
    main(["pairs", str(tmp_path / "counts.npy")])
    assert capsys.readouterr().err.count("--depth") == 1


def test_other_tables_get_none(rng):
    stats, noise = rng.normal(size=(300, 1)), rng.normal(size=(300, 30))
    even = rng.poisson(np.geomspace(0.1, 50, 30), (300, 30))
    for table in (
        even,
        np.clip(np.round(3 + stats + noise), 1, 5),
        stats > noise,
        np.exp(stats + noise),
        noise.argsort(1),
    ):
        assert _notes(table) == 0


def _said(table, *other, **options):
    """The notes on a table, without its screen."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        adjustments = Adjustments.of(**options)
        request = table_request(
            table, Coding(), other=other[0] if other else None, adjustments=adjustments
        )
        note_counts(request)
    return request, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", ["deep", "many taxa absent"])
@pytest.mark.parametrize("as_shares", [False, True])
def test_a_composition_gives_its_true_pairs_and_few_others(rng, name, as_shares):
    values, true = designs.composition(rng, **studies.COMPOSITIONS[name])
    values = values / values.sum(1, keepdims=True) if as_shares else values
    false, found = studies.discoveries(
        jm.pairwise(values, compositional=True, pvalue=True).pvalue, true
    )
    assert false <= 3 and found >= 18


@pytest.mark.slow
def test_a_long_narrow_composition_and_its_dominant_columns(rng):
    values, _ = designs.composition(rng, 1000, 40, pairs=0, absent=0.5)
    found = jm.pairwise(values, compositional=True, pvalue=True)
    assert (found.pvalue <= 0.01).sum() <= most(len(found), 0.015)
    assert (
        found[0, 1].pvalue == pytest.approx(found.pvalue[0], rel=2e-3) and found.pvalue[0] > 0.001
    )
    scales = values[:, 3:].sum(1)
    assert jm.independence_test(*values.T[:2], scales).pvalue < 1e-4, "they would look opposed"


def test_the_scale_follows_the_rows_and_ignores_units(rng):
    values = designs.composition(rng, reads=2000)[0]
    values[7], order = 0, rng.permutation(200)

    def scales(table):
        scale = _said(table, compositional=True)[0].given[0]
        return scale.by_row(scale.levels.astype(float), np.nan)

    found = scales(values)
    assert np.flatnonzero(np.isnan(found)).tolist() == [7]
    np.testing.assert_allclose(scales(values[order]), found[order], atol=1e-5)
    shares = values / values.sum(1, keepdims=True).clip(1)
    np.testing.assert_allclose(scales(sparse.csr_array(100 * shares)), scales(shares), atol=1e-5)


def test_shares_and_dominated_totals_point_to_compositional(rng):
    values = designs.composition(rng)[0]
    shares = values / values.sum(1, keepdims=True)
    aged = np.column_stack([shares, rng.uniform(20, 80, 200)])
    for table in (values, shares, (100 * shares).round(2), aged, shares[:, :90]):
        assert _said(table)[1].count("compositional=True") == 1
    assert "compositional=True" in _said(values, depth=True)[1]
    assert _said(values, compositional=True)[1] == _said(shares, compositional=True)[1] == ""
    assert _said(rng.random((200, 30)))[1] == _said(np.eye(12)[rng.integers(12, size=200)])[1] == ""


def test_transformed_counts_are_noted_and_have_no_depth(counts, rng):
    totals = counts.sum(1, keepdims=True)
    log_cpm = np.log2((counts + 0.5) / totals * 1e6)
    for table in (
        log_cpm,
        log_cpm - log_cpm.mean(1, keepdims=True),
        np.log1p(counts / totals * 1e4),
        np.log2(counts / totals * 1e6 + 2),
    ):
        assert "transformed counts whose zeros follow" in _said(table)[1]
    for name in ("depth", "compositional"):
        with pytest.raises(ValueError, match=f"{name} needs counts, but these look transformed"):
            _said(log_cpm, **{name: True})
    for digits in (1, 2, 6):
        assert (
            _said((8 + rng.normal(size=(300, 1)) + rng.normal(size=(300, 60))).round(digits))[1]
            == ""
        )


def test_each_table_has_its_own_total(counts):
    first, second = counts[:, ::2], counts[:, 1::2]
    for depth, tables in ((True, [first]), ("other", [second]), ("both", [first, second])):
        given = _said(first, second, depth=depth)[0].given
        assert [c.by_row(c.levels).tolist() for c in given] == [t.sum(1).tolist() for t in tables]
    given = _said(first, second, depth=True, compositional="other")[0].given
    assert [column.name for column in given] == ["depth", "row scale of other"]
    with pytest.raises(ValueError, match="depth names other, but there is none"):
        jm.pairwise(counts, depth="both")
    with pytest.raises(ValueError, match="depth or compositional"):
        jm.pairwise(counts, depth=True, compositional=True)


def test_a_counters_summaries_are_left_out_unless_they_are_named(counts):
    frame = (
        pd.DataFrame(counts).add_prefix("g").assign(N_unmapped=9, __no_feature=counts[:, 0] * 50)
    )
    request, said = _said(frame, depth=True)
    assert "left out 2 columns" in said and list(request.skipped) == ["N_unmapped", "__no_feature"]
    assert request.given[0].by_row(request.given[0].levels).tolist() == counts.sum(1).tolist()
    assert len(table_request(frame, Coding(), pairs=[("g0", "__no_feature")]).columns) == 2
    assert len(table_request(frame, Coding(drops_summaries=False)).columns) == 102


def test_rare_columns_go_before_the_correction_and_stay_in_the_total(counts):
    table = np.where(np.arange(300)[:, None] < 275, [np.nan] + [1] * 99, 1) * counts
    kept = np.flatnonzero((table > 0).sum(0) >= 120)
    for least in (0.4, 120):
        request, said = _said(table, depth=True, min_present=least)
        assert [column.name for column in request.columns] == kept.tolist() and 0 in request.skipped
        assert f"left out {100 - kept.size} of 100 columns" in said
        assert (
            request.given[0].by_row(request.given[0].levels).tolist()
            == np.nansum(table, 1).tolist()
        )
    for bad in (-1, 1.5, "0.1", True):
        with pytest.raises(ValueError, match="min_present must be"):
            jm.pairwise(counts, min_present=bad)


@pytest.mark.slow
def test_the_flags_look_at_the_whole_file(rng, tmp_path, capsys):
    frame = pd.DataFrame(designs.composition(rng)[0]).add_prefix("t")
    frame.to_csv(path := tmp_path / "taxa.csv", index=False)
    expected = jm.pairwise(frame, pairs=[("t3", "t4")], compositional=True, pvalue=True).pvalue[0]
    main(["test", str(path), "t4", "t3", "--json", "--compositional"])
    found = json.loads(capsys.readouterr().out)
    assert found["x"] == "t4" and found["pvalue"] == pytest.approx(expected, rel=2e-3)
    flags = ["--compositional", "--min-present", "0.5", "--out", "-"]
    main(["pairs", str(path), "--columns", "t3,t4", *flags])
    _, row = capsys.readouterr().out.splitlines()
    assert float(row.split(",")[5]) == pytest.approx(expected, rel=2e-3)
