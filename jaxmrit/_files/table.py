"""From a file to a data frame."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmrit._base.checks import integer, one_of
from jaxmrit._base.errors import note, require
from jaxmrit._data.frames import Finder, UnknownColumnError, as_keys
from jaxmrit._files import cells, source

if TYPE_CHECKING:
    import pandas as pd

LEFT_OUT = "left_out"
"""The key in ``DataFrame.attrs`` of the columns that went to the index."""


def read_table(
    path: Any,
    *,
    columns: Any = None,
    exclude: Any = None,
    keep: Any = None,
    categorical: Any = None,
    transpose: bool = False,
    header: bool | None = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    na: Any = None,
    sheet: str | int | None = None,
) -> "pd.DataFrame":
    """Read CSV, TSV, gzip, Excel, Parquet or .npy from a path, an open file or ``"-"`` (stdin).

    The format, encoding, delimiter, header and number style are detected from the content. Each
    guess is reported as a `JaxmritWarning`, and a file that could be read two ways raises
    ValueError. The keywords settle such cases, and match the flags in docs/files.md.

    Row-number and ID columns become the index, so they are not tested, unless they are listed in
    ``columns`` or ``keep``.

    >>> import io, jaxmrit as jm
    >>> jm.read_table(io.StringIO("dose;share\\n1,5;20 %\\n2,5;n/a\\n")).to_dict("list")
    {'dose': [1.5, 2.5], 'share': [20.0, nan]}
    """
    pandas = require("pandas", "io")
    from jaxmrit._files import convert
    from jaxmrit._files import header as headers

    skip_rows = integer("skip_rows", skip_rows, 0)
    if decimal is not None:
        one_of("decimal", decimal, ".", ",")
    with _naming(source.describe(path)):
        content = source.load(path)
        kind = source.kind_of(content)
        if kind in ("parquet", "npy"):
            frame = _typed_frame(content, kind, transpose)
            names = headers.unique_names(frame.columns)
            chosen, forced, declared = _choose(names, columns, exclude, keep, categorical)
            frame = frame.set_axis(names, axis=1).iloc[:, chosen]
            for word in as_keys(na):
                number = pandas.to_numeric(word, errors="coerce")
                frame = frame.mask(frame.isin([word] if np.isnan(number) else [word, number]))
            frame = frame.astype(dict.fromkeys(declared & set(frame.columns), "category"))
        else:
            if kind == "excel":
                grid = cells.from_rows(_sheet_rows(content, sheet, skip_rows))
            else:
                encoding = source.text_encoding(content, encoding)
                grid = cells.from_text(content, encoding, delimiter, skip_rows)
            del content
            names, text, where = headers.split(grid, transpose, header)
            chosen, forced, declared = _choose(names, columns, exclude, keep, categorical)
            words = {str(word).strip() for word in as_keys(na)}
            style = convert.Conventions(decimal, dayfirst, words, grid.delimiter, where)
            parts = [convert.TextColumn(names[place], text[:, place], style) for place in chosen]
            values = convert.convert_all(parts, declared, style)
            frame = pandas.DataFrame({p.name: v for p, v in zip(parts, values, strict=True)})
        if frame.empty:
            raise ValueError("it has no rows of data" if chosen else "no column is left to read")

    labels = {name: why for name, why in headers.row_labels(frame).items() if name not in forced}
    for name, why in labels.items():
        advice = "; --keep includes it" if frame[name].dtype.kind in "iuf" else ""
        note(f"left out column {name!r}, which looks like {why}{advice}")
    frame = frame.set_index(list(labels)) if labels else frame
    frame.attrs[LEFT_OUT] = list(labels)
    return frame


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except UnknownColumnError:
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """The libraries behind binary formats raise errors of many types on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise ValueError(f"it is not a readable {kind} file ({reason})") from error


def _choose(
    names: list[str], columns: Any, exclude: Any, keep: Any, categorical: Any
) -> tuple[list[int], set[str], set[str]]:
    """The places to read, the names that were asked for, and the names of categories."""
    finder = Finder(names)

    def places(argument: str, selection: Any) -> list[int]:
        keys: list[Any] = []
        for key in as_keys(selection):
            listed = isinstance(key, str) and finder.get(key) is None
            keys += [part.strip() for part in key.split(",")] if listed else [key]
        return [finder.find(key, argument) for key in keys]

    asked, kept = places("columns", columns), places("keep", keep)
    dropped = set(places("exclude", exclude))
    wanted = dict.fromkeys([*(range(len(names)) if columns is None else asked), *kept])
    return (
        [place for place in wanted if place not in dropped],
        {names[place] for place in asked + kept},
        {names[place] for place in places("categorical", categorical)},
    )


def _typed_frame(content: bytes, kind: str, transpose: bool) -> Any:
    pandas = require("pandas", "io")
    if kind == "parquet":
        require("pyarrow", "io")
        with _parsing("Parquet"):
            frame = pandas.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
    else:
        with _parsing(".npy"):
            array = np.load(io.BytesIO(content), allow_pickle=False)
        if array.ndim != (1 if array.dtype.names else 2):
            raise ValueError(f"it holds an array of shape {array.shape}, not rows x columns")
        frame = pandas.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    if transpose:
        if frame.shape[1] and pandas.api.types.is_string_dtype(frame.iloc[:, 0]):
            frame = frame.set_index(frame.columns[0])
        frame = frame.T.infer_objects()
    if frame.shape[1] > cells.MAX_COLUMNS:
        raise ValueError(
            f"it has {frame.shape[1]:,} columns, and the limit is {cells.MAX_COLUMNS:,}"
        )
    return frame


def _sheet_rows(content: bytes, sheet: str | int | None, skip_rows: int) -> Iterable[cells.Row]:
    pandas = require("pandas", "io")
    require("openpyxl" if content.startswith(b"PK") else "xlrd", "io")
    with _parsing("Excel"):
        book = pandas.ExcelFile(
            io.BytesIO(content), engine="openpyxl" if content[:2] == b"PK" else "xlrd"
        )
    with book:
        names = book.sheet_names
        if sheet is not None:
            place = Finder(names).get(sheet)
            if place is None:
                raise ValueError(f"it has no sheet {sheet!r}; its sheets are {names}")
            names = [names[place]]
        for name in names:
            with _parsing("Excel"):
                frame = book.parse(name, header=None, dtype=object, na_filter=False)
            if not frame.empty:
                break
    if len(names) > 1:
        note(f"read sheet {name!r} of {len(names)}; --sheet picks another")
    rows = enumerate(frame.to_numpy().tolist()[skip_rows:], start=skip_rows + 1)
    return (cells.Row(line, [str(cell).strip() for cell in row]) for line, row in rows)
