"""The one task that several trials fit into, and the values that make a lane each of them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsjax.layers.switches import Choice, mapped
from tsjax.losses import LOSSES, coefficients
from tsjax.models import Phase
from tsjax.spec.settings import section
from tsjax.spec.trial import Trial
from tsjax.train.task import Lane, Task


class Envelope:
    """Each size is the largest of any trial, and each switch in which they differ is a `Choice`.

    With `joins_phases`, so is the phase.
    """

    def __init__(self, trials: Sequence[Trial], joins_phases: bool) -> None:
        self.sizes: dict[str, int] = {
            "horizon": max(trial.horizon for trial in trials),
            "period": max(trial.period or 1 for trial in trials),
        }
        self._choices: dict[str, Choice] = {}
        for name in trials[0].padded_sizes:
            self.sizes[name] = max(trial[f"model.{name}"] for trial in trials)
        for name in ("loss", *(f"model.{name}" for name in trials[0].switches)):
            self._note(name, [trial[name] for trial in trials])
        self.changes_phase = joins_phases and any(len(trial.phases) > 1 for trial in trials)
        """Whether a lane goes on to its trial's next phase."""
        if joins_phases:
            self._note("phase", [_at_any_rate(p) for trial in trials for p in trial.phases])
        # Lane values that are zero throughout stay static, which compiles their dropout away.
        traced = trials[0].lane().model
        self._traced = [name for name in traced if any(t[f"model.{name}"] for t in trials)]
        losses = self._choices["loss"].options if "loss" in self._choices else ()
        # A lane computes the others' losses too, and their defaults keep those finite.
        self._coefficients = {
            name: np.float32(value)
            for loss in losses
            for name, value in coefficients(LOSSES[loss]).items()
        }

    def _note(self, name: str, values: Sequence[Any]) -> None:
        """The options are sorted, so that the order of a grid does not change its program."""
        if len(options := sorted(set(values), key=repr)) > 1:
            self._choices[name] = Choice(name, tuple(options))

    def widened(self, task: Task) -> Task:
        """From the task of any of the trials."""

        def chosen(name: str, function: Callable[[Any], Any], otherwise: Any) -> Any:
            return mapped(self._choices[name], function) if name in self._choices else otherwise

        phase = Phase(
            stage=chosen("phase", lambda phase: phase.stage, task.phase.stage),
            trains=chosen("phase", lambda phase: phase.trains, task.phase.trains),
        )
        task = task.with_fields(**self.sizes, **section(self._choices, "model"))
        return dataclasses.replace(task, phase=phase, loss=chosen("loss", LOSSES.get, task.loss))

    def lane(self, trial: Trial, phase: int) -> Lane:
        def index(choice: Choice) -> np.int32:
            is_phase = choice.name == "phase"
            own = _at_any_rate(trial.phases[phase]) if is_phase else trial[choice.name]
            return np.int32(choice.options.index(own))

        lane = trial.lane()
        return lane._replace(
            model={name: lane.model[name] for name in self._traced},
            loss=self._coefficients | lane.loss,
            choices={name: index(choice) for name, choice in self._choices.items()},
        )


def _at_any_rate(phase: Phase) -> Phase:
    """The host applies the rate, so no program depends on it."""
    return dataclasses.replace(phase, rate=1.0)
