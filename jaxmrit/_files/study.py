"""A study's files, joined by ID: the main table, perhaps another, and a sample sheet."""

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jaxmrit._base.constants import MIN_ROWS
from jaxmrit._base.errors import kept_notes, note
from jaxmrit._base.text import listed
from jaxmrit._data.frames import Finder
from jaxmrit._data.ids import labels_of
from jaxmrit._files.blocks import blocks_in
from jaxmrit._files.joining import Joined, joined, matches, the_match
from jaxmrit._files.keys import as_ids
from jaxmrit._files.provenance import ANNOTATIONS, LEFT_OUT, record
from jaxmrit._files.reading import named
from jaxmrit._files.study_file import File


def read_study(files: list[File], needed: list[str], sort: bool) -> tuple[pd.DataFrame, Any]:
    """The main table, with the ``needed`` columns of any file in it, and the other or None.

    Sorting the rows by ID makes a result the same to its last digit, whatever the files' order.
    """
    with kept_notes() as notes:
        files = _turned_to_match(files)
        found = _joined(files, sort)
        homes = _homes(files, needed)
        frames = {
            file.role: file.frame(rows, key, _own_columns(file, files, homes))
            for file, rows, key in zip(files, found.rows, found.keys, strict=True)
        }
        note(found.summary)
        if "meta" in frames and not frames["meta"].shape[1]:
            note(
                f"no column of {files[-1].name} is used; name some with a flag such as --given or "
                f"--keep. It has {listed(list(files[-1].opened.columns), 8)}"
            )
    index = _index(files[-1], frames, found)
    data, *added = (frame.set_axis(index) for frame in frames.values())
    other = added[0] if "other" in frames else None
    if other is not None:
        added[0] = other[[name for name, role in homes.items() if role == "other"]]
        other = other.drop(columns=added[0].columns)
    data = pd.concat([data, *added], axis=1)
    data.attrs = {
        LEFT_OUT: [name for frame in frames.values() for name in frame.attrs[LEFT_OUT]],
        ANNOTATIONS: [name for frame in added for name in frame],
    }
    record(data, " and ".join(file.name for file in files if file.role != "meta"), notes)
    return data, other


def _joined(files: list[File], sort: bool) -> Joined:
    main, *sides = files
    for name in main.ids:
        if all(file.table.find(name) is None for file in files):
            raise ValueError(f"--id: no file has a column {name!r}")
    each = [the_match(main.table, side.table, "--id", _hint(main, side)) for side in sides]
    found = joined([file.table for file in files], each)
    if found.rows[0].size < MIN_ROWS:
        raise ValueError(f"{found.summary}. A test needs {MIN_ROWS}, so check the IDs and --id")
    order = (
        np.argsort(list(map(_padded, as_ids(found.ids()))), kind="stable") if sort else slice(None)
    )
    return found._replace(rows=[rows[order] for rows in found.rows])


def _padded(text: str) -> str:
    """So that S2 comes before S10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) + f" {text}"


def _share(first: File | None, second: File | None) -> float:
    """Two plain first columns are no evidence of which way round a file is."""
    found = matches(first.table, second.table) if first and second else []
    found = [match for match in found if match.sure]
    return found[0].share if found else 0


def _turned_to_match(files: list[File]) -> list[File]:
    """Transpose any file that matches better so. Two are never turned to match each other, since
    the tables of two cohorts would then be joined by their variables."""
    main, *sides = files
    for index, side in reversed(list(enumerate(sides))):  # a sample sheet is the best guide
        if (share := _share(main, side)) > 1 / 2:
            continue
        turned = None if side.how.transpose else side.turned()
        if turned and _share(main, turned) > share:
            sides[index] = turned
        else:
            turned = main.turned() if side is sides[-1] and not main.how.transpose else None
            if not (turned and _share(turned, side) > share):
                continue
            main = turned
        note(f"read {turned.name} transposed, since its IDs match only that way")
    return [main, *sides]


def _hint(main: File, side: File) -> str:
    """For files with no ID in common: how else to read them, so that they have."""
    if matches(main.table, side.table):
        return ""
    for first, second in product((main, main.turned()), (side, side.turned())):
        if first and second and _share(first, second) > 1 / 2:
            turned = [file.name for file in (first, second) if file.how.transpose]
            return (
                f"they match with {' and '.join(turned) or 'neither'} transposed; see --transpose"
            )
    for file in (main, side):
        if blocks := list(blocks_in(file.opened.across)):
            flag = f"--{file.role}-block".replace("---", "--")
            return f"if {file.name} has each sample in several blocks, pass {flag} {blocks[-1]!r}"
    return ""


def _known(files: list[File], argument: str, selection: Any) -> list[str]:
    """The names in a flag, each of which some file has to have."""
    every = [name for file in files for name in (*file.opened.columns, *file.opened.across)]
    finder = Finder(every, positions=False)
    return [every[finder.find(key, argument)] for key in named(selection, set(every))]


def _homes(files: list[File], needed: list[str]) -> dict[str, str]:
    """The role of the file that each column is taken from: the sample sheet, if that has it."""
    homes, ranked = {}, sorted(files, key=lambda file: file.role != "meta")
    for name in _known(files, "keep", needed):
        first, *more = [file for file in ranked if name in file.opened.columns] or files[:1]
        homes[name] = first.role
        if more:
            note(f"{more[0].name} has a column {name!r} too; took that of {first.name}")
    return homes


def _own_columns(file: File, files: list[File], homes: dict[str, str]) -> dict[str, Any]:
    """The file's part of each flag that names columns. A sample sheet gives only what is asked for
    and in no other file. --columns limits each table of which it names any."""
    how, own = file.how, file.opened.columns
    tested = [each.opened.columns for each in files if each.role != "meta"]
    lists = {
        k: _known(files, k, getattr(how, k)) for k in ("columns", "exclude", "keep", "categorical")
    }
    _known(files, "order", list(how.order or ()))
    chosen: dict[str, Any] = {k: [n for n in names if n in own] for k, names in lists.items()}
    sheet = [n for n in lists["keep"] + lists["columns"] if all(n not in each for each in tested)]
    if file.role == "meta":
        chosen |= {"columns": [], "keep": [name for name in sheet if name in own]}
    elif how.columns is None or (lists["columns"] and not chosen["columns"]):
        is_limited = not file.role and set(sheet) & set(lists["columns"])
        chosen["columns"] = [] if is_limited else None
    chosen["keep"] += [name for name, role in homes.items() if role == file.role]
    chosen["exclude"] += [name for name, role in homes.items() if role != file.role and name in own]
    return chosen | {"order": {k: labels for k, labels in (how.order or {}).items() if k in own}}


def _index(last: File, frames: dict[str, pd.DataFrame], found: Joined) -> pd.Index:
    """The IDs, with the main table's other labels, and any of the sample sheet's that repeat."""
    ids, labels = found.ids(), labels_of(frames[""])
    if last.role == "meta" and last.how.labels:
        labels |= last.repeating(found.rows[-1], [*frames["meta"], *found.keys[-1].names])
    labels = {name: values for name, values in labels.items() if name not in (ids.name, "index")}
    if not labels:
        return ids
    return pd.MultiIndex.from_arrays([ids, *labels.values()], names=[ids.name, *labels])
