"""Arrays, frames and dicts as lists of named columns, and ways to pick columns from them."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from jaxmrit._base.checks import suggest
from jaxmrit._base.errors import is_from
from jaxmrit._data.columns import Sparse
from jaxmrit._data.encode import as_array
from jaxmrit._data.ids import ADVICE, KEPT_ASIDE, Labels, check_same_rows, labels_of


@dataclass(frozen=True)
class Frame:
    """The columns of one argument, not yet coded."""

    label: str
    names: list[Hashable]
    values: list[Any]
    rows: int
    indexes: list[tuple[str, Any]] = field(default_factory=list)
    """The pandas indexes that came with the columns, each with a description of its owner."""
    annotations: Any = None
    """An AnnData's table about its rows, whose columns ``given`` may name."""
    numbered: bool = True
    """Whether its columns count when ``categorical`` lists positions."""
    labels: Labels = field(default_factory=dict)
    """The labels of its rows, of any origin."""

    @cached_property
    def finder(self) -> "Finder":
        return Finder(self.names)


class Finder:
    """Looks up columns by name, or else by position."""

    def __init__(self, names: Sequence[Hashable], positions: bool = True) -> None:
        self._names, self._positions = names, positions
        self._indices = {name: index for index, name in enumerate(names)}

    def get(self, key: object) -> int | None:
        if isinstance(key, Hashable) and key in self._indices:
            return self._indices[key]
        size = len(self._names)
        if self._positions and isinstance(key, Integral) and -size <= int(key) < size:
            return int(key) % size
        return None

    def find(self, key: object, argument: str) -> int:
        index = self.get(key)
        if index is not None:
            return index
        if self._positions and isinstance(key, Integral):
            hint = f"; positions run from 0 to {len(self._names) - 1}"
            key = int(key)
        else:
            hint = suggest(key, [str(name) for name in self._names])
        raise UnknownColumnError(f"{argument}: unknown column {key!r}{hint}")


class UnknownColumnError(KeyError, ValueError):
    """No column has this name or position. It can be caught as a KeyError or a ValueError."""

    def __str__(self) -> str:
        return str(self.args[0])


def as_frame(data: Any, label: str, *, vector: bool = False) -> Frame:
    """Split rows x columns data into columns. With ``vector``, one column alone will do."""
    indexes, annotations, labels = [], None, labels_of(data)
    if is_from(data, "pandas", "DataFrame"):
        names, values = list(data.columns), [column for _, column in data.items()]
        indexes.append((label, data.index))
    elif is_from(data, "polars", "DataFrame"):
        names, values = data.columns, data.get_columns()
    elif is_from(data, "pyarrow", "Table", "RecordBatch"):
        names, values = data.column_names, data.columns
    elif is_from(data, "xarray", "DataArray") and data.ndim == 2:
        names, values = data.get_index(data.dims[1]).tolist(), list(data.to_numpy().T)
    elif is_from(data, "polars", "LazyFrame"):
        raise TypeError(f"{label} is a LazyFrame; pass {label}.collect()")
    elif is_from(data, "anndata", "AnnData", "Raw"):
        return as_frame(choose_layer(data, None), label)
    elif isinstance(data, Frame):
        names, values, annotations, labels = (
            data.names,
            data.values,
            data.annotations,
            {**data.labels},
        )
    elif is_from(data, "scipy.sparse", "spmatrix", "sparray") and data.ndim == 2:
        names, values = list(range(data.shape[1])), _sparse_columns(data)
    elif isinstance(data, Mapping):
        parts = [as_vector(value, f"{label}[{name!r}]") for name, value in data.items()]
        check_aligned(parts)
        names, values = list(data), [part.values[0] for part in parts]
        indexes = [index for part in parts for index in part.indexes]
        labels = dict(next((part.labels for part in parts if part.labels), {}))
    elif vector and _is_series(data):
        return as_vector(data, label)
    else:
        array = as_array(data, label)
        if array.dtype.names and array.ndim == 1:
            return as_frame({name: array[name] for name in array.dtype.names}, label)
        if vector and array.ndim == 1:
            return as_vector(array, label)
        if array.ndim != 2:
            raise ValueError(
                f"{label} must be two-dimensional (rows x columns), got {_describe(data, array)}; "
                "pass an array, a data frame or a dict of columns"
            )
        names, values = list(range(array.shape[1])), list(array.T)
    if not names:
        raise ValueError(f"{label} has no columns; pass rows x columns")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{label} has more than one column named {twice!r}; rename them")
    rows = values[0].rows if isinstance(values[0], Sparse) else len(values[0])
    return Frame(label, names, values, rows, indexes, annotations, labels=labels)


def _sparse_columns(matrix: Any) -> list[Sparse]:
    matrix = matrix.tocsc(copy=True)
    matrix.sum_duplicates()
    parts = itertools.starmap(slice, itertools.pairwise(matrix.indptr))
    return [Sparse(matrix.shape[0], matrix.indices[part], matrix.data[part]) for part in parts]


def layer_of(data: Any, layer: str | None) -> tuple[Any, Any]:
    """An AnnData's matrix and its ``var``. ``raw`` counts as a layer, and may be wider than X."""
    layers = [name for name in data.layers if name is not None]
    if layer == "raw" and layer not in layers and data.raw is not None:
        return data.raw.X, data.raw.var
    known = layers + ["raw"] * (data.raw is not None)
    if layer is not None and layer not in layers:
        raise ValueError(f"data has no layer {layer!r}{suggest(layer, known)}")
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise ValueError(f"data has no X; pass layer= with one of {known}")
    return matrix, data.var


def choose_layer(data: Any, layer: str | None) -> Any:
    """An AnnData's ``X``, or one of its layers, under the names of its variables."""
    if is_from(data, "anndata", "AnnData"):
        (matrix, about), annotations = layer_of(data, layer), data.obs
    elif layer is not None:
        raise ValueError(f"layer is for AnnData, but data is a {type(data).__name__}")
    elif is_from(data, "anndata", "Raw"):
        matrix, about, annotations = data.X, data.var, None
    else:
        return data
    frame = as_frame(matrix.to_memory() if hasattr(matrix, "to_memory") else matrix, "data")
    return replace(frame, names=list(about.index), annotations=annotations, labels=labels_of(data))


def as_vector(values: Any, label: str) -> Frame:
    """A frame of one column, which takes the name of its Series, or else ``label``."""
    if _is_series(values):
        name = getattr(values, "name", None)
        indexes = [(label, values.index)] if is_from(values, "pandas", "Series") else []
        named = name is not None and name != ""
        names = [name if named else label]
        return Frame(label, names, [values], len(values), indexes, labels=labels_of(values))
    frame = is_from(values, "pandas", "DataFrame") or is_from(values, "polars", "DataFrame")
    if (frame or is_from(values, "pyarrow", "Table")) and values.shape[1] == 1:
        return as_frame(values, label)
    array = as_array(values, label)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{label} must be one-dimensional, got {_describe(values, array)}; "
            "pass one column, or use pairwise or rowwise for many"
        )
    return Frame(label, [label], [array], array.size)


def _is_series(values: Any) -> bool:
    return (
        is_from(values, "pandas", "Series", "Index")
        or is_from(values, "pandas.api.extensions", "ExtensionArray")
        or is_from(values, "polars", "Series")
        or is_from(values, "pyarrow", "Array", "ChunkedArray")
        or (is_from(values, "xarray", "DataArray") and np.ndim(values) == 1)
    )


def _describe(original: object, array: np.ndarray) -> str:
    return f"shape {array.shape}" if array.ndim else f"a single {type(original).__name__}"


def check_aligned(frames: Sequence[Frame]) -> None:
    """Rows are matched by position, so lengths and any labels have to agree."""
    for frame in frames[1:]:
        if frame.rows != frames[0].rows:
            raise ValueError(
                f"{frames[0].label} has {frames[0].rows:,} rows but {frame.label} has "
                f"{frame.rows:,}; they must have the same length"
                + ", and jaxmrit.align matches rows by ID"
                * bool(frame.labels or frames[0].labels)
            )
    indexes = [index for frame in frames for index in frame.indexes]
    for owner, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise ValueError(f"{indexes[0][0]} and {owner} have different indexes; {ADVICE}")
    first, *others = [frame for frame in frames if frame.labels] or frames[:1]
    for frame in others:
        if not (first.indexes and frame.indexes) or KEPT_ASIDE in indexes[0][1].names:
            check_same_rows((first.label, frame.label), first.labels, frame.labels)


def as_keys(selection: object) -> list[Any]:
    """One name or position, or several, as a list."""
    if selection is None:
        return []
    if isinstance(selection, str | bytes) or not isinstance(selection, Iterable):
        return [selection]
    return list(selection)
