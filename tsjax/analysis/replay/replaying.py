"""`Run.replay`, and its result."""

import dataclasses
from typing import Any

import jax
import numpy as np

from tsjax.analysis.replay.diagnosis import Diagnosis, Where, diagnose, no_breakpoints
from tsjax.analysis.replay.search import Search, Step
from tsjax.errors import UserError
from tsjax.spec.own_code import pieces
from tsjax.spec.trial import Trial
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.train import stopping
from tsjax.train.task import Variables, future, inputs
from tsjax.wording import printable

_FAULTS: dict[Where, str] = {
    "weight": "The weight {} was not finite before it.",
    "module": "The first module whose result is not finite is {}.",
    "loss": "The forecast is finite, but the loss {} is not.",
    "gradient": "The loss is finite. The first gradient that is not finite is that of {}.",
    "update": "The loss and the gradients are finite, but the update of {} is not.",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """The step at which a trial diverged, with what went into it and what came out."""

    trial: Trial
    epoch: int
    step: int
    """Counted from 1 within the epoch. If `in_validation`, it counts the validation batches."""
    in_validation: bool
    """Whether all the steps were finite, and a forecast of validation windows was not."""
    where: Where | None
    """What is first not finite: a `weight`, `module`, `loss`, `gradient` or `update`. Or None."""
    name: str | None
    """Which one it is."""
    loss: float
    variables: Variables
    """The weights before the step."""
    origins: np.ndarray
    x: np.ndarray
    target: np.ndarray
    forecast: np.ndarray
    gradients: Any
    """None if the fault came before them."""
    _step: Step
    _edited: tuple[str, ...]

    def again(self) -> None:
        """Run only that step once more without `jit`, as for an editor's breakpoint."""
        diagnose(self._step)

    def __repr__(self) -> str:
        unit = "validation batch" if self.in_validation else "step"
        place = f"{unit} {self.step} of {self._step.total} in epoch {self.epoch}"
        if self.where:
            lines = [
                f"Trial {self.trial.id} fails at {place}.",
                _FAULTS[self.where].format(self.name),
            ]
        elif abs(self.loss) >= stopping.RUINED:
            lines = [
                f"Trial {self.trial.id} fails at {place}.",
                f"All stays finite, but the loss leaps to {self.loss:.3g}.",
                "A lower lr or train.clip may keep it sound.",
            ]
        else:
            lines = [
                f"No step of trial {self.trial.id} fails in this replay.",
                f"The largest loss of its last epoch is {self.loss:.3g}, at {place}.",
                "The fault may depend on rounding, or lie in the size of its validation error.",
            ]
        lines += [
            f"The {piece} has been edited since, and ran as it is now." for piece in self._edited
        ]
        return "\n".join(map(printable, lines))


def replay(results: Results, given: Trial | str | None) -> Replay:
    """The user's code may have been edited since, as it is by a `breakpoint()`."""
    trial = _diverged(results, given)
    trial.model_class()  # It says if a user's model is unknown.
    for piece in (piece for piece in pieces(trial) if piece.code is None):
        raise UserError(
            f"Trial {trial.id} uses your own {piece}. Load the run with its config, or repeat the "
            "sweep in this process."
        )
    with no_breakpoints(), jax.debug_nans(False), jax.debug_infs(False):
        try:
            step = Search(results, trial).failing_step()
        except jax.errors.JAXTypeError:  # An edit looks at values, as in `if jnp.isnan(x).any()`.
            with jax.disable_jit():
                step = Search(results, trial).failing_step()
    edited = (str(p) for p, digest in pieces(trial).items() if not p.is_registered_as(digest))
    return _result(trial, step, diagnose(step), tuple(edited))


def _diverged(results: Results, given: Trial | str | None) -> Trial:
    if given is None and not results.finished(Status.DIVERGED):
        raise UserError(f"No trial in {results.path} has diverged, so there is nothing to replay.")
    trial = results.finished(Status.DIVERGED)[0] if given is None else results.trial(given)
    status = results.record(trial).status
    if status is Status.FAILED:
        file = results.folder.trial(trial.id).path / "traceback.txt"
        raise UserError(f"Trial {trial.id} did not diverge, but raised an error. See {file}.")
    if status is not Status.DIVERGED:
        raise UserError(f"Trial {trial.id} did not diverge: it is {status}.")
    if not trial.is_trained:
        raise UserError(f"Trial {trial.id} takes no training steps, so there is none to replay.")
    return trial


def _result(trial: Trial, step: Step, found: Diagnosis, edited: tuple[str, ...]) -> Replay:
    origins = jax.numpy.asarray(step.origins)
    given = inputs(step.task, step.rows, origins)
    target, counts = future(step.task, step.lane, step.rows, origins)
    return Replay(
        trial=trial,
        epoch=step.epoch,
        step=step.number,
        in_validation=step.key is None,
        where=found.where,
        name=found.name,
        loss=found.loss,
        variables=step.variables,
        origins=np.asarray(given.origins),
        x=np.asarray(given.x),
        target=np.where(counts, target, np.nan),
        forecast=np.asarray(found.forecast),
        gradients=found.gradients,
        _step=step,
        _edited=edited,
    )
