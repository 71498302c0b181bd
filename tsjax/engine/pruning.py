"""Successive halving: train all settings a little, and only the leaders further."""

import math
from collections.abc import Iterable, Mapping, Set
from statistics import fmean
from typing import Protocol

from tsjax.spec.trial import Trial, grouped
from tsjax.store.record import Record, Status
from tsjax.train.schedule import Progress

RUNGS = (2, 4, 8)
"""The epochs after which `--prune` compares settings."""
ROUNDS = range(len(RUNGS))
KEPT = 1 / 3
FEWEST = 2


class Halving(Protocol):
    """The rules by which trials compete. The engine asks them once for each of the `ROUNDS`."""

    def rung(self, trial: Trial, round_: int) -> int:
        """The epoch at which the trial ends that round."""

    def laggards(self, standing: Mapping[Trial, Progress], round_: int) -> list[Trial]:
        """The trials to stop, among those that have come through the round."""


def kept(rivals: int) -> int:
    """How many of so many rivals go on after a round."""
    return max(FEWEST, math.ceil(KEPT * rivals))


def least_error(trial: Trial, progress: Progress, rung: int) -> float:
    """Only the first `rung` epochs count, so that a resumed sweep decides as the first one did."""
    return min(getattr(point, trial.ranked_by) for point in progress.curve[:rung])


def came_through(record: Record, rung: int) -> bool:
    """Whether a finished trial was sound at the rung, or was done before it."""
    beyond = len(record.progress.curve) - rung
    if record.was_halved:
        return beyond >= 0
    return record.status is Status.DONE or beyond > 0


class Pruning:
    """The rules of `--prune`, under which all the settings of a problem compete."""

    def __init__(self, trials: Iterable[Trial]) -> None:
        self._racing = {trial for trial in trials if trial.is_trained}
        self._unsound: set[str] = set()

    def rung(self, trial: Trial, round_: int) -> int:
        return RUNGS[round_]

    def laggards(self, standing: Mapping[Trial, Progress], round_: int) -> list[Trial]:
        self._unsound |= {trial.group for trial in self._racing - standing.keys()}
        stopped = laggards(standing, RUNGS[round_], self._unsound)
        self._racing = standing.keys() - stopped
        return stopped


def race_of(trial: Trial) -> object:
    """A blend's curve is its network's alone, which ranks it only among blends of one ridge."""
    ridge = trial.lookback, trial.extra_lookbacks, trial.period, trial.extra_periods
    return trial.problem, ridge if trial.closed_form == "blend" else None


def laggards(standing: Mapping[Trial, Progress], rung: int, unsound: Set[str]) -> list[Trial]:
    """The trials to stop at a rung, judged by their best validation error up to it.

    Settings compete only on the same data, horizon and target, and stand or fall with all their
    seeds. The `unsound` groups have lost a seed, and go last.
    """

    def score(trials: list[Trial]) -> tuple[bool, float, str]:
        errors = (least_error(trial, standing[trial], rung) for trial in trials)
        return trials[0].group in unsound, fmean(errors), trials[0].group

    stopped = []
    for rivals in grouped(standing, race_of):
        ranked = sorted(grouped(rivals, lambda trial: trial.group), key=score)
        for trials in ranked[kept(len(ranked)) :]:
            stopped += trials
    return stopped
