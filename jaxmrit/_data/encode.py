"""Arrays, lists and Series of any type, turned into coded columns."""

import datetime
import sys
from collections.abc import Hashable
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from jaxmrit._base.constants import MISSING
from jaxmrit._base.errors import is_from
from jaxmrit._data.columns import Column, Sparse
from jaxmrit._data.ranking import dense_ranks

MAX_LEVELS = 256  # the most labels in an unordered column that can be tested
MOSTLY = 0.8
"""A text column is taken to be meant as numbers when this share of its entries are numbers."""


NESTED = "holds lists or records; pass one value per row"


class _NestedError(Exception):
    pass


def as_array(values: Any, label: str) -> np.ndarray:
    """Convert to NumPy without turning numbers into text or rounding large integers."""
    if isinstance(values, np.ndarray):
        return np.asarray(values) if isinstance(values, np.matrix) else values
    if is_from(values, "scipy.sparse", "spmatrix", "sparray"):
        if values.ndim == 2 and min(values.shape) > 1:
            raise TypeError(f"{label} is a sparse matrix; pass it to pairwise, or one column of it")
        return np.asarray(values.toarray())
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{label} has rows of unequal lengths; make it rectangular") from error
    rounded = array.dtype.kind == "f" and isinstance(values, list | tuple)
    if array.dtype.kind in "US" or (rounded and (np.abs(array) >= 2**53).any()):
        return np.asarray(values, dtype=object)
    return array


def encode(values: Any, name: Hashable, categorical: bool = False) -> Column:
    """Code a one-dimensional array, list or Series."""
    try:
        return _encode(values, name, categorical)
    except _NestedError:
        return Column(name, np.zeros(len(values), np.int32), np.zeros(1), unusable=NESTED)


def _encode(values: Any, name: Hashable, categorical: bool) -> Column:
    if isinstance(values, Sparse) or is_from(getattr(values, "dtype", 0), "pandas", "SparseDtype"):
        whole = encode(
            values.dense() if isinstance(values, Sparse) else values.to_numpy(), name, categorical
        )
        fill = int(whole.tally.argmax())
        indices = np.flatnonzero(whole.ranks != fill).astype(np.int32)
        return replace(whole, stored=Sparse(whole.rows, indices, whole.ranks[indices], fill))
    present, found, labels = _unpack(values, name)
    if labels is not None:
        ordered, names = labels
        categorical |= not ordered
    elif found.dtype.kind in "OUST":
        found, text = _from_objects(found.astype(object), name, categorical)
        if text:
            return _categories(name, present, found, declared=categorical)
    elif found.dtype.kind not in "biufmM":
        raise TypeError(
            f"column {name!r} holds {found.dtype} values, which have no order; "
            "pass real numbers, dates or categories"
        )
    if categorical:
        return _categories(name, present, found if labels is None else names[found], declared=True)
    levels, ranks = dense_ranks(found)
    return Column(name, _spread(ranks, present), levels if labels is None else names[levels])


def _unpack(values: Any, name: Hashable) -> tuple[np.ndarray, np.ndarray, Any]:
    """Which rows have a value, those values, and (ordered, labels) if they are category codes."""
    if hasattr(getattr(getattr(values, "dtype", None), "pyarrow_dtype", None), "index_type"):
        values = sys.modules["pyarrow"].array(values)  # a dictionary inside a Series
    if is_from(values, "pyarrow", "Array", "ChunkedArray"):
        return _unpack_arrow(values.combine_chunks() if hasattr(values, "chunks") else values, name)
    if is_from(values, "pandas", "Series", "Index") or is_from(
        values, "pandas.api.extensions", "ExtensionArray"
    ):
        series = sys.modules["pandas"].Series(values)
        present = series.notna().to_numpy()
        series = series if present.all() else series[present]
        if series.dtype.name == "category":
            labels = series.cat.ordered, series.cat.categories.to_numpy(dtype=object)
            return present, series.cat.codes.to_numpy(), labels
        if getattr(getattr(series.dtype, "pyarrow_dtype", series.dtype), "tz", None):
            series = series.dt.tz_convert(None)
        found = series.to_numpy()
    elif is_from(values, "polars", "Series"):
        present, series = values.is_not_null().to_numpy(), values.drop_nulls()
        if is_from(series.dtype, "polars", "Enum"):
            labels = True, series.dtype.categories.to_numpy().astype(object)
            return present, series.to_physical().to_numpy(), labels
        found = series.to_numpy()
    else:
        array = as_array(values, f"column {name!r}")
        present = ~np.ma.getmaskarray(array)
        found = np.ma.getdata(array)[present]
    if found.ndim != 1:
        raise _NestedError
    if found.dtype.name.startswith(("bfloat", "float8")):
        found = found.astype(np.float32)
    if found.dtype.kind in "fmM":
        absent = np.isnan(found)
    elif found.dtype.kind == "O":
        absent = np.fromiter(map(_is_missing, found), bool, found.size)
    else:
        return present, found, None
    if absent.any():
        present = present.copy()
        present[present] = ~absent
        found = found[~absent]
    return present, found, None


def _unpack_arrow(array: Any, name: Hashable) -> tuple[np.ndarray, np.ndarray, Any]:
    """The nulls come out first, since NumPy would turn them into floats or into a level."""
    present, array = array.is_valid().to_numpy(zero_copy_only=False), array.drop_null()
    labels = None
    if hasattr(array, "dictionary"):
        labels = array.type.ordered, np.fromiter(array.dictionary.to_pylist(), object)
        found = array.indices.to_numpy()
        kept = ~np.fromiter(map(_is_missing, labels[1]), bool)[found]
        found = found[kept]
    else:
        kept, found, _ = _unpack(array.to_numpy(zero_copy_only=False), name)
    present[present] = kept
    return present, found, labels


def _is_missing(value: object) -> bool:
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, Real | Decimal | np.datetime64 | np.timedelta64) and value != value


def _from_objects(found: np.ndarray, name: Hashable, categorical: bool) -> tuple[np.ndarray, bool]:
    """Give Python objects a NumPy dtype where one holds them, and say whether they are text."""
    kinds = set(map(type, found))

    def every(*bases: Any) -> bool:
        return all(issubclass(kind, bases) for kind in kinds)

    if any(not issubclass(kind, Hashable) for kind in kinds):
        raise _NestedError
    if kinds and every(datetime.timedelta, np.timedelta64):
        return found.astype("timedelta64[us]"), False
    if every(Real, Decimal, np.bool_):
        try:
            floats = found.astype(np.float64)
        except OverflowError:
            return found, False
        return (floats if len(set(floats)) == len(set(found)) else found), False
    if every(datetime.date, np.datetime64):
        utc = (v.astimezone(datetime.UTC) if getattr(v, "tzinfo", None) else v for v in found)
        naive = [v.replace(tzinfo=None) if getattr(v, "tzinfo", None) else v for v in utc]
        return np.array(naive, dtype="datetime64[us]"), False
    if categorical or every(str, bytes):
        return found, True
    if not any(issubclass(kind, str | bytes) for kind in kinds):
        try:
            np.sort(found)
        except TypeError:
            pass
        else:
            return found, False
    word = next((value for value in found if isinstance(value, str)), found[0])
    raise TypeError(
        f"column {name!r} mixes {' and '.join(sorted(kind.__name__ for kind in kinds))} values, "
        f"such as {word!r}; replace the odd ones with NaN, or list the column in categorical"
    )


def _categories(name: Hashable, present: np.ndarray, found: np.ndarray, declared: bool) -> Column:
    """Number the levels in order of appearance, so that their names play no part."""
    numbers: dict[Any, int] = {}
    ranks = np.fromiter((numbers.setdefault(v, len(numbers)) for v in found.tolist()), np.int32)
    levels = np.fromiter(numbers, object, len(numbers))
    size, unusable = levels.size, None
    if not declared and size > 10:
        numeric = np.fromiter(map(_looks_numeric, levels), bool, size)
        if numeric[ranks].mean() >= MOSTLY and not numeric.all():
            raise ValueError(
                f"column {name!r} holds numbers as text, and also {levels[~numeric][0]!r}; convert "
                "it to numbers with NaN for missing values, or list it in categorical"
            )
        if numeric.all():
            unusable = "holds numbers stored as text; convert them, or list it in categorical"
    if not unusable and (size > MAX_LEVELS or looks_like_id(size, found.size)):
        unusable = (
            f"looks like an ID ({size:,} distinct labels in {found.size:,} rows; a category needs "
            f"repeated labels, at most {MAX_LEVELS})"
        )
    return Column(name, _spread(ranks, present), levels, unordered=True, unusable=unusable)


def as_condition(column: Column) -> Column:
    """A condition only groups the rows, so any number of labels will do if some of them repeat."""
    return replace(column, unusable=None) if is_id(column) and column.tally.max() > 1 else column


def is_id(column: Column) -> bool:
    return column.unusable is not None and column.unusable.startswith("looks like an ID")


def looks_like_id(distinct: int, rows: int) -> bool:
    """Whether labels repeat too rarely to be categories."""
    return distinct == rows > 5 or distinct > max(20, rows / 2)


def _looks_numeric(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _spread(ranks: np.ndarray, present: np.ndarray) -> np.ndarray:
    if ranks.size == present.size:
        return ranks.astype(np.int32, copy=False)
    spread = np.full(present.size, MISSING, np.int32)
    spread[present] = ranks
    return spread
