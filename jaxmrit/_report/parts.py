"""The parts that every page is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._report.series import Plots, View


class Measure(NamedTuple):
    """A column of the tables of pairs. ``style`` names a format of the page's script."""

    label: str
    key: str
    """What it means, in plain words."""
    values: Any
    style: str = "signed"
    bounds: Sequence[int] = ()
    """The pairs whose value is only known to be under the one given."""


class Entry(NamedTuple):
    """A column of the data, which has a view of its own."""

    name: str
    about: str = ""
    groups: Sequence[int] = ()
    partners: int = 0
    """How many columns it was tested against, if the page may lack some of those pairs."""
    members: Sequence[str] = ()
    """If it sums up other columns, their names. A search finds it by them too."""


class Group(NamedTuple):
    """Some entries that belong together. The first few are ``shown``, and the rest folded away."""

    title: str
    members: Sequence[int]
    shown: int = 5


class Shape(NamedTuple):
    """An element of an SVG. ``link`` is an address within the page, and ``tip`` its full name."""

    tag: str
    attributes: Mapping[str, Any]
    text: str = ""
    link: str = ""
    tip: str = ""


class Drawing(NamedTuple):
    width: float
    height: float
    shapes: Sequence[Shape]


class Section(NamedTuple):
    """A part of the first view. It has some pairs as plots or as a table, groups, or a drawing."""

    id: str
    heading: str
    text: str
    gallery: Sequence[int] | None = None
    table: Sequence[int] | None = None
    groups: Sequence[int] | None = None
    drawing: Drawing | None = None


class Rest(NamedTuple):
    """How to get the pairs that a page lacks. In ``column``, {} stands for a name."""

    column: str = ""
    every: str = ""
    is_python: bool = False


@dataclass
class Page:
    title: str
    finding: Sequence[str]
    """The opening sentences. The first is the answer."""
    cautions: Sequence[str]
    facts: Mapping[str, Sequence[str]]
    entries: Sequence[Entry]
    ends: np.ndarray
    """``[2, pairs]``: the entries of each pair."""
    is_found: np.ndarray
    measures: Sequence[Measure]
    plots: tuple[Plots, list[View]]
    sections: Sequence[Section]
    groups: Sequence[Group] = ()
    headings: tuple[str, str] = ("Related to it", "Tested, with no clear relation")
    """Of an entry's pairs that are discoveries, and of its others."""
    arrows: Sequence[bool] = ()
    """In a graph, whether each pair is an arrow from its first entry to its second."""
    example: int | None = None
    """A pair that the opening names, as the clearest."""
    rest: Rest = field(default_factory=Rest)
    methods: str = ""
