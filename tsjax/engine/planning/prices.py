"""Rough times of a family's training, from traces alone. No trial's result depends on them."""

import math

from tsjax.engine.family import Family
from tsjax.engine.runtime import Speed
from tsjax.spec.trial import Trial
from tsjax.train.cost import step_cost
from tsjax.train.sizes import rounded_up

# A phase is expected to end after so many times its patience, if its epochs allow that.
_PATIENCES = 3
_FEWEST_SEEDS, _MOST_SEEDS_ROUNDED = 2, 16


def lane_seconds(family: Family, speed: Speed) -> float:
    """What a trial of the family takes of a device's time. It is infinite if the model is faulty.

    Every lane goes through the longest epoch's steps, each at the program's full size.
    """
    if not family.is_trained:
        return 0.0
    try:
        costs = [step_cost(family.task(program)) for program in range(family.programs)]
    except Exception:
        return math.inf  # Training will meet the same fault, and record it as the trials' reason.
    step = [max(cost.flops / speed.flops, cost.bytes / speed.bytes) for cost in costs]
    total = sum(
        _epochs(trial) * step[family.program_of(phase)]
        for trial in family.trials
        for phase in range(len(trial.phases))
    )
    return family.steps * total / len(family.trials)


def _epochs(trial: Trial) -> int:
    return min(trial.train.epochs, _PATIENCES * trial.train.patience)


def with_more_seeds(trials: list[Trial]) -> int:
    """Their number if each setting had 2, 4, 8 or 16 seeds, which one more seed seldom changes."""
    settings = len({trial.group for trial in trials})
    seeds = max(_FEWEST_SEEDS, math.ceil(len(trials) / settings))
    return settings * (rounded_up(seeds) if seeds <= _MOST_SEEDS_ROUNDED else seeds)
