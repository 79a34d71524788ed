"""Text formats that declare their layout: GCT, PLINK's .traw and .raw, and QIIME's sample sheet."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmrit._base.errors import note
from jaxmrit._files.cells import Cells
from jaxmrit._files.header import Layout, unique_names
from jaxmrit._files.reading import Reading, named

_GCT = re.compile(r"#1\.[23][\s,;]++(\d+)[ \t,;]+(\d+)(?:[ \t,;]+\d+[ \t,;]+(\d+))?[\s,;]*\n")
"""The version; then the variables, the samples, and the annotations of each. A spreadsheet pads
both lines with its delimiter."""
_TRAW = re.compile(r"#?CHR\s+SNP\s+\(C\)M\s+POS\s+COUNTED\s+ALT\s")
_RAW = re.compile(r"FID\s+IID\s+PAT\s+MAT\s+SEX\s+PHENOTYPE\s")
_QIIME = re.compile(r"(?im)^#(q2:types|sample ?id)\t")
_PLINK_FIELDS = 6  # CHR to ALT, which come before the samples of a .traw file
HEAD_BYTES = 2**20
"""Bytes that suffice to recognise these formats, even with two lines padded to the widest table."""


class Declared(NamedTuple):
    """The layout that a file's first lines declare, for a table with a row for each variable."""

    kind: str
    lines_above: int
    name_field: int
    first_sample: int
    """The index of the first field that holds a sample, counted from the end if it is negative."""
    rows_about_samples: int = 0
    variables: int | None = None


def declared_by(head: str) -> Declared | None:
    if match := _GCT.match(head):
        variables, samples, about = (int(each or 0) for each in match.groups())
        return Declared("GCT", match[0].count("\n"), 0, -samples, about, variables)
    return Declared("PLINK", 0, 1, _PLINK_FIELDS) if _TRAW.match(head) else None


def layout(grid: Cells, declared: Declared, how: Reading) -> Layout:
    """Names and data, as declared. Annotations of variables or samples are read only on request."""
    text, about = grid.text, declared.rows_about_samples
    fields = np.arange(text.shape[1])
    samples = fields[declared.first_sample :]
    rows = len(text) - 1 - about
    if declared.variables not in (None, rows) or declared.name_field in samples:
        raise ValueError(
            f"its second line declares {declared.variables} rows of {-declared.first_sample} "
            f"samples, but it has {rows} rows of {fields.size} fields; mend that line"
        )
    if declared.kind == "GCT":
        for annotations in (text[1 : 1 + about, samples[0] :], text[1:, 1 : samples[0]]):
            annotations[(annotations == "-666") | (annotations == "-666.0")] = "NA"
    if how.transpose:
        return _turned(text, declared, samples, how)
    note(f"{declared.kind} files have a row for each variable; --transpose tests those")
    names, lines = unique_names(text[0].tolist()), grid.lines[1 + about :]
    hidden = tuple(names[k] for k in range(samples[0]) if k != declared.name_field)
    spare = (names[declared.name_field],)
    return Layout(names, text[1 + about :], lambda row: f"line {lines[row]}", spare, hidden=hidden)


def _turned(text: np.ndarray, declared: Declared, samples: np.ndarray, how: Reading) -> Layout:
    across = tuple(text[0].tolist())
    dropped = named(how.exclude, across)
    samples = samples[[across[each] not in dropped for each in samples]]
    names = unique_names(text[:, declared.name_field].tolist())
    return Layout(
        names,
        text[:, samples].T,
        lambda row: f"field {samples[row] + 1}",
        spare=(names[0],),
        across=across,
        corner=names[0],
        hidden=tuple(names[1 : 1 + declared.rows_about_samples]),
    )


def with_plink_fields(found: Layout, head: str) -> Layout:
    """For a .raw file: IID labels the rows, and SEX and PHENOTYPE have codes for the unknown."""
    if not _RAW.match(head) or found.names[:1] != ["FID"]:
        return found
    for name in ("SEX", "PHENOTYPE"):
        column = found.text[:, found.names.index(name)]
        column[is_unknown(name, column)] = "NA"
    return found._replace(spare=("IID",), corner="IID", hidden=("FID", "PAT", "MAT"))


def is_unknown(name: str, cells: Any) -> np.ndarray:
    """In PLINK's SEX or PHENOTYPE: -9, and also 0 where the other values are 1 and 2."""
    values = pd.to_numeric(np.array(cells, object), "coerce")
    others = set(values[~np.isnan(values)].tolist()) - {-9, 0}
    is_coded = name == "SEX" or others <= {2} or others == {1, 2}
    return np.isin(values, [-9, 0] if is_coded else [-9])


def is_qiime(head: str) -> bool:
    return bool(_QIIME.search(head))


def with_full_comments(text: str) -> bytes:
    """QIIME's sample sheet, with each comment under the header as wide as the table."""
    lines = text.split("\n")
    start = next(k for k, line in enumerate(lines) if _QIIME.match(line) or line[:1] not in "#")
    tabs = lines[start].count("\t")
    for number, line in enumerate(lines[start + 1 :], start + 1):
        if line.startswith("#") and not line.lower().startswith("#q2:types"):
            lines[number] = "#" + "\t#" * tabs
    return "\n".join(lines).encode()


def with_qiime_types(grid: Cells) -> tuple[Cells, list[str]]:
    """QIIME's sample sheet without its comments, and the columns that it declares categorical."""
    first = np.strings.lower(grid.text[:, 0])
    types = np.flatnonzero(first == "#q2:types")
    if not (types.size or first[0] in ("#sampleid", "#sample id")):
        return grid, []
    data = ~np.strings.startswith(first, "#")
    data[0] = True
    declared = (np.strings.lower(grid.text[types]) == "categorical").any(0)
    cells = grid._replace(text=grid.text[data], lines=grid.lines[data])
    return cells, grid.text[0, declared].tolist()
