"""A Bayesian network: a directed graph with a fitted table for each node."""

import graphlib
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from jaxmrit._base.checks import integer
from jaxmrit._base.errors import require
from jaxmrit._base.text import number, plural, shorten, signed
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode
from jaxmrit._data.frames import as_frame
from jaxmrit._networks.diagram import Diagram
from jaxmrit._networks.fitting import Table
from jaxmrit._networks.states import States


class Arrow(NamedTuple):
    """An edge from ``x`` to ``y``, with the test of the two given the other parents of ``y``."""

    x: Hashable
    y: Hashable
    settled: bool
    """False if a graph with the arrow reversed fits about as well."""
    pvalue: float
    log_bayes_factor: float
    strength: float
    given: tuple[Hashable, ...]


class Stability(NamedTuple):
    """Shares of the subsamples."""

    edge: float
    """Those with an edge either way."""
    arrow: float
    """Those with the edge this way."""


class Network(Diagram):
    """What `learn_network` returns."""

    def __init__(
        self,
        edges: list[Arrow],
        fitted: Sequence[tuple[States, Table, np.ndarray]],
        stability: dict[tuple[Hashable, Hashable], Stability],
    ) -> None:
        self.nodes, self._edges = [states.name for states, *_ in fitted], edges
        self.tables = {states.name: table for states, table, _ in fitted}
        """Each node's distribution given its parents."""
        self.stability = stability
        """Both ways round, each pair that has an edge here or in some subsample."""
        self._states = {states.name: states for states, *_ in fitted}
        self._margins = {states.name: margin for states, _, margin in fitted}

    @property
    def edges(self) -> list[Arrow]:
        return list(self._edges)

    def _columns(self, data: Any, every: bool) -> tuple[dict[Hashable, Column], Any]:
        frame = as_frame(data, "data")
        values = dict(zip(frame.names, frame.values, strict=True))
        lacking = [name for name in self.nodes if name not in values]
        if lacking and (every or len(lacking) == len(self.nodes)):
            raise ValueError(f"data has no column {lacking[0]!r}, which is a node of the network")
        names = (name for name in self.nodes if name in values)
        columns = {name: encode(values[name], name, self._states[name].unordered) for name in names}
        return columns, frame.indexes[0][1] if frame.indexes else None

    def discretize(self, data: Any) -> Any:
        """A DataFrame of each row's states, as `to_pgmpy` names them. Any of the nodes will do."""
        pandas, (columns, index) = require("pandas", "io"), self._columns(data, every=False)
        found = {}
        for name, column in columns.items():
            states = self._states[name]
            codes, labels = states.code(column), pandas.Index(states.labels, tupleize_cols=False)
            found[name] = pandas.Categorical.from_codes(codes, labels, not states.unordered)
        return pandas.DataFrame(found, index)

    @overload
    def log_likelihood(self, data: Any, *, per_row: Literal[False] = False) -> float: ...

    @overload
    def log_likelihood(self, data: Any, *, per_row: Literal[True]) -> np.ndarray: ...

    def log_likelihood(self, data: Any, *, per_row: bool = False) -> float | np.ndarray:
        """In nats, summed over the rows. A binned column counts with its density.

        A missing value adds nothing, and as a parent is averaged over its margin.
        """
        columns = self._columns(data, every=True)[0]
        codes = {name: self._states[name].code(column) for name, column in columns.items()}
        total = np.sum([self._states[name].log_density(c) for name, c in columns.items()], 0)
        for name, table in self.tables.items():
            family = np.array([codes[each] for each in (*table.parents, name)])
            gaps = (1 << np.arange(len(family))) @ (family < 0)
            for pattern in np.unique(gaps[family[-1] >= 0]):
                shares, rows = table.probabilities, gaps == pattern
                absent = family[:, rows.argmax()] < 0
                for axis in np.flatnonzero(absent)[::-1]:
                    shares = np.tensordot(shares, self._margins[table.parents[axis]], (axis, 0))
                total[rows] += np.log(shares[tuple(family[~absent][:, rows])])
        return np.asarray(total) if per_row else float(total.sum())

    def sample(self, n: int, seed: int | None = 0) -> Any:
        """A DataFrame of ``n`` new rows, in the units of the data."""
        pandas, n = require("pandas", "io"), integer("n", n, 0)
        rng = np.random.default_rng(None if seed is None else integer("seed", seed, 0))
        codes: dict[Hashable, np.ndarray] = {}
        above = {name: table.parents for name, table in self.tables.items()}
        for name in graphlib.TopologicalSorter(above).static_order():
            below = self.tables[name].probabilities.cumsum(-1)[..., :-1]
            codes[name] = (rng.random((n, 1)) > below[tuple(codes[p] for p in above[name])]).sum(1)
        found = {}
        for name, states in self._states.items():
            found[name] = states.draw(codes[name], rng)
            if found[name].dtype.kind == "O":
                found[name] = pandas.Categorical(found[name], states.labels, not states.unordered)
        return pandas.DataFrame(found)

    def to_networkx(self) -> Any:
        """A ``DiGraph``, with the fields of each edge as its attributes."""
        graph = require("networkx", "graph").DiGraph()
        graph.add_nodes_from(self.nodes)
        for edge in self._edges:
            graph.add_edge(edge.x, edge.y, **dict(zip(edge._fields[2:], edge[2:], strict=True)))
        return graph

    def to_pgmpy(self) -> Any:
        """A ``DiscreteBayesianNetwork`` over the states, for inference and for its file formats."""
        model = require("pgmpy.models", "causal").DiscreteBayesianNetwork()
        factors = require("pgmpy.factors.discrete", "causal")
        model.add_nodes_from(self.nodes)
        model.add_edges_from([edge[:2] for edge in self._edges])
        for name, table in self.tables.items():
            *sizes, size = table.probabilities.shape
            values = table.probabilities.reshape(-1, size).T
            names = {each: list(self.tables[each].states) for each in (name, *table.parents)}
            model.add_cpds(
                factors.TabularCPD(
                    name, size, values, list(table.parents) or None, sizes or None, names
                )
            )
        return model

    @property
    def summary(self) -> str:
        """The size of the network, in one line."""
        loose = sum(not edge.settled for edge in self._edges)
        sizes = f"{plural(len(self.nodes), 'column')}, {plural(len(self._edges), 'edge')}"
        return f"{sizes}, {loose} of which could point either way"

    def _rows(self) -> list[list[str]]:
        rows = [["from", "", "to", "direction", "strength", "log_bayes_factor", "pvalue"]]
        rows[0] += ["edge recurs", "arrow recurs"] * bool(self.stability)
        for a, b, settled, pvalue, evidence, strength, _ in self._edges:
            row = [shorten(a), "->", shorten(b), "settled" if settled else "either"]
            row += [signed(strength), signed(evidence), number(pvalue)]
            rows.append(row + [f"{share:.0%}" for share in self.stability.get((a, b), ())])
        return rows
