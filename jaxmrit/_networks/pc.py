"""The order-independent PC algorithm, on numbered nodes and any batch of tests."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

MAX_TESTS_PER_LEVEL = 500_000
Edge = tuple[int, int]


class Verdict(NamedTuple):
    """One test of a pair."""

    pvalue: float
    log_bayes_factor: float
    given: tuple[int, ...]


Batch = tuple[tuple[int, ...], list[Edge]]
"""A conditioning set, and the pairs to test given it."""
RunLevel = Callable[[list[Batch]], Iterable[Sequence[Verdict | None]]]
"""Tests all the batches of one level. None stands for a test that says nothing."""


def skeleton(
    nodes: int, run: RunLevel, alpha: float, max_given: int
) -> tuple[dict[Edge, Verdict], dict[Edge, Verdict]]:
    """The edges that stay, with their weakest test, and those removed, with the test that did it.

    Each level picks its conditioning sets from the neighbours at its start and runs all of them,
    so the order of the nodes plays no part.
    """
    weakest: dict[Edge, Verdict] = {}
    removed: dict[Edge, Verdict] = {}
    edges = list(combinations(range(nodes), 2))
    for size in range(max_given + 1):
        batches = _batches(edges, size)
        if not batches:
            break
        for (_, pairs), verdicts in zip(batches, run(batches), strict=True):
            for edge, verdict in zip(pairs, verdicts, strict=True):
                if verdict is not None:
                    weakest[edge] = max(weakest.get(edge, verdict), verdict, key=_weakness)
        removed |= {e: weakest.pop(e) for e in list(weakest) if weakest[e].pvalue > alpha}
        edges = sorted(weakest)
    return weakest, removed


def _weakness(verdict: Verdict) -> tuple[float, float]:
    return verdict.pvalue, -verdict.log_bayes_factor


def _batches(edges: list[Edge], size: int) -> list[Batch]:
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
        pools = (sorted(set(neighbours[end]) - {a, b}) for end in (a, b))
        for given in {given for pool in pools for given in combinations(pool, size)}:
            batches[given].append((a, b))
    return sorted(batches.items())


def orient(nodes: int, edges: Iterable[Edge], separating: dict[Edge, tuple[int, ...]]) -> set[Edge]:
    """The arrows that colliders and Meek's rules imply.

    Arrows are added in rounds. Those of a round that contradict each other, or close a cycle, are
    left undirected for good: choosing between them would depend on the order of the nodes.
    """
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for a, b in edges:
        neighbours[a].add(b)
        neighbours[b].add(a)
    proposed = {
        (end, middle)
        for (a, b), given in separating.items()
        for middle in (neighbours[a] & neighbours[b]).difference(given)
        for end in (a, b)
    }
    arrows: set[Edge] = set()
    disputed: set[Edge] = set()
    while proposed:
        opposed = {(a, b) for a, b in proposed if (b, a) in proposed}
        cyclic = _on_cycles(nodes, arrows | (proposed - opposed))
        disputed |= {way for a, b in opposed | (cyclic & proposed) for way in ((a, b), (b, a))}
        arrows |= proposed - disputed
        proposed = set(_meek(neighbours, arrows, separating)) - disputed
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
    """Meek's rules 1 to 3. The fourth applies only with background knowledge."""

    def undirected(a: int, b: int) -> bool:
        return (a, b) not in arrows and (b, a) not in arrows

    def separated_by(middle: int, a: int, b: int) -> bool:
        return middle in separating.get((min(a, b), max(a, b)), ())

    for a, near in enumerate(neighbours):
        for b in (b for b in near if undirected(a, b)):
            into_b = [c for c in near if (c, b) in arrows]
            sides = [c for c in into_b if undirected(a, c)]
            if (
                any((c, a) in arrows and separated_by(a, c, b) for c in near)
                or any((a, c) in arrows for c in into_b)
                or any(separated_by(a, c, d) for c, d in combinations(sides, 2))
            ):
                yield a, b
