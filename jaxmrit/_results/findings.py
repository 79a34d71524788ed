"""What a report says of a result: the few groups and pairs that are worth a person's time."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmrit._base.threads import ordered_map
from jaxmrit._results.origin import Origin
from jaxmrit._results.pairwise import PairwiseResult
from jaxmrit._results.single import Result
from jaxmrit._summaries.duplicates import duplicate_groups
from jaxmrit._testers.records import OK, is_clear, is_uncorrelated, strongest

_DIRECT, _MISSED = 200, 50
_MOST_CELLS = 10**7
"""Rows times pairs. Each pair is tested again for its plot, so a long table lists fewer."""
_FEWEST = 20


class Findings(NamedTuple):
    origin: Origin
    kept: int
    """The pairs that were there to choose from."""
    duplicates: list[list[Hashable]]
    """Groups of columns, the largest first."""
    direct: PairwiseResult
    missed: PairwiseResult


def findings(result: PairwiseResult) -> Findings:
    origin, columns = result._origin, result._request.columns
    copies = duplicate_groups(result._records, columns)
    groups: dict[int, list[Hashable]] = {}
    for label, column in zip(copies.tolist(), columns, strict=True):
        groups.setdefault(label, []).append(column.name)
    distinct = (list(dict.fromkeys(names)) for names in groups.values())
    duplicates = sorted((each for each in distinct if len(each) > 1), key=len, reverse=True)

    def first(pairs: PairwiseResult, by: np.ndarray | str, count: int) -> PairwiseResult:
        """Near-duplicates count as one column, so that they do not repeat a pair."""
        order = strongest(pairs._records, _FEWEST * count, by)
        ends = np.sort(
            copies[np.stack([pairs._records["i"][order], pairs._records["j"][order]])], 0
        )
        once = np.sort(np.unique(ends, return_index=True, axis=1)[1])
        once = once[ends[0, once] != ends[1, once]]
        return pairs[order[once[: min(count, max(_MOST_CELLS // columns[0].rows, _FEWEST))]]]

    found = _discoveries(result)
    missed = _discoveries(result if result._uncorrelated is None else result._uncorrelated)
    missed = missed[is_uncorrelated(missed._records, len(columns))]
    direct = first(found, found.directness(), _DIRECT)
    return Findings(origin, len(result), duplicates, direct, first(missed, "no_trend", _MISSED))


def _discoveries(result: PairwiseResult) -> PairwiseResult:
    if level := result._origin.account.level:
        return result[(result.qvalue <= level) & (result._records["status"] == OK)]
    return result[is_clear(result._records, result._request.pairs.size)]


def details(pairs: PairwiseResult) -> list[Result]:
    """Each pair's grid. It does not depend on the p-value, which can be slow."""
    origin = pairs._origin
    plain = Origin(origin.request, replace(origin.options, pvalue=False), origin.placement)
    ends = zip(pairs._records["i"], pairs._records["j"], strict=True)
    return list(
        ordered_map(lambda pair: plain.detail(*pair), ends, origin.placement.launcher().workers)
    )
