"""Successive halving among the candidates of one search, which follows from their curves alone."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

from tsjax.engine.pruning import ROUNDS, came_through, kept, least_error, race_of
from tsjax.spec.trial import Trial, grouped
from tsjax.store.record import Record, Status
from tsjax.train.schedule import Progress

_ROUNDS_A_SCHEDULE = 15
# Errors that agree this closely are tied, so that the rounding of a pack does not choose.
_TIE = 1e-4

Outcomes = dict[Trial, Record | None]
"""A search's candidates in their order, with None for each that has yet to train."""


def rung(trial: Trial, round_: int) -> int:
    """Each round doubles a candidate's epochs. The first lasts beyond any warm-up."""
    warms_up = trial.train.warmup < 1 or trial.train.schedule == "one_cycle"
    return max(1 + warms_up, round(trial.train.epochs / _ROUNDS_A_SCHEDULE)) * 2**round_


def leaders(errors: Mapping[Trial, float], count: int) -> list[Trial]:
    """Up to so many of the best, in order. A tie goes to the one that is listed first."""
    left, found = dict(errors), []
    for _ in range(min(count, len(left))):
        bar = min(left.values()) * (1 + _TIE)
        found.append(next(trial for trial, error in left.items() if error <= bar))
        del left[found[-1]]
    return found


class _Race:
    """The recipe always goes on, so that a winner has beaten it fairly."""

    def __init__(self, candidates: Sequence[Trial]) -> None:
        self.recipe = candidates[0]
        self.racing = [trial for trial in candidates if trial.is_trained]

    def advance(self, standing: Mapping[Trial, Progress], round_: int) -> None:
        sound = [trial for trial in self.racing if trial in standing]
        going_on = {self.recipe}
        for rivals in grouped(sound, race_of):
            errors = {t: least_error(t, standing[t], rung(t, round_)) for t in rivals}
            going_on.update(leaders(errors, kept(len(rivals))))
        self.racing = [trial for trial in sound if trial in going_on]


class Rounds:
    """The engine's `Halving` for several searches, each of which is a race of its own."""

    def __init__(self, searches: Iterable[Sequence[Trial]]) -> None:
        self._races = list(map(_Race, searches))

    def rung(self, trial: Trial, round_: int) -> int:
        return rung(trial, round_)

    def laggards(self, standing: Mapping[Trial, Progress], round_: int) -> list[Trial]:
        for race in self._races:
            race.advance(standing, round_)
        going_on = {trial for race in self._races for trial in race.racing}
        return [trial for trial in standing if trial not in going_on]


def outcomes(records: Outcomes, halves: bool) -> Outcomes:
    """The records as a search of just these candidates leaves them, whatever ran before it.

    Under another budget, a candidate may have gone further than it does here, or less far.
    """
    if not halves:
        return {t: None if r and r.was_halved else r for t, r in records.items()}
    found, race = dict(records), _Race(list(records))
    for round_ in ROUNDS:
        known = {trial: record for trial in race.racing if (record := found[trial])}
        if len(known) < len(race.racing):
            break
        standing = {t: r.progress for t, r in known.items() if came_through(r, rung(t, round_))}
        race.advance(standing, round_)
        for trial, progress in standing.items():
            goes_beyond = len(progress.curve) > rung(trial, round_)
            if trial not in race.racing and goes_beyond:
                found[trial] = Record.behind(_until(trial, progress, rung(trial, round_)))
            elif trial in race.racing and not goes_beyond and known[trial].was_halved:
                found[trial] = None
    return found


def winner(found: Outcomes) -> Trial | None:
    """The best on validation among the candidates that were trained to the end."""
    done = {t: getattr(r, t.ranked_by) for t, r in found.items() if r and r.status is Status.DONE}
    return next(iter(leaders(done, 1)), None)


def _until(trial: Trial, progress: Progress, epoch: int) -> Progress:
    scores = [getattr(point, f"val_{trial.train.monitor}") for point in progress.curve[:epoch]]
    best_epoch = scores.index(min(scores)) + 1
    return dataclasses.replace(progress, curve=progress.curve[:epoch], best_epoch=best_epoch)
