"""What a reader must know to compare a table's rows: unlike training, and trials left out."""

from collections.abc import Collection, Iterable, Iterator

from tsjax.analysis.problems import Group, Problem
from tsjax.spec.naming import describe
from tsjax.spec.trial import unlike_training
from tsjax.store.folder import SEARCH
from tsjax.store.results import DATA, Results
from tsjax.wording import counted, printable

_MOST_LINES = 16
_ADVICE = "With --recipe MODEL, all get that model's."
_SUPERSEDED = {DATA: "on older data or another --split", SEARCH: "of an earlier search's winner"}


def unlike(problem: Problem, shown: Collection[str] | None = None) -> list[str]:
    """The settings of training in which a problem's rows differ, but for those that are `shown`.

    By default those are the ones in the rows' labels.
    """
    names = unlike_training(group.first for group in problem.groups)
    return [name for name in names if name not in (problem.names if shown is None else shown)]


def training(group: Group, names: Collection[str]) -> str:
    """A row's values of these settings, or a dash if it is not trained."""
    has_any = group.first.is_trained and any(group[name] is not None for name in names)
    return describe(group.first, names) if has_any else "-"


def unlike_sentence(problems: Iterable[Problem]) -> Iterator[str]:
    """One sentence if the rivals of any of the problems were trained differently."""
    if names := dict.fromkeys(name for problem in problems for name in unlike(problem)):
        yield printable(f"The rivals were trained differently, in {', '.join(names)}.")


def unlike_lines(problems: Iterable[Problem], shown: Collection[str]) -> list[str]:
    """The differences that a table with the columns `shown` hides, with a line for each value."""
    rows = [
        (group.first, values)
        for problem in problems
        if (names := unlike(problem, shown))
        for group in problem.groups
        if (values := training(group, names)) != "-"
    ]
    for columns in ([], ["data"], shown):  # The shortest labels that stand for one set of values.
        named = dict.fromkeys(["model", "variant", *columns])
        labelled = dict.fromkeys((describe(trial, named), values) for trial, values in rows)
        if len(dict(labelled.keys())) == len(labelled):
            break
    lines = [f"  {label}: {values}" for label, values in labelled]
    if not lines:
        return []
    more = [f"  results.csv has {len(lines) - _MOST_LINES} more."] * (len(lines) > _MOST_LINES)
    advice = [_ADVICE] if "model" in shown else []
    heading = " ".join(["The rows also differ in their training.", *advice])
    return [heading, *lines[:_MOST_LINES], *more]


def left_out(results: Results) -> Iterator[str]:
    """A sentence for each change of data or code that has superseded trials, and the way back."""
    for change, count in results.changes.items():
        what = _SUPERSEDED.get(change, f"with earlier code of the {change}")
        yield printable(f"Left out, but kept on disk: {counted(count, 'trial')} {what}.")
    if results.changes.keys() - _SUPERSEDED.keys():
        yield "A sweep with that code brings its trials back, and report --superseded shows all."
