"""From columns to a directed graph: tests narrow the candidates, a search chooses, tests prune."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmrit._base.constants import MAX_PARENTS
from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks import pc
from jaxmrit._networks.candidates import Nodes, screen
from jaxmrit._networks.condition_sets import rehearse, set_runner
from jaxmrit._networks.gaps import filled
from jaxmrit._networks.knowledge import Knowledge
from jaxmrit._networks.orders import OrderSearch, mask_of
from jaxmrit._networks.regressions import MAX_CANDIDATES, MOST_ROWS
from jaxmrit._networks.scores import Scorer
from jaxmrit._testers.records import OK

# Tuned against benchmarks/networks.py.
_CLEAR = 0.1
"""Tests add an edge that the score left out if p <= _CLEAR * alpha / the number of pairs."""
Tests = dict[pc.Edge, np.void]
"""For each arrow, the record of its test given the other parents."""


class Learned(NamedTuple):
    """The final arrows with their tests, and the search and best order that proposed them."""

    tests: Tests
    search: OrderSearch
    order: list[int]


def _ranked(evidence: np.ndarray) -> list[list[int]]:
    """For each node, up to MAX_CANDIDATES possible parents, by falling evidence."""
    best = np.argsort(-evidence.T, kind="stable")[:, :MAX_CANDIDATES].tolist()
    return [[c for c in row if evidence[c, node] > -np.inf] for node, row in enumerate(best)]


class _Tester:
    """Tests each pair given its own set of columns, and never the same twice."""

    def __init__(self, run: Callable[[list[pc.Batch]], Iterable[np.ndarray]]) -> None:
        self._run, self._done = run, dict[tuple[tuple[int, ...], pc.Edge], np.void]()

    def __call__(self, wanted: Mapping[pc.Edge, Iterable[int]]) -> Tests:
        sets = {pair: tuple(sorted(set(given) - set(pair))) for pair, given in wanted.items()}
        batches = defaultdict(list)
        for pair, given in sets.items():
            if (given, pair) not in self._done:
                batches[given].append(pair)
        found = self._run([*batches.items()])
        for (given, pairs), records in zip(batches.items(), found, strict=True):
            self._done |= {(given, pair): each for pair, each in zip(pairs, records, strict=True)}
        return {pair: self._done[given, pair] for pair, given in sets.items()}


@dataclass(frozen=True)
class Learner:
    known: Knowledge
    alpha: float
    max_parents: int
    options: Options
    launcher: Launcher
    advance: Callable[[int], object]

    def learn(self, nodes: Nodes, notes: bool = False) -> Learned:
        evidence, pvalues = screen(nodes, self.options, self.launcher, notes)
        # Some arrow may have others to be given, and will then need the regressions.
        if (np.isfinite(evidence).sum(0) > 1).any() and not nodes.subjects:
            rehearse(nodes.columns, self.options, self.launcher)
        search = self._search(nodes, evidence)
        order, size = search.run(self.options.seed, self.advance), len(nodes.columns)
        parents, tests = [[a for a in each if a < size] for each in search.parents(order)], Tests()
        always = [*nodes.subjects, *nodes.context]
        test = _Tester(set_runner(nodes.columns, self.options, self.launcher, self.advance, always))
        self._prune(test, parents, tests, search.scorer)
        changed = self._restore(test, parents, pvalues, order, search.scorer)
        tests = {(a, b): each for (a, b), each in tests.items() if b not in changed}
        self._prune(test, parents, tests, search.scorer)
        return Learned(tests, search, order)

    def _search(self, nodes: Nodes, evidence: np.ndarray) -> OrderSearch:
        """Sets up the search. Context columns are numbered after the nodes, as required parents."""
        more, seed = len(nodes.context), self.options.seed
        whole = filled(nodes.columns, _ranked(evidence), seed)
        required = np.pad(self.known.required, (0, more))
        required[len(whole) :, : len(whole)] = self.known.allowed.any(0)
        evidence = np.where(self.known.allowed, evidence, -np.inf)
        evidence = np.where(required, np.inf, np.pad(evidence, (0, more), constant_values=-np.inf))
        rows = _sample(whole, seed)
        whole, real = (
            [column.subset(rows) for column in (*each, *nodes.context)]
            for each in (whole, nodes.columns)
        )
        scorer = Scorer(whole, real, _ranked(evidence), self.launcher, len(nodes.columns))
        return OrderSearch(scorer, required, self.max_parents + more)

    def _prune(self, test: _Tester, parents: list[list[int]], tests: Tests, scorer: Scorer) -> None:
        """Test the arrows that are not yet in ``tests``, and remove those that fail.

        A node loses one parent at a time, since two can stand in for each other. The search chose
        its arrows among all pairs, so the level is that of Benjamini and Hochberg for as many
        discoveries as there are arrows.
        """
        while due := {
            (a, b): above for b, above in enumerate(parents) for a in _due(b, above, tests, scorer)
        }:
            tests |= test(due)
            level = self.alpha * sum(map(len, parents)) / self._pairs
            for node, above in enumerate(parents):
                free = [c for c in above if (c, node) in tests and not self.known.required[c, node]]
                tested = [
                    (tests[c, node]["pvalue"], c) for c in free if tests[c, node]["status"] == OK
                ]
                pvalue, weakest = max(tested, default=(0, 0))
                if pvalue > level:
                    for each in above:
                        tests.pop((each, node), None)
                    above.remove(weakest)

    def _restore(
        self,
        test: _Tester,
        parents: list[list[int]],
        pvalues: np.ndarray,
        order: list[int],
        scorer: Scorer,
    ) -> list[int]:
        """Join the pairs that are clearly dependent: alone, given the parents of the later one,
        and given those of both. Gives the nodes that gained a parent."""
        level, position = _CLEAR * self.alpha / self._pairs, np.argsort(order)
        pairs = [
            (a, b)
            for b, candidates in enumerate(scorer.candidates)
            for a in candidates
            if a < len(pvalues) and a not in parents[b]
            if pvalues[a, b] <= level and position[a] < position[b]
        ]
        for both in (False, True):
            given = {(a, b): parents[b] + parents[a] * both for a, b in pairs}
            tests = test({p: g for p, g in given.items() if len(g) <= MAX_PARENTS})
            pairs = [pair for pair, each in tests.items() if each["pvalue"] <= level]
        changed = set()
        for a, b in sorted(pairs, key=lambda pair: -tests[pair]["log_bayes_factor"]):
            if len(parents[b]) < self.max_parents and scorer.is_possible([b, a, *parents[b]]):
                parents[b] = sorted([a, *parents[b]])
                changed.add(b)
        return sorted(changed)

    @property
    def _pairs(self) -> int:
        return max(int(np.triu(self.known.allowed | self.known.allowed.T).sum()), 1)


def _due(node: int, parents: list[int], tests: Tests, scorer: Scorer) -> list[int]:
    """The parents to test next. Losing one voids the others' tests, so the weakest goes first."""
    untested = [each for each in parents if (each, node) not in tests]
    if len(untested) < max(len(parents), 2):
        return untested
    without = scorer.guesses(node, mask_of(parents))
    return [max(parents, key=lambda each: round(without[each], 3))]


def _sample(columns: list[Column], seed: int) -> np.ndarray:
    """The rows that the search sees, whatever order they came in."""
    if columns[0].rows <= MOST_ROWS:
        return np.arange(columns[0].rows)
    rows = np.lexsort([column.ranks for column in columns])
    return np.sort(np.random.default_rng(seed).choice(rows, MOST_ROWS, replace=False))
