"""How a file is to be read, and which of its columns are wanted."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxmrit._base.checks import integer, one_of
from jaxmrit._data.frames import Finder, as_keys
from jaxmrit._data.lineages import of_other_ranks


class Choice(NamedTuple):
    indices: list[int]
    forced: set[str]
    """The columns that were asked for by name."""
    categories: set[str]
    orders: dict[str, Any]


def named(selection: Any, names: Collection[Any]) -> list[Any]:
    """The keys of a selection. Text that is not one of ``names`` may be a list with commas."""
    keys: list[Any] = []
    for key in as_keys(selection):
        is_list = isinstance(key, str) and key not in names
        keys += [part.strip() for part in key.split(",")] if is_list else [key]
    return keys


@dataclass(frozen=True)
class Reading:
    """The keywords of `read_table`."""

    columns: Any = None
    exclude: Any = None
    keep: Any = None
    categorical: Any = None
    transpose: bool = False
    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    na: Any = None
    sheet: str | int | None = None
    order: Mapping[Any, Sequence[Any]] | None = None
    layer: str | None = None
    block: str | None = None
    rank: str | int | None = None
    checkpoint_version: int | None = None
    """Labels are read as they were when a checkpoint of this format was made, so that it opens."""
    labels: bool = False
    """Whether annotations that were not asked for join the index, for the note on subjects."""

    def __post_init__(self) -> None:
        integer("skip_rows", self.skip_rows, 0)
        if self.decimal is not None:
            one_of("decimal", self.decimal, ".", ",")
        if self.block is not None and not self.transpose:
            raise ValueError("--block picks among the samples' columns, so it needs --transpose")
        if not isinstance(self.order, Mapping | None):
            example = {"size": ["S", "M", "L"]}
            raise ValueError(f"order must be a dict like {example}, got {self.order!r}")

    def among(
        self, names: list[str], across: Collection[str] = (), hidden: Collection[str] = ()
    ) -> Choice:
        """Choose the columns to read, with ``hidden`` ones only on request. ``keep`` and
        ``exclude`` may also list the names ``across``, which a transposition has dealt with."""
        finder, hidden = Finder(names), set[Any](hidden)
        hidden |= set() if self.rank is None else of_other_ranks(names, self.rank)

        def indices(argument: str, selection: Any, dealt_with: Collection[str] = ()) -> list[int]:
            keys = named(selection, {*names, *dealt_with})
            return [finder.find(k, argument) for k in keys if k not in dealt_with or k in names]

        asked, kept = indices("columns", self.columns), indices("keep", self.keep, across)
        dropped = set(indices("exclude", self.exclude, across))
        usual = [index for index, name in enumerate(names) if name not in hidden]
        wanted = dict.fromkeys([*(usual if self.columns is None else asked), *kept])
        categories = {names[index] for index in indices("categorical", self.categorical)}
        orders = {names[finder.find(k, "order")]: each for k, each in (self.order or {}).items()}
        if both := categories & set(orders):
            raise ValueError(f"column {min(both)!r} is in both categorical and order; drop one")
        chosen = [index for index in wanted if index not in dropped]
        return Choice(chosen, {names[k] for k in asked + kept} | set(orders), categories, orders)
