"""Successive halving: train all settings a little, and only the leaders further."""

import math
from collections.abc import Mapping, Set
from statistics import fmean

from tsjax.spec.trial import Trial, grouped
from tsjax.train.schedule import Progress

RUNGS = (2, 4, 8)
"""The epochs after which settings are compared."""
KEPT = 1 / 3
FEWEST = 2


def _race(trial: Trial) -> object:
    """A blend's curve is its network's alone, which ranks it only among blends of one ridge."""
    ridge = trial.lookback, trial.period, trial.extra_periods
    return trial.problem, ridge if trial.closed_form == "blend" else None


def laggards(standing: Mapping[Trial, Progress], rung: int, unsound: Set[str]) -> list[Trial]:
    """The trials to stop at a rung, judged by their best validation error up to it.

    Settings compete only on the same data, horizon and target, and stand or fall with all their
    seeds. Only the first `rung` epochs count, so a resumed sweep decides as the first one did.
    The `unsound` groups have lost a seed, and go last.
    """

    def score(trials: list[Trial]) -> tuple[bool, float, str]:
        best = [min(getattr(p, t.ranked_by) for p in standing[t].curve[:rung]) for t in trials]
        return trials[0].group in unsound, fmean(best), trials[0].group

    stopped = []
    for rivals in grouped(standing, _race):
        ranked = sorted(grouped(rivals, lambda trial: trial.group), key=score)
        for trials in ranked[max(FEWEST, math.ceil(KEPT * len(ranked))) :]:
            stopped += trials
    return stopped
