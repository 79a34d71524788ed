"""BIOM tables of microbes, as JSON (1.0) or HDF5 (2.x). The samples always become the rows."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxmrit._files.formats import Typed, from_matrix, parsing
from jaxmrit._files.values import MISSING_WORDS


def is_json(text: bytes) -> bool:
    return text[:64].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{" and b'"matrix_type"' in text


def from_json(content: bytes) -> Typed:
    with parsing("BIOM"):
        table = json.loads(content)
        counts = np.array(table["data"], float)
        if table["matrix_type"] == "sparse":
            taxa, samples, values = counts.reshape(-1, 3).T
            places = taxa.astype(int), samples.astype(int)
            counts = scipy.sparse.coo_matrix((values, places), tuple(table["shape"]))
        ids = ([each["id"] for each in table[axis]] for axis in ("rows", "columns"))
        about = pd.DataFrame([each.get("metadata") or {} for each in table["columns"]])
        return _table(counts, next(ids), next(ids), dict(about.items()))


def from_hdf5(file: Any) -> Typed:
    taxa, samples = (file[axis]["ids"].asstr("utf-8")[:] for axis in ("observation", "sample"))
    parts = tuple(file["sample/matrix"][name][:] for name in ("data", "indices", "indptr"))
    about = {
        name: values.asstr("utf-8")[:] if values.dtype.kind in "OS" else values[:]
        for name, values in file.get("sample/metadata", {}).items()
        if values.ndim == 1
    }
    return _table(scipy.sparse.csc_matrix(parts, (taxa.size, samples.size)), taxa, samples, about)


def _table(counts: Any, taxa: Any, samples: Any, about: dict[str, Any]) -> Typed:
    """``counts[taxa, samples]``. What is known ``about`` the samples is read when it is named."""
    frame = from_matrix(counts, transpose=True).set_axis(taxa, axis=1)
    known = pd.DataFrame({name: _typed(values) for name, values in about.items()}, frame.index)
    whole = pd.concat([frame, known], axis=1).set_axis(pd.Index(samples, name="sample"))
    return Typed(whole, hidden=tuple(range(frame.shape[1], whole.shape[1])))


def _typed(values: Any) -> pd.Series:
    """BIOM's tools store numbers as text."""
    column = pd.Series(values)
    column = column.mask(column.astype(str).str.lower().isin(MISSING_WORDS))
    with suppress(ValueError, TypeError):
        return pd.to_numeric(column)
    return column
