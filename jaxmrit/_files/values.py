"""Numbers and missing values, as people spell them."""

import re
import unicodedata
from typing import NamedTuple

MISSING_WORDS = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "-nan",
        "null",
        "<na>",
        "nat",
        "missing",
        "(blank)",
        "\\n",
    }
    | {"?", "*", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "#na", "./.", ".|."}
    | {"#n/a", "#n/a n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
_FLAG = r"\s+[bcdefinprsuz]{1,3}|\s*(?:\*{1,3}|[\u2020\u2021]|\([a-z]\)|\[[a-z]\])"
"""Eurostat's letters, such as p for provisional, or the mark of a footnote."""
_FLAGGED = re.compile(rf"(.*?[\d%])(?:{_FLAG})")
MISSING_AMONG_NUMBERS = re.compile(rf"(?i:none|nil|unknown)|:(?:{_FLAG})?")
"""These are missing in a column of numbers or dates, and a level like any other among words."""

TYPED = "\uf8ff"
"""A private-use character put before a cell that a spreadsheet or JSON stored as a float."""
_BOUND = re.compile(r"(?:(?P<under><=?|\u2264)|>=?|\u2265)\s*(.+)|(.*\d)\s*\+")
_UNIT = re.compile(r"(.*?\d)\s*((?:[^\W\d_]|[\u00b0\u2030])[^\s\d]{0,11}[23]?(?: [^\W\d_]+)?)")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd]|USD|EUR|GBP|CHF)"
_DRESSED = re.compile(  # a number with any sign, currency, % or accounting parentheses
    rf"(?P<open>\()?(?P<sign>[-+])?\s*(?:{_CURRENCY}\s*)?(?P<inner>[-+])?"
    r"(?P<digits>[\d.,][\d.,'\u2019\s]*?)(?P<exponent>[eE][-+]?\d+)?"
    rf"\s*(?:(?P<percent>%)|{_CURRENCY})?(?P<after>-)?(?(open)\))"
)
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|\u221e)", re.IGNORECASE)
_FORMS = {  # for each decimal mark, the valid digits: ungrouped, in threes, or as in 12,34,567
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'\u2019\s]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:{re.escape(mark)}\d*)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
DATE_LIKE = re.compile(
    r"(?:\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{4}-[01]\d|\d{1,2}([-/.])\d{1,2}\1(?:\d{4}|\d\d)"
    r"|(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:\d{1,2}(?:st|nd|rd|th|\.)?[- /]?)?"
    rf"(?:{_MONTH})\.?[- /]?(?:\d{{1,2}}(?:st|nd|rd|th)?,?[- /])?(?:\d{{4}}|(?<!\d)\d\d))"
    r"(?:,?[ T]\d{1,2}:\d\d.*)?",
    re.IGNORECASE,
)
MONTH_AND_YEAR = re.compile(rf"({_MONTH})\.?[- /]?(\d\d)", re.IGNORECASE)
TIME_LIKE = re.compile(
    r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*(?:([ap])m)?", re.IGNORECASE
)


class Number(NamedTuple):
    """A cell as Python would spell it under each decimal mark, or None where it is no number."""

    point: str | None
    comma: str | None
    percent: bool = False
    beyond: int = 0
    """-1 if the true value is only known to be under this one, as in <0.5; 1 if over; else 0."""
    unit: str = ""


def tidy(cell: str) -> str:
    """One spelling for text that looks the same: composed accents, plain single spaces."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").lstrip(TYPED).split())


def spelled(value: object) -> str:
    """A stored value as a label. Whole numbers are often stored as floats."""
    return tidy(str(int(value) if isinstance(value, float) and value.is_integer() else value))


def read_number(cell: str) -> Number | None:
    if cell.startswith(TYPED):
        return Number(cell[1:], cell[1:])
    if not cell.isascii() and not re.search("[\u00b2\u00b3\u00b9\u2070-\u209f]", cell):
        cell = unicodedata.normalize("NFKC", cell)  # full-width digits, but not 10 squared
    cell = cell.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    if infinite := _INFINITY.fullmatch(cell):
        return Number(f"{infinite[1]}inf", f"{infinite[1]}inf")
    match = _DRESSED.fullmatch(cell)
    if match is None or not re.search(r"\d", match["digits"]):
        return None
    negative = match["open"] or "-" in (match["sign"], match["inner"], match["after"])

    def spelled(mark: str) -> str | None:
        if not _FORMS[mark].fullmatch(match["digits"]):
            return None
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
        return f"{'-' if negative else ''}{digits}{match['exponent'] or ''}"

    number = Number(spelled("."), spelled(","), bool(match["percent"]))
    return number if number.point or number.comma else None


def read_measure(cell: str) -> Number | None:
    """As `read_number`, with a unit or a bound: 4.2 mm, <0.5 or 5+."""
    if number := read_number(cell):
        return number
    unit, beyond = "", 0
    if match := _UNIT.fullmatch(cell):
        cell, unit = match.groups()
    if match := _BOUND.fullmatch(cell):
        cell, beyond = match[2] or match[3], -1 if match["under"] else 1
    number = read_number(cell) if unit or beyond else None
    return number and number._replace(beyond=beyond, unit=unit)


def read_flagged(cell: str) -> Number | None:
    """As `read_number`, for a number with a flag after it: 43.0 p or 7*."""
    match = _FLAGGED.fullmatch(cell)
    return read_number(match[1]) if match else None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, and so is unlikely to be a name."""
    return bool(read_number(cell) or DATE_LIKE.fullmatch(cell) or TIME_LIKE.fullmatch(cell))


def is_datum(cell: str) -> bool:
    """As `is_value`, or a number with a unit, bound or flag. A name such as 5mM passes too."""
    return is_value(cell) or bool(read_measure(cell) or read_flagged(cell))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS and not is_value(cell)
