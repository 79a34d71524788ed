"""Tables whose variables are in rows: which of their columns are samples."""

import math
import re
from collections.abc import Sequence
from itertools import compress, filterfalse, islice

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._files import header
from jaxmrit._files.blocks import block_of, note_blocks
from jaxmrit._files.cells import Cells
from jaxmrit._files.header import GLANCE, SAMPLE_ROWS, Layout
from jaxmrit._files.reading import Reading, named
from jaxmrit._files.values import is_value, is_word, read_number

_ANNOTATION = re.compile(
    r"(?i)(gene|transcript|effective|feature)?[ _.]?"
    r"(chr(om(osome)?)?|start|end|stop|strand|len(gth)?|width|pos(ition)?|gc)"
    r"|(.*[ _.]|entrez|tax)id|base_?mean|log2?_?(fc|fold_?change)|p[._]?(val(ue)?|adj)|fdr"
)
_WORDY = 0.8
"""A column counts as text if at least this share of its cells are words."""
_SHOWN = 8  # names that a note lists
_FEWEST_COMPARED, _MOST_COMPARED = 5, 1000
"""The fewest samples and variables needed to find an outlying sample; the most variables used."""
_FAR, _LEAST_DISTANCE = 8, 0.25
"""A sample is an outlier if a summary of it is over this many median absolute deviations, and this
distance, from the median. They trade false alarms against annotations that pass for samples."""


def samples(names: list[str], wordy: list[bool], how: Reading) -> dict[int, str]:
    """The index and name of each column that is a sample, and does not describe the variables."""
    dropped, kept = (named(each, set(names)) for each in (how.exclude, how.keep))
    if how.block is not None:
        block = block_of(names, how.block).items()
        return {k: name for name, k in block if name not in dropped and names[k] not in dropped}
    samples_are_numbers = 2 * sum(wordy) < len(wordy)
    about = [
        name
        for name, words in zip(names, wordy, strict=True)
        if samples_are_numbers and (words or _ANNOTATION.fullmatch(name))
        if name not in dropped and name not in kept
    ]
    if about:
        shown = ", ".join(map(repr, about[:_SHOWN]))
        note(f"left out {shown}, which describe the variables; --keep takes one as a sample")
    return {k: name for k, name in enumerate(names) if name not in about and name not in dropped}


def layout(grid: Cells, how: Reading) -> Layout:
    """The table transposed. ``how.header`` says whether its first column names the variables."""
    text, fields = grid.text, np.arange(1, grid.text.shape[1] + 1)
    (corner, *top), first = text[0].tolist(), text[1:, 0].tolist()
    names_samples = 2 * sum(map(is_word, top)) > len(top) and len(text) > 1
    names_variables = _names_variables(text, names_samples) if how.header is None else how.header
    if names_samples:
        wordy = list(map(_is_wordy, text[1:SAMPLE_ROWS, 1:].T.tolist()))
        kept = samples(top, wordy, how)
        chosen = np.array([-1, *kept]) + 1
        text, fields = text[:, chosen], fields[chosen]
        text[0, 1:] = list(kept.values())
    found = header.split(text.T, fields, names_variables, "field")
    if names_samples:
        found = found._replace(across=tuple(top))
        if names_variables:
            return found._replace(corner=found.names[0], samples=tuple(found.text[:, 0].tolist()))
        return found
    # A top row of times or doses labels the samples, and is no variable.
    is_axis = names_variables and header.rises(top) and _is_odd(corner, first)
    return found._replace(spare=tuple(found.names[:1]) if is_axis else ())


def _names_variables(text: np.ndarray, names_samples: bool) -> bool:
    (corner, *top), first = text[0].tolist(), text[1:, 0].tolist()
    numbered = len(set(first)) == len(first) and all(map(str.isdecimal, first))
    counts = all(cell.lstrip("-").isdigit() for cell in text[1:GLANCE, 1:].ravel().tolist())
    if names_samples and numbered and (_is_odd(corner, top) or not counts):
        note("took the numbers in the first column as names; --no-header keeps them as data")
        return True
    if names_samples:
        return not all(map(read_number, first))  # genes such as SEPT10 look like dates
    return not all(map(is_value, first)) or header.has_header(text.T)


def _is_wordy(cells: list[str]) -> bool:
    """Many different words may stand beside one number for "none", so each cell counts once too."""
    distinct = list(set(cells))
    return _is_mostly_words(cells) or (len(distinct) > GLANCE and _is_mostly_words(distinct))


def _is_mostly_words(cells: list[str]) -> bool:
    others = islice(filterfalse(is_word, cells), math.ceil((1 - _WORDY) * len(cells)) + 1)
    return len(cells) - len(list(others)) >= _WORDY * len(cells) or not any(map(is_value, cells))


def _is_odd(name: str, others: list[str]) -> bool:
    """Whether a name differs from each of the others by more than its digits."""
    return re.sub(r"\d+", "", name) not in {re.sub(r"\d+", "", other) for other in others}


def note_samples(frame: pd.DataFrame, labels: Sequence[str]) -> None:
    """Note the first and last row of a transposed table, and any that may be no sample."""
    names = list(map(repr, labels))
    note(f"read {plural(len(names), 'sample')}, from {names[0]} to {names[-1]}")
    numbers = frame.iloc[:, :_MOST_COMPARED].select_dtypes("number")
    if min(numbers.shape) < _FEWEST_COMPARED:
        return
    values = numbers.to_numpy(float, na_value=np.nan)
    note_blocks(labels, np.arcsinh(values))
    if odd := list(compress(names, _strangers(values))):
        shown = ", ".join(odd[:_SHOWN]) + ", ..." * (len(odd) > _SHOWN)
        note(
            f"{shown} {'have' if odd[1:] else 'has'} values unlike the other samples'; "
            "--exclude any that only describes the variables"
        )


def _strangers(values: np.ndarray) -> np.ndarray:
    """Whether each row of ``values[samples, variables]`` is an outlier by any of five summaries."""
    logs = pd.DataFrame(np.arcsinh(np.where(np.isfinite(values), values, np.nan)).T)
    with np.errstate(all="ignore"):  # a constant row has no correlation
        summaries = pd.DataFrame(
            {
                "level": logs.mean(),
                "spread": logs.std(),
                "whole numbers": (values % 1 == 0).sum(1) / logs.count(),
                "sorted": (logs.diff() < 0).sum() / logs.count(),
                "usual profile": logs.corrwith(logs.median(axis=1)).fillna(0),
            }
        )
    distances = (summaries - summaries.median()).abs()
    least = max(_LEAST_DISTANCE, 2 / len(logs) ** 0.5)  # two standard errors of a correlation
    far = distances > np.maximum(_FAR * distances.median(), least)
    return np.asarray(far.any(axis=1))
