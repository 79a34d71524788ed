"""From a file to a data frame."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxmrit._base.errors import kept_notes, require
from jaxmrit._files import source
from jaxmrit._files.provenance import record
from jaxmrit._files.reading import Reading

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: Any,
    *,
    columns: Any = None,
    exclude: Any = None,
    keep: Any = None,
    categorical: Any = None,
    transpose: bool = False,
    header: bool | None = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    na: Any = None,
    sheet: str | int | None = None,
    order: Mapping[Any, Sequence[Any]] | None = None,
    layer: str | None = None,
    block: str | None = None,
    rank: str | int | None = None,
) -> "pd.DataFrame":
    """Read a table of any format in docs/files.md from a path, an open file or ``"-"`` (stdin).

    The format, encoding, delimiter, header and number style are detected from the content. Each
    guess is reported as a `JaxmritWarning`, and a file that could be read two ways raises
    ValueError. The keywords settle such cases, and match the flags in docs/files.md.

    Row-number and ID columns become the index, so they are not tested, unless they are listed in
    ``columns`` or ``keep``. ``order`` lists the labels of a column from the lowest to the highest.

    >>> import io, jaxmrit as jm
    >>> jm.read_table(io.StringIO("dose;share\\n1,5;20 %\\n2,5;n/a\\n")).to_dict("list")
    {'dose': [1.5, 2.5], 'share': [20.0, nan]}
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    return read_file(path, Reading(**keywords))


def read_file(path: Any, how: Reading) -> "pd.DataFrame":
    require("pandas", "io")
    from jaxmrit._files import stages

    with kept_notes() as notes:
        frame = stages.read(path, how)
    record(frame, source.describe(path), notes)
    return frame
