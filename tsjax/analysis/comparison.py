"""A verdict on two groups of trials."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from tsjax.analysis.statistics import difference, holm
from tsjax.errors import UserError, unknown
from tsjax.spec.trial import Trial
from tsjax.store.record import Status
from tsjax.store.results import Results

ALPHA = 0.05
METRICS = ("mse", "mae")
Verdict = Literal["better", "within noise", "worse"]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The first group's mean test error against the second's."""

    first: float
    second: float
    margin: float
    """Half the width of the difference's 95% interval, for this comparison alone."""
    p: float
    """NaN, like `margin`, if all the test windows overlap each other."""
    one_seed: bool
    """A side has one seed, so the verdict is on that trained model and not on its settings."""

    @property
    def difference(self) -> float:
        return self.first - self.second

    @property
    def verdict(self) -> Verdict:
        """On the first group."""
        if not self.p < ALPHA:
            return "within noise"
        return "better" if self.difference < 0 else "worse"


def compare(
    results: Results,
    first: Iterable[Trial | str],
    second: Iterable[Trial | str],
    metric: str = "mse",
) -> Comparison:
    """Compare two settings, each given as the trials of its seeds, on the same test windows.

    Trials that are not done are left out. Pass several comparisons through `corrected`.
    """
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    sides = [_seeds(results, first), _seeds(results, second)]
    if sides[0][0].problem != sides[1][0].problem:
        raise UserError("Only trials with the same data, horizon and target can be compared.")
    ours, theirs = (np.stack([results.errors(t).by_window for t in side]) for side in sides)
    counts, horizon = ours[0, 2], sides[0][0].horizon
    ours, theirs = ours[:, METRICS.index(metric)], theirs[:, METRICS.index(metric)]
    margin = p = math.nan
    if len(counts) > horizon and np.isfinite(ours.sum() + theirs.sum()):
        paired = [t.seed for t in sides[0]] == [t.seed for t in sides[1]]
        gap = difference(ours, theirs, horizon, counts, paired)
        margin, p = gap.margin(ALPHA), gap.p
    first_mean, second_mean = (float(sums.mean(0).sum() / counts.sum()) for sums in (ours, theirs))
    one_seed = any(len(side) == 1 and side[0].seed is not None for side in sides)
    return Comparison(first_mean, second_mean, margin, p, one_seed)


def corrected(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """With Holm's p-values, so that 5% is the chance of any false verdict among them all."""
    adjusted = holm([comparison.p for comparison in comparisons])
    return [dataclasses.replace(c, p=p) for c, p in zip(comparisons, adjusted, strict=True)]


def _seeds(results: Results, trials: Iterable[Trial | str]) -> list[Trial]:
    given = {trial.id: trial for trial in map(results.trial, trials)}
    done = [
        trial
        for trial_id, trial in given.items()
        if trial_id in results.records and results.records[trial_id].status is Status.DONE
    ]
    if not done:
        raise UserError("Each side of a comparison needs a trial that is done.")
    if len({trial.group for trial in done}) > 1:
        raise UserError("The trials on one side of a comparison may differ only in their seed.")
    return sorted(done, key=lambda trial: trial.seed or 0)
