"""Tables of one study, with their rows matched by ID."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from jaxmrit._base.errors import is_from, note, require
from jaxmrit._data.frames import as_keys
from jaxmrit._data.ids import KEPT_ASIDE, labels_of
from jaxmrit._files.provenance import add_note

if TYPE_CHECKING:
    from jaxmrit._files.keys import Key, Table


def align(*tables: Any, id: Any = None) -> tuple[Any, ...]:
    """Each table with only the rows whose ID all of them have, in the order of the first.

    A table is a pandas DataFrame or Series, as from `read_table`, or an AnnData. The IDs are found
    among the row labels and the columns, or ``id`` names them. They become the index of each
    result. A note names rows that were left out, and IDs that matched only as R or a spreadsheet
    rewrites them. Repeated IDs, or none in common, raise ValueError.

    No table is transposed, and two numbered indexes are matched with a note. Other levels of an
    index become columns, unless they are numbers that never repeat.

    >>> import pandas as pd, jaxmrit as jm
    >>> genes = pd.DataFrame({"g": [1.0, 2.0, 3.0]}, index=["a", "b", "c"])
    >>> traits = pd.DataFrame({"mouse": ["c", "a", "b"], "weight": [30, 10, 20]})
    >>> genes, traits = jm.align(genes, traits, id="mouse")
    >>> traits["weight"].to_dict()
    {'a': 10, 'b': 20, 'c': 30}
    """
    require("pandas", "io")
    from jaxmrit._files.joining import joined, the_match

    if len(tables) < 2:
        raise TypeError(f"align takes two or more tables, got {len(tables)}")
    first, *rest = every = [
        as_table(table, f"table {number}", as_keys(id)) for number, table in enumerate(tables, 1)
    ]
    for name in as_keys(id):
        if all(table.find(name) is None for table in every):
            raise ValueError(f"id: no table has a column {name!r}")
    is_indexed = any(map(labels_of, tables))  # or every index is the default one
    found = joined(every, [the_match(first, table, "id=", by_index=is_indexed) for table in rest])
    index, (name, *more) = found.ids(), found.keys[0].names
    own = labels_of(tables[0])
    if more and list(own) == [name, *more]:
        index = tables[0].index[found.rows[0]]
    elif not more and name in own:  # numbers and dates stay what they were
        index = type(index)(own[name][found.rows[0]], name=_name_of(tables[0], name))
    elif name == "index" and not own:
        index = tables[0].index[found.rows[0]]
    elif not more and is_from(tables[0], "pandas", "DataFrame"):
        index = type(index)(tables[0][name].iloc[found.rows[0]])
    results = [
        taken(table, rows, key, index)
        for table, rows, key in zip(tables, found.rows, found.keys, strict=True)
    ]
    add_note(results[0], found.summary)
    if not found.is_plain:
        note(found.summary)
    return tuple(results)


def _name_of(table: Any, name: Hashable) -> Hashable:
    index = table.obs_names if is_from(table, "anndata", "AnnData") else table.index
    return name if name in index.names else None


def as_table(data: Any, name: str, wanted: list[Any]) -> "Table":
    from jaxmrit._files.keys import Table

    if is_from(data, "anndata", "AnnData"):
        return Table(name, labels_of(data), data.obs, wanted)
    if not is_from(data, "pandas", "DataFrame", "Series"):
        raise TypeError(
            f"{name} must be a pandas DataFrame or Series, or an AnnData, so that its rows have "
            f"IDs; got {type(data).__name__}"
        )
    columns = data.loc[:, ~data.columns.duplicated()] if data.ndim == 2 else {}
    return Table(name, labels_of(data) or {"index": data.index}, columns, wanted)


def taken(data: Any, rows: Any, key: "Key", index: Any) -> Any:
    """The ``rows`` under a new ``index``. Other labels become columns, but for row numbers."""
    if is_from(data, "anndata", "AnnData"):
        result = data[rows].to_memory() if data.isbacked else data[rows].copy()
        names = index.to_flat_index().astype(str)
        result.obs_names = names.rename(None) if names.name in result.obs else names
        return result
    result = data.iloc[rows].set_axis(index)
    result.attrs.pop(KEPT_ASIDE, None)
    if result.ndim == 1:
        return result
    others = {
        name: values[rows]
        for name, values in labels_of(data).items()
        if name not in (*key.names, *result) and name in data.index.names
        if values.dtype.kind not in "iuf" or not values.is_unique
    }
    result = result.drop(columns=[name for name in key.names if name in result])
    for name, values in others.items():
        result[name] = values
    return result
