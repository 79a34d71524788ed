"""The columns that a network is learned from, and the screen that proposes each one's parents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._data.pairs import Listed
from jaxmrit._data.request import Request
from jaxmrit._devices.launcher import Launcher
from jaxmrit._screening.untested import note_untested
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.records import OK

# Tuned against benchmarks/networks.py.
_CANDIDATE_PVALUE = 0.2
"""Lenient, because a parent can be nearly independent of its child until others are given."""
_CERTAIN = 1e9
"""The log Bayes factor given to a series and its own past, so that the past is a candidate."""


class Nodes(NamedTuple):
    """The columns that a structure is learned on. The next three fields are for lags."""

    columns: list[Column]
    context: Sequence[Column] = ()
    """Conditions of every score and test, such as the subject. They are not nodes."""
    innovations: Sequence[Column] = ()
    """For each column, what its own past does not predict."""
    sources: Sequence[int] = ()
    """For each column, the index of the one that holds its series at lag 0."""
    subjects: Sequence[Column] = ()
    """The `Subjects` of repeated measures, if any. Every test has them, but no score does."""

    def subset(self, rows: np.ndarray) -> "Nodes":
        columns, context, innovations = ([c.recoded(rows) for c in cs] for cs in self[:3])
        subjects = [each.recoded(rows) for each in self.subjects]
        return Nodes(columns, context, innovations, self.sources, subjects)


def screen(
    nodes: Nodes, options: Options, launcher: Launcher, notes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """``[nodes, nodes]``: log Bayes factors, -inf where p > _CANDIDATE_PVALUE, and p-values.

    Any two slow series look related, so with lags each series' innovation at lag 0 is tested,
    against each other node and against that node's innovation. A pair keeps its best result.
    """
    size, sources = len(nodes.columns), np.array(nodes.sources)
    i, j = np.triu_indices(size, 1)
    if nodes.innovations:
        now = np.flatnonzero(sources == np.arange(size))
        i, j = (each.ravel() for each in np.meshgrid(np.arange(2 * size), size + now))
        i, j = i[i % size != j % size], j[i % size != j % size]
    request = Request([*nodes.columns, *nodes.innovations], Listed(i, j))
    records = make_tester(request.columns, nodes.subjects, options, launcher).records(i, j)
    if notes:
        note_untested(request, records, "a missing edge there is no finding")
    evidence, pvalues = np.full((size, size), -np.inf), np.ones((size, size))
    tested = records["status"] == OK
    for pair in ((i[tested] % size, j[tested] % size), (j[tested] % size, i[tested] % size)):
        np.maximum.at(evidence, pair, records["log_bayes_factor"][tested])
        np.minimum.at(pvalues, pair, records["pvalue"][tested])
    evidence[pvalues > _CANDIDATE_PVALUE] = -np.inf
    for past, source in enumerate(nodes.sources):
        if past != source:
            evidence[past, source] = evidence[source, past] = _CERTAIN
    return evidence, pvalues
