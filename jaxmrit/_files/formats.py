"""Formats that store their columns' types, such as Parquet or SPSS, each read by its library."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from jaxmrit._base.errors import note, require
from jaxmrit._base.text import plural
from jaxmrit._data.frames import as_keys, layer_of
from jaxmrit._files import weka
from jaxmrit._files.cells import check_width
from jaxmrit._files.reading import Reading
from jaxmrit._files.scales import NO_ANSWER
from jaxmrit._files.source import decoded, text_encoding
from jaxmrit._files.transposed import samples
from jaxmrit._files.values import spelled

_SCALE = 11
"""Up to this many values make a scale, as from 0 to 10, though only its ends have labels."""
_DAY = 86_400
_PYREADSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


class Typed(NamedTuple):
    frame: pd.DataFrame
    spare: tuple[int, ...] = ()
    """The indices of the columns that describe the rows. They are tested only when asked for."""
    hidden: tuple[int, ...] = ()
    """The indices of the columns that are read only when they are asked for."""
    across: tuple[str, ...] = ()
    """With the variables in rows, the names of the file's own columns."""
    row_names: pd.Index | None = None
    """An AnnData's names of the rows, which are not the frame's index."""


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn the many types of error that libraries raise on a damaged file into a ValueError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__
        advice = "if it opens elsewhere, save it there as CSV"
        raise ValueError(f"it is not a readable {kind} file ({reason}); {advice}") from error


def _arrow(reader: Callable[..., Any], file: io.BytesIO) -> Any:
    require("pyarrow", "io")
    return reader(file, dtype_backend="numpy_nullable")


def _numpy(file: io.BytesIO) -> Any:
    found = np.load(file, allow_pickle=False)
    if isinstance(found, np.ndarray):
        return found
    if {"format", "shape"} <= set(found):
        file.seek(0)
        return require("scipy.sparse", "io").load_npz(file)
    if len(found) > 1:
        raise ValueError(f"it holds several arrays, {', '.join(found)}")
    return next(iter(found.values()))


def _arff(content: bytes, encoding: str | None) -> pd.DataFrame:
    """Read ARFF by liac-arff, since SciPy's reader takes no text, no sparse rows and few quotes."""
    text, kinds = weka.normalised(decoded(content, text_encoding(content, encoding)))
    with parsing("ARFF"):
        found = require("arff", "io").loads(text)
        frame = pd.DataFrame(found["data"], columns=[name for name, _ in found["attributes"]])
        for name, kind in found["attributes"]:
            if isinstance(kind, list):
                frame[name] = pd.Categorical(frame[name], kind)
            elif kinds.get(name) == "date":
                frame[name] = pd.to_datetime(frame[name], format="ISO8601")
            elif kind != "STRING":
                frame[name] = values = pd.to_numeric(frame[name])
                if kinds.get(name) == "integer" and (values % 1 == 0).all():
                    frame[name] = values.astype(np.int64)
    return frame


def _labelled(content: bytes, kind: str, encoding: str | None, na: Any) -> pd.DataFrame:
    reader = getattr(require("pyreadstat", "io"), _PYREADSTAT[kind])
    with parsing(kind), tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        reader = partial(reader, str(path), **({"encoding": encoding} if encoding else {}))
        frame, about = reader()
        clocks = [name for name in frame if infer_dtype(frame[name].dropna()) == "time"]
        if clocks and kind != "Stata":  # pyreadstat wraps a duration at 24 hours
            plain = {"usecols": clocks, "disable_datetime_conversion": True}
            for name, seconds in reader(**plain)[0].items():
                if not seconds.dropna().between(0, _DAY, "left").all():
                    frame[name] = pd.to_timedelta(seconds, "s")
    frame = masked(frame.replace("", None), na)  # these formats store missing text as ""
    nominal = [name for name, measure in about.variable_measure.items() if measure == "nominal"]
    return _with_labels(frame, about.variable_value_labels, nominal, as_keys(na))


def _with_labels(
    frame: pd.DataFrame, labelled: dict[str, dict[Any, str]], nominal: list[str], na: list[Any]
) -> pd.DataFrame:
    odd, unordered = [], []
    for name, labels in ({name: dict[Any, str]() for name in nominal} | labelled).items():
        if refused := [code for code, label in labels.items() if label in na]:
            frame[name] = frame[name].mask(frame[name].isin(refused))
        codes, values = pd.factorize(frame[name], sort=True)
        numeric = values.infer_objects().dtype.kind in "iuf"
        is_nominal = name in nominal and numeric and len(values) > 2  # two levels keep a trend
        # A measurement with a label or two, as for its top value, stays a number.
        few = 2 * sum(value in labels for value in values) >= len(values) or len(values) <= _SCALE
        if few and (labels or is_nominal):
            texts = [labels.get(value, spelled(value)) for value in values]
            if len(set(texts)) < len(texts):
                texts = [f"{text} ({value})" for text, value in zip(texts, values, strict=True)]
            frame[name] = pd.Categorical.from_codes(codes, texts, numeric and not is_nominal)
            unordered += [name] * is_nominal
            odd += [f"{name!r} has {text!r}" for text in texts if NO_ANSWER.search(text)]
    if unordered:
        note(
            f"the file marks {plural(len(unordered), 'column')} as nominal, such as "
            f"{unordered[0]!r}, so their codes have no order; --order gives one"
        )
    if set(labelled) - set(unordered):
        advice = f"; {odd[0]}, which --na would take out of the scale" if odd else ""
        note(f"value labels keep the order of their codes, unless --categorical{advice}")
    return frame


def masked(frame: pd.DataFrame, na: Any) -> pd.DataFrame:
    """Make the values ``na`` missing, each matched as a word and as a number of a column's type."""
    words = as_keys(na)
    numbers = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna().tolist()

    def mask(column: pd.Series) -> pd.Series:
        single = "float32" in str(column.dtype).lower()
        found = column.isin([*words, *(np.array(numbers, np.float32) if single else numbers)])
        return column.mask(found) if found.any() else column

    return frame.apply(mask) if words else frame


_READERS: dict[str, Callable[[io.BytesIO], Any]] = {
    "Parquet": partial(_arrow, pd.read_parquet),
    "Feather": partial(_arrow, pd.read_feather),
    ".npy": _numpy,
    ".npz": _numpy,
    "Matrix Market": lambda file: require("scipy.io", "io").mmread(file),
    ".h5ad": lambda file: require("anndata", "anndata").read_h5ad(file),
}


def from_matrix(matrix: Any, transpose: bool) -> pd.DataFrame:
    if isinstance(matrix, np.ndarray) and matrix.dtype.names and matrix.ndim == 1:
        return _transposed(pd.DataFrame(matrix.astype(matrix.dtype.newbyteorder("="))), transpose)
    if matrix.ndim != 2:
        raise ValueError(f"it holds an array of shape {matrix.shape}, not rows x columns")
    matrix = matrix.T if transpose else matrix
    check_width(matrix.shape[1])
    if isinstance(matrix, np.ndarray):
        return pd.DataFrame(matrix.astype(matrix.dtype.newbyteorder("=")))
    matrix = require("scipy.sparse", "io").csc_matrix(matrix)
    columns = (pd.arrays.SparseArray.from_spmatrix(matrix[:, k]) for k in range(matrix.shape[1]))
    return pd.DataFrame(dict(enumerate(columns)), copy=False)


def _transposed(frame: pd.DataFrame, transpose: bool) -> pd.DataFrame:
    return frame.T.infer_objects() if transpose else frame


def read(content: bytes, kind: str, how: Reading) -> Typed:
    if kind in _PYREADSTAT:
        found = _labelled(content, kind, how.encoding, how.na)
    elif kind == "ARFF":
        found = _arff(content, how.encoding)
    else:
        with parsing(kind):
            found = _READERS[kind](io.BytesIO(content))
    if kind == ".h5ad":
        return _from_anndata(found, how)
    if not isinstance(found, pd.DataFrame):
        return Typed(from_matrix(found, how.transpose))
    named = [name for name in found.index.names if name is not None and name not in found]
    if how.transpose:
        plain = not named and found.index.dtype.kind in "iu" and found.shape[1]
        if plain and pd.api.types.is_string_dtype(found.iloc[:, 0]):
            found = found.set_index(found.columns[0])
        check_width(len(found))
        across = list(map(str, found.columns))
        wordy = [not pd.api.types.is_numeric_dtype(each) for each in found.dtypes]
        kept = samples(across, wordy, how)
        chosen = found.iloc[:, list(kept)]
        chosen = chosen.set_axis(list(kept.values()), axis=1) if how.block else chosen
        return Typed(_transposed(chosen, True), across=tuple(across))
    check_width(found.shape[1])
    return Typed(found.reset_index(named) if named else found, tuple(range(len(named))))


def _from_anndata(data: Any, how: Reading) -> Typed:
    matrix, variables = layer_of(data, how.layer)
    frame = from_matrix(matrix, how.transpose)
    frame.columns = data.obs_names if how.transpose else variables.index
    about = variables if how.transpose else data.obs
    about = about.loc[:, ~about.columns.isin(frame.columns)].reset_index(drop=True)
    indices = tuple(range(frame.shape[1], frame.shape[1] + about.shape[1]))
    names = variables.index if how.transpose else data.obs_names
    return Typed(pd.concat([frame, about], axis=1), hidden=indices, row_names=names)
