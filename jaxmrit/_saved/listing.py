"""The pairs of a saved screen, listed and written as if they had just been tested."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmrit._base.errors import note, require
from jaxmrit._base.options import RunOptions
from jaxmrit._base.text import plural
from jaxmrit._cli import steps
from jaxmrit._cli.console import Console
from jaxmrit._cli.listing import Listing
from jaxmrit._data.frames import Finder
from jaxmrit._differential import listing as differences
from jaxmrit._differential.result import Differences
from jaxmrit._files.reading import named
from jaxmrit._pairwise import listing as pairs
from jaxmrit._pairwise.result import PairwiseResult
from jaxmrit._pvalues.fdr import Doubt
from jaxmrit._results.kept import Outcome
from jaxmrit._results.origin import Origin
from jaxmrit._results.saved import Saved
from jaxmrit._screening.gather import Screened

_OF_PAIRS_ALONE = "neighbors", "modules", "graph", "traits", "plot_kind"


def show(args: Namespace, console: Console) -> None:
    with Saved(args.file, (PairwiseResult, Differences)) as saved:
        origin = saved.origin
        for message in origin.account.notes:
            console.note(message)
        args.lacks_pairs = saved.size < origin.request.pairs.size
        _check(args, origin, saved.kind)
        _set_level(origin, args.fdr)
        replay = _Replay(args, console, saved)
        if saved.kind is Differences:
            differences.present(args, console, origin, replay)
        else:
            pairs.present(args, console, origin, replay, _traits(args, origin))
        console.say(f"the saved pairs were tested by jaxmrit {origin.account.version}")


def _check(args: Namespace, origin: Origin, kind: type) -> None:
    if origin.account.level is None and (args.fdr or args.sort == "pvalue"):
        raise ValueError("--fdr and --sort pvalue need p-values, and this was saved without them")
    if kind is Differences:
        sorts = ["sort"] * (args.sort != "log_bayes_factor")
        if others := [*steps.flags(args, _OF_PAIRS_ALONE), *sorts]:
            flag = others[0].replace("_", "-")
            raise ValueError(f"--{flag} is not for a saved test of differences between groups")
    if origin.request.split is not None and (args.modules or args.traits):
        raise ValueError("--modules and --traits need the pairs within one table, and this has two")


def _set_level(origin: Origin, level: float | None) -> None:
    """Count the discoveries at another false-discovery rate."""
    if level is None:
        return
    if origin.doubt.under and level < origin.level:
        note("the screen left searches out that a lower --fdr needs, so they are run now")
        tally = origin.derived(Origin.whole_family).tally()
        origin.account, origin.doubt = origin.account._replace(tally=tally), Doubt()
    found = origin.family().discoveries(level)
    origin.level, origin.account = level, origin.account._replace(level=level, found=found)


class _Replay:
    """Gives a listing the saved pairs that the filters let through."""

    def __init__(self, args: Namespace, console: Console, saved: Saved) -> None:
        self._console, self._saved, self._origin = console, saved, saved.origin
        names = list(map(str, saved.origin.names.tolist()))
        finder = Finder(names, positions=False)

        def picked(flag: str) -> np.ndarray:
            keys = named(getattr(args, flag), set(names))
            return np.isin(names, [names[finder.find(key, f"--{flag}")] for key in keys])

        self._is_filtered = bool(args.target or args.columns or args.exclude)
        self._target = picked("target") if args.target else np.ones(len(names), bool)
        self._target[: np.flatnonzero(self._target)[-1] * bool(args.target)] = (
            False  # as in `pairs`
        )
        self._wanted = picked("columns")
        for table in np.split(self._wanted, [saved.origin.request.split or 0]):
            table |= not table.any()  # as in `pairs`, one of which it names none is whole
        self._wanted = (self._wanted | (self._target & bool(args.target))) & ~picked("exclude")

    def _filtered(self, records: np.ndarray) -> np.ndarray:
        if not self._is_filtered:
            return records
        i, j, wanted, target = records["i"], records["j"], self._wanted, self._target
        return np.asarray(records[wanted[i] & wanted[j] & (target[i] | target[j])])

    def _parts(self) -> Iterator[np.ndarray]:
        return map(self._filtered, self._saved.parts())

    def __call__(self, listing: Listing, run: RunOptions, every: bool) -> Outcome:
        origin, size = self._origin, 0
        found = Screened(origin.request, run) if run.top != 1 else None
        for part in self._parts():
            size += part.size
            if found:
                found.add(part)
            if every:
                listing.rank(part)
        flat = self._saved.uncorrelated()
        if flat is not None:
            flat = self._filtered(flat)
        elif found:
            flat = found.uncorrelated
        outcome = Outcome(found.records if found else listing.leading, origin.family(), flat)
        listing.replay(outcome, self._parts if every else None)
        if size < origin.request.pairs.size:
            why = "the filters leave" if self._is_filtered else "the file keeps"
            said = f"{why} {plural(size, 'pair')}; q-values and the counts are of the whole screen"
            origin.account = origin.account._replace(
                notes=[*origin.account.notes, *[said] * self._is_filtered]
            )
            note(said)
        self._console.release()
        return outcome


def _traits(args: Namespace, origin: Origin) -> Any:
    """The --traits of --meta, for the screen's rows."""
    if not args.traits:
        return None
    pandas = require("pandas", "io")
    from jaxmrit._files.formats import Typed
    from jaxmrit._files.opening import TypedTable

    if not (ids := origin.request.ids):
        raise ValueError(f"{args.file} has no IDs of its rows, by which to join --meta")
    table = TypedTable(Typed(pandas.DataFrame(ids), spare=tuple(range(len(ids)))))
    frame = steps.read_joined(args, table, args.traits, {"columns": []}, sort=False)[0]
    return frame[named(args.traits, frame.columns)]
