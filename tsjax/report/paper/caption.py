"""The sentences that tell a table's reader what its cells are, and where they are not alike."""

import math
from collections.abc import Callable, Iterator, Mapping

from tsjax.analysis.problems import Group
from tsjax.analysis.scoreboard import Measured, Quoted, Scoreboard
from tsjax.analysis.search import histories
from tsjax.report.paper.layout import DAGGER
from tsjax.spec.naming import scale_of
from tsjax.spec.trial import unlike_training
from tsjax.wording import counted, printable


def of_errors(board: Scoreboard, std: bool) -> Iterator[str]:
    """Say how the errors that were measured came about."""
    yield f"{scale_of(board.rows.values())}."
    pooled = dict.fromkeys(row.data for row, trial in board.rows.items() if trial.metric == "mae")
    if 0 < len(pooled) < len(board.horizons):
        yield f"The MASE is given for {', '.join(pooled)}."
    untested = (
        row for row in board.rows for g in board.chosen(row) if math.isnan(g.mean("test_mse"))
    )
    if names := dict.fromkeys(row.data for row in untested):
        yield f"Cells of {', '.join(names)} are empty for want of test rows."
    if seeds := _counts(board, lambda g: None if g.first.seed is None else len(g.done)):
        kind = "means ± standard deviations" if std else "means"
        if seeds.isdigit():
            yield (
                "Each trained model has one seed."
                if seeds == "1"
                else f"Trained models have {kind} over {seeds} seeds."
            )
        else:
            yield f"Trained models have {kind} over unequal numbers of seeds: {seeds}."
    if any(entry.lacks_seeds for entry in board.entries.values()):
        yield f"{DAGGER} means that seeds diverged, failed, were pruned or did not finish."
    yield from of_settings(board)


def of_settings(board: Scoreboard) -> Iterator[str]:
    """Give the look-backs, and say what else limits a comparison of the cells."""
    yield f"The look-back L of the runs is {_counts(board, lambda g: g.first.lookback)}."
    yield from _of_searches(board)
    titles = " ".join(column.title for column in board.columns)
    unlike = (unlike_training(group.first for group in board.chosen(row)) for row in board.rows)
    names = dict.fromkeys(name for names in unlike for name in names if name != "lookback")
    if hidden := [name for name in names if f"{name}=" not in titles]:
        yield printable(f"The training differs in {', '.join(hidden)}.")
    if waiting := len(board.results.trials) - len(board.results.records):
        yield f"With {counted(waiting, 'trial')} not finished, the choices may still change."


def _of_searches(board: Scoreboard) -> Iterator[str]:
    """Give the number of candidates behind the trained models, if `tune` chose any of them."""
    found = histories(board.results)

    def size(group: Group) -> int | None:
        sizes = (len(history.outcomes) for history in found if history.chose(group.first))
        return max(sizes, default=None) if group.first.is_trained else None

    if going_on := sum(not history.stored.is_over for history in found):
        yield f"With {counted(going_on, 'search')} not over, the choices may still change."
    if counts := _counts(board, size):
        chosen = (group for row in board.rows for group in board.chosen(row))
        others = dict.fromkeys(g["model"] for g in chosen if g.first.is_trained and not size(g))
        untuned = f" No search chose the settings of {', '.join(others)}." if others else ""
        yield printable(f"The tuning budget, in candidates, is {counts}.{untuned}")


def of_reported(board: Scoreboard) -> Iterator[str]:
    """Say where the papers' figures come from, and when they compete."""
    sources: dict[str, dict[str, set[str]]] = {}
    covered: dict[str, set[str]] = {}
    for (row, column), entry in board.entries.items():
        if isinstance(entry, Quoted):
            models = sources.setdefault(entry.figures[0].source, {})
            models.setdefault(column.model, set()).add(row.data)
            covered.setdefault(column.model, set()).add(row.data)
    if not sources:
        return

    def where(model: str, names: set[str]) -> str:
        return model if names == covered[model] else f"{model} on {'/'.join(sorted(names))}"

    yield (
        "Reported figures are copied from papers, which chose their settings and seeds in their "
        "own ways. They compete only in rows where a model was run at their look-back."
    )
    listed = (
        f"{source} for {', '.join(where(*each) for each in models.items())}"
        for source, models in sources.items()
    )
    yield f"Their sources are {'; '.join(listed)}."
    datasets = (board.results.dataset(trial) for trial in board.rows.values())
    notes = (note for dataset in datasets for note in dataset.series.notes)
    yield from dict.fromkeys(note for note in notes if "differs from the published" in note)


def for_each(texts: Mapping[str, str]) -> str:
    """Say what each name has, as in `96 for a, b; 336 for c`, or just `96` if all have that."""
    names = {text: [name for name in texts if texts[name] == text] for text in texts.values()}
    if len(names) == 1:
        return next(iter(names))
    return "; ".join(f"{text} for {', '.join(own)}" for text, own in names.items())


def _counts(board: Scoreboard, count: Callable[[Group], int | None]) -> str:
    """Give a count for each data set if all its cells share it, and else each column's range."""
    by_data: dict[str, set[int]] = {}
    by_column: dict[str, set[int]] = {column.title: set() for column in board.columns}
    for (row, column), entry in board.entries.items():
        if isinstance(entry, Measured) and (value := count(entry.groups[0])):
            by_data.setdefault(row.data, set()).add(value)
            by_column[column.title].add(value)
    found = by_data if all(len(values) == 1 for values in by_data.values()) else by_column
    ends = {name: sorted({min(values), max(values)}) for name, values in found.items() if values}
    return for_each({name: " to ".join(map(str, own)) for name, own in ends.items()})
