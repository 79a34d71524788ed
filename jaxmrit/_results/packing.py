"""A screen's `Origin` as JSON and a stream of bytes, and back. docs/files.md has the layout."""

from dataclasses import asdict, replace
from functools import cache, partial
from typing import IO, Any

import numpy as np

from jaxmrit._base.options import DEFAULTS, parse_options
from jaxmrit._data.adjustments import Adjustments
from jaxmrit._data.columns import Column, Sparse
from jaxmrit._data.composition import Scale
from jaxmrit._data.pairs import Listed, Pairs, Rectangle, Triangle
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import Subjects
from jaxmrit._files.tagged import Tagger, untagged
from jaxmrit._pvalues.fdr import Doubt, Quantiles, Tally
from jaxmrit._results.origin import Account, Origin


class Packer:
    """Arrays go to ``stream``, and the JSON says where."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._size, self.tagged = stream, 0, Tagger()
        self._shared: dict[int, Any] = {id(None): None}

    def origin(self, origin: Origin) -> dict[str, Any]:
        return {
            "made_by": origin.account.version,
            "digest": origin.digest,
            "options": asdict(origin.options),
            "fdr": {"method": origin.fdr_method, "level": origin.level},
            "account": self._account(origin),
            "request": self._request(origin.request),
        }

    def _array(self, values: Any) -> Any:
        values = np.asarray(values)
        if values.dtype.kind not in "biufmM":
            return list(map(self.tagged, values.tolist()))
        start, self._size = self._size, self._size + self._stream.write(values.tobytes())
        return {"dtype": values.dtype.str, "offset": start, "size": values.size}

    def _account(self, origin: Origin) -> dict[str, Any]:
        account, (tally, doubt) = origin.account, origin.best_tally()
        shuffled = account.shuffled and [*map(self._array, account.shuffled[:2]), account.tested]
        return {
            "statuses": list(map(int, account.statuses)),
            "found": int(account.found),
            "level": account.level,
            "notes": list(account.notes),
            "source": account.source,
            "left_out": list(map(self.tagged, account.left_out)),
            "shuffled": shuffled,
            "pvalues": list(map(self._array, tally)),
            "bounds": list(map(float, doubt)),
            "preface": account.preface,
            "members": [list(map(self.tagged, names)) for names in account.members],
        }

    def _request(self, request: Request) -> dict[str, Any]:
        pairs = request.pairs
        return {
            "columns": list(map(self._column, request.columns)),
            "given": list(map(self._column, request.given)),
            "aside": request.aside and self._column(request.aside),
            "pairs": isinstance(pairs, Listed) and [self._array(pairs.i), self._array(pairs.j)],
            "split": request.split,
            "skipped": [[self.tagged(name), why] for name, why in request.skipped.items()],
            "whole": request.whole,
            "adjustments": request.adjustments._asdict(),
            "ids": [[self.tagged(name), self._array(ids)] for name, ids in _ids(request)],
        }

    def _column(self, column: Column) -> dict[str, Any]:
        found = {"name": self.tagged(column.name), "levels": self._array(column.levels)}
        if isinstance(ranks := column.stored, Sparse):
            found["sparse"] = [ranks.rows, self._array(ranks.indices), int(ranks.fill)]
        if isinstance(column, Scale):
            found["dominant"] = list(map(self.tagged, sorted(column.dominant, key=str)))
        if id(column.previous) not in self._shared:  # every column of a series has the same
            self._shared[id(column.previous)] = self._array(column.previous)
        return found | {
            "ranks": self._array(ranks.values if isinstance(ranks, Sparse) else ranks),
            "unordered": bool(column.unordered),
            "subjects": isinstance(column, Subjects),
            "previous": self._shared[id(column.previous)],
        }


def _ids(request: Request) -> list[tuple[Any, Any]]:
    """Without the labels that repeat, as a sample sheet's do, unless no others tell rows apart."""
    every = list(request.ids.items())
    return [(name, ids) for name, ids in every if len(set(ids)) == len(ids)] or every


class Unpacker:
    def __init__(self, stream: bytes) -> None:
        self._read = cache(
            lambda **place: np.frombuffer(stream, count=place.pop("size"), **place).copy()
        )

    def origin(self, stored: dict[str, Any]) -> Origin:
        # An option that was added since had its default then.
        options = replace(DEFAULTS, **stored["options"])
        run = parse_options({"fdr_method": stored["fdr"]["method"]})[1]
        origin = Origin(self._request(stored["request"]), options, run, stored["fdr"]["level"])
        account = stored["account"]
        shuffled = account["shuffled"]
        origin.digest, origin.doubt = stored["digest"], Doubt(*account["bounds"])
        origin.account = Account(
            statuses=account["statuses"],
            found=account["found"],
            level=account["level"],
            notes=account["notes"],
            source=account["source"],
            left_out=list(map(untagged, account["left_out"])),
            tally=Tally(*map(self._array, account["pvalues"])),
            version=stored["made_by"],
            shuffled=shuffled and Quantiles._make([*map(self._array, shuffled[:2]), shuffled[2]]),
            preface=account["preface"],
            members=[list(map(untagged, names)) for names in account["members"]],
        )
        return origin

    def _array(self, stored: Any) -> np.ndarray:
        if isinstance(stored, dict):
            return self._read(**stored)
        return np.fromiter(map(untagged, stored), object, len(stored))

    def _request(self, stored: dict[str, Any]) -> Request:
        columns, split = list(map(self._column, stored["columns"])), stored["split"]
        pairs: Pairs = Triangle(len(columns))
        if stored["pairs"]:
            pairs = Listed(*map(self._array, stored["pairs"]))
        elif split is not None:
            pairs = Rectangle(split, len(columns) - split)
        adjustments = Adjustments(**stored["adjustments"])
        return Request(
            columns,
            pairs,
            list(map(self._column, stored["given"])),
            split=split,
            skipped={untagged(name): why for name, why in stored["skipped"]},
            whole=stored["whole"],
            aside=stored["aside"] and self._column(stored["aside"]),
            adjustments=adjustments._replace(
                depth=tuple(adjustments.depth), compositional=tuple(adjustments.compositional)
            ),
            ids={untagged(name): self._array(ids) for name, ids in stored["ids"]},
        )

    def _column(self, stored: dict[str, Any]) -> Column:
        ranks: Any = self._array(stored["ranks"])
        if sparse := stored.get("sparse"):
            ranks = Sparse(sparse[0], self._array(sparse[1]), ranks, sparse[2])
        kind: Any = Subjects if stored["subjects"] else Column
        if "dominant" in stored:
            kind = partial(Scale, dominant=frozenset(map(untagged, stored["dominant"])))
        return kind(
            untagged(stored["name"]),
            ranks,
            self._array(stored["levels"]),
            stored["unordered"],
            previous=stored["previous"] and self._array(stored["previous"]),
        )
