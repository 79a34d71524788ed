"""Matching rows by ID in Python, and never by position when labels disagree."""

import anndata
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._data.ids import matched

polars, xarray = map(pytest.importorskip, ["polars", "xarray"])
IDS = [f"S{k}" for k in range(120)]


@pytest.fixture
def genes(rng):
    return pd.DataFrame(rng.normal(size=(120, 3)), pd.Index(IDS, name="sample")).add_prefix("g")


@pytest.fixture
def traits(genes):
    return genes[["g0"]].set_axis(["trait"], axis=1).sample(frac=1, random_state=0)


def test_tables_of_each_kind(genes, traits, tmp_path):
    anndata.AnnData(genes).write_h5ad(tmp_path / "a.h5ad")
    from_file = jm.read_table(tmp_path / "a.h5ad")
    assert from_file.index.tolist() == list(range(120))
    by_obs = anndata.AnnData(genes.to_numpy(), {"sample": IDS}, pd.DataFrame(index=genes.columns))
    for first in (genes, genes.reset_index(), anndata.AnnData(genes), by_obs, from_file):
        for second in (traits, traits.reset_index(), traits["trait"], anndata.AnnData(traits)):
            a, b = jm.align(first, second)
            assert (type(a), type(b)) == (type(first), type(second))
            assert list(getattr(b, "obs", b).index) == IDS
            assert jm.pairwise(a, b).trend[0] == pytest.approx(1)
    a, b = jm.align(from_file[::-1], traits)
    assert a["g0"].equals(b["trait"]) and traits.index.tolist() != IDS


def test_rows_that_are_left_out_are_named_and_other_labels_stay(genes, traits):
    sheet = pd.DataFrame({"mouse": IDS[3:], "cage": list("abc") * 39, "row": range(117)})
    with pytest.warns(jm.JaxmritWarning, match=r"115 samples.* 5 of table 1 \('S0', 'S1', 'S118',"):
        a, b, c = jm.align(genes, traits.drop(IDS[-2:]), sheet.set_index(["row", "mouse", "cage"]))
    assert a.index.equals(b.index) and a.index.equals(c.index) and list(c) == ["cage"]


def test_numbers_dates_and_pairs_as_ids(genes):
    visits = pd.MultiIndex.from_product([range(30), list("abcd")], names=["who", "visit"])
    for index in (
        pd.Index(range(500, 620)),
        pd.Index(np.arange(500.0, 620)),
        pd.date_range("2020", periods=120),
        visits,
    ):
        a, b = jm.align(genes.set_axis(index), genes.set_axis(index)[::-1])
        assert a.equals(b) and a.index.tolist() == index.tolist()


def test_what_cannot_be_aligned(genes, traits):
    for second, error in (
        (traits.add_prefix("other", axis=0), "no ID .*'S0'.*'otherS"),
        (traits.reset_index(drop=True), "no ID"),
        (pd.concat([traits, traits[:2]]), "table 2 repeats 2 IDs"),
    ):
        with pytest.raises(ValueError, match=error):
            jm.align(genes, second)
    with pytest.raises(TypeError, match="table 2 must be"):
        jm.align(genes, traits.to_numpy())
    with pytest.raises(ValueError, match="no table has a column 'mouse'"):
        jm.align(genes, traits, id="mouse")


def test_spellings_match_only_while_they_stay_distinct():
    ours = ["1-a", "007", "b 2", "1.10", "Xyz", "c-1", "c.1", "2-10", "", "S01", "CD4+"]
    theirs = ["X1.a", "7", "B_2", "1.1", "yz", "c_1", "X2.1", "", "S1", "CD4-"]
    assert matched(ours, theirs).tolist() == [0, 1, 2, 3, *[-1] * 7]


def test_labels_that_disagree_are_never_paired_in_silence(genes, traits):
    cells, trait = anndata.AnnData(genes), traits["trait"]
    for call in (
        lambda: jm.pairwise(genes, traits),
        lambda: jm.pairwise(cells, traits),
        lambda: jm.pairwise(genes, anndata.AnnData(traits)),
        lambda: jm.pairwise(cells, anndata.AnnData(traits)),
        lambda: jm.pairwise(cells, given=trait),
        lambda: jm.pairwise(cells, subject=(trait * 4).round()),
        lambda: jm.pairwise(cells, traits.reset_index()),
        lambda: jm.pairwise(genes.reset_index(), traits.reset_index()),
        lambda: jm.pairwise(*(polars.from_pandas(each.reset_index()) for each in (genes, traits))),
        lambda: jm.pairwise(xarray.DataArray(genes), trait),
        lambda: jm.pairwise(
            *(
                t.reset_index(drop=True).assign(sample_id=[int(k[1:]) for k in t.index])
                for t in (genes, traits)
            )
        ),
        lambda: jm.pairwise(np.array(genes), genes["g1"], subject=(trait * 4).round()),
        lambda: jm.rowwise(genes[["g0"]].T, traits.T),
        lambda: jm.adapters.Selector().fit(genes, trait),
        lambda: jm.select(cells, trait),
        lambda: jm.differential(cells, trait > 0),
        lambda: jm.independence_test(xarray.DataArray(genes["g0"]), trait),
    ):
        with pytest.raises(ValueError, match=r"jaxmrit\.align"):
            call()
    with pytest.warns(jm.JaxmritWarning, match="paired by position, though their labels differ"):
        jm.pairwise(cells, trait.add_prefix("mouse"))
    for plain in (trait.to_numpy(), trait.reset_index(drop=True), trait[IDS]):
        assert len(jm.pairwise(cells, plain)) == 3
    assert len(jm.pairwise(anndata.AnnData(np.array(genes)), trait)) == 3


def test_numbered_rows_are_matched_with_a_note(genes):
    plain = genes.reset_index(drop=True)
    with pytest.warns(jm.JaxmritWarning, match="by the row numbers of table 1 and"):
        a, b = jm.align(plain, plain.sort_values("g0"))
    assert a.equals(b)
    with pytest.raises(ValueError, match="no ID"):
        jm.align(plain, plain)


def test_two_columns_of_names_from_one_pool_get_only_a_note(genes):
    plain = genes.reset_index(drop=True)
    with pytest.warns(jm.JaxmritWarning) as notes:
        jm.pairwise(plain.assign(donor=IDS), plain.assign(partner=IDS[::-1]))
    assert any("paired by position" in str(each.message) for each in notes)
