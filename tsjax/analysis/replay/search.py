"""Trains a diverged trial again, from its last sound checkpoint, to find the step that fails."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from tsjax.data.windows import Rows
from tsjax.engine.solvers import Solvers
from tsjax.layers.random import fold
from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError
from tsjax.store.trial_folder import Snapshot, read_checkpoint
from tsjax.train import stopping
from tsjax.train.evaluation import batches
from tsjax.train.schedule import Progress, shuffled_epoch
from tsjax.train.start import draw_variables
from tsjax.train.step import Epoch, State, initial_state, initial_variables, train_steps
from tsjax.train.task import Lane, Task, Variables, forward, inputs


class Step(NamedTuple):
    """All that one training step depends on, and its place in the trial."""

    task: Task
    state: State
    """Before the step."""
    lane: Lane
    rows: Rows
    origins: Any
    rate: Any
    key: Any
    """None for a batch of validation windows, which takes no step."""
    epoch: int
    number: int
    """Counted from 1 within the epoch, or within the validation batches."""
    total: int

    @property
    def variables(self) -> Variables:
        """The weights that it computes with. Validation takes any average of them."""
        return self.state.weights() if self.key is None else self.state.variables


def is_finite(tree: Any) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))


class Search:
    """It needs no validation, since the trial's record says which epochs were kept."""

    def __init__(self, results: Results, trial: Trial) -> None:
        self.results, self.trial, self.dataset = results, trial, results.dataset(trial)
        self.curve, self.lane = results.record(trial).progress.curve, trial.lane()
        self.rows = jax.device_put(self.dataset.rows(trial.inputs(self.dataset), trial.horizon))
        # New functions, so that JAX keeps no trace of the code from before an edit.
        self._train = jax.jit(functools.partial(train_steps, fixed=False), static_argnums=0)
        self._forward = jax.jit(functools.partial(forward), static_argnums=0)
        self._draw = jax.jit(functools.partial(initial_variables), static_argnums=0)

    def task(self, phase: int) -> Task:
        """Without its `code`, it is not traced for what it logs."""
        return dataclasses.replace(self.trial.task(self.dataset, phase), code="")

    def failing_step(self) -> Step:
        """The first that is not finite. If none is, the one at which the loss leaps."""
        saved = self._start()
        # Without `jit`, a model's `+=` would change a NumPy array in place.
        progress, (state, best) = saved.progress, jax.device_put((saved.state, saved.best))
        while True:
            task, number = self.task(progress.phase), len(progress.curve) + 1
            schedule = self.trial.schedule(task.phase, progress.phase)
            place = self.trial.seed or 0, progress.phase, progress.epochs_in_phase + 1
            origins = self.trial.origins(self.dataset, "train")
            epoch = shuffled_epoch(*place, schedule, origins, task.batch_size)
            if number < len(self.curve):
                after = self._steps(task, state, epoch, progress.step, int(epoch.last))
            if number == len(self.curve) or not is_finite((after.loss, after.variables)):
                return self._within(task, state, epoch, progress.step, number)
            progress, state = progress.after(self.curve[number - 1], schedule), after
            best = state.weights() if progress.improved else best
            if (phase := self.curve[number].phase) != progress.phase:
                progress, state = (
                    dataclasses.replace(progress, phase=phase),
                    self._fresh(phase, best),
                )

    def _start(self) -> Snapshot:
        """The newest checkpoint from before the fault, or else the trial's initial weights."""
        task, trial, folder = self.task(0), self.trial, self.results.folder
        variables = draw_variables(task, trial.seed or 0, self._draw)
        for path in folder.trial(trial.id).checkpoints():
            with contextlib.suppress(DamagedError):
                saved = read_checkpoint(path, lambda phase: self._fresh(phase, variables))
                if is_finite(saved.state.variables) and len(saved.progress.curve) < len(self.curve):
                    return saved
        if trial.start:
            variables = folder.start(trial, variables)
        solvers = Solvers([trial], {trial.fingerprint: self.dataset})
        variables = solvers.ready(trial, task, variables)
        return Snapshot(Progress(), self._fresh(0, variables), variables)

    def _fresh(self, phase: int, variables: Any) -> State:
        task = self.task(phase)
        return initial_state(task, variables, np.float32(self.trial.schedule(task.phase).lr))

    def _steps(self, task: Task, state: State, epoch: Epoch, first: int, last: int) -> State:
        """Every call has the same shapes, so one program takes whole epochs and single steps."""
        origins, rates = (np.roll(each, -first, axis=0) for each in (epoch.origins, epoch.rates))
        part = Epoch(origins, rates, epoch.key, np.int32(first), np.int32(last))
        return self._train(task, state, self.lane, part, self.rows)

    def _within(self, task: Task, state: State, epoch: Epoch, first: int, number: int) -> Step:
        def step(state: State, index: int) -> Step:
            origins, rate = (np.asarray(each)[index] for each in (epoch.origins, epoch.rates))
            place = number, index + 1, int(epoch.last)
            return Step(
                task, state, self.lane, self.rows, origins, rate, fold(epoch.key, index), *place
            )

        worst, most = step(state, min(first, int(epoch.last) - 1)), 0.0
        for index in range(first, int(epoch.last)):
            before = state._replace(loss=np.float32(0))
            state = self._steps(task, before, epoch, index, index + 1)
            if not is_finite((state.loss, state.variables)):
                return step(before, index)
            if most < min(loss := abs(np.asarray(state.loss).item()), stopping.RUINED):
                worst, most = step(before, index), loss
        return next(self._faulty_batches(task, state, number), worst)

    def _faulty_batches(self, task: Task, state: State, number: int) -> Iterator[Step]:
        """The batches of validation windows whose forecast is not finite."""
        origins, size = self.trial.origins(self.dataset, "val"), self.trial.score_size(self.dataset)
        every = list(batches(origins, size))
        for index, batch in enumerate(every):
            given = inputs(task, self.rows, jax.numpy.asarray(batch.origins))
            if not is_finite(self._forward(task, state.weights(), self.lane, given)[0]):
                place = number, index + 1, len(every)
                yield Step(task, state, self.lane, self.rows, batch.origins, 0, None, *place)
