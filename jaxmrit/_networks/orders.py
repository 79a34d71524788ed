"""The search over orders: a node's parents come from those before it. Node sets are bit masks."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from jaxmrit._networks.scores import Scorer

_MOST_STARTS, _AGREEING, _REGRESSIONS = 8, 3, 60
"""The search stops starting again once _AGREEING starts have reached its best score, or it has
fitted _REGRESSIONS for each node. They trade time against local optima (benchmarks/networks.py)."""
_GAIN = 1e-6
"""Equivalent orders differ by rounding error, which must not count as progress."""
_SLACK = 1.0
"""A change of parents is scored only if it is guessed to lose fewer nats than this."""


def members(mask: int) -> list[int]:
    return [index for index in range(mask.bit_length()) if mask >> index & 1]


def mask_of(nodes: Sequence[int]) -> int:
    return sum(1 << int(node) for node in nodes)


def sorted_by(priority: np.ndarray, arrows: np.ndarray) -> list[int]:
    """A topological order of ``arrows[a, b]``, lowest ``priority`` first. A cycle cuts it short."""
    waiting, order = arrows.sum(0), []
    ready = sorted((priority[node], node) for node in np.flatnonzero(waiting == 0).tolist())
    while ready:
        order.append(heapq.heappop(ready)[1])
        for child in np.flatnonzero(arrows[order[-1]]).tolist():
            waiting[child] -= 1
            if not waiting[child]:
                heapq.heappush(ready, (priority[child], child))
    return order


class OrderSearch:
    """Moves one node at a time to its best place, as in Andrews and others' BOSS (2023)."""

    def __init__(self, scorer: Scorer, required: np.ndarray, max_parents: int) -> None:
        self.scorer, self._arrows, self._most = scorer, required, max_parents
        self._pools = scorer.pools
        self._required = [mask_of(np.flatnonzero(column).tolist()) for column in required.T]
        self._score, self._changes = cache(scorer.score), cache(self._likely)
        self._best = cache(self._grow)

    def _likely(self, node: int, parents: int) -> list[int]:
        """The candidates, as bits, that may be worth adding or removing, the likeliest first."""
        guesses, least = self.scorer.guesses(node, parents), self._score(node, parents) - _SLACK
        ranked = sorted(((round(g, 3), 1 << c) for c, g in guesses.items() if g > least))
        return [bit for _, bit in reversed(ranked)]

    def _improved(self, node: int, parents: int, allowed: int) -> int:
        """The parents after the first of the ``allowed`` changes that raises their score."""
        least = self._score(node, parents) + _GAIN
        changed = (parents ^ bit for bit in self._changes(node, parents) if bit & allowed)
        return next((each for each in changed if self._score(node, each) > least), parents)

    def _grow(self, node: int, before: int) -> tuple[float, int]:
        """(score, parents): adds parents from ``before`` while the score rises, then prunes."""
        parents = required = self._required[node]
        while parents.bit_count() < self._most and (
            (more := self._improved(node, parents, before & ~parents)) != parents
        ):
            parents = more
        while (fewer := self._improved(node, parents, parents & ~required)) != parents:
            parents = fewer
        return self._score(node, parents), parents

    def _family(self, node: int, before: int) -> tuple[float, int]:
        return self._best(node, before & self._pools[node])

    def _move(self, order: list[int], node: int, follows: list[int]) -> bool:
        """Moves ``node`` to its best place, and says if it moved. ``follows[k]`` must precede k."""
        index, bit, pools = order.index(node), 1 << node, self._pools
        del order[index]
        before, passed, totals = 0, 0.0, []
        for other in [*order, None]:
            totals.append(
                -np.inf if follows[node] & ~before else self._family(node, before)[0] + passed
            )
            if other is None or follows[other] & bit:
                break
            if pools[other] & bit:
                passed += self._family(other, before)[0] - self._family(other, before | bit)[0]
            before |= 1 << other
        best = max(range(len(totals)), key=totals.__getitem__)
        moved = totals[best] > totals[index] + _GAIN + 1e-12 * abs(totals[index])
        order.insert(best if moved else index, node)
        return moved

    def _families(self, order: list[int]) -> dict[int, tuple[float, int]]:
        """Each node's score and parents in this order."""
        found, before = {}, 0
        for node in order:
            found[node] = self._family(node, before)
            before |= 1 << node
        return found

    def total(self, order: list[int]) -> float:
        return sum(score for score, _ in self._families(order).values())

    def parents(self, order: list[int]) -> list[list[int]]:
        found = self._families(order)
        return [members(found[node][1]) for node in range(len(order))]

    def run(self, seed: int, advance: Callable[[int], object]) -> list[int]:
        """The best order of several starts. Nodes that can have no parents stay at the front."""
        rng, size = np.random.default_rng(seed), len(self._pools)
        free, found = np.array(list(map(bool, self._pools))), list[list[int]]()
        for start in range(_MOST_STARTS):
            # Random orders alternate with perturbed copies of the best one.
            priority = rng.normal(size=size) * size / 5 + (np.argsort(found[0]) if start % 2 else 0)
            order = sorted_by(np.where(free, priority, -np.inf), self._arrows)
            while self._sweep(
                order, rng.permutation(np.flatnonzero(free)).tolist(), self._required
            ):
                advance(size)
            found.insert(self._as_good(found, order), order)
            agreeing = self._as_good(found, found[0])
            if agreeing == _AGREEING or (start and self.scorer.regressions > _REGRESSIONS * size):
                break
        return found[0]

    def _as_good(self, orders: list[list[int]], order: list[int]) -> int:
        least = self.total(order) - _GAIN
        return sum(self.total(each) > least for each in orders)

    def _sweep(self, order: list[int], nodes: Sequence[int], follows: list[int]) -> bool:
        return any([self._move(order, node, follows) for node in nodes])  # noqa: C419 - all move

    def reversals(
        self, a: int, b: int, starts: Iterable[np.ndarray], near: Sequence[int], hopeless: float
    ) -> Iterator[list[int]]:
        """Orders with ``b`` before ``a``: each start, then each sweep of the nodes ``near`` them.

        Each start gives priorities to the nodes. It is given up if a sweep leaves its score under
        ``hopeless``, or at a score at which an earlier start ended.
        """
        arrows, follows = self._arrows.copy(), list(self._required)
        arrows[b, a], follows[a] = True, follows[a] | 1 << b
        ends: list[float] = []
        for priority in starts:
            if len(order := sorted_by(priority, arrows)) < len(arrows):
                return  # required arrows lead from a to b
            yield order
            while self._sweep(order, near, follows):
                yield order
                total = self.total(order)
                if total < hopeless or any(abs(total - end) < _GAIN for end in ends):
                    break
            ends.append(self.total(order))
