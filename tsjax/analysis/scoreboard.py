"""Each model's best settings on validation, for every data set and horizon of a run.

No test error is read to build a scoreboard, or to say who competes in its rows.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np

from tsjax.analysis.problems import WHERE, Group, problems
from tsjax.analysis.published import Reported, reported, reported_for
from tsjax.errors import UserError, unknown
from tsjax.spec.naming import describe
from tsjax.spec.trial import Trial, grouped
from tsjax.store.results import Results
from tsjax.wording import printable

SCORES = ("mse", "mae")


class Row(NamedTuple):
    data: str
    """The data set's name, with the target if there is one."""
    horizon: int | None = None
    """None stands for the mean over the data set's horizons."""


class Column(NamedTuple):
    model: str
    title: str
    remark: str = ""

    @property
    def name(self) -> str:
        return f"{self.title} ({self.remark})" if self.remark else self.title


@dataclasses.dataclass(frozen=True)
class Measured:
    """The settings that validation chose at each horizon of a row."""

    groups: tuple[Group, ...]
    lacks_seeds: bool
    """Whether a seed diverged, failed, was pruned or is not finished."""

    @classmethod
    def over(cls, parts: Sequence[Self]) -> Self:
        groups = tuple(group for part in parts for group in part.groups)
        return cls(groups, any(part.lacks_seeds for part in parts))

    def mean(self, score: str) -> float:
        return fmean(group.mean(f"test_{score}") for group in self.groups)

    def std(self, score: str) -> float:
        """Give the deviation of the seeds' means over the horizons, if all have the same seeds."""
        by_seed = [
            dict(zip((t.seed for t in group.done), group.scores(f"test_{score}"), strict=True))
            for group in self.groups
        ]
        seeds = by_seed[0].keys()
        if len(seeds) < 2 or any(each.keys() != seeds for each in by_seed):
            return math.nan
        return float(np.std([fmean(each[seed] for each in by_seed) for seed in seeds], ddof=1))

    @property
    def rank(self) -> tuple[bool, float]:
        """The key that sorts entries as `Results.ranked` sorts settings."""
        errors = (fmean(map(g.results.validation_error, g.done)) for g in self.groups)
        return not all(group.sound for group in self.groups), fmean(errors)


@dataclasses.dataclass(frozen=True)
class Quoted:
    """What the papers print for each horizon of a row."""

    figures: tuple[Reported, ...]
    competes: bool
    """Whether a model was run at the same look-back, at each of those horizons."""
    lacks_seeds = False

    @classmethod
    def over(cls, parts: Sequence[Self]) -> Self:
        figures = tuple(figure for part in parts for figure in part.figures)
        return cls(figures, all(part.competes for part in parts))

    def mean(self, score: str) -> float:
        return fmean(getattr(figure, score) for figure in self.figures)

    def std(self, score: str) -> float:
        return math.nan


Entry = Measured | Quoted


@dataclasses.dataclass(frozen=True)
class Scoreboard:
    results: Results
    rows: dict[Row, Trial]
    """Every problem that was asked for, finished or not, with a trial that stands for it."""
    columns: list[Column]
    entries: dict[tuple[Row, Column], Entry]

    @property
    def horizons(self) -> dict[str, list[int | None]]:
        """The horizons of each data set."""
        found: dict[str, list[int | None]] = {}
        for data, horizon in self.rows:
            found.setdefault(data, []).append(horizon)
        return found

    def entry(self, row: Row, column: Column) -> Entry | None:
        """Give a cell's entry. A mean with a horizon missing has none."""
        horizons = self.horizons[row.data] if row.horizon is None else [row.horizon]
        keys = [(Row(row.data, horizon), column) for horizon in horizons]
        if not all(key in self.entries for key in keys):
            return None
        parts = [self.entries[key] for key in keys]
        return parts[0].over(parts)  # type: ignore[arg-type]

    def chosen(self, row: Row | None = None, column: Column | None = None) -> list[Group]:
        """List the settings behind the cells of a row, of a column or of the whole board."""
        return [
            group
            for key, entry in self.entries.items()
            if isinstance(entry, Measured) and row in (None, key[0]) and column in (None, key[1])
            for group in entry.groups
        ]

    def contenders(self, row: Row) -> list[Column]:
        """List the columns that may take a place in a row.

        A model that was run competes once, with its best column on validation, so that no place
        chooses among its settings by test error. Without all its seeds it does not compete.
        """
        entries = {column: self.entry(row, column) for column in self.columns}
        measured = {c: entry for c, entry in entries.items() if isinstance(entry, Measured)}
        best: dict[str, Column] = {}
        for column in sorted(measured, key=lambda column: measured[column].rank):
            best.setdefault(column.model, column)
        quoted = [c for c, entry in entries.items() if isinstance(entry, Quoted) and entry.competes]
        return [*(column for column in best.values() if not measured[column].lacks_seeds), *quoted]

    def narrowed(self, rows: Iterable[Row], columns: Iterable[Column]) -> Self:
        kept, shown = {row: self.rows[row] for row in rows}, list(columns)
        entries = {(r, c): e for (r, c), e in self.entries.items() if r in kept and c in shown}
        return dataclasses.replace(self, rows=kept, columns=shown, entries=entries)

    def with_reported(self) -> Self:
        """Add a column for each model and look-back that a paper gives for some of the rows."""
        quoted: dict[tuple[Row, Column], Entry] = {}
        for row, trial in self.rows.items():
            lookbacks = {group.first.lookback for group in self.chosen(row)}
            for figure in reported_for(trial, self.results.dataset(trial)):
                column = Column(figure.model, figure.model, f"reported, L={figure.lookback}")
                quoted[row, column] = Quoted((figure,), figure.lookback in lookbacks)
        order = [figure.model for figure in reported()]
        added = sorted({column for _, column in quoted}, key=lambda c: (order.index(c.model), c))
        columns, entries = [*self.columns, *added], self.entries | quoted
        return dataclasses.replace(self, columns=columns, entries=entries)


def scoreboard(results: Results, by: Sequence[str] = ()) -> Scoreboard:
    """Choose each cell's settings. A model has a column for each value of the settings `by`."""
    trials = list(results.trials.values())
    for name in by:
        if name in (*WHERE, "seed"):
            raise UserError(f"--by takes a setting that tells rivals apart, which {name} does not.")
        if not any(name in trial.settings or name in trial.labels for trial in trials):
            raise unknown("setting", name, (n for t in trials for n in (*t.settings, *t.labels)))
    rows, column_of = _rows(results), _columns(trials, [name for name in by if name != "model"])
    row_of = {trial.problem: row for row, trial in rows.items()}
    asked = Counter(trial.group for trial in trials)
    entries: dict[tuple[Row, Column], Entry] = {}
    for group in (group for problem in problems(results) for group in problem.ranked):
        entry = Measured((group,), len(group.done) < asked[group.first.group])
        entries.setdefault((row_of[group.first.problem], column_of(group.first)), entry)
    return Scoreboard(results, rows, list(dict.fromkeys(map(column_of, trials))), entries)


def _rows(results: Results) -> dict[Row, Trial]:
    rows = {}
    firsts = [trials[0] for trials in results.problems()]
    for block in grouped(firsts, lambda trial: (trial.data, trial.target)):
        # One name can stand for several versions or splits of the data, which cannot be compared.
        is_ambiguous = len({trial.horizon for trial in block}) < len(block)
        for trial in sorted(block, key=lambda trial: trial.horizon):
            version = f" ({trial.fingerprint[:6]})" if is_ambiguous else ""
            target = "" if trial.target is None else f", target {trial.target}"
            rows[Row(printable(f"{trial.data}{version}{target}"), trial.horizon)] = trial
    return rows


def _columns(trials: Sequence[Trial], by: Sequence[str]) -> Callable[[Trial], Column]:
    """Make the function that gives a trial's column, with as short a title as tells it apart."""
    codes = Counter(name for name, _ in {(t.model_name, t.model_code) for t in trials})

    def model(trial: Trial) -> str:
        code = trial.model_code if codes[trial.model_name] > 1 else ""
        return printable(trial.model_name) + (f" (code {code[:6]})" if code else "")

    def settings(trial: Trial) -> str:
        return describe(trial, by) if any(trial[name] is not None for name in by) else ""

    pairs = {(settings(trial), model(trial)) for trial in trials if settings(trial)}
    variants_name_models = "variant" in by and len(dict(pairs)) == len(pairs)
    needs_model = codes.total() > 1 and not variants_name_models

    def column(trial: Trial) -> Column:
        title = f"{model(trial) if needs_model else ''} {settings(trial)}".strip()
        return Column(model(trial), title or model(trial))

    return column
