"""From a file to its names and cells, before any column is chosen or parsed. Needs pandas."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmrit._data.frames import as_keys
from jaxmrit._files import (
    biom,
    bundles,
    cells,
    convert,
    declared,
    formats,
    header,
    records,
    sheets,
    source,
    transposed,
)
from jaxmrit._files.reading import Choice, Reading
from jaxmrit._files.values import is_value


class Parsed(NamedTuple):
    frame: pd.DataFrame
    choice: Choice
    spare: tuple[str, ...]
    """The columns that the file's layout marks as labels of the rows."""
    corner: str | None = None
    """The column that the file means as row names, and so moves to the index with no note."""
    samples: tuple[str, ...] = ()
    """After a transposition, the names of the file's columns that were guessed to be samples."""
    annotations: pd.DataFrame | None = None
    """Those that were not asked for, if `Reading.labels` wants them."""


class TextTable:
    """Text, a sheet or JSON. Only the last two are ``typed``: see `convert.Conventions`."""

    def __init__(self, layout: header.Layout, delimiter: str | None, typed: bool) -> None:
        self._layout, self._delimiter, self._typed = layout, delimiter, typed
        self.across, self.row_names = layout.across, None
        self.columns: Mapping[str, Any] = dict(zip(layout.names, layout.text.T, strict=True))
        self.labels = {name: self.columns[name] for name in (layout.corner, *layout.spare) if name}
        """What the file itself marks as the labels of its rows."""

    def parse(self, how: Reading, rows: Any = slice(None)) -> Parsed:
        layout, numbers = self._layout, np.arange(len(self._layout.text))[rows]
        choice = how.among(layout.names, layout.across, layout.hidden)
        style = convert.Conventions(
            how.decimal,
            how.dayfirst,
            {str(word).strip() for word in as_keys(how.na)},
            self._delimiter,
            lambda row: layout.where(numbers[row]),
            self._typed,
            how.checkpoint_version != 1,
            layout.corner,
        )
        names = [layout.names[index] for index in choice.indices]
        columns = [convert.TextColumn(name, self.columns[name][rows], style) for name in names]
        codes = set(layout.categories) & set(names)
        codes = {name for name in codes if any(map(is_value, self.columns[name].tolist()))}
        values = convert.convert_all(columns, choice.categories | set(choice.orders) | codes, style)
        frame = pd.DataFrame(dict(zip(names, values, strict=True)), pd.RangeIndex(numbers.size))
        samples = tuple(np.array(layout.samples, object)[rows]) if layout.samples else ()
        # `na` was matched as text before parsing. Match it as numbers now, so -999 is also -999.0.
        return Parsed(formats.masked(frame, how.na), choice, layout.spare, layout.corner, samples)


class TypedTable:
    """A file that stores its columns' types. It has the members of a `TextTable`."""

    def __init__(self, found: formats.Typed) -> None:
        self._found, self.across, self.row_names = found, found.across, found.row_names
        self.columns: Any = found.frame.set_axis(header.unique_names(found.frame.columns), axis=1)
        self._spare = tuple(self.columns.columns[list(found.spare)])
        self.labels = {name: self.columns[name] for name in self._spare}
        index = found.frame.index if found.row_names is None else found.row_names
        if not isinstance(index, pd.RangeIndex):
            unnamed = "index" if found.row_names is None else "obs_names"
            self.labels.setdefault(str(index.name or unnamed), index)

    def parse(self, how: Reading, rows: Any = slice(None)) -> Parsed:
        found, names = self._found, list(self.columns)
        choice = how.among(names, found.across, [names[index] for index in found.hidden])
        frame = formats.masked(self.columns.iloc[:, choice.indices].iloc[rows], how.na)
        categories = choice.categories & set(frame.columns)
        frame = frame.astype(dict.fromkeys(categories, "category"))
        for name in categories:
            frame[name] = frame[name].cat.as_unordered()
        others = sorted(set(found.hidden) - set(choice.indices)) if how.labels else []
        samples = tuple(map(str, frame.index)) if found.across else ()
        return Parsed(frame, choice, self._spare, None, samples, found.frame.iloc[rows, others])


Opened = TextTable | TypedTable


def open_table(path: Any, how: Reading) -> Opened:
    tenx = bundles.tenx_files(path)
    content, kind = (b"", "10x") if tenx else source.load(path, how.sheet)
    typed = bundles.from_hdf5(content) if kind == "HDF5" else None
    if kind == "text" and biom.is_json(content):
        typed = biom.from_json(content)
    kind = ".h5ad" if kind == "HDF5" else kind
    if how.layer is not None and (kind != ".h5ad" or typed):
        raise ValueError("layer is for .h5ad files")
    if tenx:
        return TypedTable(bundles.from_tenx_files(tenx))
    if kind == "PLINK":
        return TypedTable(bundles.from_plink(path))
    if kind == "Excel":
        grid = cells.from_rows(sheets.sheet_rows(content, how.sheet, how.skip_rows))
        return TextTable(_layout(grid, how), None, True)
    if typed or kind != "text":
        return TypedTable(typed or formats.read(content, kind, how))
    return _from_text(content, how)


def _from_text(content: bytes, how: Reading) -> TextTable:
    encoding = source.text_encoding(content, how.encoding)
    head = source.decoded(content[: declared.HEAD_BYTES], encoding)
    if records.are_in(head, how.skip_rows):
        return TextTable(records.layout(source.decoded(content, encoding), how), None, True)
    # A user who skips lines, or denies the header, lays the table out by hand.
    known = None if how.skip_rows or how.header is False else declared.declared_by(head)
    skipped = known.lines_above if known else how.skip_rows
    if declared.is_qiime(head):
        content, encoding = declared.with_full_comments(source.decoded(content, encoding)), "utf-8"
    grid = cells.from_text(content, encoding, how.delimiter, skipped)
    grid, categories = declared.with_qiime_types(grid)
    layout = declared.layout(grid, known, how) if known else _layout(grid, how)
    layout = declared.with_plink_fields(layout, head)._replace(categories=tuple(categories))
    return TextTable(layout, grid.delimiter, False)


def _layout(grid: cells.Cells, how: Reading) -> header.Layout:
    return transposed.layout(grid, how) if how.transpose else header.layout(grid, how.header)
