"""Results written a chunk at a time, so that a file can be larger than memory."""

import json
import os
import re
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxmrit._base.atomic import atomic_write, blamed_on
from jaxmrit._base.errors import require
from jaxmrit._base.threads import cpu_count, ordered_map

VERSION = 1  # of the output format; JSON and Parquet files record it
_SEPARATORS = ",;\t\r\n"
Chunk = dict[str, Any]
"""Equally long arrays by field name. Text is of dtype object, or is (codes, labels)."""


def check_writable(path: str, suffixes: Collection[str], flag: str, *sources: str) -> None:
    """Find out before the work starts that its result could not be saved."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise ValueError(f"{flag} {path} is a folder; name a file")
    if target.suffix.lower() not in suffixes:
        endings = "one of " * (len(suffixes) > 1) + ", ".join(suffixes)
        raise ValueError(f"{flag} {path} must end in {endings}")
    if target.exists() and any(map(target.samefile, filter(os.path.exists, sources))):
        raise ValueError(f"{flag} {path} is the input file; name another")
    try:
        if target.exists():
            os.close(os.open(target, os.O_WRONLY | getattr(os, "O_NONBLOCK", 0)))
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"{flag} {path} cannot be written: {error.strerror}") from error
    if target.suffix.lower() in WRITERS:
        require("pyarrow", "io")


def check_not_a_table(path: Path, argument: str) -> None:
    if path.suffix.lower() in (*WRITERS, ".xlsx", ".html"):
        raise ValueError(
            f"{argument} {path} would hold a result that only jaxmrit opens, so end it in "
            ".jaxmrit; --out and to_frame() give a table"
        )


def write_table(path: str, chunks: Iterable[Chunk]) -> None:
    """Write by the suffix of ``path``, or CSV to standard output for ``"-"``."""
    if path == "-":
        sys.stdout.flush()
        with blamed_on("standard output"):
            _delimited(sys.stdout.buffer, chunks)
        return
    target = Path(path).expanduser()
    with atomic_write(target) as file:
        WRITERS[target.suffix.lower()](file, chunks)


def as_text(cell: str, delimiter: str) -> str:
    """Keep a spreadsheet from running a name as a formula, wherever it splits the lines.

    Quotes protect only against the file's own ``delimiter``: one that splits at another takes them
    for text.
    """
    others = _SEPARATORS.replace(delimiter, "")
    return re.sub(rf"""^(?=[\t\r])|(?:^|(?<=[{others}]))(?=[\s"]*[-=+@])""", "'", cell)


def _coded(values: Any) -> tuple[np.ndarray, np.ndarray] | None:
    if isinstance(values, tuple):
        return values
    return (np.arange(values.size), values) if values.dtype.kind == "O" else None


def _plain(values: Any) -> list[Any]:
    if coded := _coded(values):
        return list(map(str, coded[1][coded[0]]))
    return [None if item != item else item for item in values.tolist()]


def _quoted(cell: object, delimiter: str) -> str:
    text = as_text(str(cell), delimiter)
    special = f'"\r\n{delimiter}' + _SEPARATORS * (text != str(cell))
    return '"' + text.replace('"', '""') + '"' if set(text) & set(special) else text


def _lines(chunk: Chunk, delimiter: str) -> Any:
    """A chunk as delimited lines, in bytes. Arrow makes them ten times as fast as ``csv``."""
    arrow, compute = require("pyarrow", "io"), require("pyarrow.compute", "io")

    def cells(values: Any) -> Any:
        if not _coded(values) and values.dtype == bool:
            values = values.view(np.uint8), np.array([False, True])
        if coded := _coded(values):
            labels = arrow.array([_quoted(label, delimiter) for label in coded[1]], "string")
            return labels.take(np.ascontiguousarray(coded[0]))
        text = arrow.array(values, from_pandas=True).cast("string")
        if values.dtype.kind == "f" and not (np.nan_to_num(values) % 1).any():
            text = compute.binary_join_element_wise(text, ".0", "")  # or it would read as integers
        return text

    join = partial(compute.binary_join_element_wise, null_handling="replace")
    lines = join(join(*map(cells, chunk.values()), delimiter), "\n", "")
    _, offsets, text = lines.buffers()
    return text[: np.frombuffer(offsets, np.int32)[len(lines)]] if len(lines) else b""


def _delimited(file: BinaryIO, chunks: Iterable[Chunk], delimiter: str = ",") -> None:
    chunks = iter(chunks)
    first = next(chunks)
    file.write((delimiter.join(_quoted(name, delimiter) for name in first) + "\n").encode())
    for lines in ordered_map(
        partial(_lines, delimiter=delimiter), chain([first], chunks), min(cpu_count(), 8)
    ):
        file.write(lines)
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

    def column(values: Any) -> Any:
        if coded := _coded(values):
            return arrow.array(map(str, coded[1]), "string").take(np.ascontiguousarray(coded[0]))
        return values

    version = {"jaxmrit_format_version": str(VERSION)}
    tables = (arrow.table({k: column(v) for k, v in c.items()}, metadata=version) for c in chunks)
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
