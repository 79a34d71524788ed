"""Simulated studies: subjects with repeated rows, and counts that are shares of a total."""

from itertools import product
from typing import NamedTuple

import numpy as np


class Study(NamedTuple):
    """How the rows of a table come about. No column is related to another."""

    subjects: int
    rows: int
    """For each subject, on average."""
    balanced: bool = True
    sparse: bool = False
    drift: bool = False

    def __str__(self):
        words = [f"{self.subjects} x {self.rows}", "balanced" if self.balanced else "unbalanced"]
        return ", ".join(words + ["sparse"] * self.sparse + ["drifting"] * self.drift)

    def who(self, rng):
        """Each row's subject."""
        sizes = np.full(self.subjects, self.rows)
        if not self.balanced:
            sizes = rng.integers(1, 2 * self.rows, self.subjects)
        return np.repeat(np.arange(self.subjects), sizes)

    def table(self, who, columns, rng):
        """Half the variance is the subject's, and the rest is noise or else a drift.

        Dense columns drift in turn by a walk, by a slope and by a slow wave of each subject's own.
        Sparse ones have only the wave, since the others make all of them commoner as time goes on.
        """

        def own():
            return rng.normal(size=(self.subjects, columns))[who]

        values = own() + rng.normal(size=(who.size, columns))
        if self.drift:
            first = np.searchsorted(who, who)
            walks, time = rng.normal(size=values.shape).cumsum(0), np.arange(who.size) - first
            time = time[:, None] / self.rows
            waves = 2 * (own() * np.sin(3 * time) + own() * np.cos(3 * time))
            drifts = waves, walks - walks[first], 6 * own() * (time - 0.5)
            values += waves if self.sparse else np.choose(np.arange(columns) % 3, drifts)
        if self.sparse:  # from 50% to 97% zeros
            values = (values - values.mean(0)) / values.std(0)
            values = np.expm1(np.maximum(values - np.linspace(0, 1.9, columns), 0))
        return values


def made_up_traits(who, columns, rng):
    """Columns that are fixed for each subject: numbers, yes/no, rare events and labels."""
    size = who.max() + 1
    kinds = (
        lambda: rng.normal(size=size),
        lambda: rng.permutation(size) % 2,
        lambda: (rng.permutation(size) < max(size // 10, 2)).astype(int),
        lambda: np.array(list("abc"))[rng.permutation(size) % 3],
    )
    return {f"trait{k}": kinds[k % len(kinds)]()[who] for k in range(columns)}


STUDIES = [
    Study(*size, *rest)
    for size in ((6, 50), (12, 8), (40, 8), (100, 3), (300, 4))
    for rest in product((True, False), (False, True), (False, True))
]


def composition(rng, samples=200, taxa=100, pairs=20, reads=50_000, absent=0.0):
    """Counts of taxa, of which three are dominant and variable, and the pairs that are related.

    Each of the others is ``absent`` from this share of the samples.
    """
    logs = rng.normal(size=(samples, taxa))
    true = {(3 + 2 * k, 4 + 2 * k) for k in range(pairs)}
    for a, b in true:
        logs[:, b] = 0.6 * logs[:, a] + 0.8 * logs[:, b]
    logs += rng.normal(size=taxa)
    logs[:, :3] = 5 + 1.5 * rng.normal(size=(samples, 3))
    amounts = np.exp(logs)
    others = amounts[:, 3 + 2 * pairs :]
    others *= rng.random(others.shape) >= absent
    depths = reads * rng.lognormal(sigma=0.5, size=(samples, 1))
    return rng.poisson(depths * amounts / amounts.sum(1, keepdims=True)), true
