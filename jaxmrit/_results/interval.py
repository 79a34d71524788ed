"""Confidence intervals for a pair's strength and trend, from halves of its rows or subjects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from jaxmrit._base.constants import MIN_ROWS, MISSING
from jaxmrit._base.errors import note
from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column, present
from jaxmrit._data.halves import halves
from jaxmrit._data.subjects import subjects_of
from jaxmrit._devices.launcher import Placement
from jaxmrit._kernel.evidence.effect import ENOUGH_ROWS
from jaxmrit._testers.factory import make_tester
from jaxmrit._testers.records import OK

_HALVES, _FEWEST_HALVES, _CELLS = 100, 32, 2**22
"""A long table gets fewer halves, and tests them about this many cells at a time."""
_FEWEST_SERIES = 10
# Tuned against benchmarks/intervals.py.
_LEAST_ERROR = 1.2, 1.03
"""Times 1 / sqrt(n - 3), for the strength and the trend: halves that find nothing do not vary."""
_GROWTH, _FINER, _UNSEEN = 2.0, 0.7, 3.0
"""The strength of a curve grows with the rows, as they afford a finer grid. See `interval`."""
_TOP = 0.98
"""A coarse grid cannot tell this strength from 1."""


@dataclass(frozen=True)
class Interval:
    """What `Result.interval` returns. Each is (low, high), or NaN where the measure is."""

    strength: tuple[float, float]
    trend: tuple[float, float]
    level: float

    def __repr__(self) -> str:
        named = {"strength": self.strength, "trend": self.trend}
        parts = [f"{k} {a:.2f} to {b:.2f}" for k, (a, b) in named.items() if not math.isnan(a)]
        return f"{100 * self.level:g}% intervals: {', '.join(parts) or 'none'}"


class Question(NamedTuple):
    """All that is needed to test a pair again."""

    columns: list[Column]
    given: list[Column]
    options: Options
    placement: Placement


def interval(question: Question, record: np.void, level: float) -> Interval:
    """z +- t s on Fisher's (1925) scale z = atanh, where s is the spread of z over the halves.

    That is the delete-half jackknife (Shao and Wu, 1989). Only the strength is biased, downward, so
    its upper end is hypot(z + t s + 2 g + (0.7 + c) n^(-1/3), 3 / sqrt(n)). g is z's gain over a
    half, and c the part of z^2 that the trend does not account for.
    """
    if record["status"] != OK:
        return Interval((math.nan, math.nan), (math.nan, math.nan), level)
    (found, units), n = _on_halves(question), int(record["n"])
    reach = scipy.stats.t.isf((1 - level) / 2, max(units - 1, 1))

    commonest = max(column.tally.max() / column.tally.sum() for column in question.columns)
    events = max(n * (1 - commonest), 1)  # what a relation of rare events rests on
    if is_unknown := units < 2 * MIN_ROWS or (found["status"] == OK).mean() < 1 / 2:
        note("the interval says nothing: too few rows, subjects or stretches of a series to halve")

    def around(name: str, least: float, top: float) -> tuple[float, float, float]:
        z, each = (np.arctanh(np.clip(k[name], -top, top)) for k in (record, found))
        if is_unknown or math.isnan(z):
            return z - math.inf, z + math.inf, 0
        floor = 1 / max(n - 3, 1) + abs(record[name]) * max(0.5 / events - 1 / n, 0)
        error = reach * max(np.nanstd(each), least * floor**0.5)
        return z - error, z + error, max(z - np.nanmean(each), 0)

    low, high, gain = around("strength", _LEAST_ERROR[0], _TOP)
    z, monotone = np.arctanh(np.minimum(np.abs([record["strength"], record["trend"]]), _TOP))
    whole = record["strength"] * max(ENOUGH_ROWS / events, 1)  # before it was shrunk for those
    high += math.atanh(min(whole, _TOP)) - z
    curved = 0 if math.isnan(monotone) else max(z**2 - monotone**2, 0)
    high = math.hypot(high + _GROWTH * gain + (_FINER + curved) / n ** (1 / 3), _UNSEEN / n**0.5)
    top = 1 - 1 / (1 + events)  # one row more could bring a perfect trend down to this
    trend = _ends(*around("trend", _LEAST_ERROR[1], top)[:2], top)
    return Interval(_ends(max(low, 0), high, _TOP), trend, level)


def _ends(low: float, high: float, top: float) -> tuple[float, float]:
    """Back from Fisher's scale. An end past ``top`` cannot be told from 1."""
    low, high = math.tanh(low), math.tanh(high)
    return -1.0 if low < -top else low, 1.0 if high > top else high


def _units(question: Question) -> Column | None:
    """What is resampled whole: the subjects, or with lags each series or stretches of it."""
    if not question.options.lags:
        return subjects_of(question.given)
    previous = question.columns[0].earlier(1)
    start, steps = np.where(previous < 0, np.arange(previous.size), previous), 1 * (previous >= 0)
    for _ in range(previous.size.bit_length()):  # each pass doubles the distance that is walked
        start, steps = start[start], steps + steps[start]
    is_panel = np.unique(start).size >= _FEWEST_SERIES
    stretch = 0 if is_panel else steps // max(int(start.size**0.5), 5 * question.options.lags)
    levels, ranks = np.unique(start + start.size * stretch, return_inverse=True)
    return Column(None, ranks, levels)


def _on_halves(question: Question) -> tuple[np.ndarray, int]:
    """The pair's records on the halves, and how many units there are."""
    (x, y), given, options, placement = question
    rows, units = present([x, y, *given]), _units(question)
    at_once = max(_CELLS // x.rows // 2, 1)
    drawn = halves(rows, int(np.clip(4 * at_once, _FEWEST_HALVES, _HALVES)), options.seed, units)
    # Given conditions, the strength depends on the p-value. Otherwise that would only cost time.
    needs_pvalue = options.pvalue and bool(given or options.lags) and not options.rules.permutes
    quick, found = replace(options, pvalue=needs_pvalue, nan_policy="omit"), []
    while some := list(islice(drawn, at_once)):
        columns = [each for half in some for each in _with_gaps([x, y], half)]
        tester = make_tester(columns, given, quick, placement.launcher(), check_confounding=False)
        found.append(tester.records(*np.arange(len(columns), dtype=np.int32).reshape(-1, 2).T))
    records = np.concatenate(found)
    return records, rows.size if units is None else np.unique(units.ranks[rows]).size


def _with_gaps(columns: list[Column], rows: np.ndarray) -> Iterator[Column]:
    """The columns with gaps in all other rows, so that every half has the same conditions."""
    for column in columns:
        own, ranks = column.recoded(rows), np.full(column.rows, MISSING, np.int32)
        ranks[rows] = own.ranks
        yield replace(own, stored=ranks, previous=column.previous)
