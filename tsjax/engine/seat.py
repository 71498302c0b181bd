"""The host side of one lane: a trial in training."""

import dataclasses
import functools
from typing import Any

from tsjax.engine.family import Family
from tsjax.engine.pack import Entry
from tsjax.spec.trial import Trial
from tsjax.store.trial_folder import Snapshot, TrialFolder
from tsjax.train.schedule import Progress, Schedule, shuffled_epoch
from tsjax.train.sizes import resized
from tsjax.train.start import fresh_state, state_shapes
from tsjax.train.step import Epoch, State
from tsjax.train.task import Variables


@dataclasses.dataclass(eq=False)
class Seat:
    """A claimed trial with its progress."""

    trial: Trial
    family: Family
    files: TrialFolder
    progress: Progress

    def __post_init__(self) -> None:
        self.task = self.family.own_task(self.trial, self.progress.phase)
        self.shapes = state_shapes(self.task)
        refit = self.trial.refit
        self.phases = len(refit.epochs if refit else self.trial.phases)
        self._epochs: dict[int, Epoch] = {}

    @functools.cached_property
    def schedule(self) -> Schedule:
        return self.trial.schedule(self.task.phase, self.progress.phase)

    def update(self, **changes: Any) -> None:
        self.progress = dataclasses.replace(self.progress, **changes)

    def epoch(self, ahead: int = 0) -> Epoch:
        """The epoch under way, or a later one, which is then kept ready."""
        now = self.progress.epochs_in_phase + 1
        self._epochs.pop(now - 1, None)
        if now + ahead not in self._epochs:
            self._epochs[now + ahead] = shuffled_epoch(
                self.trial.seed or 0,
                self.progress.phase,
                now + ahead,
                self.schedule,
                self.family.origins(self.trial, "train"),
                self.task.batch_size,
            )
        return self._epochs[now + ahead]

    def entry(self, saved: Snapshot) -> Entry:
        """What goes into its lane, to train on from a snapshot of its phase."""
        return Entry(saved.state, saved.best, self.family.lane(self.trial, self.progress.phase))

    def weights(self, padded: Variables) -> Variables:
        """From a pack, in the trial's own shapes and on the host."""
        return resized(padded, self.shapes.variables)

    def snapshot(self, progress: Progress, state: State, best: Variables) -> Snapshot:
        """Like `weights`."""
        return Snapshot(progress, resized(state, self.shapes), self.weights(best))

    def next_phase(self, best: Variables) -> Snapshot:
        """The start of the next phase: the best weights so far, with a fresh optimiser."""
        progress = dataclasses.replace(self.progress, phase=self.progress.phase + 1)
        task, best = self.family.own_task(self.trial, progress.phase), self.weights(best)
        return Snapshot(progress, fresh_state(task, best, self.trial.schedule(task.phase).lr), best)
