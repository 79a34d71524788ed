"""What the modules' scores show and single pairs do not: shared factors, and weak members."""

from dataclasses import replace

import numpy as np

from jaxmrit._base.options import Options
from jaxmrit._data.encode import encode
from jaxmrit._data.pairs import Rectangle
from jaxmrit._data.request import Request
from jaxmrit._modules.factors import Module
from jaxmrit._modules.features import Features, rank_functions
from jaxmrit._screening.gather import screen
from jaxmrit._testers.records import is_clear

# Tuned against benchmarks/answers.py.
_UNEXPLAINED = 0.2
"""A community joins another whose score leaves less than this share of its factor's variance."""
_CURVE_CREDIT = 2
"""The R^2 of the curves alone counts double, since a few smooth ones fit a sharp one loosely."""
_FADING = np.array([2, 3, 3, 2, 3])
"""Noise multiplies the R^2 of each curve of `rank_functions` by about reliability ** this."""
_LEAST_RELIABILITY, _LEAST_FOR_CURVES = 0.3, 0.6
"""Floors on the reliability that an R^2 is divided by: in general, and for the curves."""
_FEWEST_TO_ATTRACT = 5
"""The fewest members for a module to take in unlinked columns. A score of fewer is too noisy."""


def same_factor(modules: list[Module], features: Features, resolution: float) -> list[np.ndarray]:
    """Groups of modules, each around the one whose score explains the most columns still left.

    Columns that follow the same curve of a factor are each other's nearest neighbours, so Louvain
    sets them apart from those that follow it in a line.
    """
    if not modules:
        return []
    follows = _explained(modules, features) > 1 - _UNEXPLAINED / max(resolution, 1)
    np.fill_diagonal(follows, True)
    left, groups = np.array([each.members.size for each in modules]), []
    while (reach := (follows @ left) * (left > 0)).any():
        groups.append(np.flatnonzero(follows[reach.argmax()] & (left > 0)))
        left[groups[-1]] = 0
    return groups


def _explained(modules: list[Module], features: Features) -> np.ndarray:
    """``[a, b]``: the R^2 of b's score on functions of a's, over the product of their
    reliabilities: Spearman's (1904) correction for attenuation. For the curves, a's reliability is
    raised to _FADING. The result is max(line + curves, _CURVE_CREDIT * curves)."""
    scores = (each.scores(features.sample[k] for k in each.members) for each in modules)
    functions = [rank_functions(encode(score, None)) for score in scores]
    lines = np.array([each[:1].sum(0) for each in functions])
    present, sizes = np.array([each.any(0) for each in functions], np.float32), lines**2
    reliability = np.clip([each.reliability for each in modules], _LEAST_RELIABILITY, 1)
    found = np.zeros((len(modules),) * 2)
    for a, own in enumerate(functions):
        if not len(own):  # rare columns can be constant on a sample of the rows
            continue
        norms = (own**2 @ present.T) * (sizes @ present[a])  # on the rows that both have
        squares = (own @ lines.T) ** 2 / np.maximum(norms, 1e-9)
        chance = 1 / np.maximum(present @ present[a], 1)
        # A correlation counts only if it exceeds the largest that chance gives among all pairs.
        best_of_all = 2 * np.log(found.size)
        line = squares[0] * (squares[0] > (1 + best_of_all) * chance) / reliability[a]
        fading = max(reliability[a], _LEAST_FOR_CURVES) ** _FADING[: len(own) - 1, None]
        curves = (np.maximum(squares[1:] - chance, 0) / fading).sum(0)
        curves *= squares[1:].sum(0) > (len(own) + best_of_all) * chance
        found[a] = np.maximum(line + curves, _CURVE_CREDIT * curves)
    return found / reliability


def best_modules(
    loose: np.ndarray, modules: list[Module], features: Features, options: Options
) -> np.ndarray:
    """For each ``loose`` (unlinked) column, the module whose score it best relates to, or -1."""
    large = np.flatnonzero([each.members.size >= _FEWEST_TO_ATTRACT for each in modules])
    best, columns = np.full(loose.size, -1), [features.columns[index] for index in loose]
    if not (columns and large.size):
        return best
    for label in large:
        score = modules[label].scores(features.on_all_rows(modules[label].members))
        columns.append(replace(encode(score, None), previous=columns[0].previous))
    request = Request(columns, Rectangle(loose.size, large.size), features.given, loose.size)
    run = features.launcher.run_options(neighbors=1, progress=False)
    found = screen(request, replace(options, pvalue=False), run, notes=False).records
    found = np.sort(
        found[is_clear(found, _FEWEST_TO_ATTRACT * large.size)], order="log_bayes_factor"
    )
    best[found["i"]] = large[found["j"] - loose.size]  # the last one wins
    return best
