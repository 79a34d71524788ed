"""What the pages of all screens have in common."""

import numpy as np

from jaxmrit._base.text import plural, printable
from jaxmrit._data.pairs import Listed
from jaxmrit._report.basis import Basis
from jaxmrit._report.parts import Entry, Rest
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Account

NO_PROOF = (
    "A pair that was not found may still be related, too weakly or too finely for these "
    "rows to show."
)
_UNTESTED = (
    "None of its pairs could be tested: it is missing or never varies in the rows that would count."
)
NO_CAUSE = "Related does not mean that one causes the other: something else may drive both."


def answer(result: Kept, one: str, several: str) -> str:
    """The verbs say what is true of a discovery, and of several."""
    account = result.origin.account
    pairs, count, least = plural(account.tested, "pair"), account.found, ""
    if not account.tested:
        return "No pair could be tested."
    if account.level is None:
        count = int(result.is_found.sum())
        least = "At least " * (len(result) < result.origin.request.pairs.size)
    if not (count or least):
        return f"Of {pairs}, none {one}, as far as these rows show."
    share = f" ({count / account.tested:.0%})" * (100 * count > account.tested >= 100)
    return f"{least}{count:,} of {pairs}{share} {one if count == 1 else several}."


def error_rate(account: Account) -> str:
    if account.level is None:
        return (
            "There are no p-values, so a pair counts as related only with more evidence than "
            "chance would give to any."
        )
    return (
        f"The false-discovery rate is {account.level:g}: on average, at most that share of the "
        f"pairs found are chance findings."
    )


def scope(pairs: Kept) -> str:
    """A sentence, if the page has only these of the pairs."""
    return f"This page has {len(pairs):,} of the pairs." * (
        len(pairs) < pairs.origin.account.tested
    )


def entries(pairs: Kept) -> list[Entry]:
    """One for each column, and then for each that was not tested."""
    origin, request = pairs.origin, pairs.origin.request
    size, split = len(request.columns), request.split
    partners = (
        np.full(size, size - 1)
        if split is None
        else np.repeat([size - split, split], [split, size - split])
    )
    if isinstance(request.pairs, Listed):
        partners = np.bincount(np.append(request.pairs.i, request.pairs.j), minlength=size)
    is_cut = len(pairs) < origin.account.tested
    is_listed = np.isin(np.arange(size), [pairs.records["i"], pairs.records["j"]])
    found = [
        Entry(printable(column.name), partners=count * is_cut)
        if column.levels.size > 1 and (is_cut or has_pairs)
        else Entry(printable(column.name), _UNTESTED)
        for column, count, has_pairs in zip(
            request.columns, partners.tolist(), is_listed, strict=True
        )
    ]
    return found + untested(Basis.of(origin))


def untested(basis: Basis) -> list[Entry]:
    return [
        Entry(name, f"It is in no pair, since it {why}.") for name, why in basis.skipped().items()
    ]


def rest(pairs: Kept, result: Kept, command: Rest | None) -> Rest:
    """``pairs`` are those of the page, out of the ``result``. A ``command`` says it for itself."""
    if len(pairs) >= pairs.origin.account.tested:
        return Rest()
    if command:
        return command
    is_whole = len(result) == result.origin.request.pairs.size
    every = "result.to_frame()"
    again = "" if is_whole else "  # on the whole screen, without top or neighbors"
    column = ".loc[lambda f: (f.x.map(str) == {}) | (f.y.map(str) == {})]"
    return Rest(every + column + again, every + again, is_python=True)
