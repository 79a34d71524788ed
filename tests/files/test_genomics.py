"""Formats that declare which of their parts are samples."""

import gzip
import io

import bed_reader
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import jaxmrit as jm
from jaxmrit._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxmrit.JaxmritWarning")

COUNTS = pd.DataFrame(
    np.random.default_rng(0).integers(0, 3, (5, 12)),
    [f"g{k}" for k in range(5)],
    [f"s{k}" for k in range(12)],
)


def read(text, **options):
    return jm.read_table(io.StringIO(text), **options)


def is_turned(frame):
    return frame.astype(int).to_dict("split") == COUNTS.T.to_dict("split")


def gct(version, declared=None):
    about = {"Description": "na"} if version == "1.2" else {"symbol": "x", "best": 1, "probe": 7}
    table = pd.concat([pd.DataFrame(about, COUNTS.index), COUNTS], axis=1).astype(str)
    if version == "1.3":
        table = pd.concat(
            [pd.DataFrame([["na"] * 3 + ["1", "2"] * 6], ["dose"], list(table)), table]
        )
    sizes = declared or {"1.2": "5\t12", "1.3": "5\t12\t3\t1"}[version]
    return f"#{version}\t\t\n{sizes}\t\n" + table.to_csv(sep="\t", index_label="id")


@pytest.mark.parametrize("version", ["1.2", "1.3"])
def test_gct(version):
    assert is_turned(read(gct(version), transpose=True))
    assert is_turned(jm.read_table(io.BytesIO(gct(version).encode("utf-16")), transpose=True))
    assert read(gct(version), transpose=True, exclude="s3,g0").shape == (11, 4)
    with pytest.warns(jm.JaxmritWarning, match="--transpose tests those"):
        assert is_turned(read(gct(version)).T)


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_a_gct_saved_by_a_spreadsheet(ending, delimiter):
    padded = gct("1.3").replace("\t\n", "\t" * 2000 + "\n", 2)
    text = padded.replace("\n", ending).replace("\t", delimiter)
    assert is_turned(jm.read_table(io.BytesIO(text.encode()), transpose=True))


def test_a_gct_has_annotations_to_ask_for_and_sizes_to_keep():
    assert read(gct("1.3"), transpose=True, keep="dose")["dose"].tolist() == [1, 2] * 6
    with pytest.raises(ValueError, match="declares 9 rows of 12 samples, but it has 5"):
        read(gct("1.2", "9\t12"), transpose=True)


def test_plink_as_text():
    about = {"CHR": 1, "SNP": COUNTS.index, "(C)M": 0, "POS": 9, "COUNTED": "A", "ALT": "T"}
    traw = pd.concat([pd.DataFrame(about, COUNTS.index), COUNTS], axis=1)
    assert is_turned(read(traw.to_csv(sep="\t", index=False), transpose=True))
    people = {"FID": 1, "IID": COUNTS.columns, "PAT": 0, "MAT": 0, "SEX": [0, 1, 2] * 4}
    raw = pd.DataFrame(people | {"PHENOTYPE": [-9, 1, 2, 2] * 3}, COUNTS.columns).join(COUNTS.T)
    frame = read(raw.to_csv(sep=" ", index=False))
    assert frame.iloc[:, :2].count().to_dict() == {"SEX": 8, "PHENOTYPE": 9}
    assert is_turned(frame.iloc[:, 2:])


def test_plink_as_binary(tmp_path):
    about = {"iid": COUNTS.columns, "sid": COUNTS.index, "pheno": ["-9", "1", "2", "2"] * 3}
    calls = COUNTS.T.to_numpy(float, copy=True)  # the writer refuses a read-only view
    bed_reader.to_bed(path := tmp_path / "a.bed", calls, about)
    frame = jm.read_table(path)
    assert frame["PHENOTYPE"].count() == 9 and is_turned(frame.drop(columns="PHENOTYPE"))
    path.with_suffix(".fam").unlink()
    with pytest.raises(ValueError, match=r"needs its \.bim and \.fam"):
        jm.read_table(path)


@pytest.mark.parametrize(("features", "prefix"), [("features.tsv.gz", ""), ("genes.tsv", "GSM1_")])
def test_a_10x_folder(tmp_path, capsys, features, prefix):
    with gzip.open(matrix := tmp_path / f"{prefix}matrix.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, scipy.sparse.coo_matrix(COUNTS))
    with pytest.raises(ValueError, match=r"no features\.tsv"):
        jm.read_table(tmp_path)
    for name, lines in (features, {0: "ENSG", 1: COUNTS.index}), ("barcodes.tsv", COUNTS.columns):
        pd.DataFrame(lines).to_csv(
            tmp_path / f"{prefix}{name}", sep="\t", header=False, index=False
        )
    for frame in jm.read_table(tmp_path), jm.read_table(matrix, transpose=True):
        assert is_turned(frame.sparse.to_dense())
    assert main(["pairs", str(tmp_path), "--depth"]) == 0
    assert "10 pairs of 5 columns (12 rows)" in capsys.readouterr().out


def test_a_10x_hdf5_file(tmp_path):
    counts = scipy.sparse.csc_matrix(np.vstack([COUNTS, np.arange(12)]))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{name}"] = getattr(counts, name)
        file["matrix/barcodes"] = np.array(COUNTS.columns, "S")
        file["matrix/features/name"] = np.array([*COUNTS.index, "CD3"], "S")
        file["matrix/features/feature_type"] = np.array(["Gene Expression"] * 5 + ["Antibody"], "S")
    with pytest.warns(jm.JaxmritWarning, match="1 feature of another type"):
        assert is_turned(jm.read_table(path).sparse.to_dense())
    assert jm.read_table(path, keep="CD3")["CD3"].tolist() == list(range(12))


def test_another_folder_is_named_as_one(tmp_path):
    with pytest.raises(IsADirectoryError, match="no 10x matrix"):
        jm.read_table(tmp_path)


def notes_on(table, tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    table.to_csv(path, index_label="gene") if suffix == "csv" else table.to_parquet(path)
    with pytest.warns(jm.JaxmritWarning) as notes:
        jm.read_table(path, transpose=True)
    return [str(each.message) for each in notes]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("kind", ["logs", "counts", "genotypes"])
def test_samples_are_named_and_a_stranger_is_pointed_out(tmp_path, rng, kind, suffix):
    levels = rng.normal(5, 1.5, (60, 1))
    values = {
        "logs": levels + rng.normal(size=(60, 20)),
        "counts": rng.poisson(np.exp(levels + rng.normal(0, 0.4, 20))),
        "genotypes": rng.binomial(2, rng.uniform(0.1, 0.5, (60, 1)), (60, 20)),
    }[kind]
    table = pd.DataFrame(values).add_prefix("s").add_prefix("g", axis=0)
    assert notes_on(table, tmp_path, suffix) == ["read 20 samples, from 's0' to 's19'"]
    strangers = {"flag": rng.integers(2, size=60), "bp": rng.integers(100, 900, 60), "cm": 0.0}
    if kind == "genotypes":
        strangers["flag"] = np.arange(60) // 30 + 1
    (found,) = (n for n in notes_on(table.assign(**strangers), tmp_path, suffix) if "unlike" in n)
    assert "'flag', 'bp', 'cm' have values unlike" in found
