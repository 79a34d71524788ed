"""From columns to a directed graph: tests narrow the candidates, a search chooses, tests prune."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks import pc
from jaxmrit._networks.gaps import filled
from jaxmrit._networks.knowledge import Knowledge
from jaxmrit._networks.levels import level_runner
from jaxmrit._networks.orders import OrderSearch, mask_of, sorted_by
from jaxmrit._networks.scores import MAX_CANDIDATES, MAX_PARENTS, Scorer
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.records import OK

_CANDIDATE_PVALUE = 0.2
"""Lenient, because a parent can be nearly independent of its child until others are given."""
_SETTLED = 6.0
"""The nats by which the score has to prefer a direction that the colliders leave open."""
Tests = dict[pc.Edge, pc.Verdict]
"""For each arrow, its test given the other parents."""


def canonical_order(columns: list[Column]) -> list[int]:
    """By content, so that neither the order of the columns nor their names decide a draw."""

    def key(place: int) -> tuple[bytes, bytes, str]:
        column = columns[place]
        ordered = b"" if column.labelled else column.levels.tobytes()
        margin = hashlib.sha256(np.sort(column.tally).tobytes() + ordered).digest()
        return margin, column.digest(), repr(column.name)

    return sorted(range(len(columns)), key=key)


def _ranked(evidence: np.ndarray) -> list[list[int]]:
    """For each node, its candidates from the best on."""
    best = np.argsort(-evidence.T, kind="stable")[:, :MAX_CANDIDATES].tolist()
    return [[c for c in row if evidence[c, node] > -np.inf] for node, row in enumerate(best)]


@dataclass(frozen=True)
class Learner:
    known: Knowledge
    alpha: float
    max_parents: int
    options: Options
    launcher: Launcher
    advance: Callable[[int], object]

    def learn(self, columns: list[Column]) -> tuple[Tests, list[Column]]:
        """The arrows, and the columns as the search saw them."""
        evidence = self._evidence(columns)
        whole = filled(columns, _ranked(evidence), self.options.seed)
        evidence[~self.known.allowed], evidence[self.known.required] = -np.inf, np.inf
        scorer = Scorer(whole, columns, list(map(sorted, _ranked(evidence))), self.launcher)
        search = OrderSearch(scorer, self.known.required, self.max_parents)
        return self._prune(columns, search.run(self.options.seed, self.advance)), whole

    def _evidence(self, columns: list[Column]) -> np.ndarray:
        i, j = np.triu_indices(len(columns), 1)
        records = make_tester(columns, [], self.options, self.launcher).records(i, j)
        related = (records["status"] == OK) & (records["pvalue"] <= _CANDIDATE_PVALUE)
        evidence = np.full((len(columns),) * 2, -np.inf)
        evidence[i, j] = evidence[j, i] = np.where(related, records["log_bayes_factor"], -np.inf)
        return evidence

    def _prune(self, columns: list[Column], parents: list[list[int]]) -> Tests:
        """A node loses one parent at a time, since two can stand in for each other.

        The search chose its arrows among all pairs, so the level is that of Benjamini and
        Hochberg for as many discoveries as there are arrows.
        """
        run = level_runner(columns, self.options, self.launcher, self.advance)
        tests: Tests = {}
        changed = list(range(len(columns)))
        while changed:
            batches = defaultdict(list)
            for node in changed:
                for parent in parents[node]:
                    batches[tuple(c for c in parents[node] if c != parent)].append((parent, node))
            for (given, pairs), verdicts in zip(
                batches.items(), run(list(batches.items())), strict=True
            ):
                for pair, verdict in zip(pairs, verdicts, strict=True):
                    tests[pair] = verdict or pc.UNTESTED._replace(given=given)
            level, changed = self.alpha * len(tests) / math.comb(len(columns), 2), []
            for node, above in enumerate(parents):
                free = (c for c in above if not self.known.required[c, node])
                weak = [(tests[c, node].pvalue, c) for c in free if tests[c, node].pvalue > level]
                if weak:
                    parents[node].remove(max(weak)[1])
                    del tests[max(weak)[1], node]
                    changed.append(node)
        return tests

    def settled(
        self, whole: list[Column], columns: list[Column], edges: list[pc.Edge]
    ) -> set[pc.Edge]:
        """The arrows that every equivalent graph has, or whose reversal scores clearly worse."""
        size = len(columns)
        arrows = np.zeros((size, size), bool)
        for edge in edges:
            arrows[edge] = True
        linked, place = arrows | arrows.T, np.argsort(sorted_by(np.arange(size), arrows))
        near = [np.flatnonzero(row).tolist() for row in linked]
        separating = {
            (a, b): tuple(np.flatnonzero(arrows[:, max(a, b, key=place.__getitem__)]).tolist())
            for others in near
            for a, b in combinations(others, 2)
            if not linked[a, b]
        }
        settled = pc.orient(size, edges, separating, self.known)
        loose = linked.copy()
        for a, b in pc.orient(size, edges, separating):
            loose[a, b] = loose[b, a] = False
        rivals = {b: _rooted_at(b, arrows, loose, place) for _, b in set(edges) - settled}
        possible = np.logical_or.reduce([arrows, *rivals.values()])
        pools = [np.flatnonzero(row)[:MAX_CANDIDATES].tolist() for row in possible.T]
        scorer = Scorer(whole, columns, pools, self.launcher)

        def loss(rival: np.ndarray, node: int) -> float:
            sets = [np.flatnonzero(graph[:, node]).tolist() for graph in (arrows, rival)]
            if len(sets[1]) > MAX_PARENTS or not set(pools[node]).issuperset(sets[0] + sets[1]):
                return -np.inf  # it cannot be scored, so nothing is settled by it
            own, other = scorer.scores(node, list(map(mask_of, sets)))
            return own - other

        for a, b in set(edges) - settled:
            moved = np.flatnonzero((rivals[b] != arrows).any(0)).tolist()
            if sum(loss(rivals[b], node) for node in moved) > _SETTLED:
                settled.add((a, b))
        return settled


def _rooted_at(root: int, arrows: np.ndarray, loose: np.ndarray, place: np.ndarray) -> np.ndarray:
    """An equivalent graph in which all the ``loose`` edges of ``root`` leave it.

    Visiting the node with the most visited neighbours next makes no new collider.
    """
    found, seen = arrows.copy(), np.zeros(len(arrows), bool)
    weight = np.zeros(len(arrows))
    weight[root] = 1
    while weight.any():
        node = int(np.argmax(weight * len(arrows) - place))
        seen[node], weight[node] = True, 0
        onward = loose[node] & ~seen
        found[node, onward], found[onward, node] = True, False
        weight += onward
    return found
