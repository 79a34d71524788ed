import bz2
import gzip
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._files import source

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")

CLEAN = pd.DataFrame(
    {
        "größe": [1234.5, -2.25, 30000.125, np.nan, 0.5, 7.0],
        "count": [1200, 15, 3, 1000000, 8, 42],
        "site": ["São Paulo", "Oslo", "Oslo", "São Paulo", np.nan, "Oslo"],
        "day": pd.to_datetime(["2024-01-02", "2024-03-25", "2023-12-01"] * 2),
    }
)
CSV = CLEAN.to_csv(index=False)


def _styled(sep=",", **formats):
    columns = {name: CLEAN[name].map(style, na_action="ignore") for name, style in formats.items()}
    return CLEAN.assign(**columns).to_csv(index=False, sep=sep)


def _saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def _zipped(files):
    def save(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return _saved(save)


def _german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def _read(content, **options):
    return jm.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


VARIANTS = {
    "clean": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CSV.replace("\n", "\r"),
    "decomposed accents": CSV.replace("ã", "a\u0303", 1).replace(" P", "\u00a0P", 1),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "bzip2": bz2.compress(CSV.encode(), 1),
    "zip": _zipped({"README.md": "", "t/a.csv": CSV, "__MACOSX/t/._a.csv": ""}),
    "feather": _saved(CLEAN.to_feather),
    "between other lines": "!made\tby us\n!begin\n"
    + CLEAN.to_csv(index=False, sep="\t")
    + "!end\n",
    "header behind a mark": "# " + CSV,
    "star": CLEAN.to_csv(index=False, na_rep="*"),
    "a unit in each cell": _styled(größe="{} mm".format),
    "labels typed by hand": CSV.replace("Oslo", "OSLO ", 1),
    "excel": _saved(lambda file: CLEAN.to_excel(file, index=False, startrow=2, startcol=1)),
    "parquet": _saved(CLEAN.to_parquet),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "sep line": "sep=|\n" + CLEAN.to_csv(index=False, sep="|"),
    "thousands": _styled(größe="{:,}".format, count="{:,}".format),
    "german thousands": _styled(";", größe=_german, count=_german),
    "spaced thousands": _styled(count=lambda v: f"{v:,}".replace(",", "\u202f")),
    "percent": _styled(größe="{} %".format),
    "accounting": _styled(größe=lambda v: f"${v:,}" if v > 0 else f"(${-v})"),
    "unicode minus": CSV.replace("-2.25", "\u22122.25"),
    "padded": CSV.replace(",", " ,  "),
    "title": "Field survey\nExported:,today\n\n" + CSV,
    "padded title": "Field survey,,,\n,,,\n" + CSV,
    "comments": "# made by a, b, c, d\n" + CSV,
    "footnote": CSV + "\nSource: the field team\n",
    "units": CSV.replace("day\n", "day\ncm,items,,\n"),
    "total": CSV + "Total,5,,\n",
    "header again": CSV.replace("0.5,8", CSV.splitlines()[0] + "\n0.5,8"),
    "empty rows and columns": "\n" + CSV.replace(",", ",,", 0).replace("\n", ",\n,,,,\n\n"),
    "missing words": CLEAN.to_csv(index=False, na_rep="#N/A"),
    "day first": _styled(day=lambda v: f"{v:%d/%m/%Y}"),
    "month first": _styled(day=lambda v: f"{v.month}/{v.day}/{v:%y}"),
    "dotted dates": _styled(day=lambda v: f"{v:%d.%m.%Y}"),
    "month names": _styled(day=lambda v: f"{v:%b %d, %Y}"),
    "pandas index": CLEAN.to_csv(),
    "r row names": CLEAN.set_axis(range(1, 7)).to_csv().removeprefix(","),
    "id column": CLEAN.assign(name=list("abcdef")).to_csv(index=False),
}


def _assert_clean(frame, names=CLEAN.columns):
    assert list(frame.columns) == list(names)
    for name, expected in zip(frame, CLEAN, strict=True):
        assert frame[name].isna().tolist() == CLEAN[expected].isna().tolist()
        assert frame[name].dropna().tolist() == CLEAN[expected].dropna().tolist()


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_people_save_it(variant):
    _assert_clean(_read(VARIANTS[variant]))


def test_no_header_loses_no_row():
    with pytest.warns(jm.JaxmritWarning, match="--header"):
        _assert_clean(_read(CSV.split("\n", 1)[1]), "0123")


def test_numbers_as_names():
    assert _read("0,1,2\n5.5,6,7\n8.5,9,3\n").shape == (2, 3)
    assert _read("1990,2000,2010\n5,6,7\n8,9,3\n").shape == (2, 3)
    assert _read("0,1,2\n1,1,0\n0,2,2\n").shape == (3, 3)
    assert _read("0,1,2\n5.5,6,7\n8.5,9,3\n", header=False).shape == (3, 3)


def test_transpose():
    genes = "gene,s1,s2,s3,s4,s5,s6\nTP53,1,5,3,4,2,9\nMYC,0.5,NA,2,1,7,8\n"
    frame = _read(genes, transpose=True)
    assert list(frame) == ["TP53", "MYC"]
    assert frame.index[0] == "s1"
    assert frame["TP53"].tolist() == [1, 5, 3, 4, 2, 9]


def test_npy_and_aligned_text(rng):
    table = rng.normal(size=(5, 3))
    saved = _saved(lambda file: np.save(file, table))
    np.testing.assert_array_equal(_read(saved), table)
    np.testing.assert_array_equal(_read(saved, transpose=True), table.T)
    np.testing.assert_array_equal(
        _read(_saved(lambda file: np.savetxt(file, table, "%26.18e"))), table
    )


def test_choosing_columns():
    text = "row,a,a,b,sample_id\n1,2,3,4,70\n2,5,1,4,50\n3,0,2,9,60\n"
    with pytest.warns(jm.JaxmritWarning) as notes:
        frame = _read(text)
    assert (list(frame), frame.index.names) == (["a", "a.1", "b"], ["row", "sample_id"])
    assert len(notes) == 3
    assert list(_read(text, columns="b,row")) == ["b", "row"]
    assert list(_read(text, exclude=["a"], keep="row")) == ["row", "a.1", "b"]
    assert _read(text, categorical="b")["b"].dtype == "category"
    assert list(_read("time,a,b\n1,2,3\n2,5,1\n3,0,2\n")) == ["time", "a", "b"]


def test_values_that_a_float_would_spoil():
    frame = _read("stamp,well,ok\n9007199254740993,1_2,TRUE\n,1_3,false\n9007199254740992,1_2,\n")
    assert frame["stamp"].dropna().tolist() == [2**53 + 1, 2**53]
    assert frame["well"].tolist() == ["1_2", "1_3", "1_2"]
    assert frame["ok"].dropna().tolist() == [True, False]


@pytest.mark.parametrize(
    "labels",
    [
        ["+", "-", "+", "++"],
        ["none"] * 17 + ["mild", "mild", "severe"],
        ["Market01", "Marker12", "Decile 01", "Market01"],
        ["TP53|7157", "MYC|4609"] * 10,
        ["a;b", "c;d"] * 10,
    ],
    ids=lambda labels: labels[0],
)
def test_labels_stay_labels(labels):
    text = "label,value\n" + "".join(f"{label},1.5\n" for label in labels)
    assert _read(text)["label"].tolist() == labels


def test_a_title_over_decimal_commas():
    assert _read("Survey, 2024\n\nu;v\n" + "1,5;2\n" * 30).shape == (30, 2)


def test_months_with_short_years():
    months = _read("month,v\nDec-23,1.5\nJan-24,2\nJan-25,3\n")["month"]
    assert months.dt.strftime("%Y-%m").tolist() == ["2023-12", "2024-01", "2025-01"]


STRAY = CSV.replace(",15,", ",oops,")


@pytest.mark.parametrize(
    ("content", "message", "settled", "value"),
    [
        (STRAY, "line 3, column 'count' has 'oops'.*--na 'oops'", {"na": "oops"}, 1234.5),
        (STRAY, "--categorical", {"categorical": "count"}, 1234.5),
        (STRAY, "--exclude", {"exclude": "count"}, 1234.5),
        ("a;b\n1,234;1\n950;2\n", "--decimal", {"decimal": ","}, 1.234),
        ("a;b\n1.234;1\n950;2\n", "--decimal", {"decimal": ","}, 1234),
        (
            "a,b\n01/02/2024,1\n02/01/2024,2\n",
            "--dayfirst",
            {"dayfirst": True},
            pd.Timestamp("2024-02-01"),
        ),
        (
            "a,b\n1,ち\n2,め\n".encode("shift_jis") + b"3,\x81\x40\n",
            "--encoding",
            {"encoding": "shift_jis"},
            1,
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, message, settled, value):
    with pytest.raises(ValueError, match=message):
        _read(content)
    assert _read(content, **settled).iloc[0, 0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("a,b\n", "no rows"),
        (bytes(range(256)) * 4, "binary"),
        (bytes(100), "binary"),
        (CSV + "1,2\n", "line 8 has 2 cell"),
        (CSV.replace(",15,", ",15,16,"), "line 3 has 5 cell"),
        ("a,b\n1.5,2,3\n4.5,5,6\n7.5,8,9\n", "line 1 has 2 cell"),
        ("a,b,c\n1,2\n3,4,5,6\n7,8,9\n", "line 2 has 2 cell"),
        (CSV.replace("Oslo", '"Oslo', 1), "line 3 opens a quote"),
        (CSV.replace("2024-03-25", "2024-02-31", 1), "no date"),
        ('a,b\n"1,5",1\n2.25,2\n', "decimal mark"),
        ("a,b\n5%,1\n0.07,2\n", "percentages"),
        ('{"a": [1, 2]}', "JSON"),
        (VARIANTS["gzip"][:-12], "cut short"),
        (VARIANTS["parquet"][:-30], "not a readable Parquet"),
        (_zipped({"xl/a": "b"}), "not a readable Excel"),
        (_zipped({"a.csv": CSV, "b.csv": CSV}), "zip archive of .*--sheet"),
        (_zipped({"word/document.xml": ""}), "Word file"),
        (b"%PDF-1.7\n" + bytes(50), "a PDF"),
        (pickle.dumps(CLEAN), "pickle"),
        (gzip.compress(b"RDX3\nX\n" + bytes(50)), "R data file"),
        (_saved(lambda file: np.save(file, np.array([[{}]]))), "not a readable .npy"),
        (_saved(lambda file: np.save(file, np.zeros(4))), "not rows x columns"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gives_one_clear_line(content, message):
    with pytest.raises(ValueError, match=message) as caught:
        _read(content)
    assert "\n" not in str(caught.value)


def test_the_size_limit_covers_what_is_unpacked(monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="larger than the limit"):
        _read(gzip.compress(b"1,2\n" * 10_000))
