"""What a sweep tells a user's callbacks, and their say in when a trial stops."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.engine.monitor import Monitor
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store.record import Record
from tsjax.train.logs import GRADIENT_NORM
from tsjax.train.schedule import Progress


@dataclasses.dataclass(frozen=True)
class Event:
    trial: str
    """The trial's id."""
    settings: Mapping[str, Any] = dataclasses.field(repr=False)
    """All its settings by their full names, with its `data`, `recipe` and any `variant`."""


@dataclasses.dataclass(frozen=True)
class EpochEnded(Event):
    """A trial was validated. A callback that returns True for this event stops the trial."""

    epoch: int
    """Counted from 1, through all the phases."""
    phase: int
    lr: float
    train_loss: float
    val_mse: float
    val_mae: float
    is_best: bool
    """Whether this epoch's weights are now the ones that are kept."""
    grad_norm: float | None = None
    """The mean over the epoch's steps of the gradients' global norm."""
    logged: Mapping[str, float] = dataclasses.field(default_factory=dict)
    """The epoch's means of the values and loss terms that the model sows."""


@dataclasses.dataclass(frozen=True)
class TrialFinished(Event):
    """A trial's result is on disk. The fields are those of its row in results.csv."""

    status: str
    reason: str | None
    epochs: int
    best_epoch: int
    val_mse: float | None
    val_mae: float | None
    test_mse: float | None
    test_mae: float | None
    metrics: Mapping[str, float | None] = dataclasses.field(default_factory=dict)
    """The scores by the sweep's further metrics, such as `val_rmse` and `test_rmse`."""


Callback = Callable[[EpochEnded | TrialFinished], object]


def checked_callbacks(given: Any) -> tuple[Callback, ...]:
    callbacks = tuple(given) if isinstance(given, list | tuple) else (given,)
    for callback in callbacks:
        if not callable(callback):
            raise UserError(
                f"A callback is a function of one event, as in callbacks=[print], not {callback!r}."
            )
    return callbacks


class Callbacks(Monitor):
    """Calls them one at a time. The first exception goes to `fail`, and ends the calls."""

    def __init__(
        self, callbacks: Sequence[Callback], fail: Callable[[BaseException], None]
    ) -> None:
        self._callbacks, self._fail = callbacks, fail
        self._lock = threading.Lock()
        self.stopped: set[Trial] = set()

    def held_back(self) -> contextlib.AbstractContextManager[object]:
        """For code that has seeded a global generator, from which a callback might draw."""
        return self._lock if self._callbacks else contextlib.nullcontext()

    def validated(self, trial: Trial, progress: Progress) -> None:
        epoch, point = len(progress.curve), progress.curve[-1]
        logged = dict(progress.logged(epoch))
        fields: dict[str, Any] = point._asdict() | {
            "grad_norm": logged.pop(GRADIENT_NORM, None),
            "logged": logged,
        }
        if self._tell(EpochEnded(*_named(trial), epoch, is_best=progress.improved, **fields)):
            self.stopped.add(trial)

    def finished(self, trial: Trial, record: Record) -> None:
        ending = record.status.value, record.reason
        epochs = len(record.progress.curve), record.progress.best_epoch
        scores = record.val_mse, record.val_mae, record.test_mse, record.test_mae
        self._tell(TrialFinished(*_named(trial), *ending, *epochs, *scores, record.scores()))

    def _tell(self, event: EpochEnded | TrialFinished) -> bool:
        with self._lock:
            try:
                answers = [callback(event) for callback in self._callbacks]
            except BaseException as fault:
                self._callbacks = ()
                self._fail(fault)
                return False
        return any(map(_is_yes, answers))


def _is_yes(answer: Any) -> bool:
    """Only a truth value counts, since a logger may return what it wrote."""
    is_scalar = isinstance(answer, np.generic | np.ndarray | jax.Array) and not answer.shape
    return (answer.item() if is_scalar else answer) is True


def _named(trial: Trial) -> tuple[str, Mapping[str, Any]]:
    return trial.id, trial.settings | trial.labels
