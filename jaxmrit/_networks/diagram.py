"""The base class of `Graph` and `Network`: adjacency matrix, Graphviz source and plot."""

import os
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np

from jaxmrit._base.display import Tabular
from jaxmrit._base.errors import require
from jaxmrit._networks.links import Link, to_dot
from jaxmrit._networks.report import write_report
from jaxmrit._report.basis import Basis
from jaxmrit._report.page import checked_path

_Diagram = TypeVar("_Diagram", bound="Diagram")


class Diagram(Tabular):
    nodes: list[Hashable]
    _left = 4
    _basis: Basis | None = None
    """The data, for a report. A pickle has none."""

    @property
    def edges(self) -> list[Any]:
        raise NotImplementedError

    @property
    def summary(self) -> str:
        raise NotImplementedError

    def _drawn(self) -> tuple[list[Hashable], list[Link]]:
        return self.nodes, links(self)

    def adjacency(self) -> np.ndarray:
        """Entry ``[a, b]`` is 1 for an arrow a -> b, in the order of ``nodes``.

        An undirected edge has both entries.
        """
        indices = {name: index for index, name in enumerate(self.nodes)}
        matrix = np.zeros((len(indices),) * 2, int)
        for a, b, directed, *_ in links(self):
            matrix[indices[a], indices[b]], matrix[indices[b], indices[a]] = 1, not directed
        return matrix

    def to_dot(self) -> str:
        """Graphviz source."""
        return to_dot(*self._drawn())

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network. Its plots show the data."""
        if self._basis is None:
            raise ValueError("a report needs the data, which a pickled or hand-made graph lacks")
        stability = getattr(self, "stability", {})
        write_report(
            checked_path(path), self._basis, self.edges, self._drawn(), self._legend, stability
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_basis": None}

    def plot(self, ax: Any = None) -> Any:
        """Draw the graph, causes above effects. See `jaxmrit.plot.graph`."""
        require("matplotlib", "plot")
        from jaxmrit._networks.plot import draw

        return draw(*self._drawn(), self.summary, self._legend, ax)


def based_on(graph: _Diagram, basis: Basis) -> _Diagram:
    object.__setattr__(graph, "_basis", basis)  # a `Graph` is frozen
    return graph


def links(graph: Diagram) -> list[Link]:
    """The edges as drawn. ``e[2]``, ``directed`` or ``settled``, says if the direction is known."""
    return [Link(e.x, e.y, getattr(e, "directed", True), e[2], e.pvalue) for e in graph.edges]
