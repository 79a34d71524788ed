"""The stages of reading a file: parse its columns, set the index, tidy the labels. Needs pandas."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd
from pandas.api.types import infer_dtype

from jaxmrit._base.errors import note
from jaxmrit._data.frames import UnknownColumnError, as_keys
from jaxmrit._files import (
    biom,
    bundles,
    cells,
    convert,
    declared,
    formats,
    header,
    labels,
    records,
    sheets,
    source,
    transposed,
)
from jaxmrit._files.provenance import LEFT_OUT
from jaxmrit._files.reading import Choice, Reading
from jaxmrit._files.row_labels import row_labels
from jaxmrit._files.values import is_value


class _Read(NamedTuple):
    frame: pd.DataFrame
    choice: Choice
    spare: tuple[str, ...]
    """The columns that the file's layout marks as labels of the rows."""
    row_names: str | None = None
    """The column that the file means as row names, and so moves to the index with no note."""
    samples: tuple[str, ...] = ()
    """After a transposition, the names of the file's columns that were guessed to be samples."""
    annotations: pd.DataFrame | None = None
    """Those that were not asked for, if `Reading.labels` wants them."""


def read(path: Any, how: Reading) -> pd.DataFrame:
    with _naming(source.describe(path)):
        found = _chosen_columns(path, how)
        if found.frame.empty:
            raise ValueError(
                "it has no rows of data" if found.choice.indices else "no column is left to read"
            )
    frame = _indexed(found)
    if found.annotations is not None and found.annotations.shape[1]:
        frame = frame.set_index([each for _, each in found.annotations.items()], append=True)
    if found.samples:
        transposed.note_samples(frame, found.samples)
    return _with_tidy_labels(frame, found.choice, how)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except UnknownColumnError:
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _chosen_columns(path: Any, how: Reading) -> _Read:
    tenx = bundles.tenx_files(path)
    content, kind = (b"", "10x") if tenx else source.load(path, how.sheet)
    typed = bundles.from_hdf5(content) if kind == "HDF5" else None
    if kind == "text" and biom.is_json(content):
        typed = biom.from_json(content)
    kind = ".h5ad" if kind == "HDF5" else kind
    if how.layer is not None and (kind != ".h5ad" or typed):
        raise ValueError("layer is for .h5ad files")
    if tenx:
        return _from_typed(bundles.from_tenx_files(tenx), how)
    if kind == "PLINK":
        return _from_typed(bundles.from_plink(path), how)
    if kind == "Excel":
        grid = cells.from_rows(sheets.sheet_rows(content, how.sheet, how.skip_rows))
        return _from_cells(_layout(grid, how), None, True, how)
    if typed or kind != "text":
        return _from_typed(typed or formats.read(content, kind, how), how)
    encoding = source.text_encoding(content, how.encoding)
    head = source.decoded(content[: declared.HEAD_BYTES], encoding)
    if records.are_in(head, how.skip_rows):
        return _from_cells(records.layout(source.decoded(content, encoding), how), None, True, how)
    # A user who skips lines, or denies the header, lays the table out by hand.
    known = None if how.skip_rows or how.header is False else declared.declared_by(head)
    skipped = known.lines_above if known else how.skip_rows
    grid = cells.from_text(content, encoding, how.delimiter, skipped)
    del content
    grid, categories = declared.with_qiime_types(grid)
    layout = declared.layout(grid, known, how) if known else _layout(grid, how)
    layout = declared.with_plink_fields(layout, head)._replace(categories=tuple(categories))
    return _from_cells(layout, grid.delimiter, False, how)


def _layout(grid: cells.Cells, how: Reading) -> header.Layout:
    return transposed.layout(grid, how) if how.transpose else header.layout(grid, how.header)


def _from_typed(found: formats.Typed, how: Reading) -> _Read:
    names = header.unique_names(found.frame.columns)
    spare = tuple(names[index] for index in found.spare)
    choice = how.among(names, found.across, [names[index] for index in found.hidden])
    frame = formats.masked(found.frame.set_axis(names, axis=1).iloc[:, choice.indices], how.na)
    categories = choice.categories & set(frame.columns)
    frame = frame.astype(dict.fromkeys(categories, "category"))
    for name in categories:
        frame[name] = frame[name].cat.as_unordered()
    others = sorted(set(found.hidden) - set(choice.indices)) if how.labels else []
    samples = tuple(map(str, frame.index)) * bool(found.across)
    return _Read(frame, choice, spare, None, samples, found.frame.iloc[:, others])


def _from_cells(layout: header.Layout, delimiter: str | None, typed: bool, how: Reading) -> _Read:
    choice = how.among(layout.names, layout.across, layout.hidden)
    words = {str(word).strip() for word in as_keys(how.na)}
    tick_boxes = how.checkpoint_version != 1
    style = convert.Conventions(
        how.decimal, how.dayfirst, words, delimiter, layout.where, typed, tick_boxes, layout.corner
    )
    columns = [
        convert.TextColumn(layout.names[k], layout.text[:, k], style) for k in choice.indices
    ]
    codes = {
        name
        for name, column in zip(layout.names, layout.text.T, strict=True)
        if name in layout.categories and any(map(is_value, column.tolist()))
    }
    values = convert.convert_all(columns, choice.categories | set(choice.orders) | codes, style)
    frame = pd.DataFrame({each.name: v for each, v in zip(columns, values, strict=True)})
    # `na` was matched as text before parsing. Match it as numbers now, so -999 is also -999.0.
    frame = formats.masked(frame, how.na)
    return _Read(frame, choice, layout.spare, layout.corner, layout.samples)


def _indexed(found: _Read) -> pd.DataFrame:
    """The frame, indexed by the columns that only label its rows, unless they were asked for."""
    frame = found.frame
    looks = dict.fromkeys(found.spare, "the rows' labels") | row_labels(frame)
    index = [name for name in frame if name in looks and name not in found.choice.forced]
    left_out = [name for name in index if name != found.row_names]
    for name in left_out:
        advice = "; --keep includes it" if frame[name].dtype.kind in "iufM" else ""
        note(f"left out column {name!r}, which looks like {looks[name]}{advice}")
    frame = frame.set_index(index) if index else frame
    frame.attrs[LEFT_OUT] = left_out
    return frame


def _with_tidy_labels(frame: pd.DataFrame, choice: Choice, how: Reading) -> pd.DataFrame:
    for name, dtype in frame.dtypes.items():
        if name in choice.orders:
            frame[name] = labels.in_order(name, frame[name], choice.orders[name])
        elif dtype.kind == "O" and infer_dtype(frame[name]) == "string":
            frame[name] = labels.tidied(name, frame[name], how.checkpoint_version)
    return frame
