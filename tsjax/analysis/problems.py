"""A run as its reader sees it: problems, each with its settings ranked on validation."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tsjax.analysis.scan import Scan, leaders
from tsjax.errors import UserError
from tsjax.spec.naming import describe, metric_name, telling
from tsjax.spec.trial import Trial, grouped
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.wording import printable

WHERE = ("data", "horizon", "target")


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """The finished trials that differ only in their seed."""

    results: Results
    label: str
    trials: list[Trial]

    @property
    def first(self) -> Trial:
        """A trial that stands for the group's settings."""
        return self.trials[0]

    def __getitem__(self, name: str) -> Any:
        return self.first[name]

    @property
    def done(self) -> list[Trial]:
        return [t for t in self.trials if self.results.records[t.id].status is Status.DONE]

    @property
    def lost(self) -> Counter[Status]:
        """How many seeds were pruned, diverged or failed."""
        statuses = (self.results.records[trial.id].status for trial in self.trials)
        return Counter(status for status in statuses if status is not Status.DONE)

    @property
    def sound(self) -> bool:
        """No seed diverged or failed, which would make the mean of the others flatter it."""
        return bool(self.done) and not self.lost.keys() - {Status.PRUNED}

    def scores(self, name: str) -> np.ndarray:
        """A score such as `test_mse` of each seed that is done."""
        records = (self.results.records[trial.id] for trial in self.done)
        if name in self.results.metric_columns:  # Some trials may lack a further metric.
            return np.array([record.scores().get(name) for record in records], float)
        return np.array([getattr(record, name) for record in records], float)

    def mean(self, name: str) -> float:
        return float(self.scores(name).mean()) if self.done else math.nan

    def std(self, name: str) -> float:
        return float(self.scores(name).std(ddof=1)) if len(self.done) > 1 else math.nan

    def stored(self) -> Trial | None:
        """The seed that is best on validation among those whose weights are kept."""
        ordered = (self.done[place] for place in np.argsort(self.scores(self.first.ranked_by)))
        return next(filter(self.results.has_weights, ordered), None)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """One data set, horizon and target: what is scored on the same test windows."""

    results: Results
    groups: list[Group]
    """Best on validation first, and those with no seed done last."""
    names: list[str]
    """The settings that tell the run's groups apart."""

    @property
    def first(self) -> Trial:
        """A trial that stands for the problem."""
        return self.groups[0].first

    @property
    def data(self) -> str:
        return self.first.data

    @property
    def horizon(self) -> int:
        return self.first.horizon

    @property
    def target(self) -> str | None:
        return self.first.target

    def __getitem__(self, name: str) -> Any:
        return self.first[name]

    @property
    def test_score(self) -> str:
        """The name of the test score in the metric by which settings are ranked."""
        return f"test_{self.first.metric}"

    @property
    def metric_name(self) -> str:
        return metric_name(self.first)

    @property
    def ranked(self) -> list[Group]:
        return [group for group in self.groups if group.done]

    @property
    def contenders(self) -> list[Group]:
        """Each model's best settings on validation, unless they lost a seed."""
        best = {group.first.model_name: group for group in reversed(self.ranked)}
        return [group for group in best.values() if group.sound]

    @property
    def is_tested(self) -> bool:
        """False for data without test rows."""
        return any(self.results.records[group.done[0].id].test_windows for group in self.ranked)

    @functools.cached_property
    def scan(self) -> Scan | None:
        """The curve over the period, if many periods were tried."""
        return Scan.of(self.results, (trial for group in self.groups for trial in group.trials))

    @property
    def shown(self) -> list[Group]:
        """The groups that are compared and tabled: all, or a scan's leaders."""
        if self.scan is None:
            return self.groups
        return [self.groups[place] for place in leaders([group.first for group in self.groups])]

    @property
    def title(self) -> str:
        target = "" if self.target is None else f", target {self.target}"
        return printable(f"{self.data}, horizon {self.horizon}{target}")

    @property
    def axes(self) -> list[str]:
        """The settings of which several values were tried here."""
        return [name for name in self.names if len(self.values(name)) > 1]

    def values(self, name: str) -> list[Any]:
        """A setting's values: numbers in order, anything else as the grid gave it."""
        tried = {group[name] for group in self.groups}
        if name != "covariates":  # There None means all of them, not the lack of the setting.
            tried.discard(None)
        asked = dict.fromkeys(trial[name] for trial in self.results.trials.values())
        values = [value for value in asked if value in tried]
        return sorted(values) if are_numbers(values) else values


def are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def problems(results: Results) -> list[Problem]:
    """The problems with a finished trial, by data set and then by horizon."""
    names = _telling(results)
    # A model's name is left out of labels only where all share it or a variant stands for it.
    several = len({trial.model_name for trial in results.trials.values()}) > 1
    found = []
    for trials in results.problems():
        order = {group[0].group: place for place, group in enumerate(results.ranked(trials))}
        groups = grouped((t for t in trials if t.id in results.records), lambda t: t.group)
        groups.sort(key=lambda group: order.get(group[0].group, len(order)))
        if groups:
            labelled = [Group(results, _label(g[0], names, several), g) for g in groups]
            found.append(Problem(results, labelled, names))
    data = list(dict.fromkeys(each.data for each in found))
    return sorted(found, key=lambda p: (data.index(p.data), p.target or "", p.horizon))


def problem(
    source: Results | Problem,
    data: str | None = None,
    horizon: int | None = None,
    target: str | None = None,
) -> Problem:
    """The one problem of a run that has these values. A run with only one needs none."""
    if isinstance(source, Problem):
        return source
    known = [each for each in problems(source) if each.ranked]
    if not known:
        raise UserError(f"No trial in {source.path} is done. Repeat the sweep to finish it.")
    wanted = dict(zip(WHERE, (data, horizon, target), strict=True))
    fitting = [p for p in known if all(v is None or p[k] == v for k, v in wanted.items())]
    if len(fitting) > 1 and target is None:
        fitting = [each for each in fitting if each.target is None] or fitting
    if len(fitting) != 1:
        raise UserError(
            "Choose one problem with tsjax.report.problem(run, data=..., horizon=..., target=...). "
            f"The run has: {'; '.join(each.title for each in known)}."
        )
    return fitting[0]


def _telling(results: Results) -> list[str]:
    """The fewest settings that tell rivals apart, without those that follow from a recipe."""
    firsts = [group[0] for group in grouped(results.trials.values(), lambda trial: trial.group)]
    asked = [name for name in results.manifest.axes if name in results.varying]
    candidates = ("variant", "model", *asked, *results.varying)
    return telling(firsts, (name for name in candidates if name not in WHERE))


def _label(trial: Trial, names: list[str], several_models: bool) -> str:
    if several_models and trial.variant is None and "model" not in names:
        names = ["model", *names]
    return describe(trial, names)
