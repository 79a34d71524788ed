"""The stages of reading a file: parse its columns, set the index, tidy the labels. Needs pandas."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from jaxmrit._base.errors import note
from jaxmrit._data.frames import UnknownColumnError
from jaxmrit._data.ids import KEPT_ASIDE, are_row_numbers
from jaxmrit._files import labels, source, transposed
from jaxmrit._files.forms import note_unfilled
from jaxmrit._files.opening import Opened, Parsed, open_table
from jaxmrit._files.provenance import LEFT_OUT
from jaxmrit._files.reading import Choice, Reading
from jaxmrit._files.row_labels import row_labels
from jaxmrit._files.values import spelled


def read(path: Any, how: Reading) -> pd.DataFrame:
    with naming(source.describe(path)):
        table = open_table(path, how)
        found = parsed(table, how)
        if found.frame.empty:
            raise ValueError(
                "it has no rows of data" if found.choice.indices else "no column is left to read"
            )
    names = table.row_names
    del table
    frame = finished(found, how)
    # Programs count on the row numbers of an .h5ad file's frame, so its names travel beside them.
    if names is not None and isinstance(frame.index, pd.RangeIndex) and not are_row_numbers(names):
        frame.index.name, frame.attrs[KEPT_ASIDE] = KEPT_ASIDE, "\n".join(map(spelled, names))
    return frame


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except UnknownColumnError:
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def parsed(table: Opened, how: Reading, rows: Any = slice(None)) -> Parsed:
    found = table.parse(how, rows)
    note_unfilled(table.columns, found.frame.columns, found.choice.forced)
    return found


def finished(found: Parsed, how: Reading) -> pd.DataFrame:
    frame = _indexed(found)
    if found.annotations is not None and found.annotations.shape[1]:
        frame = frame.set_index([each for _, each in found.annotations.items()], append=True)
    if found.samples:
        transposed.note_samples(frame, found.samples)
    return _with_tidy_labels(frame, found.choice, how)


def _indexed(found: Parsed) -> pd.DataFrame:
    """The frame, indexed by the columns that only label its rows, unless they were asked for."""
    frame = found.frame
    looks = dict.fromkeys(found.spare, "the rows' labels") | row_labels(frame)
    index = [name for name in frame if name in looks and name not in found.choice.forced]
    left_out = [name for name in index if name != found.corner]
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
