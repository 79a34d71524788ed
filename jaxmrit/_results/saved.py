"""A screen in one file, a zip archive. docs/files.md has the layout."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.constants import SAVED_MANIFEST
from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._files.export import check_not_a_table
from jaxmrit._results.kept import Kept, Outcome
from jaxmrit._results.origin import Origin
from jaxmrit._results.packing import Packer, Unpacker
from jaxmrit._testers.records import RECORD

FORMAT = "jaxmrit-result"
VERSION = 1
_ARRAYS, _UNCORRELATED = "arrays.bin", "uncorrelated.npy"
_PAIRS_AT_ONCE = 2**18
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError),
)
"""What reading an archive raises when its bytes, or the values in them, are not as written."""


def save(
    path: Any, kept: Kept, kind: type, parts: Iterable[np.ndarray] | None = None, **about: Any
) -> None:
    """Write the pairs that are ``kept``, or these ``parts`` of the same screen in their place.

    ``kind`` is the public class of the result. Its name and ``about`` go into the manifest.
    """
    target = _checked(path)
    check_not_a_table(target, "path")
    if parts is None:
        starts = range(0, len(kept), _PAIRS_AT_ONCE)
        parts = (kept.records[start : start + _PAIRS_AT_ONCE] for start in starts)
    with (
        atomic_write(target) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_ARRAYS, "w", force_zip64=True) as stream:
            packer = Packer(stream)
            origin = packer.origin(kept.origin)
        sizes = [_write(archive, _part(k), part) for k, part in enumerate(parts)]
        if kept.uncorrelated is not None:
            _write(archive, _UNCORRELATED, kept.uncorrelated.records)
        manifest = {"format": FORMAT, "version": VERSION, "kind": kind.__name__, "parts": sizes}
        archive.writestr(SAVED_MANIFEST, json.dumps(manifest | about | origin))
    if lost := packer.tagged.lost:
        note(f"{plural(len(lost), 'label')} were saved as text, such as {lost[0]!r}")


def _checked(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, got {type(path).__name__}")
    return Path(path).expanduser()


def _part(number: int) -> str:
    return f"pairs/{number:06d}.npy"


def _write(archive: zipfile.ZipFile, name: str, records: np.ndarray) -> int:
    """Not compressed, which would save little and take longer than the rest of `jaxmrit show`."""
    kinds = [(field, _narrowest(records[field])) for field in RECORD.names or ()]
    with archive.open(zipfile.ZipInfo(name), "w") as member:
        np.save(member, records.astype(kinds), allow_pickle=False)
    return records.size


def _narrowest(values: np.ndarray) -> np.dtype:
    """The smallest type that loses nothing."""
    if values.dtype.kind == "i":
        return np.min_scalar_type(values.max(initial=0))
    if values.dtype.kind == "f" and np.array_equal(values.astype("f4"), values, equal_nan=True):
        return np.dtype("f4")
    return values.dtype


class Saved:
    """An open file with one of these ``kinds`` of result. Its pairs are read a part at a time."""

    def __init__(self, path: Any, kinds: Iterable[type]) -> None:
        self._path, self._kinds = _checked(path), {kind.__name__: kind for kind in kinds}
        with self._path.open("rb") as file:
            if not b"PK".startswith(file.read(2)):
                raise self._foreign()
        with self._reading():
            self._archive = zipfile.ZipFile(self._path)

    def __enter__(self) -> "Saved":
        try:
            self.manifest = self._manifest()
            with self._reading():
                self.origin: Origin = Unpacker(self._archive.read(_ARRAYS)).origin(self.manifest)
                self.size, self.kind = (
                    sum(self.manifest["parts"]),
                    self._kinds[self.manifest["kind"]],
                )
        except BaseException:
            self._archive.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def _foreign(self) -> ValueError:
        return ValueError(f"{self._path} is not a saved result; --save and result.save write those")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise ValueError(
                f"{self._path} is truncated or damaged ({error}); copy it again, or run the "
                "screen again"
            ) from error

    def _manifest(self) -> dict[str, Any]:
        if not {SAVED_MANIFEST, _ARRAYS} & set(self._archive.namelist()):
            raise self._foreign()
        with self._reading():
            manifest = json.loads(self._archive.read(SAVED_MANIFEST))
            is_ours, version = manifest["format"] == FORMAT, int(manifest["version"])
        if not is_ours:
            raise self._foreign()
        if version > VERSION:
            raise ValueError(
                f"{self._path} has format version {version}, from a later release of jaxmrit, and "
                f"this one reads up to version {VERSION}; upgrade jaxmrit"
            )
        return dict(manifest)

    def _records(self, name: str) -> np.ndarray:
        with self._reading():
            stored = np.load(io.BytesIO(self._archive.read(name)), allow_pickle=False)
            return np.asarray(stored[list(RECORD.names or ())].astype(RECORD))

    def parts(self) -> Iterator[np.ndarray]:
        return (self._records(_part(number)) for number in range(len(self.manifest["parts"])))

    def uncorrelated(self) -> np.ndarray | None:
        is_there = _UNCORRELATED in self._archive.namelist()
        return self._records(_UNCORRELATED) if is_there else None

    def whole(self) -> Kept:
        records, start = np.empty(self.size, RECORD), 0
        for part in self.parts():
            records[start : (start := start + part.size)] = part
        found = Outcome(records, self.origin.family(), self.uncorrelated())
        return Kept.of(found, self.origin)
