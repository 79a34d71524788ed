"""A Bayesian network: a directed graph with a fitted table for each node."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from jaxmrit._base.checks import integer
from jaxmrit._base.errors import require
from jaxmrit._base.text import number, plural, shorten, signed
from jaxmrit._data.columns import Column
from jaxmrit._data.encode import encode
from jaxmrit._data.frames import as_frame
from jaxmrit._data.series import in_series
from jaxmrit._networks.aliases import node_names, state_names
from jaxmrit._networks.diagram import Diagram, links
from jaxmrit._networks.links import Link
from jaxmrit._networks.sampling import draw_rows, draw_series
from jaxmrit._networks.states import States
from jaxmrit._networks.tables import Table
from jaxmrit._networks.unrolled import NO_PAST, Past


class Arrow(NamedTuple):
    """An edge from ``x`` to ``y``, with the test of the two given the other parents of ``y``."""

    x: Hashable
    y: Hashable
    settled: bool
    """Whether what the user knows fixes the direction, or the data do if nothing is hidden."""
    pvalue: float
    log_bayes_factor: float
    strength: float
    given: tuple[Hashable, ...]


class Stability(NamedTuple):
    """How often an edge was found again when the network was learned on halves of the rows."""

    edge: float
    """The share of the subsamples with an edge between the two, in either direction."""
    arrow: float
    """The share with the edge in this direction."""


Fitted = Sequence[tuple[States, Table, np.ndarray]]
"""For each node: its states, its table and its margin."""


class Unfitted(NamedTuple):
    nodes: list[Hashable]
    fit: Callable[[], Fitted]


class Network(Diagram):
    """What `learn_network` returns. Its boundaries and tables are fitted on first use.

    With ``lags=k``, the `nodes` ``"a[t-1]"`` to ``"a[t-k]"`` follow the columns, and ``required``
    and ``forbidden`` take those names. A plain name means the present step. A column that rises at
    every step, such as a date, or that never changes within a series, has no past and no arrows
    into it. The plot and the DOT source have one node for each series, with lags on the arrows.
    """

    def __init__(
        self,
        edges: list[Arrow],
        fitted: Fitted | Unfitted,
        stability: dict[tuple[Hashable, Hashable], Stability],
        untested: Mapping[tuple[Hashable, Hashable], str] | None = None,
        past: Past = NO_PAST,
        caveat: str = "",
    ) -> None:
        self.nodes = fitted.nodes if isinstance(fitted, Unfitted) else [s.name for s, *_ in fitted]
        """The names of the columns."""
        self._edges, self._fitted = edges, fitted
        self.stability = stability
        """With ``subsamples``, ``stability[a, b]`` has the share of the halves with that ``edge``,
        and with that ``arrow``. It holds each pair with an edge here or in a half."""
        self.untested = dict(untested or {})
        """``untested[a, b]`` is why that edge could not be tested. Its numbers are then NaN, and
        only knowledge settles it."""
        self._past, self._legend = past, caveat

    def _fit(self) -> Fitted:
        if isinstance(fitted := self._fitted, Unfitted):
            fitted = self._fitted = fitted.fit()
        return fitted

    @cached_property
    def tables(self) -> dict[Hashable, Table]:
        """For each node, its distribution given its ``parents``, over its ``states``.

        A binned column has ``boundaries``. ``counts`` and ``probabilities`` have an axis for each
        parent, and a last for the node.
        """
        return {states.name: table for states, table, _ in self._fit()}

    @cached_property
    def _states(self) -> dict[Hashable, States]:
        return {states.name: states for states, *_ in self._fit()}

    @cached_property
    def _margins(self) -> dict[Hashable, np.ndarray]:
        return {states.name: margin for states, _, margin in self._fit()}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the tables, and not the work of fitting them."""
        fitted = {name: getattr(self, name) for name in ("tables", "_states", "_margins")}
        return super().__getstate__() | fitted

    @property
    def edges(self) -> list[Arrow]:
        """Named tuples of ``x``, ``y`` and ``settled``, with the ``pvalue``, ``log_bayes_factor``
        and ``strength`` of the two ``given`` the other parents of ``y``."""
        return list(self._edges)

    def _columns(
        self, data: Any, every: bool, time: Any, subject: Any
    ) -> tuple[dict[Hashable, Column], Any]:
        frame, series = as_frame(data, "data"), self._past.series
        values = dict(zip(frame.names, frame.values, strict=True))
        now = [name for name in self.nodes if name not in self._past.nodes]
        lacking = [name for name in now if name not in values]
        if lacking and (every or len(lacking) == len(now)):
            raise ValueError(f"data has no column {lacking[0]!r}, which is a node of the network")
        columns = [encode(values[n], n, self._states[n].unordered) for n in now if n in values]
        if not series.lags and (time is not None or subject is not None):
            raise ValueError("time and subject are for a network that was learned with lags")
        columns = in_series(series.again(frame, time, subject), [frame], columns, [])[0]
        named = {column.name: column for column in (*columns, *self._past.columns(columns))}
        return named, frame.indexes[0][1] if frame.indexes else None

    def discretize(self, data: Any, *, time: Any = None, subject: Any = None) -> Any:
        """A DataFrame of each row's states, as `to_pgmpy` names them. Nodes may be absent.

        With lags, ``time`` and ``subject`` default to the columns named when it was learned.
        """
        pandas = require("pandas", "io")
        columns, index = self._columns(data, False, time, subject)
        found = {}
        for name, column in columns.items():
            states = self._states[name]
            codes, labels = states.code(column), pandas.Index(states.labels, tupleize_cols=False)
            found[name] = pandas.Categorical.from_codes(codes, labels, not states.unordered)
        return pandas.DataFrame(found, index)

    @overload
    def log_likelihood(
        self, data: Any, *, per_row: Literal[False] = False, time: Any = None, subject: Any = None
    ) -> float: ...

    @overload
    def log_likelihood(
        self, data: Any, *, per_row: Literal[True], time: Any = None, subject: Any = None
    ) -> np.ndarray: ...

    def log_likelihood(
        self, data: Any, *, per_row: bool = False, time: Any = None, subject: Any = None
    ) -> float | np.ndarray:
        """The log likelihood in nats, summed unless ``per_row``. A binned column adds a density.

        A missing value adds nothing, and as a parent is averaged over its margin. With lags, each
        row counts given its past, with ``time`` and ``subject`` as for `discretize`.
        """
        columns = self._columns(data, True, time, subject)[0]
        codes = {name: self._states[name].code(column) for name, column in columns.items()}
        now = [name for name in self.nodes if name not in self._past.nodes]
        total = np.sum([self._states[name].log_density(columns[name]) for name in now], 0)
        for name in now:
            table = self.tables[name]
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
        """A DataFrame of ``n`` new rows, in the units of the data. With lags, they are a series.

        Zoned times are in UTC.
        """
        pandas, n = require("pandas", "io"), integer("n", n, 0)
        rng = np.random.default_rng(None if seed is None else integer("seed", seed, 0))
        past, found = self._past, {}
        codes = (
            draw_series(self.tables, past, n, rng) if past.nodes else draw_rows(self.tables, n, rng)
        )
        for name in (name for name in self.nodes if name in codes):
            states = self._states[name]
            values = states.draw(codes[name], rng)
            if name in past.steady and states.binned:  # its states are in order, its values not yet
                values = np.sort(values) if past.steady[name] else values[:1].repeat(n)
            if values.dtype.kind == "O":
                values = pandas.Categorical(values, states.labels, not states.unordered)
            found[name] = values
        return pandas.DataFrame(found)

    def to_networkx(self) -> Any:
        """A ``DiGraph``, with the fields of each edge as its attributes."""
        graph = require("networkx", "graph").DiGraph()
        graph.add_nodes_from(self.nodes)
        for edge in self._edges:
            graph.add_edge(edge.x, edge.y, **dict(zip(edge._fields[2:], edge[2:], strict=True)))
        return graph

    def to_pgmpy(self) -> Any:
        """A ``DiscreteBayesianNetwork`` over the states, for inference and for its file formats.

        A name or a state that would break a BIF, XMLBIF or NET file is spelled in plain letters,
        such as ``Paris_FR`` for ``Paris, FR``. Queries in memory still take the original; a file
        has only the plain one. A number as a name becomes such text too, so ``frame[node]`` needs
        ``node.original``.
        """
        model = require("pgmpy.models", "causal").DiscreteBayesianNetwork()
        factors = require("pgmpy.factors.discrete", "causal")
        names = dict(zip(self.nodes, node_names(self.nodes), strict=True))
        states = {names[name]: state_names(table.states) for name, table in self.tables.items()}
        model.add_nodes_from(names.values())
        model.add_edges_from([(names[edge.x], names[edge.y]) for edge in self._edges])
        for name, table in self.tables.items():
            *sizes, size = table.probabilities.shape
            node, *parents = family = [names[each] for each in (name, *table.parents)]
            values, named = table.probabilities.reshape(-1, size).T, {n: states[n] for n in family}
            model.add_cpds(
                factors.TabularCPD(node, size, values, parents or None, sizes or None, named)
            )
        return model

    @property
    def summary(self) -> str:
        """The size of the network, in one line."""
        loose, lags = sum(not edge.settled for edge in self._edges), self._past.series.lags
        columns = plural(len(self.nodes) - len(self._past.nodes), "column")
        sizes = columns + f" with {plural(lags, 'lag')}" * bool(lags)
        return (
            f"{sizes}, {plural(len(self._edges), 'edge')}, {loose} of which could point either way"
        )

    def _drawn(self) -> tuple[list[Hashable], list[Link]]:
        """With lags: a node for each series, and one arrow for all the lags between two."""
        if not self._past.series.lags:
            return super()._drawn()
        merged: dict[tuple[Hashable, Hashable], dict[int, Link]] = {}
        for link in links(self):
            source, steps = self._past.nodes.get(link.x, (link.x, 0))
            merged.setdefault((source, link.y), {})[steps] = link
        drawn = []
        for (x, y), each in merged.items():
            settled = any(link.settled for link in each.values())
            pvalue = np.fmin.reduce([link.pvalue for link in each.values()])
            drawn.append(Link(x, y, True, settled, pvalue, ", ".join(map(str, sorted(each)))))
        return [name for name in self.nodes if name not in self._past.nodes], drawn

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [["from", "", "to", "direction", "strength", "log_bayes_factor", "pvalue"]]
        rows[0] += ["edge recurs", "arrow recurs"] * bool(self.stability)
        rows[0] += ["not tested, because"] * bool(self.untested)
        for a, b, settled, pvalue, evidence, strength, _ in self._edges:
            row = [shorten(a), "->", shorten(b), "settled" if settled else "either"]
            row += [signed(strength), signed(evidence), number(pvalue)]
            row += [f"{share:.0%}" for share in self.stability.get((a, b), ())]
            rows.append(row + [self.untested.get((a, b), "")] * bool(self.untested))
        return self.summary, rows
