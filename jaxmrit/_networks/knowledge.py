"""What the user knows of a graph before the data are seen."""

import graphlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._data.frames import Finder, as_keys
from jaxmrit._data.request import Request

Tiers = Iterable[Any] | None
Arrows = Iterable[tuple[Hashable, Hashable]] | None


class Knowledge(NamedTuple):
    """Two boolean matrices, whose entry ``[a, b]`` says if a -> b is allowed, or required."""

    allowed: np.ndarray
    required: np.ndarray

    @classmethod
    def none(cls, nodes: int) -> "Knowledge":
        return cls(~np.eye(nodes, dtype=bool), np.zeros((nodes, nodes), bool))

    def reordered(self, order: Sequence[int]) -> "Knowledge":
        return Knowledge(*(each[np.ix_(order, order)] for each in self))


def _listed(value: object, argument: str, example: str) -> list[Any]:
    if value is not None and (isinstance(value, str | Mapping) or not isinstance(value, Iterable)):
        raise ValueError(f"{argument} must be a list like {example}, got {value!r}")
    return as_keys(value)


def parse(request: Request, tiers: Tiers, required: Arrows, forbidden: Arrows) -> Knowledge:
    """Check the three arguments against the columns, and against each other."""
    names = [column.name for column in request.columns]
    finder, known = Finder(names, request.whole), Knowledge.none(len(names))

    def arrows(pairs: Arrows, argument: str) -> Iterable[tuple[str, int, int]]:
        for number, pair in enumerate(_listed(pairs, argument, "[('a', 'b')]")):
            where = f"{argument}[{number}]"
            if len(ends := as_keys(pair)) != 2:
                raise ValueError(f"{where} must be a pair (cause, effect), got {pair!r}")
            a, b = (finder.find(end, where) for end in ends)
            if a == b:
                raise ValueError(f"{where} joins {names[a]!r} to itself")
            yield where, a, b

    tier = np.full(len(names), np.nan)
    for number, members in enumerate(_listed(tiers, "tiers", "[['a', 'b'], ['c']]")):
        for key in [members] if finder.get(members) is not None else as_keys(members):
            index = finder.find(key, f"tiers[{number}]")
            if tier[index] < number:
                raise ValueError(
                    f"{names[index]!r} is in tiers[{tier[index]:.0f}] and tiers[{number}]"
                )
            tier[index] = number
    known.allowed[tier[:, None] > tier] = False
    banned = {(a, b): where for where, a, b in arrows(forbidden, "forbidden")}
    for arrow in banned:
        known.allowed[arrow] = False

    sorter = graphlib.TopologicalSorter[int]()
    for where, a, b in arrows(required, "required"):
        if (a, b) in banned:
            raise ValueError(f"{where}, {names[a]!r} -> {names[b]!r}, is also {banned[a, b]}")
        known.required[a, b], known.allowed[b, a] = True, False
        sorter.add(b, a)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(repr(names[index]) for index in error.args[1])
        raise ValueError(f"required makes a cycle, {cycle}; drop one of its arrows") from None
    above: dict[int, set[int]] = {}
    for b in order:
        parents = np.flatnonzero(known.required[:, b]).tolist()
        above[b] = set(parents).union(*(above[a] for a in parents))
        for a in sorted(above[b]):
            if tier[a] > tier[b]:
                raise ValueError(
                    f"required leads from {names[a]!r} in tiers[{tier[a]:.0f}] back to "
                    f"{names[b]!r} in tiers[{tier[b]:.0f}]; arrows may not point to an earlier tier"
                )
    return known
