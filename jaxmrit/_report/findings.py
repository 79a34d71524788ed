"""What a report says of a result: the few groups and pairs that are worth a person's time."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxmrit._modules.directness import directness
from jaxmrit._modules.duplicates import duplicate_groups
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._testers.records import OK, is_clear, is_uncorrelated, strongest

_DIRECT, _MISSED = 200, 50  # the most pairs in each list of `Findings`
_MOST_CELLS = 10**7
"""The most rows x pairs in a list. Each is tested again to plot it, so a long table lists fewer."""
_FEWEST = 20  # the floor under that limit; also the pairs ranked for each one listed


class Findings(NamedTuple):
    origin: Origin
    kept: int
    """The number of pairs that were there to choose from."""
    duplicates: list[list[Hashable]]
    """Groups of near-duplicate columns, the largest first."""
    direct: Kept  # the discoveries of highest directness
    missed: Kept  # the discoveries that a rank correlation would miss


def findings(result: Kept) -> Findings:
    origin, columns = result.origin, result.origin.request.columns
    copies = duplicate_groups(result.records, columns)
    groups: dict[int, list[Hashable]] = {}
    for label, column in zip(copies.tolist(), columns, strict=True):
        groups.setdefault(label, []).append(column.name)
    distinct = (list(dict.fromkeys(names)) for names in groups.values())
    duplicates = sorted((each for each in distinct if len(each) > 1), key=len, reverse=True)

    def first(pairs: Kept, by: np.ndarray | str, count: int) -> Kept:
        """The top ``count`` pairs. Near-duplicates count as one column, so that none repeats."""
        order = strongest(pairs.records, _FEWEST * count, by)
        ends = np.sort(copies[np.stack([pairs.records["i"][order], pairs.records["j"][order]])], 0)
        once = np.sort(np.unique(ends, return_index=True, axis=1)[1])
        once = once[ends[0, once] != ends[1, once]]
        return pairs.take(order[once[: min(count, max(_MOST_CELLS // columns[0].rows, _FEWEST))]])

    found = _discoveries(result)
    missed = _discoveries(result if result.uncorrelated is None else result.uncorrelated)
    missed = missed.take(is_uncorrelated(missed.records, len(columns)))
    direct = first(found, directness(found), _DIRECT)
    return Findings(origin, len(result), duplicates, direct, first(missed, "no_trend", _MISSED))


def _discoveries(result: Kept) -> Kept:
    if level := result.origin.account.level:
        return result.take((result.qvalue <= level) & (result.records["status"] == OK))
    return result.take(is_clear(result.records, result.origin.request.pairs.size))
