"""Formats that declare which of their parts are samples."""

import gzip
import io
import json
import zipfile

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


@pytest.mark.parametrize(
    ("phenotypes", "known"), [("0 1 2 -9", 6), ("0 1 1 0", 12), ("0 1.5 2 -9", 9), ("0 1 2 3", 12)]
)
@pytest.mark.parametrize("gap", [" ", "\t", "  "])
def test_a_phenotype_of_0_is_missing_among_cases_and_controls(tmp_path, phenotypes, known, gap):
    about = {"iid": COUNTS.columns, "sid": COUNTS.index, "pheno": phenotypes.split() * 3}
    bed_reader.to_bed(path := tmp_path / "a.bed", COUNTS.T.to_numpy(float, copy=True), about)
    for each in map(path.with_suffix, (".bim", ".fam")):
        each.write_text(
            "".join(gap.join(line.split()) + "\n" for line in each.read_text().splitlines())
        )
    frame = jm.read_table(path)
    assert frame["PHENOTYPE"].count() == known and is_turned(frame.drop(columns="PHENOTYPE"))
    people = {"FID": 1, "IID": COUNTS.columns, "PAT": 0, "MAT": 0, "SEX": 1}
    raw = pd.DataFrame(people | {"PHENOTYPE": about["pheno"], "g": 1}).to_csv(sep=" ", index=False)
    assert read(raw)["PHENOTYPE"].count() == known


def test_a_gcts_annotations_have_a_code_for_missing():
    text = gct("1.3").replace("na\t1\t2", "na\t-666\t2").replace("g0\tx\t1", "g0\tx\t-666.0")
    assert read(text, transpose=True, keep="dose")["dose"].count() == 11
    assert read(text, keep="best")["best"].count() == 4


def test_gene_symbols_with_zeros_for_the_unknown_are_no_sample(rng):
    table = pd.DataFrame(rng.normal(size=(90, 6))).add_prefix("s").add_prefix("probe", axis=0)
    table.insert(0, "symbol", [f"Abc{k}" if k % 3 else "0" for k in range(90)])
    assert read(table.to_csv(), transpose=True).shape == (6, 90)


def biom_as_json(dense):
    entries = [[*place, count] for place, count in np.ndenumerate(COUNTS.to_numpy(float)) if count]
    about = [{"id": s, "metadata": {"ph": str(k) if k else "NA"}} for k, s in enumerate(COUNTS)]
    table = {"rows": [{"id": name, "metadata": None} for name in COUNTS.index], "columns": about}
    table |= {"shape": COUNTS.shape, "data": COUNTS.to_numpy().tolist() if dense else entries}
    return json.dumps(table | {"matrix_type": "dense" if dense else "sparse"}, indent=1).encode()


def biom_as_hdf5():
    counts, content = scipy.sparse.csc_matrix(COUNTS.astype(float)), io.BytesIO()
    with h5py.File(content, "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"sample/matrix/{name}"] = getattr(counts, name)
        file["sample/ids"], file["observation/ids"] = list(COUNTS.columns), list(COUNTS.index)
        file["sample/metadata/ph"] = ["NA", *map(str, range(1, 12))]
    return content.getvalue()


def test_biom():
    with zipfile.ZipFile(artifact := io.BytesIO(), "w") as archive:
        archive.writestr("1f/data/feature-table.biom", biom_as_hdf5())
        for name in ("VERSION", "metadata.yaml", "provenance/metadata.yaml"):
            archive.writestr(f"1f/{name}", "")
    for content in (biom_as_json(True), biom_as_json(False), biom_as_hdf5(), artifact.getvalue()):
        frame = jm.read_table(io.BytesIO(content))
        assert is_turned(pd.DataFrame(frame.to_numpy(), frame.index, frame.columns))
        ph = jm.read_table(io.BytesIO(content), transpose=True, columns="ph")["ph"]
        np.testing.assert_array_equal(ph, [np.nan, *range(1, 12)])
    with pytest.raises(ValueError, match="not a readable BIOM"):
        jm.read_table(io.BytesIO(biom_as_json(True)[:-1]))


@pytest.mark.parametrize(("group", "kind"), [("row_attrs", "a loom"), ("weather", "an HDF5")])
def test_other_hdf5_files_are_named_with_a_way_out(tmp_path, group, kind):
    with h5py.File(path := tmp_path / "a", "w") as file:
        file["matrix"], file[f"{group}/name"] = COUNTS, list(COUNTS.index)
    with pytest.raises(ValueError, match=rf"it is {kind} file.*convert it to \.h5ad"):
        jm.read_table(path)


@pytest.mark.parametrize("first", ["#SampleID", "sample-id", "# made by me\n#Sample ID"])
@pytest.mark.parametrize("under", ["", "#a comment\n"])
def test_qiimes_sample_sheet(first, under):
    header = f"{first}\tsite\thabitat\tph\n" + under
    rows = [f"L{k}\t{k % 3 + 5}\t{'ab'[k % 2]}\t{k / 2}\n" for k in range(8)]
    rows = "".join([*rows[:4], "#L9\t1\ta\t7\n# lost\n", *rows[4:]])
    frame = read(f"{header}#q2:types\tcategorical\tcategorical\tnumeric\n{rows}")
    assert list(frame) == ["site", "habitat", "ph"] and frame.index[-1] == "L7"
    assert not frame["site"].cat.ordered and frame["ph"].tolist() == [k / 2 for k in range(8)]
    if "#" in first:
        assert read(header + rows)["site"].tolist() == [k % 3 + 5 for k in range(8)]


def test_units_under_a_header_that_is_a_comment():
    frame = read("#time,height,mass\n#s,m,kg\n1,2.5,3\n5,2,4\n7,1,9\n")
    assert frame.to_dict("list") == {"#time": [1, 5, 7], "height": [2.5, 2, 1], "mass": [3, 4, 9]}
