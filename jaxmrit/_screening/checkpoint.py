"""Finished blocks on disk, so that a rerun does only the rest.

A checkpoint is a folder. ``manifest.json`` holds the format version, a hash of the data and the
pairs, a hash of the rows' order in time, the options and the block size. ``block-NNNNNNNN.npz``
holds one plain array per field of ``records.RECORD``, and the hash of the manifest that it belongs
to. Format 3 has the same layout, and p-values that could be too small on rare values. Format 2 also
lacks the hash of the order, and its conditional tests are those of an earlier default method.
Format 1 also lacks the fields in ``_SINCE_2``, and all its evidence is of an earlier one.
"""

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxmrit._base.atomic import atomic_write
from jaxmrit._base.errors import note
from jaxmrit._base.options import DEFAULTS, Options
from jaxmrit._data.coding import Coding
from jaxmrit._data.pairs import Block, Listed
from jaxmrit._data.request import Request
from jaxmrit._testers.records import RECORD, new_records

FORMAT = "jaxmrit-checkpoint"
VERSION = 4
_SINCE_2 = ("strength", "trend", "confounded")
_RARE_ROWS, _NEARLY_ALL = 10, 0.9  # a rare level has fewer rows; a dominant one, a larger share


def _fingerprint(request: Request, test: bytes, scales: bool = True) -> str:
    """A hash of data and pairs. Without ``scales``, ordered text is a category, as in format 1."""
    pairs, given = request.pairs, request.given if request.passed is None else request.passed
    counts = len(request.columns), len(given), request.split, type(pairs).__name__
    digest = hashlib.sha256(json.dumps(counts).encode())
    for column in (*request.columns, *given):
        plain = scales or column.unordered or not column.labelled or column.levels.size < 3
        digest.update((column if plain else column.without_order()).digest())
    digest.update(test)
    if isinstance(pairs, Listed):
        digest.update(np.array([pairs.i, pairs.j], "<i4").tobytes())
    return digest.hexdigest()


def _series(request: Request) -> str | None:
    """A hash of the order and conditions from ``time`` and ``subject``; None if none changed."""
    previous = request.columns[0].previous
    if previous is None and request.passed is None:
        return None
    order = b"" if previous is None else previous.astype("<i4").tobytes()
    return hashlib.sha256(order + b"".join(each.digest() for each in request.given)).hexdigest()


class Checkpoint:
    """A folder of blocks that belong to one request with one set of options."""

    def __init__(
        self, folder: str, request: Request, options: Options, block_size: int, test: bytes
    ) -> None:
        """``test`` is the fingerprint of a `TesterFactory`."""
        self._folder, self._versions = Path(folder), set[int]()
        self._conditional = bool(request.given or options.lags or test)
        self._in_series = _series(request)
        self._columns, self._calibrated = request.columns, not options.rules.slices
        wanted = {
            "format": FORMAT,
            "version": VERSION,
            "data": _fingerprint(request, test),
            "series": self._in_series,
            "options": asdict(options),
            "block_side": block_size,
        }
        path = self._folder / "manifest.json"
        if not path.exists():
            self._create(path, wanted)
        stored = self._read(path)
        if stored["version"] == 1 and stored.get("data") != wanted["data"]:
            wanted["data"] = _fingerprint(request, test, scales=False)
        self._compare(stored, wanted)
        self.block_size: int = stored["block_side"]
        self._key = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(
            f"checkpoint {str(self._folder)!r} {problem}; use another folder, or delete this one"
        )

    def _create(self, path: Path, manifest: dict) -> None:
        if self._folder.is_file():
            raise self._refusal("is a file, not a folder")
        self._folder.mkdir(parents=True, exist_ok=True)
        if any(self._folder.glob("block-*.npz")):
            raise self._refusal("has blocks but no manifest.json")
        with atomic_write(path) as file:
            file.write(json.dumps(manifest, indent=2).encode() + b"\n")

    def _read(self, path: Path) -> dict:
        try:
            stored = json.loads(path.read_bytes())
        except ValueError as error:
            raise self._refusal("has a damaged manifest.json") from error
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise self._refusal("has a manifest.json that jaxmrit did not write")
        if stored.get("version") not in range(1, VERSION + 1):
            raise self._refusal(
                f"has format version {stored.get('version')}, and this release reads 1 to {VERSION}"
            )
        size = stored.get("block_side")
        if not (isinstance(size, int) and size > 0 and isinstance(stored.get("options"), dict)):
            raise self._refusal("has a damaged manifest.json")
        if not os.access(self._folder, os.W_OK):
            raise self._refusal("cannot be written to")
        return stored

    def _compare(self, stored: dict, wanted: dict) -> None:
        if stored.get("data") != wanted["data"]:
            misread = ", or by a release that misread the file" * (stored["version"] < VERSION)
            raise self._refusal(f"was made from other data or other pairs{misread}")
        if stored.get("series", wanted["series"]) != wanted["series"]:
            raise self._refusal("was made with another time or subject")
        # An option added after the checkpoint was written had its default then.
        before = asdict(DEFAULTS) | stored["options"]
        changes = [
            f"{name}={before[name]!r} then, {value!r} now"
            for name, value in wanted["options"].items()
            if before[name] != value
        ]
        if changes:
            raise self._refusal(f"was made with other options ({'; '.join(changes)})")

    def _path(self, number: int) -> Path:
        return self._folder / f"block-{number:08d}.npz"

    def load(self, number: int, block: Block) -> np.ndarray | None:
        """The block's records, or None if they are absent, damaged or another run's."""
        records = new_records(block.i, block.j)
        try:
            with self._path(number).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                if str(saved["manifest"]) != self._key or not (
                    np.array_equal(saved["i"], block.i) and np.array_equal(saved["j"], block.j)
                ):
                    return None
                version = int(saved.get("version", 1))
                for field in RECORD.names or ():
                    if version > 1 or field not in _SINCE_2:
                        records[field] = saved[field]
        except (OSError, EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile):
            return None
        self._versions.add(version)
        return records

    def save(self, number: int, records: np.ndarray) -> None:
        fields = {field: records[field] for field in RECORD.names or ()}
        with atomic_write(self._path(number)) as file:
            np.savez(file, allow_pickle=False, manifest=self._key, version=VERSION, **fields)
        self._versions.add(VERSION)

    def _has_rare_values(self) -> bool:
        """Whether a category has a rare level or, given conditions, a column has a dominant one."""
        return any(
            column.tally.min() < _RARE_ROWS
            if column.unordered
            else self._conditional and column.tally.max() > _NEARLY_ALL * column.tally.sum()
            for column in self._columns
            if column.levels.size > 1
        )

    def report(self) -> None:
        """Warn if blocks of an earlier release were loaded, whose numbers differ from today's."""
        name, again = f"checkpoint {str(self._folder)!r}", "use a new folder to compute them again"
        if self._in_series and self._versions & {1, 2}:
            note(
                f"{name} holds blocks of an earlier release, whose lags followed the order of the "
                f"rows across subjects and gaps; {again}"
            )
        elif self._versions - {VERSION} and self._calibrated and self._has_rare_values():
            note(
                f"{name} holds blocks of an earlier release, whose p-values could be far too small "
                f"for columns with rare values, as this table has; {again}"
            )
        elif len(self._versions) > 1 and (1 in self._versions or self._conditional):
            lacking = ", with NaN for strength and trend," * (1 in self._versions)
            note(
                f"{name} mixes blocks of an earlier release with new ones: their pairs keep their "
                f"numbers{lacking} and are not comparable with the rest; {again}"
            )


def coding_for(options: Mapping[str, Any]) -> Coding:
    """The coding that checked options ask for, as it was when their checkpoint was begun."""
    version = begun(options.get("checkpoint"))[0]
    return Coding.of(options)._replace(drops_summaries=version not in (1, 2, 3))


def begun(folder: str | None) -> tuple[Any, Any]:
    """A checkpoint's version and ``pvalue`` option, or two Nones. `Checkpoint` reports damage."""
    if folder:
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((Path(folder).expanduser() / "manifest.json").read_bytes())
            return stored["version"], stored["options"]["pvalue"]
    return None, None
