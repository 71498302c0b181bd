"""The trials that forecast a problem, and their weights."""

import dataclasses
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tsjax.forecast.ensemble import Ensemble
from tsjax.spec.naming import describe, metric_name
from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.store.trial_folder import RESTORE
from tsjax.wording import counted, joined, listed


@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """A weighted mean of some settings. The seeds of each share its weight equally."""

    groups: list[list[Trial]]
    """The stored seeds of each setting, the best on validation first."""
    weights: NDArray[np.float64]
    """(setting, output), or one column for all outputs."""

    @classmethod
    def of_best(cls, results: Results, rivals: Sequence[Trial]) -> Self | None:
        """All weight on the best setting that still has stored weights."""
        seeds = next(stored_groups(results, rivals), None)
        return cls([seeds], np.ones((1, 1))) if seeds else None

    @property
    def trial(self) -> Trial:
        return self.groups[0][0]

    def weighted(self) -> dict[Trial, NDArray[np.float64]]:
        """The trials that count, each with its weight for each output."""
        members = zip(self.groups, self.weights, strict=True)
        return {t: weight / len(seeds) for seeds, weight in members if weight.any() for t in seeds}

    def ensemble(self, results: Results, horizon: int) -> Ensemble:
        trials, weights = zip(*self.weighted().items(), strict=True)
        return Ensemble([results.predictor(trial) for trial in trials], horizon, np.array(weights))

    def described(self, results: Results) -> Iterator[str]:
        """What was selected and why, for the notes of a forecast."""
        members, first = self.groups[0], self.trial
        ranked = results.ranked(results.rivals(first))
        place = next(place for place, group in enumerate(ranked) if first in group)
        score = fmean(map(results.validation_error, ranked[place]))
        seeds = ", ".join(str(trial.seed) for trial in members)
        who = f"the mean of seeds {seeds}" if len(members) > 1 else f"trial {first.id}"
        rank = f"number {place + 1}" if place else "best"
        standing = f"{rank} of {len(ranked)} settings by " if len(ranked) > 1 else ""
        merit = f" ({standing}validation {metric_name(first)} {score:.4f})"
        is_validated = results.dataset(first).splits.has("val")
        yield f"Model: {settings_text(results, first)}, {who}{merit if is_validated else ''}."
        if place:
            yield "The weights of the better settings are no longer in the run folder."
        if absent := sum(t.group == first.group for t in results.trials.values()) - len(members):
            yield f"Left out {counted(absent, 'seed')} of these settings with no stored model."


def stored_groups(results: Results, rivals: Sequence[Trial]) -> Iterator[list[Trial]]:
    """The seeds with sound weights, for each setting that has any, best on validation first."""
    stored = (list(filter(results.has_sound_weights, seeds)) for seeds in results.ranked(rivals))
    return filter(None, stored)


def lost_members(results: Results, trials: Sequence[Trial]) -> Iterator[str]:
    """A warning if some of these trials would forecast, but for the loss of their weights."""
    faults: dict[Trial, str] = {}
    for rivals in results.contests(trials):
        for seeds in results.ranked(rivals):
            faults |= {trial: fault for trial in seeds if (fault := results.weights_fault(trial))}
            if any(map(results.has_sound_weights, seeds)):
                break
    if faults:
        models = listed(dict.fromkeys(trial.model_name for trial in faults))
        yield (
            f"Warning: forecasts go without {counted(len(faults), 'trial')} of {models}, since "
            f"{joined(faults.values())}. {RESTORE}"
        )


def unfinished_members(results: Results, rivals: Sequence[Trial]) -> Iterator[str]:
    """A warning if a portfolio lacks a model for want of any result."""
    absent = [
        trials[0]
        for trials in results.contests(rivals)
        if not any(trial.id in results.records for trial in trials)
    ]
    if absent and any(trial.id in results.records for trial in rivals):
        file = results.folder.trial(absent[0].id).path / "result.json"
        yield (
            f"Warning: forecasts go without {listed(trial.model_name for trial in absent)}, for "
            f"want of a result such as {file}. Repeat the sweep, unless it is still running."
        )


def settings_text(results: Results, trial: Trial, *more: str) -> str:
    names = ("model", "data", "lookback", "horizon", "period", "target", *results.varying, *more)
    return describe(trial, dict.fromkeys(names))
