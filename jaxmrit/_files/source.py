"""The bytes of a file, what kind of file they are, and their text encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from pathlib import Path
from typing import IO, Any

from jaxmrit._base.errors import note

MAX_BYTES = 4 * 2**30
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_KINDS = {
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_SAMPLE = 2**16
_NOT_A_TABLE = "it is binary, and not CSV, TSV, gzip, Excel, Parquet or .npy"


def describe(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def load(source: Any) -> bytes:
    """The content of a path, of ``"-"`` for standard input, or of an open file, unpacked."""
    if hasattr(source, "read"):
        content = _read(source)
    elif source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped in; pass a file name, or pipe a table")
        content = _read(sys.stdin.buffer)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            content = _read(file)
    else:
        raise TypeError(
            f"path must be a file name, '-' or an open file, got {type(source).__name__}"
        )
    for magic, module in _COMPRESSED.items():
        if content.startswith(magic):
            try:
                with module.open(io.BytesIO(content)) as file:
                    return _read(file)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(
                    f"the compressed file is damaged or cut short ({error})"
                ) from error
    return content


def _read(file: IO[Any]) -> bytes:
    whole = io.BytesIO()
    while part := file.read(2**24):
        part = part.encode() if isinstance(part, str) else part
        if not whole.tell() and not part.startswith((*_COMPRESSED, *_KINDS)):
            _refuse_binary(part[:_SAMPLE])  # before reading the rest of something huge
        whole.write(part)
        _check_size(whole.tell())
    return whole.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MAX_BYTES // 2**30} GiB; load the columns you need "
            "in Python and pass them to jaxmrit.pairwise"
        )


def kind_of(content: bytes) -> str:
    return next((kind for magic, kind in _KINDS.items() if content.startswith(magic)), "text")


def _marked_encoding(sample: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(sample: bytes) -> None:
    text = sample.decode(_marked_encoding(sample) or "latin-1", "replace").rstrip("\x00")
    faults = _CONTROL.findall(text)
    if len(faults) > len(text) / 200 or (not text and sample.startswith(b"\x00")):
        raise ValueError(_NOT_A_TABLE)
    if faults:
        line = text.count("\n", 0, text.index(faults[0])) + 1
        raise ValueError(f"line {line} has the control character {faults[0]!r}; remove it")


def _first_fault(content: bytes, encoding: str) -> int | None:
    """Where decoding fails, to within a few bytes. The text is never held whole."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(content), 2**24):
        try:
            decoder.decode(content[start : start + 2**24], final=start + 2**24 >= len(content))
        except UnicodeError as error:
            return start + getattr(error, "start", 0)
    return None


def text_encoding(content: bytes, declared: str | None) -> str:
    if declared is not None:
        try:
            b"a".decode(declared, "ignore")
        except LookupError as error:
            raise ValueError(f"unknown encoding {declared!r}; try utf-8 or cp1252") from error
    known = declared or _marked_encoding(content[:_SAMPLE])
    fault = _first_fault(content, known or "utf-8")
    if fault is None:
        return known or "utf-8"
    line = content.count(b"\n", 0, fault) + 1
    mixed = not content[:fault].isascii()  # what came before was UTF-8
    if known or mixed or _first_fault(content, "cp1252") is not None:
        raise ValueError(
            f"line {line} is not valid {known or 'UTF-8'}; "
            "mend it, or name the encoding with --encoding"
        )
    note(f"line {line} is not UTF-8, so the text was read as Windows-1252; --encoding sets another")
    return "cp1252"
