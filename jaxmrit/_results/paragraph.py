"""How a screen was done, in the words of a paper's methods section."""

from collections.abc import Iterator, Sequence

from jaxmrit._base.options import Options, parse_options
from jaxmrit._base.text import in_words, plural, printable
from jaxmrit._data.columns import Column
from jaxmrit._data.request import Request
from jaxmrit._data.subjects import with_conditions
from jaxmrit._results.origin import Account, Origin

_MOST_NOTES = 12
_TUNING = "prior", "candidates", "max_steps", "tol", "null"
_PROCEDURES = {"bh": "Benjamini and Hochberg (1995)", "by": "Benjamini and Yekutieli (2001)"}
_VARIATIONS = {
    "both": "both between and within subjects",
    "between": "between subjects",
    "within": "within subjects",
}


def paragraph(origin: Origin, test: Sequence[str] = (), closing: bool = True) -> str:
    """``test`` has the sentences on a test other than that of independence. One that another
    paragraph will follow needs no ``closing``."""
    request, options, account = origin.request, origin.options, origin.account
    sentences = [
        account.preface,
        f"We tested {_pairs(request, account)}, in {_rows(request)}, "
        f"with jaxmrit {account.version}.",
        *(test or (["The test was the same."] if account.preface else _test(options))),
        *_design(request, options),
        *_left_out(request, options, account),
        _outcome(account, origin.fdr_method),
    ]
    closings = [
        f"The random seed was {options.seed}, and the data as tested have the SHA-256 digest "
        f"{origin.digest}.",
        _notes(account.notes),
    ]
    return " ".join(filter(None, sentences + closings * closing))


def _named(columns: Sequence[Column]) -> str:
    return printable(columns[0].name) if len(columns) == 1 else plural(len(columns), "variable")


def _pairs(request: Request, account: Account) -> str:
    columns, split, pairs = request.columns, request.split, plural(account.tested, "pair")
    source = f" from {printable(account.source)}" if account.source else ""
    if split is None:
        return f"{pairs} among {plural(len(columns), 'variable')}{source}"
    first = plural(split, "module") if account.members else _named(columns[:split])
    return f"{pairs}{source}, of {first} against {_named(columns[split:])}"


def _rows(request: Request) -> str:
    subjects = request.subjects and f" of {plural(request.subjects.levels.size, 'subject')}"
    return plural(request.columns[0].rows, "sample") + (subjects or "")


def _test(options: Options) -> Iterator[str]:
    test = "the Bayesian multiresolution independence test of Margaritis and Thrun (2001)"
    if options.rules.slices:
        yield f"Dependence of any shape was assessed by {test}, as published."
    else:
        yield f"Dependence of any shape was assessed on ranks, by a calibrated extension of {test}."
    if options.pvalue and options.rules.permutes:
        yield f"p-values came from up to {plural(options.permutations, 'permutation')}."
    usual = parse_options({"method": options.method})[0]
    if changed := [k for k in _TUNING if getattr(options, k) != getattr(usual, k)]:
        yield f"We set {in_words([f'{name} to {getattr(options, name)}' for name in changed])}."


def _design(request: Request, options: Options) -> Iterator[str]:
    adjusted = request.adjustments
    if request.subjects:
        yield (
            f"Samples with the same {printable(request.subjects.name)} were taken as repeated "
            f"measures, and relations were sought {_VARIATIONS[options.variation]}."
        )
        if options.variation == "both" and any(map(request.subjects.fixes, request.columns)):
            yield "A variable that is fixed for each subject was tested only between subjects."
    if options.lags:
        yield f"The samples form a series, so each test was given {plural(options.lags, 'lag')}."
    if request.conditions:
        names = in_words([column.name for column in request.conditions])
        yield f"Each test was conditional on {names}{with_conditions(request.given, 'sample')}."
    if any(adjusted.depth):
        yield "A sample's depth is its total count in a table."
    if any(adjusted.compositional):
        yield (
            "The values were treated as compositional. A sample's row scale is a weighted mean of "
            "its log abundances, plus a random draw of that mean's error."
        )
    if adjusted.factors:
        yield f"Up to {plural(adjusted.factors, 'hidden factor')} came from the whole table."


def _left_out(request: Request, options: Options, account: Account) -> Iterator[str]:
    reasons = list(request.skipped.values())
    if rare := [why for why in reasons if why.startswith("has a value other than 0")]:
        yield f"Before testing, we left out any variable that {rare[0]} ({len(rare):,} in all)."
    if not all(column.complete for column in (*request.columns, *request.given)):
        omits = options.nan_policy == "omit"
        yield (
            "Samples with a missing value were left out pair by pair."
            if omits
            else "A pair with a missing value was not tested."
        )
    if account.untested:
        yield f"We could not test {in_words(account.untested)}."
    if account.shuffled:
        yield "As a check, each variable was first shuffled on its own."


def _outcome(account: Account, fdr_method: str) -> str:
    found = plural(account.found, "pair")
    if account.level is None:
        return f"No p-values were computed; {found} had a positive log Bayes factor."
    return (
        f"At a false-discovery rate of {account.level:g}, by the procedure of "
        f"{_PROCEDURES[fdr_method]} over all tested pairs, we found {found}."
    )


def _notes(notes: Sequence[str]) -> str:
    """Without their advice, which is for the person who ran the program."""
    kept = (
        "; ".join([first, *(part for part in rest if "--" not in part and "=" not in part)])
        for first, *rest in (printable(each).split("; ") for each in notes)
    )
    facts = [f"({number}) {text}" for number, text in enumerate(kept, 1)]
    more = f"; and {len(facts) - _MOST_NOTES:,} more" * (len(facts) > _MOST_NOTES)
    return f"The program noted: {'; '.join(facts[:_MOST_NOTES])}{more}." * bool(facts)
