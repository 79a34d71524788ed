"""What a report says of a result: the few groups and pairs that are worth a person's time."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxmrit._modules.directness import directness
from jaxmrit._modules.duplicates import duplicate_groups
from jaxmrit._results.kept import Kept
from jaxmrit._screening.neighbours import nearest
from jaxmrit._testers.records import OK, is_uncorrelated, strongest

_PAIRS, _NEIGHBORS = 12_000, (10, 256)
"""Each column has as many partners in a page as make about this many pairs, within these bounds."""
_MISSED, _RANKED, _VARIED, _FEATURED = 1000, 4000, 200, 6
"""The most pairs with no trend to add; for a gallery, those to rank, choose from and show."""


def neighbors_for(columns: int) -> int:
    return int(np.clip(_PAIRS // columns, *_NEIGHBORS))


class Findings(NamedTuple):
    pairs: Kept
    """Those of the page, with the most evidence first. The lists below are indices in them."""
    copies: np.ndarray
    """For each column, a label that its near-duplicates share."""
    clearest: list[int]
    direct: list[int]
    missed: list[int]
    """Discoveries that a rank correlation would miss."""


def findings(result: Kept) -> Findings:
    pairs, columns = _in_page(result), result.origin.request.columns
    copies, records = duplicate_groups(result.records, columns), pairs.records

    def featured(among: np.ndarray, by: np.ndarray | str) -> list[int]:
        """Near-duplicates count as one column, and a pair that repeats one is moved back."""
        indices = np.flatnonzero(among)
        indices = indices[
            strongest(records[indices], _RANKED, by if isinstance(by, str) else by[indices])
        ]
        ends = np.sort(copies[np.stack([records["i"][indices], records["j"][indices]])], 0)
        once = np.sort(np.unique(ends, return_index=True, axis=1)[1])
        seen, repeats = Counter[int](), dict[int, int]()
        for index, (a, b) in zip(indices[once].tolist(), ends.T[once].tolist(), strict=True):
            if a != b and len(repeats) < _VARIED:
                repeats[index] = max(seen[a], seen[b])
                seen.update([a, b])
        return sorted(repeats, key=repeats.__getitem__)[:_FEATURED]

    found = pairs.is_found
    return Findings(
        pairs,
        copies,
        featured(found, "log_bayes_factor"),
        featured(found, directness(pairs)),
        featured(found & is_uncorrelated(records, len(columns)), "no_trend"),
    )


def _in_page(result: Kept) -> Kept:
    """Each column's strongest partners, and the strongest pairs that have no trend."""
    origin, columns = result.origin, result.origin.request.columns
    tested = result.records[result.records["status"] == OK]
    near = nearest(tested, columns, neighbors_for(len(columns))) if tested.size > _PAIRS else tested
    flat = tested if result.uncorrelated is None else result.uncorrelated.records
    flat = flat[is_uncorrelated(flat, len(columns))]
    both = np.concatenate([near, flat[strongest(flat, _MISSED, "no_trend")]])
    both = both[np.unique(both[["i", "j"]], return_index=True)[1]]
    both = both[strongest(both, both.size)]
    return Kept(both, origin.family().qvalues(both["pvalue"]), origin)
