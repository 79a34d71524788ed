"""What makes a screen test for differences between groups."""

from dataclasses import replace

from jaxmrit._base.options import Options
from jaxmrit._data.columns import Column
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import subjects_of
from jaxmrit._devices.launcher import Launcher
from jaxmrit._differential.influence import FEWEST_ROWS
from jaxmrit._differential.subjects import SubjectDifferences
from jaxmrit._differential.tester import DifferenceTester
from jaxmrit._screening.job import TesterFactory
from jaxmrit._testers.interface import Recorder
from jaxmrit._testers.notes import note_serial


class ByGroups(TesterFactory):
    def __init__(self, groups: Column) -> None:
        self.groups, self.fingerprint = groups, b"groups" + groups.digest()

    def tester(
        self, columns: list[Column], given: list[Column], options: Options, launcher: Launcher
    ) -> Recorder:
        if subjects := subjects_of(given):
            arguments = columns, given[1:], options, launcher, self.groups, subjects
            return SubjectDifferences(options.variation, *arguments)
        return DifferenceTester(columns, given, options, launcher, self.groups)

    def untested(self, rows: str) -> tuple[str, str]:
        few = f"there are no two groups in which {FEWEST_ROWS} {rows}"
        return few, f"in all but one group of {self.groups.name!r}"

    def note_serial(self, request: Request, options: Options) -> None:
        advice = "name the subject of repeated measures (--subject), or the time in given (--given)"
        note_serial(replace(request, given=[*request.given, self.groups]), options, advice)
