"""Giving two-digit years a century, by a rule that does not depend on today's date."""

import re

import numpy as np

from jaxmrit._base.errors import note

_SHORT_YEAR = re.compile(r"((?:(?!\d{4})[^:])*?)(?<!\d)(\d\d)(,?[ T]\d{1,2}:\d\d.*)?")
"""A date with a two-digit year. Its groups: the text before the year, the year, any time of day."""
_LATEST = 2049  # the last year that two digits stand for, in a column with no four-digit year


def with_centuries(name: str, dates: list[str | None]) -> list[str | None]:
    """The dates, with each two-digit year put within 50 years of the median four-digit one.

    If there is none, the column spans as few years as it can, and ends by `_LATEST`.
    """
    matches = [_SHORT_YEAR.fullmatch(date or "") for date in dates]
    if not any(matches):
        return dates
    others = (date for date, match in zip(dates, matches, strict=True) if date and not match)
    full = [int(year[0]) for date in others if (year := re.search(r"\d{4}", date))]
    short = np.unique([int(match[2]) for match in matches if match])
    last = short[np.diff(short, append=short[0] + 100).argmax()]
    end = int(np.median(full)) + 50 if full else _LATEST - (_LATEST - last) % 100
    years = end - (end - short) % 100
    note(f"column {name!r} has two-digit years, read as {years.min()} to {years.max()}")
    return [
        f"{match[1]}{end - (end - int(match[2])) % 100}{match[3] or ''}" if match else date
        for date, match in zip(dates, matches, strict=True)
    ]
