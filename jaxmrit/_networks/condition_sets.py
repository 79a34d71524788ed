"""Running many conditioning sets, each with a few pairs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from jaxmrit._base.errors import note
from jaxmrit._base.haste import Haste
from jaxmrit._base.options import Options
from jaxmrit._base.threads import in_background, ordered_map
from jaxmrit._data.coding import Coding
from jaxmrit._data.columns import Column
from jaxmrit._data.request import Request, table_request
from jaxmrit._devices.launcher import Launcher
from jaxmrit._networks import pc
from jaxmrit._screening.untested import note_untested
from jaxmrit._testers.conditional.calibrated import to_records
from jaxmrit._testers.conditional.features import is_discrete
from jaxmrit._testers.conditional.tables import TableTester, strata_planes
from jaxmrit._testers.factory import check_feasible, make_tester
from jaxmrit._testers.records import CONSTANT, OK

MAX_COLUMNS = 1000
_SET_ROWS = 2**20
"""Discrete conditioning sets are counted together up to this many sets x rows, to bound memory."""


def graph_request(data: Any, layer: str | None, options: Mapping[str, Any]) -> Request:
    """The table's coded columns, checked as nodes for `discover` or `learn_network`."""
    request = table_request(data, Coding.of(options), layer=layer)
    if len(request.columns) > MAX_COLUMNS:
        raise ValueError(
            f"a graph takes at most {MAX_COLUMNS:,} columns, got {len(request.columns):,}; "
            "choose the relevant ones with pairwise first"
        )
    for column in request.columns:
        if column.levels.size < 2:
            note(f"column {column.name!r} is constant or empty, so it can have no edges")
    return request


def rehearse(columns: Sequence[Column], options: Options, launcher: Launcher) -> None:
    """In a small command, start on the conditional test's kernels while other work goes on.

    They are half of a cold start. One test of a few columns given another calls for them all.
    """
    *others, given = sorted(columns, key=lambda column: column.levels.size)
    if launcher.haste >= Haste.MANY_SETS and not is_discrete(given):
        test = set_runner([others[0], *others[-2:], given], options, launcher, lambda _: None)
        in_background(lambda: list(test([((3,), [(0, 1), (1, 2)])])))


def level_runner(
    run: Callable[[list[pc.Batch]], Iterable[np.ndarray]], request: Request
) -> pc.RunLevel:
    """Wraps a `set_runner` to give the PC algorithm's verdicts in place of records."""

    def verdicts(batches: list[pc.Batch]) -> Iterator[list[pc.Verdict | None]]:
        for (given, pairs), records in zip(batches, run(batches), strict=True):
            if not given:
                records["i"], records["j"] = np.transpose(pairs)
                note_untested(request, records, "a missing edge there is no finding")
            # A column that the conditions fix looks independent of everything, so two copies of
            # one column would cut each other's edges.
            counts = (OK,) if given else (OK, CONSTANT)
            fields = records[["pvalue", "log_bayes_factor", "status"]].tolist()
            yield [
                pc.Verdict(pvalue, evidence, given) if status in counts else None
                for pvalue, evidence, status in fields
            ]

    return verdicts


def set_runner(
    columns: list[Column],
    options: Options,
    launcher: Launcher,
    advance: Callable[[int], object],
    always: Sequence[Column] = (),
) -> Callable[[list[pc.Batch]], Iterator[np.ndarray]]:
    """A function from batches to their records. ``always`` are conditions of every test."""
    tables = TableTester(columns, launcher)
    suited = tables.suited.tolist()

    def alone(batch: pc.Batch) -> np.ndarray:
        given, pairs = batch
        used, indices = np.unique(pairs, return_inverse=True)
        tested, conditions = [columns[p] for p in used], [*always, *(columns[p] for p in given)]
        check_feasible(tested, conditions, options)
        tester = make_tester(tested, conditions, options, launcher, check_confounding=False)
        return tester.records(*indices.reshape(-1, 2).T)

    def together(batches: list[pc.Batch]) -> list[np.ndarray]:
        """`alone` for each batch, but those with only discrete columns are counted in one call."""
        planes = {
            number: strata_planes([columns[p] for p in given])
            for number, (given, pairs) in enumerate(batches)
            if given and all(suited[p] for p in chain(*pairs))
        }
        discrete = {number: each for number, each in planes.items() if each is not None}
        found = {}
        if discrete:
            sizes = [len(batches[number][1]) for number in discrete]
            i, j = np.concatenate([batches[number][1] for number in discrete]).T
            sets = np.repeat(np.arange(len(sizes)), sizes)
            records = to_records(i, j, tables.summaries(i, j, [*discrete.values()], sets), options)
            found = dict(zip(discrete, np.split(records, np.cumsum(sizes)[:-1]), strict=True))
        return [found[k] if k in found else alone(batch) for k, batch in enumerate(batches)]

    def run(batches: list[pc.Batch]) -> Iterator[np.ndarray]:
        plain = not (options.rules.slices or options.lags or always)
        plain &= options.nan_policy != "propagate"
        size = max(1, _SET_ROWS // columns[0].rows) if plain and all(suited) else 1
        parts = (batches[start : start + size] for start in range(0, len(batches), size))
        work = together if plain else lambda part: [alone(*part)]
        for records in chain.from_iterable(ordered_map(work, parts, launcher.workers)):
            advance(records.size)
            yield records

    return run
