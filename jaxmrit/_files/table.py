"""From a file to a data frame."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxmrit._base.checks import integer, one_of
from jaxmrit._base.errors import note, require
from jaxmrit._data.frames import Finder, UnknownColumnError, as_keys
from jaxmrit._files import cells, source
from jaxmrit._files.provenance import LEFT_OUT, with_provenance

if TYPE_CHECKING:
    import pandas as pd


@with_provenance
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
    pandas = require("pandas", "io")
    from jaxmrit._files import convert, formats, labels
    from jaxmrit._files import header as headers

    skip_rows = integer("skip_rows", skip_rows, 0)
    if decimal is not None:
        one_of("decimal", decimal, ".", ",")
    if not isinstance(order, Mapping | None):
        raise ValueError(f"order must be a dict like {{'size': ['S', 'M', 'L']}}, got {order!r}")
    wishes = _Wishes(columns, exclude, keep, categorical, order or {})
    dropped, kept, across = _parts(exclude), _parts(keep), list[str]()

    def turn(frame: Any) -> Any:
        across.extend(map(str, frame.columns))
        wordy = [not pandas.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
        return frame.loc[:, headers.samples(across, wordy, dropped, kept)]

    with _naming(source.describe(path)):
        content, kind = source.load(path, sheet)
        if layer is not None and kind != ".h5ad":
            raise ValueError("layer is for .h5ad files")
        if kind not in ("text", "Excel"):
            turning = turn if transpose else None
            frame, spare = formats.read(content, kind, layer, na, encoding, turning)
            names = headers.unique_names(frame.columns)
            spare = tuple(name for name, own in zip(names, frame, strict=True) if own in spare)
            choice = wishes.among(names, across, spare if kind == ".h5ad" else ())
            frame = formats.masked(frame.set_axis(names, axis=1).iloc[:, choice.places], na)
            frame = frame.astype(dict.fromkeys(choice.categories & set(frame.columns), "category"))
            for name in choice.categories & set(frame.columns):
                frame[name] = frame[name].cat.as_unordered()
        else:
            if kind == "Excel":
                grid = cells.from_rows(formats.sheet_rows(content, sheet, skip_rows))
            else:
                encoding = source.text_encoding(content, encoding)
                grid = cells.from_text(content, encoding, delimiter, skip_rows)
            del content
            layout = (
                headers.split_transposed(grid, header, dropped, kept)
                if transpose
                else headers.split(grid, header)
            )
            choice, spare = wishes.among(layout.names, layout.across), layout.spare
            words = {str(word).strip() for word in as_keys(na)}
            style = convert.Conventions(
                decimal, dayfirst, words, grid.delimiter, layout.where, kind == "Excel"
            )
            parts = [
                convert.TextColumn(layout.names[k], layout.text[:, k], style) for k in choice.places
            ]
            values = convert.convert_all(parts, choice.categories | set(choice.orders), style)
            frame = pandas.DataFrame({p.name: v for p, v in zip(parts, values, strict=True)})
            frame = formats.masked(frame, na)  # -999 is also -999.0
        if frame.empty:
            raise ValueError(
                "it has no rows of data" if choice.places else "no column is left to read"
            )

    found = dict.fromkeys(set(spare) & set(frame.columns), "the rows' labels") | headers.row_labels(
        frame
    )
    left_out = [name for name in frame if name in found and name not in choice.forced]
    for name in left_out:
        advice = "; --keep includes it" if frame[name].dtype.kind in "iufM" else ""
        note(f"left out column {name!r}, which looks like {found[name]}{advice}")
    frame = frame.set_index(left_out) if left_out else frame
    for name, dtype in frame.dtypes.items():
        if name in choice.orders:
            frame[name] = labels.in_order(name, frame[name], choice.orders[name])
        elif dtype.kind == "O" and pandas.api.types.infer_dtype(frame[name]) == "string":
            frame[name] = labels.tidied(name, frame[name])
    frame.attrs[LEFT_OUT] = left_out
    return frame


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except UnknownColumnError:
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _parts(selection: Any) -> list[Any]:
    """The names as they are, and as lists with commas."""
    keys = as_keys(selection)
    return [
        *keys,
        *(part.strip() for key in keys if isinstance(key, str) for part in key.split(",")),
    ]


class _Choice(NamedTuple):
    places: list[int]
    forced: set[str]
    """The columns that were asked for by name."""
    categories: set[str]
    orders: dict[str, Any]


class _Wishes(NamedTuple):
    columns: Any
    exclude: Any
    keep: Any
    categorical: Any
    order: Mapping[Any, Any]

    def among(self, names: list[str], across: Sequence[str], hidden: Sequence[str] = ()) -> _Choice:
        """A transposition has dealt with the names ``across``. ``hidden`` must be asked for."""
        finder = Finder(names)

        def places(argument: str, selection: Any, known: Sequence[str] = ()) -> list[int]:
            keys: list[Any] = []
            for key in as_keys(selection):
                listed = isinstance(key, str) and finder.get(key) is None and key not in known
                keys += [part.strip() for part in key.split(",")] if listed else [key]
            return [finder.find(k, argument) for k in keys if k not in known or k in names]

        asked, kept = places("columns", self.columns), places("keep", self.keep, across)
        dropped = set(places("exclude", self.exclude, across))
        usual = [place for place, name in enumerate(names) if name not in hidden]
        wanted = dict.fromkeys([*(usual if self.columns is None else asked), *kept])
        categories = {names[place] for place in places("categorical", self.categorical)}
        orders = {names[finder.find(key, "order")]: labels for key, labels in self.order.items()}
        if both := categories & set(orders):
            raise ValueError(f"column {min(both)!r} is in both categorical and order; drop one")
        chosen = [place for place in wanted if place not in dropped]
        return _Choice(chosen, {names[k] for k in asked + kept} | set(orders), categories, orders)
