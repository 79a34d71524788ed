"""Which arrows of a learned network the data, or the user's knowledge, fix."""

from collections.abc import Iterator
from itertools import combinations, compress

import numpy as np

from jaxmrit._base.text import plural
from jaxmrit._base.threads import ordered_map
from jaxmrit._networks import pc
from jaxmrit._networks.candidates import Nodes
from jaxmrit._networks.knowledge import Knowledge
from jaxmrit._networks.orders import sorted_by
from jaxmrit._networks.regressions import is_continuous
from jaxmrit._networks.structure import Learned
from jaxmrit._testers.records import OK

_IF_COMPELLED, _IF_CONTINUOUS = 5.0, 12.0
"""The nats that reversing an arrow has to lose, if colliders compel it or both ends are continuous.
They trade the share of settled arrows that are right for their number (benchmarks/networks.py)."""
_EXTRA_EDGE = 4.0
"""Added to that loss if the order needs more edges. A complete graph fits every direction, so
without it a plain collider could never lose more than the penalty of one edge."""
_HOPELESS = 50.0
"""An order that still loses this many nats after a sweep is not improved further, to save time."""


def caveat(settled: set[pc.Edge], known: Knowledge) -> str:
    """The warning on arrows that only the data settle. 6 in 10 is from benchmarks/directions.py."""
    if not (count := sum(bool(known.allowed[b, a]) for a, b in settled)):
        return ""
    return (
        f"The data alone settle {plural(count, 'arrow')}, assuming no hidden common cause, no "
        "feedback and no selection of rows. Real tables seldom meet that: where the directions "
        "were known, only about 6 in 10 such arrows were right. Pass what you know as tiers."
    )


def settled_arrows(learned: Learned, nodes: Nodes, known: Knowledge, workers: int) -> set[pc.Edge]:
    """The arrows that knowledge forces, or with a reason and a margin: a score lost if reversed.

    The reason is that colliders compel the arrow, or that both ends are continuous, so that the
    noise is additive one way only. Between columns of other kinds the two ways are scored by
    different families of models, and the margin alone was right little more than half the time.
    The score takes the rows to be independent, so on repeated measures its margins settle nothing.
    """
    arrows = np.zeros((len(learned.order),) * 2, bool)
    for edge in learned.tests:
        arrows[edge] = True
    forced = {(a, b) for a, b in learned.tests if not known.allowed[b, a]}
    if nodes.subjects:
        return forced
    columns = nodes.columns
    tested = {edge for edge, test in learned.tests.items() if test["status"] == OK} - forced
    separating = _separating(arrows, np.argsort(learned.order))
    compelled = pc.orient(len(columns), learned.tests, separating, known)
    loose = arrows | arrows.T
    for a, b in compelled:
        loose[a, b] = loose[b, a] = False
    continuous = list(map(is_continuous, columns))
    needed = {(a, b): _IF_CONTINUOUS for a, b in tested if continuous[a] and continuous[b]}
    needed |= dict.fromkeys(tested & compelled, _IF_COMPELLED)

    def holds(edge: pc.Edge) -> bool:
        return all(loss > needed[edge] for loss in _losses(learned, arrows, loose, *edge))

    return forced | set(compress(needed, ordered_map(holds, needed, workers)))


def _separating(arrows: np.ndarray, position: np.ndarray) -> dict[pc.Edge, tuple[int, ...]]:
    """Separating sets of the pairs with a common neighbour and no edge: the later one's parents."""
    linked = arrows | arrows.T
    return {
        (a, b): tuple(np.flatnonzero(arrows[:, max(a, b, key=position.__getitem__)]).tolist())
        for row in linked
        for a, b in combinations(np.flatnonzero(row).tolist(), 2)
        if not linked[a, b]
    }


def _losses(
    learned: Learned, arrows: np.ndarray, loose: np.ndarray, a: int, b: int
) -> Iterator[float]:
    """The score that is lost with ``b`` before ``a``, in each of a few ways to put it there."""
    position = np.argsort(learned.order)
    earlier, later = position.astype(float), position.astype(float)
    earlier[b], later[a] = position[a] - 0.5, position[b] + 0.5
    starts = [earlier, later]
    if loose[a, b]:
        rooted = sorted_by(position, _rooted_at(b, arrows, loose, position))
        if len(rooted) == len(position):  # or else it closes a cycle with an arrow that is known
            starts.append(np.argsort(rooted))
    near = np.flatnonzero(arrows[[a, b]].any(0) | arrows[:, [a, b]].any(1)).tolist()
    search, order = learned.search, learned.order
    ours = sum(map(len, search.parents(order)))
    for rival in search.reversals(a, b, starts, near, search.total(order) - _HOPELESS):
        larger = sum(map(len, search.parents(rival))) > ours
        yield search.total(order) - search.total(rival) + _EXTRA_EDGE * larger


def _rooted_at(
    root: int, arrows: np.ndarray, loose: np.ndarray, position: np.ndarray
) -> np.ndarray:
    """A Markov-equivalent graph in which all ``loose`` (uncompelled) edges of ``root`` leave it.

    Visiting the node with the most visited neighbours next makes no new collider.
    """
    found, seen = arrows.copy(), np.zeros(len(arrows), bool)
    weight = np.zeros(len(arrows))
    weight[root] = 1
    while weight.any():
        node = int(np.argmax(weight * len(arrows) - position))
        seen[node], weight[node] = True, 0
        onward = loose[node] & ~seen
        found[node, onward], found[onward, node] = True, False
        weight += onward
    return found
