"""Results written a chunk at a time, so that a file can be larger than memory."""

import csv
import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import require

VERSION = 1
Chunk = dict[str, np.ndarray]
"""Equally long arrays by field name. Those of dtype object hold text."""


def check_writable(path: str, suffixes: Collection[str], flag: str, source: str = "-") -> None:
    """Find out before the work starts that its result could not be saved."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise ValueError(f"{flag} {path} is a folder; name a file")
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{flag} {path} must end in one of {', '.join(suffixes)}")
    if target.exists() and os.path.exists(source) and target.samefile(source):
        raise ValueError(f"{flag} {path} is the input file; name another")
    try:
        if target.exists():
            os.close(os.open(target, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0)))
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"{flag} {path} cannot be written: {error.strerror}") from error
    if target.suffix.lower() == ".parquet":
        require("pyarrow", "io")


def write_table(path: str, chunks: Iterable[Chunk]) -> None:
    """Write by the suffix of ``path``, or CSV to standard output for ``"-"``."""
    if path == "-":
        sys.stdout.flush()
        _delimited(sys.stdout.buffer, chunks)
        return
    target = Path(path).expanduser()
    with atomic_write(target) as file:
        WRITERS[target.suffix.lower()](file, chunks)


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return (
        f"'{cell}"
        if cell.startswith(("\t", "\r")) or cell.lstrip().startswith(tuple("=+-@"))
        else cell
    )


def _plain(values: np.ndarray, text: Callable[[str], str] = str) -> list[Any]:
    items = values.tolist()
    if values.dtype.kind == "O":
        safe = {item: text(str(item)) for item in set(items)}
        return [safe[item] for item in items]
    if values.dtype.kind == "f" and np.isnan(values).any():
        return [None if math.isnan(item) else item for item in items]
    return list(items)


def _delimited(file: BinaryIO, chunks: Iterable[Chunk], delimiter: str = ",") -> None:
    for number, chunk in enumerate(chunks):
        text = io.StringIO()
        # The default line ending makes the writer quote a name that holds either of CR and LF.
        writer = csv.writer(text, delimiter=delimiter)
        if number == 0:
            writer.writerow(chunk)
        writer.writerows(zip(*(_plain(values, as_text) for values in chunk.values()), strict=True))
        file.write(text.getvalue().replace("\r\n", "\n").encode())
    file.flush()


def _json(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    file.write(b"[")
    separator = "\n"
    for chunk in chunks:
        for row in zip(*map(_plain, chunk.values()), strict=True):
            record = dict(zip(chunk, row, strict=True)) | {"format_version": VERSION}
            file.write((separator + json.dumps(record)).encode())
            separator = ",\n"
    file.write(b"\n]\n")


def _parquet(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    arrow, parquet = require("pyarrow", "io"), require("pyarrow.parquet", "io")
    tables = (
        arrow.table(
            {
                k: arrow.array(_plain(v), "string") if v.dtype.kind == "O" else v
                for k, v in chunk.items()
            },
            metadata={"jaxmrit_format_version": str(VERSION)},
        )
        for chunk in chunks
    )
    first = next(tables)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


WRITERS: dict[str, Callable[[BinaryIO, Iterable[Chunk]], None]] = {
    ".csv": _delimited,
    ".tsv": lambda file, chunks: _delimited(file, chunks, "\t"),
    ".parquet": _parquet,
    ".json": _json,
}
