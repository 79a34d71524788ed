"""``jaxmrit pairs --shuffled``: the same screen, on a table in which nothing can be related."""

from dataclasses import replace

import numpy as np

from jaxmrit._base.options import parse_options
from jaxmrit._data.columns import Column
from jaxmrit._data.request import Request
from jaxmrit._files.provenance import Provenance
from jaxmrit._pvalues.fdr import Family
from jaxmrit._results.kept import Kept, screened
from jaxmrit._results.origin import Account, Origin

_LEVELS = 0.01, 0.001, 0.0001


def request(real: Request, seed: int) -> Request:
    """Each column shuffled on its own, by whole subjects if there are any. The conditions stay, and
    so keep their mutual relations."""
    rng, shuffle = np.random.default_rng(seed), real.subjects and real.subjects.exchanged
    columns = [(shuffle or Column.shuffled)(column, rng) for column in real.columns]
    return replace(real, columns=columns, tables=())


def mark(origin: Origin, family: Family) -> None:
    """Say in a finished screen's account that it was a check."""
    if tested := origin.account.tested:
        origin.account = origin.account._replace(shuffled=family.quantiles(tested))


def of_modules(real: Origin) -> Kept:
    """A test of modules against traits again, with each score and trait shuffled.

    The columns themselves are not shuffled for this, since they would make no modules.
    """
    run, account = parse_options({"fdr_method": real.fdr_method})[1], real.account
    read = Provenance(list(account.notes), None, [])
    kept = screened(request(real.request, real.options.seed), real.options, run, read, real.level)
    origin = kept.origin
    origin.account = origin.account._replace(members=account.members, preface=account.preface)
    mark(origin, origin.family())
    return kept


def verdict(family: Family, account: Account) -> list[str]:
    """The lines that say how to read the run."""
    if account.level is None:
        return []
    counts = (
        f"{family.at_most(level):,} at p <= {level:g} ({level * account.tested:,.1f})"
        for level in _LEVELS
    )
    found = "Nothing was found, as it should be."
    if account.found:
        found = (
            f"What was found is false. Chance does that in up to {account.level:.0%} of shuffles, "
            "so try another --seed."
        )
    which = "module's score and each trait" if account.members else "column"
    return [
        f"Each {which} was shuffled on its own. {found}",
        f"Pairs with small p-values (and the number an exact test expects): {', '.join(counts)}.",
    ]
