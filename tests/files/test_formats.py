"""Files that hold types of their own."""

import io

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import scipy.io
import scipy.sparse

import jaxmrit as jm

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_stored_numbers_are_not_parsed_again(tmp_path):
    rows = [["a", "b"], [1.234, "1,5"], [2.345, "2,25"], ["n/a", "3,5"], [5, "4,5"]]
    frame = jm.read_table(workbook(tmp_path / "t.xlsx", data=rows))
    np.testing.assert_array_equal(frame.T, [[1.234, 2.345, np.nan, 5], [1.5, 2.25, 3.5, 4.5]])


def test_a_cover_sheet_numbers_as_names_and_formulas(tmp_path):
    rows = [["dose", 0.5, "twice"], *([k + 0.5, k % 3, f"=2*A{k + 2}"] for k in range(6))]
    path = workbook(tmp_path / "t.xlsx", cover=[["Study"], ["Author", "Lab"]], data=rows)
    with pytest.warns(jm.JaxmritWarning, match="6 formulas with no stored value, from cell C2"):
        frame = jm.read_table(path)
    assert (list(frame), len(frame)) == (["dose", "0.5", "twice"], 6)


def test_parquet_keeps_its_types_and_its_index(tmp_path):
    table = pd.DataFrame(
        {"code": ["1.234", "NA"] * 3, "b": [1.234, 2.0] * 3, "t": np.arange(6) / 2}
    )
    table.set_index("t").to_parquet(path := tmp_path / "t.parquet")
    frame = jm.read_table(path)
    assert (list(frame), frame.index.name) == (["code", "b"], "t")
    assert jm.read_table(path, keep="t").to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_keep_their_order(tmp_path, write):
    table = pd.DataFrame({"q": [3, 1, 2, 1, np.nan, 3], "age": [31.5, 20, 44, 58, 27, 39]})
    labels = {"q": {1: "zero", 2: "a few", 3: "lots"}}
    write(table, str(path := tmp_path / "survey"), variable_value_labels=labels)
    frame = jm.read_table(path)
    assert frame["q"].cat.ordered and frame["q"].cat.categories.tolist() == [
        "zero",
        "a few",
        "lots",
    ]
    assert frame["q"].cat.codes.tolist() == [2, 0, 1, 0, -1, 2]
    assert frame["age"].tolist() == table["age"].tolist()


@pytest.mark.parametrize(
    ("name", "write"), [("m.npz", scipy.sparse.save_npz), ("m.mtx", scipy.io.mmwrite)]
)
def test_sparse_files_stay_sparse(tmp_path, rng, name, write):
    counts = rng.poisson(0.3, (40, 5))
    write(tmp_path / name, scipy.sparse.csr_matrix(counts))
    frame = jm.read_table(tmp_path / name)
    assert frame.sparse.density < 0.4
    np.testing.assert_array_equal(frame, counts)
    np.testing.assert_array_equal(jm.read_table(tmp_path / name, transpose=True), counts.T)
    assert (jm.pairwise(frame).log_bayes_factor == jm.pairwise(counts).log_bayes_factor).all()


def test_h5ad_with_a_layer_and_annotations(tmp_path, rng):
    counts = rng.poisson(1, (20, 3)).astype(np.float32)
    cells = anndata.AnnData(scipy.sparse.csr_matrix(counts), layers={"twice": 2 * counts})
    cells.var_names, cells.obs["depth"] = ["a", "b", "c"], counts.sum(1)
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    assert list(jm.read_table(path)) == ["a", "b", "c"]
    frame = jm.read_table(path, layer="twice", keep="depth")
    np.testing.assert_array_equal(frame, np.column_stack([2 * counts, counts.sum(1)]))
    with pytest.raises(ValueError, match="no layer 'raw'"):
        jm.read_table(path, layer="raw")


def test_the_raw_counts_of_an_anndata(tmp_path, rng):
    counts = rng.poisson(2, (40, 4)).astype(np.float32)
    cells = anndata.AnnData(counts)
    cells.var_names, cells.obs["batch"] = list("abcd"), np.arange(40) % 2
    cells.raw = cells
    cells = cells[:, :2].copy()
    cells.X = -cells.X
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    np.testing.assert_array_equal(jm.read_table(path, layer="raw")[list("abcd")], counts)
    expected = jm.pairwise(counts).trend.tolist()
    assert jm.pairwise(cells.raw).trend.tolist() == expected
    assert jm.pairwise(cells, layer="raw", given="batch").y.tolist() == list("bcdcdd")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_labelled_code_can_be_missing(tmp_path, write):
    table = pd.DataFrame({"q": pd.array([2, 1, 99, 3, None, 1], "Int32"), "k": np.arange(6) / 2})
    labels = {"q": {1: "zero", 2: "a few", 3: "lots", 99: "Refused"}}
    write(table, str(path := tmp_path / "survey"), variable_value_labels=labels)
    for na in ("99", "Refused"):
        column = jm.read_table(path, na=na)["q"]
        assert column.cat.ordered and column.cat.codes.tolist() == [1, 0, -1, 2, -1, 0]


def test_stored_floats_match_the_numbers_that_were_typed(tmp_path):
    table = pd.DataFrame({"a": np.float32([1.5, -99.9, 2.5]), "k": [0.0, 2.0, 1.0]})
    table.to_parquet(path := tmp_path / "t.parquet")
    frame = jm.read_table(path, na="-99.9", order={"k": [0, 2, 1]})
    assert frame["a"].isna().tolist() == [False, True, False]
    assert frame["k"].cat.codes.tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", ["PAR1", "FEA1", "ARROW1"])
def test_a_name_is_no_magic_number(tmp_path, name):
    (path := tmp_path / "t.csv").write_text(f"{name},b\n1.5,2\n2.5,7\n")
    assert list(jm.read_table(path)) == [name, "b"]


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    rows = [[k + 0.5, k % 3] for k in range(6)]
    book = openpyxl.load_workbook(
        workbook(tmp_path / "t.xlsx", old=[["a", "b"], *rows], new=[["u", "v"], *rows])
    )
    book["old"].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "t.xlsx")
    assert list(jm.read_table(tmp_path / "t.xlsx")) == ["u", "v"]
    assert list(jm.read_table(tmp_path / "t.xlsx", sheet="old")) == ["a", "b"]


def test_spss_durations_nominal_codes_and_a_label_as_missing(tmp_path):
    age = np.append(np.arange(20.0, 49), 999)
    table = pd.DataFrame({"stay": 7200.0 * np.arange(30), "region": np.arange(30) % 3, "age": age})
    pyreadstat.write_sav(
        table,
        tmp_path / "t.sav",
        variable_format={"stay": "TIME8"},
        variable_measure={"region": "nominal"},
        variable_value_labels={"age": {999: "Refused"}},
    )
    frame = jm.read_table(tmp_path / "t.sav", na="Refused")
    assert frame.stay.max() == pd.Timedelta(hours=58) and not frame.region.cat.ordered
    assert frame.age.max() == 48 and frame.age.isna().sum() == 1


def test_an_encoding_is_used_for_stata(tmp_path):
    word = "\u010de\u0161ka"
    stored = word.encode("cp1250").decode("latin-1")
    pd.DataFrame({"w": [stored, "b"] * 3}).to_stata(tmp_path / "t.dta", write_index=False)
    assert jm.read_table(tmp_path / "t.dta", encoding="cp1250").w[0] == word


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        (["13/1/45", "14/1/68", "15/1/77", "16/1/05 10:30"], [1945, 1968, 1977, 2005]),
        (["Jan-35", "Feb-77"], [1935, 1977]),
        (["03JAN20", "05FEB24"], [2020, 2024]),
        (["13.1.1920", "14.1.25"], [1920, 1925]),
        (["1500-01-03", "2000-01-01", "2500-01-02"], [1500, 2000, 2500]),
    ],
)
def test_centuries(tmp_path, cells, years):
    (tmp_path / "t.csv").write_text("d,v\n" + "".join(f"{cell},0.5\n" for cell in cells))
    assert jm.read_table(tmp_path / "t.csv").d.dt.year.tolist() == years


@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_arff(ending):
    text = (
        "% a comment\n\n@RELATION w\n@attribute 'leaf size' real\n@attribute kind {3,1,2}\n"
        "@attribute city {Z\u00fcrich,'New York'}\n@attribute day date yyyy-MM-dd\n@data\n"
        "1.5,3,Z\u00fcrich,2024-01-02\n% another\n?,1,'New York',2024-01-05\n2.5,?,?,?\n"
    )
    frame = jm.read_table(io.StringIO(text.replace("\n", ending)))
    assert frame.count().to_dict() == {"leaf size": 2, "kind": 2, "city": 2, "day": 2}
    assert frame["city"][:2].tolist() == ["Z\u00fcrich", "New York"]
    assert not frame["kind"].cat.ordered and frame["day"][1] == pd.Timestamp("2024-01-05")
    sparse = "@relation w\n@attribute a real\n@attribute b real\n@data\n{0 1.5}\n{1 2.5}\n"
    assert jm.read_table(io.StringIO(sparse)).to_dict("list") == {"a": [1.5, 0], "b": [0, 2.5]}


@pytest.mark.parametrize("version", [5, 8])
def test_a_sas_transport_file(tmp_path, version):
    table = pd.DataFrame({"BMI": [21.5, 0, np.nan, 30], "ARM": ["a", "b", "", "b"]})
    pyreadstat.write_xport(table, path := str(tmp_path / "t.xpt"), file_format_version=version)
    frame = jm.read_table(path)
    np.testing.assert_array_equal(frame["BMI"], table["BMI"])
    assert frame["ARM"].isna().tolist() == [False, False, True, False]


@pytest.mark.parametrize("gap", [",", "\t", " "])
def test_arff_as_loosely_as_weka_reads_it(gap):
    text = (
        "@relation\tmy data\n@attribute\ta\tinteger\n@ATTRIBUTE 'b %' numeric [0,9] % a comment\n"
        "@attribute c{x,'y z'}\n@attribute d INTEGER\n@data % rows\n"
        "0.2,1,x,3 % first\n1.7,2,'y z',4\n"
    )
    head, data = text.split("@data")
    frame = jm.read_table(io.StringIO(f"{head}@data{data.replace(',', gap)}"))
    assert frame.to_dict("list") == {"a": [0.2, 1.7], "b %": [1, 2], "c": ["x", "y z"], "d": [3, 4]}
    assert frame["d"].dtype == np.int64


def test_an_spss_portable_file(tmp_path):
    table = pd.DataFrame({"BMI": [21.5, 0, np.nan, 30], "ARM": ["a", "b", "a", "b"]})
    pyreadstat.write_por(table, str(path := tmp_path / "t.por"))
    np.testing.assert_array_equal(jm.read_table(path)["BMI"], table["BMI"])
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match=r"SPSS portable.*as CSV"):
        jm.read_table(path)
