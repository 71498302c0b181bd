"""Two verdicts on two groups of trials: over seeds, and over time."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Literal, Self

import numpy as np

from tsjax.analysis.problems import Group
from tsjax.analysis.statistics import Difference, adjusted, over_seeds, over_time
from tsjax.errors import UserError, unknown
from tsjax.spec.trial import Trial
from tsjax.store.results import Results

ALPHA = 0.05
METRICS = ("mse", "mae")
Verdict = Literal["better", "within noise", "worse"]
Side = Group | Trial | str | Iterable[Trial | str]


@dataclasses.dataclass(frozen=True)
class Answer:
    """A difference in test error, judged against one kind of noise."""

    difference: float
    margin: float = math.nan
    """Half the width of the 95% interval, for this comparison alone."""
    p: float = math.nan
    """NaN, like `margin`, if the noise cannot be estimated."""
    power: float = dataclasses.field(default=0.0, repr=False)

    @classmethod
    def of(cls, gap: Difference) -> Self:
        return cls(gap.mean, gap.margin(ALPHA), gap.p, gap.power)

    @property
    def interval(self) -> tuple[float, float]:
        return self.difference - self.margin, self.difference + self.margin

    @property
    def tested(self) -> bool:
        return not math.isnan(self.p)

    @property
    def verdict(self) -> Literal["better", "worse", "inconclusive", "not tested"]:
        """On the first group."""
        if self.p < ALPHA:
            return "better" if self.difference < 0 else "worse"
        return "inconclusive" if self.tested else "not tested"


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The first group's mean test error against the second's."""

    first: float
    second: float
    seeds: Answer
    """Would other seeds agree on these test rows? Not tested if a trained side has one seed."""
    time: Answer
    """Would another stretch of time agree? Not tested if all test windows overlap each other."""
    one_seed: bool
    """A side has one seed, so the verdict is on that trained model and not on its settings."""
    seedless: bool = False
    """Neither side depends on a seed, so the first question is idle."""

    @property
    def difference(self) -> float:
        return self.first - self.second

    @property
    def margin(self) -> float:
        """The wider of the two."""
        return float(np.max([answer.margin for answer in self._answers]))

    @property
    def p(self) -> float:
        """The larger of the two."""
        return float(np.max([answer.p for answer in self._answers]))

    @property
    def verdict(self) -> Verdict:
        """Both answers in one: `within noise` unless both are clear."""
        if not self.p < ALPHA:
            return "within noise"
        return "better" if self.difference < 0 else "worse"

    @property
    def _answers(self) -> list[Answer]:
        return [self.time] if self.one_seed else [self.seeds, self.time]


def compare(results: Results, first: Side, second: Side, metric: str = "mse") -> Comparison:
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
    our_means, their_means = (sums.sum(1, float) / counts.sum() for sums in (ours, theirs))
    first_mean, second_mean = float(our_means.mean()), float(their_means.mean())
    one_seed = any(len(side) == 1 and side[0].seed is not None for side in sides)
    seeds = time = Answer(first_mean - second_mean)
    if math.isfinite(seeds.difference):
        if not one_seed:
            paired = [t.seed for t in sides[0]] == [t.seed for t in sides[1]]
            seeds = Answer.of(over_seeds(our_means, their_means, paired))
        if len(counts) > horizon:
            time = Answer.of(over_time(ours.mean(0, float), theirs.mean(0, float), horizon, counts))
    seedless = all(side[0].seed is None for side in sides)
    return Comparison(first_mean, second_mean, seeds, time, one_seed, seedless)


def corrected(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """With p-values that allow for their number, for each question apart.

    If all the models are equal, 5% is the chance of any false verdict among them.
    """

    def together(answers: list[Answer]) -> list[Answer]:
        p_values = adjusted([a.p for a in answers], [a.power for a in answers])
        return [dataclasses.replace(a, p=p) for a, p in zip(answers, p_values, strict=True)]

    seeds, time = together([c.seeds for c in comparisons]), together([c.time for c in comparisons])
    each = zip(comparisons, seeds, time, strict=True)
    return [dataclasses.replace(c, seeds=s, time=t) for c, s, t in each]


def _seeds(results: Results, side: Side) -> list[Trial]:
    several = side.trials if isinstance(side, Group) else side
    trials = [several] if isinstance(several, Trial | str) else several
    given = {trial.id: trial for trial in map(results.trial, trials)}
    groups = results.ranked(given.values())
    if not groups:
        raise UserError("Each side of a comparison needs a trial that is done.")
    if len(groups) > 1:
        raise UserError("The trials on one side of a comparison may differ only in their seed.")
    return sorted(groups[0], key=lambda trial: trial.seed or 0)
