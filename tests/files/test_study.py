"""Several files of one study, joined by their IDs from the command line."""

import io
import json
import sys
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import jaxmrit as jm
from jaxmrit._cli import steps
from jaxmrit._cli.commands import build_parser
from jaxmrit._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")
IDS = [f"{k:03d}-a" for k in range(120)]


@pytest.fixture
def study(rng, tmp_path, monkeypatch):
    """Three files in three orders, each without a few samples."""
    monkeypatch.chdir(tmp_path)
    index = pd.Index(IDS, name="sample")
    genes = pd.DataFrame(rng.normal(size=(120, 6)).round(3), index).add_prefix("g")
    lipids = pd.DataFrame(rng.normal(size=(120, 3)).round(3), index).add_prefix("m")
    lipids["m0"] = (lipids["m0"] / 2 + genes["g0"] ** 2).round(3)
    sheet = {"site": rng.choice(["Köln", "Oslo"], 120), "weight": (genes["g1"] + 9).round(2)}
    sheet = pd.DataFrame(sheet, index).assign(dose=[*range(119), "unknown dose"])
    tables = {"genes": genes[2:], "lipids": lipids[:-3], "sheet": sheet.drop(IDS[50])}
    for number, (name, table) in enumerate(tables.items()):
        table.sample(frac=1, random_state=number).to_csv(f"{name}.csv")
    return tables


@pytest.fixture
def cli(capsys):
    def run(line, expected=0):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert code == expected, err
        return out, err

    return run


def read(line, *needed):
    """The two tables that `jaxmrit pairs` would test, and the notes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = steps.read_both(build_parser().parse_args(["pairs", *line.split()]), list(needed))
    return *found, "\n".join(str(each.message) for each in caught)


def ids(frame):
    return frame.index.get_level_values(0).tolist()


def test_three_files_give_what_a_join_in_pandas_does(study, cli):
    line = "pairs genes.csv --other lipids.csv --meta sheet.csv --given site --out {}.csv"
    out, err = cli(line.format("first"))
    (said,) = (each for each in err.splitlines() if "matched" in each)
    assert "matched 114 samples by 'sample'" in said and "'050-a'" in said
    assert "18 pairs of 9 columns (114 rows) given site: 1 found" in out
    both = pd.concat(study.values(), axis=1, join="inner")
    expected = jm.pairwise(both.iloc[:, :6], both.iloc[:, 6:9], given=both.site, pvalue=True)
    found = pd.read_csv("first.csv")
    np.testing.assert_allclose(found.log_bayes_factor, expected.log_bayes_factor, atol=1e-4)
    for name, table in study.items():
        table[::-1].to_csv(f"{name}.csv")
    assert cli(line.format("second"))[0] == out
    assert pd.read_csv("second.csv").equals(found)


def test_every_command_takes_its_columns_from_the_sheet(study, cli):
    assert cli("pairs genes.csv --meta sheet.csv --target weight")[0].split()[9] == "g1"
    assert "Oslo" in cli("differential genes.csv --meta sheet.csv --by site")[0]
    assert "weight needs 1 of 6" in cli("select genes.csv --meta sheet.csv --target weight")[0]
    for pair in ("g1 weight --meta sheet.csv", "m0 g0 --other lipids.csv"):
        found = json.loads(cli(f"test genes.csv {pair} --json")[0])
        assert [found["x"], found["y"]] == pair.split()[:2] and found["pvalue"] < 1e-6
    for target, count in (("m0", 6), ("g0", 3)):
        assert f"{count} pairs" in cli(f"pairs genes.csv --other lipids.csv --target {target}")[0]
    assert "input file" in cli("pairs genes.csv --meta sheet.csv --out sheet.csv", 2)[1]


def test_flags_that_name_columns_apply_to_the_file_that_has_them(study):
    both = "genes.csv --other lipids.csv --meta sheet.csv"
    data, other, _ = read(
        f"{both} --columns g2,g3 --exclude m1 --categorical weight", "weight", "m2"
    )
    assert list(data) == ["g2", "g3", "m2", "weight"] and list(other) == ["m0"]
    assert data["weight"].dtype == "category"
    data, other, _ = read(f"{both} --columns m1 --keep site")
    assert data.shape[1] == 7 and list(other) == ["m1"]
    assert "no column of sheet.csv is used" in read(both)[2]
    with pytest.raises(ValueError, match=r"unknown column 'wieght'.*'weight'"):
        read(both, "wieght")
    with pytest.raises(ValueError, match=r"sheet.csv: line \d+, column 'dose'.*--meta-na"):
        read("genes.csv --meta sheet.csv", "dose")
    study["genes"].assign(weight=1).to_csv("genes.csv")
    data, _, said = read(both, "weight")
    assert data["weight"].nunique() > 1 and "took that of sheet.csv" in said


SAVED = {
    "semicolons": lambda t: t.to_csv("s", sep=";", decimal=",", encoding="cp1252"),
    "utf-16": lambda t: t.to_csv("s", sep="\t", encoding="utf-16"),
    "a title": lambda t: Path("s").write_text(
        "Our mice\n\n" + t.to_csv().replace("\n0", "\n,,\n0")
    ),
    "transposed": lambda t: t.T.to_csv("s"),
    "IDs last": lambda t: t.reset_index().iloc[:, ::-1].to_csv("s"),
    "capitals": lambda t: t.rename(str.upper).rename_axis("SAMPLE").to_csv("s"),
    "by R": lambda t: t.rename(lambda name: "X" + name.replace("-", ".")).to_csv("s"),
    "no ID": lambda t: pd.concat([t, t[:2].set_axis(["", "NA"])]).to_csv("s"),
    "Excel": lambda t: t.to_excel(io.FileIO("s", "w")),
    "Parquet": lambda t: t.to_parquet("s"),
    "AnnData": lambda t: anndata.AnnData(t[["weight"]], t[["site"]]).write_h5ad("s"),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("role", ["meta", "other"])
def test_a_second_file_may_be_saved_in_any_way(study, way, role):
    sheet = study["sheet"].drop(columns="dose")
    SAVED[way](sheet[::-1])
    data, _, said = read(f"genes.csv --{role} s", "site", "weight")
    assert len(data) == 117 and ("transposed" in said) == (way == "transposed")
    assert ("rewritten" in said) == (way in ("capitals", "by R"))
    assert data[["site", "weight"]].to_numpy().tolist() == sheet.loc[ids(data)].to_numpy().tolist()


def test_a_second_file_has_flags_of_its_own(study, monkeypatch):
    text = study["sheet"].replace("Köln", "Łódź").to_csv()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("cp1250"))))
    assert "Łódź" in set(read("genes.csv --meta - --meta-encoding cp1250", "site")[0]["site"])
    study["sheet"].assign(ill=np.arange(119) % 2).to_csv("sheet.csv")
    data, _, said = read("genes.csv --meta sheet.csv --na 0", "ill")
    assert data["ill"].count() < 70 and "read 0 as missing" in said
    assert read("genes.csv --meta sheet.csv --na 0 --meta-na NA", "ill")[0]["ill"].count() == 117


def test_genes_in_rows_beside_their_annotations(study):
    table = study["genes"].T
    table.insert(0, "symbol", ["0", "Abc", "0", "0", "Def", "0"])
    table.to_csv("turned.csv", index_label="probe")
    for flag in ("", "--transpose"):
        data, _, said = read(f"turned.csv --meta sheet.csv {flag}", "weight")
        assert data.shape == (117, 7) and ("turned.csv transposed" in said) != bool(flag)
    with pytest.raises(ValueError, match="they match with neither transposed"):
        read("genes.csv --transpose --meta sheet.csv")


def test_two_cohorts_are_not_joined_by_their_variables(study):
    study["genes"].add_prefix("new", axis=0).to_csv("later.csv")
    with pytest.raises(ValueError, match=r"no ID .*'\d+-a'.*'new002-a'.*and later.csv transposed"):
        read("genes.csv --other later.csv")


def write(**tables):
    for name, columns in tables.items():
        size = len(next(iter(columns.values())))
        pd.DataFrame(columns | {f"{name}1": np.arange(size) / 7, f"{name}2": 0.5}).to_csv(
            name, index=False
        )


def test_which_columns_are_the_ids(study):
    names, numbers = [f"s{k}" for k in range(30)], list(range(1, 31))
    write(a={"": numbers, "name": names}, b={"": numbers, "mouse": names[::-1]})
    data, other, _ = read("a --other b")
    assert list(data) == ["a1", "a2"] and np.allclose(data["a1"] + other["b1"], 29 / 7)
    write(b={"": numbers, "mouse": [f"t{k}" for k in numbers]}, c={"": numbers}, d={"": numbers})
    for line in ("a --other b", "c --other d"):
        with pytest.raises(ValueError, match="found no ID"):
            read(line)
    write(b={"mouse": names, "mother": names[::-1]})
    with pytest.raises(ValueError, match=r"could be joined by .* choose with --id"):
        read("a --other b")
    assert read("a --other b --id MOTHER")[1]["b1"].iloc[0] == 29 / 7
    with pytest.raises(ValueError, match="no file has a column 'father'"):
        read("a --other b --id father")
    write(a={"who": list("abc") * 4, "day": sorted([1, 2, 3, 4] * 3)})
    pd.read_csv("a")[::-1].rename(columns={"a1": "b1"}).to_csv("b", index=False)
    data, other, _ = read("a --other b --id who,day")
    assert len(data) == 12 and np.allclose(data["a1"], other["b1"])


def test_numbers_as_ids(study):
    write(a={"sample": [f"{k:04d}" for k in range(7, 37)]}, b={"sample": list(range(36, 6, -1))})
    data, other, said = read("a --other b")
    assert "such as '10' for '0010'" in said and np.allclose(data["a1"] + other["b1"], 29 / 7)
    write(b={"n": [3] * 30, "sample": np.arange(36.0, 6, -1)})
    assert list(read("a --other b")[1]) == ["n", "b1", "b2"]
    wells = ["1.1", "1.10", "1E2", "100", "QC", "007", "7"]
    write(a={"id": wells}, b={"id": wells[::-1]})
    data, other, _ = read("a --other b")
    assert sorted(ids(data)) == sorted(wells) and np.allclose(data["a1"] + other["b1"], 6 / 7)


def test_repeated_ids_are_an_error(study):
    for name in ("sheet", "genes"):
        pd.concat([study[name], study[name][5:6]]).to_csv(f"{name}.csv")
        with pytest.raises(ValueError, match=rf"{name}.csv repeats 1 ID in 'sample': '00\d-a'"):
            read("genes.csv --meta sheet.csv")


def test_a_sheets_subjects_get_their_note(study, cli, rng):
    who = np.arange(118) // 4
    (study["genes"] + 3 * rng.normal(size=(30, 6))[who]).to_csv("genes.csv")
    pd.DataFrame({"patient": who, "ill": who % 2}, study["genes"].index).to_csv("sheet.csv")
    assert "subject='patient'" in cli("pairs genes.csv --meta sheet.csv --target ill")[1]


def test_each_table_of_counts_gets_its_own_total(study, rng):
    for name in ("genes", "fungi"):
        counts = rng.poisson(rng.lognormal(2, 1, (120, 1)), (120, 12))
        pd.DataFrame(counts, IDS).add_prefix(name).to_csv(f"{name}.csv")
    for line, expected in {
        "--depth genes.csv --other fungi.csv": (True, True),
        "genes.csv --other fungi.csv --depth first": (True, False),
        "genes.csv --depth other --other fungi.csv": (False, True),
        "genes.csv --other lipids.csv --depth": (True, False),
        "--depth both": (True, False),
    }.items():
        args = build_parser().parse_args(["pairs", *line.split()])
        tables = steps.read_both(args, []) if args.other else [pd.DataFrame()]
        assert steps.adjusted(args, *tables)["adjustments"].depth == expected


def test_row_numbers_give_way_to_any_column_that_may_be_an_id(study):
    numbers = np.arange(1, 31)
    write(a={"id": numbers}, b={"": numbers, "sex": numbers % 2, "animal": numbers[::-1]})
    data, other, said = read("a --other b")
    assert np.allclose(data["a1"] + other["b1"], 29 / 7) and "'id' and 'animal'" in said
    write(b={"": numbers})
    assert "the row numbers of b" in read("a --other b")[2]
    write(a={"": np.delete(numbers, 3)}, b={"": np.delete(numbers, 9)})
    write(
        c={"X": numbers, "name": [f"s{k}" for k in numbers]},
        d={"X": numbers, "name": [f"t{k}" for k in numbers]},
    )
    for line in ("a --other b", "c --other d"):
        with pytest.raises(ValueError, match="found no ID"):
            read(line)
    anndata.AnnData(pd.DataFrame({"g": numbers / 2}, numbers.astype(str))).write_h5ad("a")
    write(b={"mouse": numbers[::-1]})
    assert read("a --other b")[1]["b1"].iloc[0] == 29 / 7


def test_dates_stay_dates_and_known_arrows_find_their_columns(study, cli):
    days = pd.date_range("2020", periods=118, name="day")[::-1]
    study["genes"].set_axis(days).to_parquet("a")
    study["sheet"][:118].set_axis(days).to_csv("b")
    assert read("a --meta b --lags 1", "weight")[0].index.equals(days)
    assert "weight" in cli("graph genes.csv --meta sheet.csv --columns g1 --tiers weight g1")[0]
