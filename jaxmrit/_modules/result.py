"""What `PairwiseResult.modules` returns."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar, Unpack

import numpy as np

from jaxmrit._base.checks import positive
from jaxmrit._base.display import SHOWN, Tabular, as_rows
from jaxmrit._base.errors import note, require
from jaxmrit._base.options import ScreenOptions, shows_options
from jaxmrit._base.text import plural, shorten
from jaxmrit._modules.communities import Partition, partition
from jaxmrit._modules.factors import memberships
from jaxmrit._modules.features import Features
from jaxmrit._modules.traits import related
from jaxmrit._results.kept import Kept
from jaxmrit._results.origin import Origin
from jaxmrit._results.paragraph import paragraph

NONE = -1  # the label of a column in no module
_HUBS = 5
_MOST_DRAWN = 300
_Result = TypeVar("_Result")


class Modules(Tabular, Generic[_Result]):
    """Groups of related columns, from `PairwiseResult.modules`. Module 0 is the largest."""

    _left = 3

    def __init__(
        self, origin: Origin, partition: Partition, result: Callable[[Kept], _Result]
    ) -> None:
        """``result`` makes the public result of `relate`, whose class is of a higher layer."""
        self._result = result
        self._origin, self._partition, self._names = origin, partition, origin.names.tolist()
        size = len(self._names)
        self._labels, self._is_hub = np.full(size, NONE), np.zeros(size, bool)
        self._membership, self._ranked = np.full(size, np.nan), list[np.ndarray]()
        for number, (members, loadings, *_) in enumerate(partition.modules):
            sizes = memberships(loadings)
            ranked = members[np.argsort(-sizes, kind="stable")]
            distinct = np.sort(np.unique(partition.copies[ranked], return_index=True)[1])
            self._labels[members], self._membership[members] = number, sizes
            self._is_hub[ranked[distinct[:_HUBS]]] = True
            self._ranked.append(ranked)
        self.labels: dict[Hashable, int] = dict(
            zip(self._names, self._labels.tolist(), strict=True)
        )
        """Each column's module, or -1 if it is in none."""
        self.hubs: dict[int, list[Hashable]] = {
            number: [self._names[index] for index in ranked[self._is_hub[ranked]]]
            for number, ranked in enumerate(self._ranked)
        }
        """For each module, up to five columns that best stand for it, with no near-duplicates."""

    def __len__(self) -> int:
        return len(self._ranked)

    def scores(self) -> np.ndarray:
        """``[rows, modules]``: each module as one column, to pass to `pairwise` with an outcome.

        A score has mean 0 and variance 1, and rises with the module's first hub. Conditions of the
        screen have been removed from it. It is NaN in a row that lacks all of the module's columns.
        Up to 11 rows may also lack it because their levels of the conditions are too rare.
        """
        features = self._origin.derived(Features)
        found = np.zeros((features.columns[0].rows, len(self)))
        for number, module in enumerate(self._partition.modules):
            found[:, number] = module.scores(features.on_all_rows(module.members))
        return found

    @shows_options
    def relate(
        self, traits: Any, *, given: Any = None, id: Any = None, **options: Unpack[ScreenOptions]
    ) -> _Result:
        """Test each module's score against each trait, with p-values. ``x`` is a module's number.

        ``traits`` is a table or one column. If it and the screen's table have IDs, their rows are
        matched as by `align`, with ``id``. ``given`` and ``subject`` name columns of ``traits``, or
        hold values for its rows. The screen's own conditions, subjects and lags still apply.
        """
        if not len(self):
            raise ValueError("there are no modules to test: no columns are clearly related")
        kept = related(self._origin, self.scores(), traits, given, id, options)
        preface = (
            f"{paragraph(self._origin, closing=False)} Louvain's method (Blondel and others, 2008) "
            "on up to ten of each variable's strongest partners gave "
            f"{plural(len(self), 'module')}, at "
            f"resolution {self._partition.resolution:g}. Each was summed up by the first "
            "principal component of its members' normal scores and low-order curves of their ranks."
        )
        members = [[self._names[index] for index in each] for each in self._ranked]
        kept.origin.account = kept.origin.account._replace(members=members, preface=preface)
        return self._result(kept)

    def to_frame(self) -> Any:
        """A DataFrame of each ``column``, with its ``module``, ``membership`` from 0 to 1, and
        whether it is a ``hub``."""
        return require("pandas", "io").DataFrame(module_fields(self)).infer_objects()

    def plot(self, ax: Any = None) -> Any:
        """Draw the evidence within and between the modules. See `jaxmrit.plot.modules`."""
        require("matplotlib", "plot")
        from jaxmrit._plot.heatmap import Blocks, heatmap

        if not len(self):
            raise ValueError("there are no modules to draw: no columns are clearly related")
        share = min(_MOST_DRAWN / sum(each.size for each in self._ranked), 1)
        largest = self._ranked[: _MOST_DRAWN // 4]
        drawn = np.concatenate([each[: max(round(share * each.size), 2)] for each in largest])
        i, j = np.array(np.triu_indices(drawn.size, 1), np.int32)
        matrix, tester = np.full((drawn.size,) * 2, np.nan), self._origin.tester(drawn, quick=True)
        matrix[i, j] = matrix[j, i] = tester.records(i, j)["log_bayes_factor"]
        names = [self._names[index] for index in drawn]
        return heatmap(matrix, (names, names), Blocks(self._labels[drawn], "module"), ax)

    def _table(self) -> tuple[str, list[list[str]]]:
        inside = int((self._labels != NONE).sum())
        caption = f"{plural(len(self), 'module')}, with {inside:,} of {self._labels.size:,} columns"
        hubs = [", ".join(shorten(n, 26) for n in names[:3]) for names in self.hubs.values()]
        sizes = [f"{ranked.size:,}" for ranked in self._ranked]
        rows = as_rows({"module": self.hubs, "columns": sizes, "hubs": hubs})
        return caption + f"; the largest {SHOWN}" * (len(self) > SHOWN), rows[: 1 + SHOWN]


def module_fields(modules: Modules) -> dict[str, np.ndarray]:
    """The fields for a file, with the columns in their own order."""
    return {
        "column": np.fromiter(modules._names, object),
        "module": modules._labels,
        "membership": modules._membership,
        "hub": modules._is_hub,
    }


def members_of(modules: Modules) -> list[list[int]]:
    """The indices of each module's columns: its hubs, and then by falling membership."""
    return [sorted(each.tolist(), key=lambda k: not modules._is_hub[k]) for each in modules._ranked]


def modules_of(kept: Kept, resolution: float, result: Any = None) -> Modules | None:
    """The modules of a result, computed once, or None for pairs between two tables.

    Only `Modules.relate` needs ``result``.
    """
    if not kept.symmetric:
        return None
    origin, key = kept.origin, ("modules", positive("resolution", resolution))
    if key not in kept.cache:
        if origin.options.rules.permutes:
            note("the paper's evidence is often high by chance, so modules may hold noise")
        kept.cache[key] = partition(kept.records, origin.derived(Features), origin.options, key[1])
    if (key, result) not in kept.cache:
        kept.cache[key, result] = Modules(origin, kept.cache[key], result)
    return kept.cache[key, result]
