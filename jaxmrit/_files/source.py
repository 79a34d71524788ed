"""The bytes of a file, what kind of file they are, and their text encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from jaxmrit._base.constants import SAVED_MANIFEST
from jaxmrit._base.errors import note

MAX_BYTES = 4 * 2**30
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_KINDS = {
    rb"PAR1(?![\t\r\n -~]{4})": "Parquet",
    rb"(ARROW1|FEA1)(?![\t\r\n -~]{4})": "Feather",
    rb"\x93NUMPY": ".npy",
    rb"PK\x03\x04": "zip",
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"(?s:.{0,200})ASCII SPSS PORT FILE": "SPSS portable",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}": "SAS transport",
    rb"%%MatrixMarket": "Matrix Market",
    rb"(?i)(\xef\xbb\xbf)?(\s|%[^\r\n]*)*+@relation\s": "ARFF",
    rb"\x6c\x1b\x01": "PLINK",
    rb"\x89HDF": "HDF5",
}
_FOREIGN = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "a picture",
    rb"SQLite format": "an SQLite database",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": "a 7z, RAR or tar archive",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"ORC\n|Obj\x01": "an ORC or Avro file",
}
_FOREIGN_ZIPS = {
    "word/": "a Word file",
    "ppt/": "a PowerPoint file",
    "mimetype": "an OpenDocument file",
}
_ADVICE = "unpack it, or save the table as CSV or Parquet"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_SAMPLE = 2**16  # bytes looked at to tell text from binary, and to find the encoding
_NOT_A_TABLE = "it is binary, and of no format listed in docs/files.md"


def describe(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the input"))


def load(source: Any, member: str | int | None = None) -> tuple[bytes, str]:
    """The unpacked bytes and format of a path, open file or "-" (stdin), or a zip's ``member``."""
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
    try:
        content = _decompressed(content)
        if _match(content, _KINDS) == "zip":
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if kind := _packaged(archive.namelist()):
                    return content, kind
                with archive.open(_member(archive.namelist(), member)) as packed:
                    content = _decompressed(_read(packed))
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"the compressed file is damaged or cut short ({error})") from error
    kind = _match(content, _KINDS) or "text"
    return content, "Excel" if kind == "zip" else kind


def _match(content: bytes, patterns: dict[bytes, Any]) -> Any:
    return next((found for magic, found in patterns.items() if re.match(magic, content)), None)


def _decompressed(content: bytes) -> bytes:
    if module := _match(content, _COMPRESSED):
        with module.open(io.BytesIO(content)) as file:
            return _read(file)
    return content


def _packaged(names: list[str]) -> str | None:
    """The format, if the zip archive with these members is itself an Excel or .npz file."""
    if SAVED_MANIFEST in names:
        raise ValueError("it is a saved result, which 'jaxmrit show' and jaxmrit.load open")
    for start, foreign in _FOREIGN_ZIPS.items():
        if any(name.startswith(start) for name in names):
            raise ValueError(f"it is {foreign}; save the table as CSV or .xlsx")
    if any(name.startswith("xl/") for name in names):
        return "Excel"
    return ".npz" if all(name.endswith(".npy") for name in names) else None


def _member(names: list[str], wanted: str | int | None) -> str:
    files = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]
    if isinstance(wanted, str) and wanted in files:
        return wanted
    if any(name.endswith("/provenance/metadata.yaml") for name in files):  # QIIME 2's .qza
        files = [name for name in files if re.match(r"[^/]+/data/", name)]
    tables = [
        n for n in files if not re.search(r"(?i)readme|licen[cs]e|\.(md|pdf|html)$", n)
    ] or files
    if len(tables) != 1:
        raise ValueError(f"it is a zip archive of {files[:12]}; pick one file with --sheet")
    return tables[0]


def _read(file: IO[Any]) -> bytes:
    whole = io.BytesIO()
    while part := file.read(2**24):
        part = part.encode() if isinstance(part, str) else part
        if not whole.tell() and not _match(part, _COMPRESSED | _KINDS):
            if foreign := _match(part, _FOREIGN):
                raise ValueError(f"it is {foreign}; {_ADVICE}")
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


def decoded(content: bytes, encoding: str) -> str:
    """The text, with every line ending as ``\\n``, and without a last character that was cut."""
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="ignore").read()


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
