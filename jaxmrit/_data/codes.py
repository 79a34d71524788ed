"""Numbers such as -99 that stand for a missing value, in a table that does not say so."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.text import plural
from jaxmrit._data.columns import Column
from jaxmrit._data.counts import is_number

_REPEATED = {int(digit * times) for digit in "6789" for times in range(2, 9)}
_CODES = {7, 8, 9} | _REPEATED | {10**power - less for power in range(2, 9) for less in (2, 3)}
_CODES |= {-code for code in _CODES} | {-1, -99.9, -99.99, -999.9}
_FEWEST_ROWS, _LEAST_SHARE = 3, 0.01


def note_codes(columns: Sequence[Column]) -> None:
    """Note such values. The rows that lack one answer often lack another, which relates the two."""
    numbers = list(filter(is_number, columns))
    found = {column.name: codes for column in numbers if (codes := _codes_in(column))}
    # Among thousands of sparse counts, a few have a 9 and nothing near it by chance.
    if len(found) <= len(numbers) // 100:
        return
    commonest = Counter(code for codes in found.values() for code in codes).most_common(3)
    words = [f"{code:.10g}" for code, _ in commonest]
    note(
        f"{plural(len(found), 'column')}, such as {next(iter(found))!r}, "
        f"{'have' if len(found) > 1 else 'has'} {' or '.join(words)} far from the other values; if "
        f"that means missing, pass --na {' '.join(words)} or make it NaN, or unrelated columns "
        "can look related"
    )


def _codes_in(column: Column) -> list[float]:
    """The usual codes at either end of the values, if they stand apart from the rest."""
    levels, found = column.levels, list[float]()
    for end in (levels, levels[::-1]):
        for count, code in enumerate(end[: min(3, levels.size - 2)], start=1):
            if round(float(code), 2) not in _CODES:
                break
            rest = levels[count:] if end is levels else levels[:-count]
            if _stands_apart(float(code), rest[~np.isin(rest, found)] if found else rest):
                tally = column.tally[np.isin(levels, end[:count])]
                if tally.sum() >= max(_FEWEST_ROWS, _LEAST_SHARE * column.rows):
                    found += [round(float(each), 2) for each in end[:count]]
                break
    return found


def _stands_apart(code: float, rest: np.ndarray) -> bool:
    """Whether it is further from the ``rest`` than they span, or is the one negative value."""
    if rest.size < 2:
        return False
    low, high = float(rest[0]), float(rest[-1])
    if code < 0:
        return code < low and (low - code > high - low or (low >= max(code + 2, 0) and high > 3))
    if code < 10:  # a digit is a code only after the answers 1, 2, 3, and not in 4, 6, 8
        return low <= 1 and bool((np.diff(rest) == 1).all()) and code - high >= high - low
    return code - high >= high - low
