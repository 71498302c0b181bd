"""A whole trial as one pure function: its phases, validation and early stopping.

The engine takes the same steps and applies the same rules, but comes back to the host after each
epoch, so that it can save a trial, report on it and give its lane to another.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from tsjax.data.windows import Rows
from tsjax.models.joined import Blend
from tsjax.train import logs, stopping
from tsjax.train.blend import best_share
from tsjax.train.evaluation import Batch, score_batch
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch, State, chosen, initial_state, train_steps
from tsjax.train.task import Lane, Task, Variables


class Course(NamedTuple):
    """All that one phase of a trial may go through."""

    epochs: Epoch
    """Every epoch of the phase, on a leading axis."""
    rate: Float[Array, ""]
    """The phase's full learning rate, with which its optimiser is made."""
    most_epochs: Int[Array, ""]
    patience: Int[Array, ""]
    monitors_mae: Bool[Array, ""]
    """Whether epochs are judged by the validation MAE, and not by the MSE."""


class Start(NamedTuple):
    """One trial as arrays: everything in which the lanes of a pure pack differ."""

    variables: Variables
    """The initial weights."""
    values: Lane
    courses: tuple[Course, ...]
    """One for each phase."""
    validation: Batch
    """The batches of all validation windows, on a leading axis."""
    target_power: Float[Array, ""]
    """The validation MSE of always forecasting the training mean."""
    solved: dict[str, Any] | None = None
    """The parameters of the solved model that the trained network is blended with, if it is."""


class Fitted(NamedTuple):
    """A trained trial. After `jax.vmap`, every array has a row for each lane."""

    variables: Variables
    """The weights of the best epoch, padded with zeros to the pack's horizon and period."""
    val_mse: Float[Array, ""]
    """The validation error of those weights. It is NaN, like `val_mae`, if the trial diverged."""
    val_mae: Float[Array, ""]
    curve: Float[Array, " epoch"]
    """The validation MSE after each epoch, phase after phase. It is NaN after the last one."""
    train_loss: Float[Array, " epoch"]
    """The mean training loss of each of those epochs."""
    epochs: Int[Array, ""]
    """How many epochs the trial took."""
    best_epoch: Int[Array, ""]
    """The epoch of `variables`, counted from 1 along the curve."""
    best_phase: Int[Array, ""]
    """The phase of that epoch, counted from 0."""
    diverged: Bool[Array, ""]
    logged: dict[str, Float[Array, " epoch"]]
    """By name: each epoch's mean of a value that the model logs, and then of `grad_norm` too."""


@dataclasses.dataclass(frozen=True, eq=False)
class Fitting:
    """What the lanes of a pure pack share."""

    phases: tuple[Task, ...]
    finished: tuple[Task, ...]
    """For each phase, the task that forecasts with weights which are kept from it."""
    rows: Rows

    def fit(self, start: Start) -> Fitted:
        """Train one lane to its end."""
        start = jax.tree.map(jnp.asarray, start)
        blank = jnp.full(sum(len(course.epochs.key) for course in start.courses), jnp.nan)
        unbeaten, zero = jnp.float32(jnp.inf), jnp.int32(0)
        logged = {name: blank for task in self.phases for name in state_shapes(task).logged}
        counts = zero, zero, zero
        fitted = Fitted(
            start.variables, unbeaten, unbeaten, blank, blank, *counts, jnp.bool(False), logged
        )
        for phase in range(len(self.phases)):
            fitted = self._through_phase(phase, start, fitted)
        if start.solved is not None:
            blends = [functools.partial(self._blended, task, start) for task in self.finished]
            fitted = jax.lax.switch(fitted.best_phase, blends, fitted)
        mse, mae = jnp.where(fitted.diverged, jnp.nan, jnp.array([fitted.val_mse, fitted.val_mae]))
        return fitted._replace(val_mse=mse, val_mae=mae)

    def _through_phase(self, phase: int, start: Start, before: Fitted) -> Fitted:
        """A phase starts from the best weights so far, with a fresh optimiser."""
        task, course = self.phases[phase], start.courses[phase]

        def goes_on(carry: tuple[State, Fitted]) -> Array:
            _, fitted = carry
            in_phase, since_best = fitted.epochs - before.epochs, fitted.epochs - fitted.best_epoch
            over = stopping.phase_is_over(in_phase, since_best, course.most_epochs, course.patience)
            return ~fitted.diverged & ((in_phase == 0) | ~over)

        def after_epoch(carry: tuple[State, Fitted]) -> tuple[State, Fitted]:
            state, fitted = carry
            epoch = jax.tree.map(lambda x: x[fitted.epochs - before.epochs], course.epochs)
            state = train_steps(task, state, start.values, epoch, self.rows)
            loss, (mse, mae) = state.loss / epoch.last, self._errors(task, state.weights(), start)
            sound = stopping.loss_is_sound(loss) & stopping.error_is_sound(mse, start.target_power)
            logged = {
                name: fitted.logged[name].at[fitted.epochs].set(mean)
                for name, mean in logs.means(state.logged).items()
            }
            fitted = fitted._replace(
                logged=fitted.logged | logged,
                curve=fitted.curve.at[fitted.epochs].set(mse),
                train_loss=fitted.train_loss.at[fitted.epochs].set(loss),
                epochs=fitted.epochs + 1,
                diverged=~sound,
            )
            kept = fitted._replace(
                variables=state.weights(),
                val_mse=mse,
                val_mae=mae,
                best_epoch=fitted.epochs,
                best_phase=jnp.int32(phase),
            )
            scores = chosen(course.monitors_mae, (mae, fitted.val_mae), (mse, fitted.val_mse))
            return state, chosen(stopping.improves(*scores), kept, fitted)

        state = initial_state(task, before.variables, course.rate)
        return jax.lax.while_loop(goes_on, after_epoch, (state, before))[1]

    def _errors(self, task: Task, variables: Variables, start: Start) -> Float[Array, " 2"]:
        """The MSE and the MAE over all validation windows."""

        def sums(batch: Batch) -> Array:
            return score_batch(task, variables, start.values, batch, self.rows).by_step.sum(-1)

        totals = jax.lax.map(sums, start.validation).sum(0)
        return totals[:2] / totals[2]

    def _blended(self, task: Task, start: Start, network: Fitted) -> Fitted:
        """The trained network together with the solved model, at a share chosen on validation."""
        blend, solved = task.model, start.solved
        assert isinstance(blend, Blend) and solved is not None

        def at(share: Array) -> tuple[Variables, Array]:
            variables = blend.with_solution(network.variables, solved, share)
            return variables, self._errors(task, variables, start)

        half, whole = jax.lax.map(lambda share: at(share)[1][0], jnp.float32([0.5, 1]))
        variables, (mse, mae) = at(best_share(network.val_mse, half, whole))
        return network._replace(variables=variables, val_mse=mse, val_mae=mae)
