"""The order-independent PC algorithm (Colombo and Maathuis, 2014), on numbered nodes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from jaxmrit._networks.knowledge import Knowledge

MAX_TESTS_PER_LEVEL = 500_000
Edge = tuple[int, int]


class Verdict(NamedTuple):
    """One test of a pair."""

    pvalue: float
    log_bayes_factor: float
    given: tuple[int, ...]


UNTESTED = Verdict(np.nan, np.nan, ())
Batch = tuple[tuple[int, ...], list[Edge]]
"""A conditioning set, and the pairs to test given it."""
RunLevel = Callable[[list[Batch]], Iterable[Sequence[Verdict | None]]]
"""Tests all the batches of one level. None stands for a test that says nothing."""


def skeleton(
    nodes: int, run: RunLevel, alpha: float, max_given: int, known: Knowledge | None = None
) -> tuple[dict[Edge, Verdict], dict[Edge, Verdict]]:
    """The edges that stay, with their weakest test, and those removed, with the test that did it.

    Each level picks its conditioning sets from the neighbours at its start and runs all of them,
    so the order of the nodes plays no part.
    """
    weakest: dict[Edge, Verdict] = {}
    removed: dict[Edge, Verdict] = {}
    allowed, required = known or Knowledge.none(nodes)
    edges = [(a, b) for a, b in combinations(range(nodes), 2) if allowed[a, b] or allowed[b, a]]
    fixed = {(min(arrow), max(arrow)) for arrow in np.argwhere(required).tolist()}
    for size in range(max_given + 1):
        batches = _batches(edges, size, allowed) if edges else []
        if not batches:
            break
        for (_, pairs), verdicts in zip(batches, run(batches), strict=True):
            for edge, verdict in zip(pairs, verdicts, strict=True):
                if verdict is not None:
                    weakest[edge] = max(weakest.get(edge, verdict), verdict, key=_weakness)
        weak = [edge for edge, test in weakest.items() if test.pvalue > alpha and edge not in fixed]
        removed |= {edge: weakest.pop(edge) for edge in weak}
        edges = sorted(weakest)
    return dict.fromkeys(fixed, UNTESTED) | weakest, removed


def _weakness(verdict: Verdict) -> tuple[float, float]:
    return verdict.pvalue, -verdict.log_bayes_factor


def _batches(edges: list[Edge], size: int, allowed: np.ndarray) -> list[Batch]:
    """One level's tests. Only possible parents of one end are given: they suffice to separate."""
    if size == 0:
        return [((), edges)]
    neighbours = defaultdict(list)
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    tests = sum(len(near) * comb(len(near) - 1, size) for near in neighbours.values())
    if tests > MAX_TESTS_PER_LEVEL:
        raise ValueError(
            f"{len(edges):,} edges are left, so conditioning on {size} column(s) would take up to "
            f"{tests:,} tests, past the limit of {MAX_TESTS_PER_LEVEL:,}; pass "
            f"max_given={size - 1}, a smaller alpha or fewer columns"
        )
    batches = defaultdict(list)
    for a, b in edges:
        pools = (
            sorted(c for c in neighbours[end] if allowed[c, end] and c not in (a, b))
            for end in (a, b)
        )
        for given in {given for pool in pools for given in combinations(pool, size)}:
            batches[given].append((a, b))
    return sorted(batches.items())


def orient(
    nodes: int,
    edges: Iterable[Edge],
    separating: dict[Edge, tuple[int, ...]],
    known: Knowledge | None = None,
) -> set[Edge]:
    """The arrows that knowledge, colliders and Meek's rules imply.

    Arrows are added in rounds. Those of a round that contradict each other, or close a cycle, are
    left undirected for good: choosing between them would depend on the order of the nodes.
    """
    allowed, required = known or Knowledge.none(nodes)
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for a, b in edges:
        neighbours[a].add(b)
        neighbours[b].add(a)
    arrows: set[Edge] = {(a, b) for a, b in np.argwhere(required).tolist()}
    disputed: set[Edge] = set()

    def admit(proposed: set[Edge]) -> bool:
        proposed = {(a, b) for a, b in proposed - disputed - arrows if allowed[a, b]}
        opposed = {(a, b) for a, b in proposed if (b, a) in proposed}
        cyclic = _on_cycles(nodes, arrows | (proposed - opposed))
        disputed.update(way for a, b in opposed | (cyclic & proposed) for way in ((a, b), (b, a)))
        arrows.update(proposed - disputed)
        return bool(proposed)

    admit({(a, b) for a, near in enumerate(neighbours) for b in near if not allowed[b, a]})
    colliders = {
        (end, middle)
        for (a, b), given in separating.items()
        for middle in (neighbours[a] & neighbours[b]).difference(given)
        if allowed[a, middle] and allowed[b, middle]
        for end in (a, b)
    }
    admit(colliders)
    while admit(set(_meek(neighbours, arrows, separating))):
        pass
    return arrows


def _on_cycles(nodes: int, arrows: set[Edge]) -> set[Edge]:
    matrix = np.zeros((nodes, nodes), bool)
    for arrow in arrows:
        matrix[arrow] = True
    part = connected_components(matrix, connection="strong")[1]
    return {(a, b) for a, b in arrows if part[a] == part[b]}


def _meek(
    neighbours: list[set[int]], arrows: set[Edge], separating: dict[Edge, tuple[int, ...]]
) -> Iterator[Edge]:
    """Meek's (1995) four rules."""

    def undirected(a: int, b: int) -> bool:
        return (a, b) not in arrows and (b, a) not in arrows

    def separated_by(middle: int, a: int, b: int) -> bool:
        return middle in separating.get((min(a, b), max(a, b)), ())

    for a, near in enumerate(neighbours):
        for b in (b for b in near if undirected(a, b)):
            into_b = [c for c in near if (c, b) in arrows]
            undecided = [c for c in into_b if undirected(a, c)]
            if (
                any((c, a) in arrows and separated_by(a, c, b) for c in near)
                or any((a, c) in arrows for c in into_b)
                or any(separated_by(a, c, d) for c, d in combinations(undecided, 2))
                or any((c, d) in arrows and separated_by(a, c, b) for d in into_b for c in near)
            ):
                yield a, b
