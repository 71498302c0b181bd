"""The host side of one lane: a trial in training."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Self

import numpy as np

from tsjax.data import Dataset
from tsjax.spec.trial import Trial
from tsjax.store.trial_folder import Snapshot, TrialFolder
from tsjax.train.schedule import Progress, next_epoch
from tsjax.train.start import draw_variables, fresh_state, state_shapes
from tsjax.train.step import Epoch, State
from tsjax.train.task import Variables


@dataclasses.dataclass(eq=False)
class Seat:
    """A trial with its progress and its best weights so far."""

    trial: Trial
    dataset: Dataset
    files: TrialFolder
    progress: Progress
    best: Variables

    def __post_init__(self) -> None:
        self.task = self.trial.task(self.dataset, self.progress.phase)
        self.shapes = state_shapes(self.task)

    @classmethod
    def resume(
        cls,
        trial: Trial,
        dataset: Dataset,
        files: TrialFolder,
        warn: Callable[[str], None],
    ) -> tuple[Self, State]:
        """The trial as its last checkpoint left it, or at its start."""
        snapshot = files.restore(lambda phase: state_shapes(trial.task(dataset, phase)), warn)
        if snapshot is None:
            task = trial.task(dataset)
            variables = draw_variables(task, trial.seed or 0)
            snapshot = Snapshot(Progress(), fresh_state(task, variables), variables)
        return cls(trial, dataset, files, snapshot.progress, snapshot.best), snapshot.state

    def update(self, **changes: int | float) -> None:
        self.progress = dataclasses.replace(self.progress, **changes)  # type: ignore[arg-type]

    def epoch(self) -> Epoch:
        origins = self.trial.origins(self.dataset, "train")
        schedule = self.trial.schedule(self.task.phase)
        return next_epoch(
            self.trial.seed or 0, self.progress, schedule, origins, self.task.batch_size
        )

    @functools.cached_property
    def target_power(self) -> float:
        """The mean square of the validation rows."""
        splits = self.dataset.splits
        rows = self.dataset.values[splits.train_end : splits.val_end]
        return float(np.square(rows[:, self.trial.outputs(self.dataset)], dtype=np.float64).mean())

    def save(self, state: State) -> None:
        self.files.save(Snapshot(self.progress, state, self.best))

    def enter_next_phase(self) -> None:
        """Save the start of the next phase: the best weights so far, with a fresh optimiser."""
        self.update(phase=self.progress.phase + 1)
        self.save(fresh_state(self.trial.task(self.dataset, self.progress.phase), self.best))
