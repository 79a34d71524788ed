"""Formats whose matrix has its names in other files or datasets: 10x Genomics, and PLINK's .bed.

Their variables become the columns, with or without ``transpose``.
"""

import io
import os
import re
from errno import EISDIR
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxmrit._base.errors import note, require
from jaxmrit._base.text import plural
from jaxmrit._files import biom, source
from jaxmrit._files.cells import check_width
from jaxmrit._files.declared import is_unknown
from jaxmrit._files.formats import Typed, from_matrix, parsing

_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")
"""The name of a 10x matrix file. Group 1 is the sample's name, which GEO puts before it."""
_EXPRESSION = "Gene Expression"
_OTHER_HDF5 = {"row_attrs": "a loom", "assays": "an h5Seurat", "mod": "a MuData"}
"""A group that only each of these formats has."""


def tenx_files(path: Any) -> list[Path] | None:
    """The matrix, features and barcodes, if ``path`` is such a matrix or the folder of one."""
    if not isinstance(path, str | os.PathLike):
        return None
    matrix = folder = Path(path).expanduser()
    if folder.is_dir():
        found = sorted(each for each in folder.iterdir() if _MATRIX.fullmatch(each.name))
        if not found:
            raise IsADirectoryError(EISDIR, "Is a directory, and holds no 10x matrix", str(path))
        if len(found) > 1:
            raise ValueError(f"it holds several matrices; name one, such as {found[0].name}")
        matrix = found[0]
    if not (match := _MATRIX.fullmatch(matrix.name)):
        return None

    def beside(*stems: str) -> Path | None:
        names = (f"{match[1]}{stem}.tsv{packed}" for stem in stems for packed in (".gz", ""))
        return next(filter(Path.is_file, map(matrix.with_name, names)), None)

    features, barcodes = beside("features", "genes"), beside("barcodes")
    if features and barcodes:
        return [matrix, features, barcodes]
    if folder.is_dir():
        raise ValueError(f"it has {matrix.name}, but no features.tsv or no barcodes.tsv")
    return None


def from_tenx_files(paths: list[Path]) -> Typed:
    matrix, *lists = (io.BytesIO(source.load(path)[0]) for path in paths)
    with parsing("10x"):
        counts = scipy.io.mmread(matrix)
        features, barcodes = (
            pd.read_csv(each, sep="\t", header=None, dtype=str, na_filter=False) for each in lists
        )
    names = features.get(1, features[0])  # the gene symbols, or the IDs if the file has no symbols
    return _from_tenx(counts, names.tolist(), features.get(2), barcodes[0].tolist())


def from_hdf5(content: bytes) -> Typed | None:
    """10x counts or a BIOM table, or None for AnnData."""
    h5py = require("h5py", "anndata")
    with parsing("HDF5"), h5py.File(io.BytesIO(content)) as file:
        names = set(file)
        if {"observation", "sample"} <= names:
            return biom.from_hdf5(file)
        groups = [g for g in file.values() if isinstance(g, h5py.Group) and "barcodes" in g]
        groups = [group for group in groups if "indptr" in group]
        if len(groups) > 1:  # Cell Ranger 2 named the group after the genome
            raise ValueError(f"it has several genomes, {', '.join(file)}")
        tenx = _tenx_parts(groups[0]) if groups else None
    if tenx:
        return _from_tenx(*tenx)
    if {"obs", "var"} <= names and "mod" not in names:
        return None
    kind = next((kind for name, kind in _OTHER_HDF5.items() if name in names), "an HDF5")
    raise ValueError(
        f"it is {kind} file, and of HDF5 files only .h5ad, 10x and BIOM are read; convert it to "
        ".h5ad, as anndata and scanpy can, or save the table as CSV"
    )


def _tenx_parts(group: Any) -> tuple[Any, list[str], Any, list[str]]:
    def texts(*keys: str) -> list[str] | None:
        found = (group[key][:] for key in keys if key in group)
        return next(([each.decode() for each in values] for values in found), None)

    parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
    counts = scipy.sparse.csc_matrix(parts, tuple(group["shape"]))
    names, kinds = texts("features/name", "gene_names"), texts("features/feature_type")
    return counts, names or [], kinds, texts("barcodes") or []


def _from_tenx(counts: Any, names: list[str], kinds: Any, barcodes: list[str]) -> Typed:
    """``counts[features, cells]`` with a row per cell. Features other than genes are hidden."""
    if counts.shape != (len(names), len(barcodes)):
        raise ValueError(
            f"its matrix has the shape {counts.shape}, but it lists {len(names):,} features and "
            f"{len(barcodes):,} barcodes"
        )
    frame = from_matrix(counts, transpose=True).set_axis(names, axis=1)
    frame.index = pd.Index(barcodes, name="barcode")
    if kinds is None or _EXPRESSION not in set(kinds):
        return Typed(frame)
    # Antibodies and guides have counts of another size, which would spoil the totals of --depth.
    others = [index for index, kind in enumerate(kinds) if kind != _EXPRESSION]
    if others:
        note(
            f"left out {plural(len(others), 'feature')} of another type than {_EXPRESSION}, such "
            f"as {names[others[0]]!r}; --keep includes one"
        )
    return Typed(frame, hidden=tuple(others))


def from_plink(path: Any) -> Typed:
    """Each variant's count of its first allele, and the people's SEX and PHENOTYPE."""
    bed = Path(path).expanduser() if isinstance(path, str | os.PathLike) else Path("-")
    if not all(bed.with_suffix(suffix).is_file() for suffix in (".bed", ".bim", ".fam")):
        raise ValueError(
            "it is PLINK's .bed, which needs its .bim and .fam beside it, all unpacked"
        )
    reader = require("bed_reader", "plink")
    with parsing("PLINK"):  # bed-reader takes only tabs in the one list, and spaces in the other
        variants, people = (
            pd.read_csv(
                bed.with_suffix(suffix), sep=r"\s+", header=None, dtype=str, na_filter=False
            )
            for suffix in (".bim", ".fam")
        )
        check_width(len(variants))
        with reader.open_bed(bed, len(people), len(variants)) as opened:
            calls = opened.read()
        frame = pd.DataFrame(calls, pd.Index(people[1], name="IID"), variants[1].tolist())
        about = {
            name: pd.to_numeric(people[k].mask(is_unknown(name, people[k])), "coerce").to_numpy(
                float
            )
            for name, k in (("SEX", 4), ("PHENOTYPE", 5))
        }
    known = {name: values for name, values in about.items() if not np.isnan(values).all()}
    return Typed(pd.concat([pd.DataFrame(known, frame.index), frame], axis=1))
