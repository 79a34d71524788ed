"""The unconditional test of any pairs of a table: the right kernel for each, then its p-value."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxmrit._base.constants import DEFAULT_FDR, MIN_ROWS
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import Options
from jaxmrit._base.threads import Once, ordered_map
from jaxmrit._data.columns import Column, on_shared_rows, present, shared_rows
from jaxmrit._data.pairs import Square
from jaxmrit._devices.batches import Tested, search_inputs
from jaxmrit._devices.launcher import Launcher
from jaxmrit._devices.pairs import DeviceColumns, Test, run_pairs
from jaxmrit._devices.squares import Ask
from jaxmrit._devices.table import binned_columns, plain_test
from jaxmrit._kernel.counting.tables import margins
from jaxmrit._kernel.evidence.effect import ENOUGH_ROWS
from jaxmrit._kernel.spec import WIDTH, Spec
from jaxmrit._pvalues import fitted, permutation, simulated
from jaxmrit._pvalues.fdr import round_up
from jaxmrit._testers.interface import Bounded, Detail, highest_ranks
from jaxmrit._testers.kinds import kinds_of, takes_any_kinds
from jaxmrit._testers.records import (
    CONSTANT,
    MEASURES,
    MISSING_VALUES,
    OK,
    TOO_FEW_ROWS,
    new_records,
    on_own_rows,
    set_status,
)
from jaxmrit._testers.tiles import counting, glancing, repays, sift_tiles

# Tuned against benchmarks/speed.py.
_ONE_SET = 512
"""Among many sets of conditions most have few pairs, and one with this many uses their kernels."""
_MOST_PUT_OFF = 2**14
"""Past this many rows no search is put off, since counting a pair again would cost more."""
_MARGINS = ("x_bins", "x_tails", "y_bins", "y_tails")


def _never_zero(found: np.ndarray, pvalues: np.ndarray) -> np.ndarray:
    """The strengths. A significant pair's 0 becomes one standard error, min(1 / sqrt(N), 0.1)."""
    unseen = (found["strength"] == 0) & (pvalues <= DEFAULT_FDR)
    return np.where(unseen, np.maximum(found["n"], ENOUGH_ROWS**2) ** -0.5, found["strength"])


class _Group(NamedTuple):
    """Pairs that share a kernel. ``members`` are their positions among the pairs asked for."""

    members: Any
    i: np.ndarray
    j: np.ndarray
    kinds: tuple[int, int]


class PlainTester:
    """Tests pairs of ``columns``. Safe to share between threads.

    ``aligned`` says that the two columns of every pair lack the same rows. ``small`` overrules
    the size of the request, which is that of the launcher's run, or else all the pairs.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        options: Options,
        launcher: Launcher,
        aligned: bool = False,
        small: bool | None = None,
    ) -> None:
        self._columns, self._options, self._launcher = columns, options, launcher
        self._unordered = np.array([column.unordered for column in columns])
        self._complete = np.array([aligned or column.complete for column in columns])
        pairs = launcher.load.pairs or math.comb(len(columns), 2)
        if small is None and launcher.haste >= Haste.MANY_SETS and pairs <= _ONE_SET:
            small = True
        self._kinds, self._kind, self._small = kinds_of(columns, options, pairs, small)
        self._index = np.zeros(len(columns), np.int32)
        for kind in range(len(self._kinds)):
            self._index[self._kind == kind] = np.arange((self._kind == kind).sum())
        self._held: dict[tuple[int, int], DeviceColumns] = {}
        self._glances: Once[bool] = Once()
        self._glanced: int | None = None
        """The kind that had a first look. What that leaves open is too sparse to repay tiles."""

    def records(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self.bounded(i, j, math.inf).records

    def bounded(self, i: np.ndarray, j: np.ndarray, enough: float) -> Bounded:
        """The records, with no search of a pair that has more than ``enough`` evidence without."""
        records, own, guess = new_records(i, j), np.zeros(i.size, bool), np.full(i.size, np.nan)
        # The paper's candidate boundaries lie between the values of just the shared rows.
        if self._options.rules.weighs_spacing:
            own = ~(self._complete[i] & self._complete[j])
        groups = list(self._groups(i, j, ~own))
        # Each group has its own kernel, and threads let their first compiles overlap. A memory
        # limit has no room for the batches of those threads.
        threads = 1 if self._launcher.memory_limit else 2 * self._launcher.workers
        tests = ordered_map(partial(self._test, enough=self._worth(enough)), groups, threads)
        for (members, *_), found in zip(groups, tests, strict=True):
            self._fill(records, members, found)
            own[members], guess[members] = found["coarse"], found["guess"]
        if self._options.nan_policy == "propagate":
            own &= False
            gaps = np.flatnonzero(~(self._complete[i] & self._complete[j]))
            if self._options.rules.weighs_spacing:
                records["n"][gaps] = [present(self._pair(i[p], j[p])).size for p in gaps]
            set_status(records, gaps, MISSING_VALUES, self._options.pvalue)
        if own.any():  # their boundaries are placed on just the rows that they share
            at_once = min(64 if self._small else 1024, 2**22 // self._columns[0].rows)
            records[own] = on_own_rows(self._columns, i[own], j[own], at_once, self._aligned)
        return Bounded(records, np.where(own | (records["status"] != OK), np.nan, guess))

    def sift(self, square: Square, ask: Ask) -> Bounded:
        """The pairs within the commonest kind are sifted on the devices, if it has statistics."""
        kind = int(np.bincount(self._kind).argmax())
        inside = Square(*(side[self._kind[side] == kind] for side in square[:2]))
        sifted = self._sift(kind, inside, ask) if inside.size else None
        if sifted is not None and inside.size == square.size:
            return sifted
        i, j, _ = square.block()
        if sifted is None:
            return self.bounded(i, j, ask.enough)
        outside = (self._kind[i] != kind) | (self._kind[j] != kind)
        rest = self.bounded(i[outside], j[outside], ask.enough)
        records, guess = map(np.append, sifted[:2], rest[:2])
        return sifted._replace(records=records, guess=guess)

    def _sift(self, kind: int, square: Square, ask: Ask) -> Bounded | None:
        (width, unordered, described), launcher = self._kinds[kind], self._launcher
        held = [self._on_device(kind, width).only(self._index[side]) for side in square[:2]]
        if not described or any(len(each.columns) > each.room for each, _ in held):
            return None
        if not unordered and self._glances.get(
            lambda: repays(self._on_device(kind, width).columns)
        ):
            tiles, self._glanced = glancing(launcher, self._options, self._columns[0].rows), kind
        else:
            tiles = counting(self._plan((kind, kind), self._worth(ask.enough))[0])
        found, counts = sift_tiles(launcher, tiles, held, square, ask)
        records = new_records(found["i"], found["j"])
        self._fill(records, slice(None), found | {"testable": found["testable"] > 0})
        guess = np.where(records["status"] == OK, found["guess"], np.nan)
        return Bounded(records, guess, square.size - records.size, counts)

    def _worth(self, enough: float) -> float:
        return enough if self._columns[0].rows <= _MOST_PUT_OFF and not self._small else math.inf

    def detail(self, i: int, j: int) -> Detail:
        if not self._small:
            return self._alone(self._pair(i, j))
        pair = np.array([i]), np.array([j])
        rows, (x, y) = present(self._pair(i, j)), shared_rows(self._pair(i, j))
        records, gaps = new_records(*pair), not (self._complete[i] and self._complete[j])
        refused = gaps and self._options.nan_policy == "propagate"
        if refused or rows.size < MIN_ROWS:
            return Detail.without_grid(self.records(*pair)[0], x, y)
        found = None
        if not (gaps and self._options.rules.weighs_spacing):
            found = self._test(next(self._groups(*pair, np.ones(1, bool))))
        if found is None or (found["coarse"][0] and gaps):
            return self._alone(on_shared_rows(self._pair(i, j)), aligned=True)
        self._fill(records, slice(None), found)
        if records["status"][0] != OK:
            return Detail.without_grid(records[0], x, y)
        below = list(found["grid"][0])
        if y.unordered and not x.unordered:
            below.reverse()
        cuts, trace = (highest_ranks(x, below[0]), highest_ranks(y, below[1])), found["trace"][0]
        return Detail(records[0], (x, y), cuts, trace[trace > -np.inf], rows)

    def _alone(self, pair: list[Column], aligned: bool = False) -> Detail:
        return PlainTester(pair, self._options, self._launcher, aligned, small=True).detail(0, 1)

    def _pair(self, i: int, j: int) -> list[Column]:
        return [self._columns[i], self._columns[j]]

    def _aligned(self, columns: list[Column], i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return PlainTester(columns, self._options, self._launcher, True, self._small).records(i, j)

    def _groups(self, i: np.ndarray, j: np.ndarray, wanted: np.ndarray) -> Iterator[_Group]:
        # The kernels take a category on the first axis.
        swap = self._unordered[j] & ~self._unordered[i]
        i, j = np.where(swap, j, i), np.where(swap, i, j)
        key = self._kind[i] * len(self._kinds) + self._kind[j]
        for each in np.flatnonzero(np.bincount(key[wanted])).tolist():
            chosen = wanted & (key == each)
            members = slice(None) if chosen.all() else np.flatnonzero(chosen)
            yield _Group(members, i[members], j[members], divmod(each, len(self._kinds)))

    def _described(self, kind: int, width: int) -> bool:
        return self._kinds[kind].described and width <= WIDTH

    def _on_device(self, kind: int, width: int) -> DeviceColumns:
        if (kind, width) not in self._held:
            columns = [
                self._columns[index] for index in np.flatnonzero(self._kind == kind).tolist()
            ]
            described = self._described(kind, width)
            held = binned_columns(
                columns, width, described, self._options, self._launcher, self._small
            )
            self._held.setdefault((kind, width), held)
        return self._held[kind, width]

    def _plan(self, kinds: tuple[int, int], enough: float) -> tuple[Test, Spec]:
        options, launcher, small = self._options, self._launcher, self._small
        (x_bins, x_unordered, _), (y_bins, y_unordered, _) = (self._kinds[kind] for kind in kinds)
        if x_unordered == y_unordered:
            x_bins = y_bins = max(x_bins, y_bins)
        axes = x_unordered, y_unordered
        spec = Spec(options.rules, options.engine, (x_bins, y_bins), axes, options.max_steps)
        if small and spec.bins == (WIDTH, WIDTH) and takes_any_kinds(options):
            spec = replace(spec, any_kinds=True)
        rows = self._columns[0].rows
        logfact = search_inputs(launcher, rows, spec, options)[0]
        drawn = options.pvalue and not fitted.covers(options)

        def keep(tested: Tested) -> dict[str, Any]:
            pairs, prescreened, found, _ = tested
            kept = {
                name: getattr(prescreened, name) for name in ("trend", "n", "testable", "guess")
            }
            kept |= {name: getattr(found, name) for name in MEASURES[:3]}
            if options.pvalue and not drawn:
                kept["pvalue"] = fitted.pvalues(tested, logfact, launcher)
            elif drawn and not options.rules.permutes:
                kept |= zip(_MARGINS, launcher.call(margins, (), pairs), strict=True)
                inputs = prescreened.null_inputs
                kept |= {"chance": inputs.log_probability, "floor": inputs.floor}
            return kept | {"grid": found.grid, "trace": found.trace} if small else kept

        described = all(map(self._described, kinds, spec.bins))
        how: Any = {"described": described, "small": small, "enough": enough}
        return plain_test(launcher, spec, options, rows, keep, **how), spec

    def _test(self, group: _Group, enough: float = math.inf) -> dict[str, Any]:
        (_, i, j, kinds), options = group, self._options
        test, spec = self._plan(kinds, enough)
        if kinds == (self._glanced,) * 2:
            test = test._replace(tiling=None)
        held = self._on_device(kinds[0], spec.bins[0]), self._on_device(kinds[1], spec.bins[1])
        pairs = self._index[i], self._index[j]
        found: dict[str, Any] = run_pairs(self._launcher, test, held, pairs, self._small)
        if options.pvalue and not fitted.covers(options):
            ok = found["testable"] & ~found["coarse"]
            part = {name: values[ok] for name, values in found.items()}
            found["pvalue"] = np.full(i.size, np.nan)
            if ok.any():
                found["pvalue"][ok] = self._drawn_pvalues(i[ok], j[ok], part, spec)
        return found

    def _fill(self, records: np.ndarray, members: Any, found: dict[str, Any]) -> None:
        pvalue = self._options.pvalue
        for name in (*MEASURES[:-1], "n"):
            records[name][members] = found.get(name, np.nan)
        if pvalue:
            records["pvalue"][members] = round_up(found["pvalue"])
            if not self._options.rules.weighs_spacing:
                records["strength"][members] = _never_zero(records[members], found["pvalue"])
        if not found["testable"].all():
            indices = np.arange(records.size)[members]
            set_status(records, indices[~found["testable"]], CONSTANT, pvalue)
            set_status(records, indices[found["n"] < MIN_ROWS], TOO_FEW_ROWS, pvalue)

    def _drawn_pvalues(
        self, i: np.ndarray, j: np.ndarray, found: dict[str, Any], spec: Spec
    ) -> np.ndarray:
        options, launcher, observed = self._options, self._launcher, found["log_bayes_factor"]
        if not options.rules.permutes:
            simulator = simulated.Simulator(replace(spec, engine="factored"), options, launcher)
            drawn = simulated.pvalues(observed, [found[name] for name in _MARGINS], simulator)
            return np.max([drawn, np.exp(found["chance"]), found["floor"]], axis=0)

        return np.array(list(map(self._permuted, observed, i, j)))

    def _permuted(self, observed: float, i: int, j: int) -> float:
        # Sorted first, so that the order of the rows plays no part.
        x, y = (replace(c, stored=np.sort(c.ranks)) for c in shared_rows(self._pair(i, j)))
        options = replace(self._options, pvalue=False)
        rng = np.random.default_rng(options.seed)

        def draw(size: int) -> np.ndarray:
            shuffled = [replace(y, stored=rng.permutation(y.ranks)) for _ in range(size)]
            tester = PlainTester([x, *shuffled], options, self._launcher, small=False)
            return tester.records(np.zeros(size, int), np.arange(1, size + 1))["log_bayes_factor"]

        at_once = max(2, min(256, 2**22 // y.rows))
        return permutation.pvalue(observed, draw, at_once, options.permutations)
