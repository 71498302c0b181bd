"""The decisions between epochs: batches, learning rate, early stopping and the change of phase."""

import dataclasses
import math
import threading
from typing import Literal, NamedTuple, Self

import numpy as np

from tsjax.data.windows import SomeOrigins, as_array
from tsjax.train import stopping
from tsjax.train.step import Epoch

RateShape = Literal["epoch", "cosine", "one_cycle"]
# PyTorch's and optax's defaults: shares of the rate at both ends, and of the steps before the peak.
_CYCLE_START, _CYCLE_END, _CYCLE_PEAK = 1 / 25, 1 / 25e4, 0.3


def _cosine(start: float, end: float, done: np.ndarray) -> np.ndarray:
    """In NumPy, since optax's schedules would wait for the device behind the training calls."""
    return end + (start - end) * (1 + np.cos(np.pi * done)) / 2


class Point(NamedTuple):
    """One epoch of a learning curve."""

    phase: int
    lr: float
    train_loss: float
    val_mse: float
    val_mae: float


@dataclasses.dataclass(frozen=True)
class Schedule:
    """The rules of one phase."""

    lr: float
    epochs: int
    patience: int
    warmup: float
    """The first epoch's share of `lr`."""
    hold: int
    """The last epoch at the full rate."""
    decay: float
    monitor: str
    shape: RateShape = "epoch"
    last_epoch: int | None = None
    """Where there are no validation rows: the epoch that ends the phase, and is kept."""
    steps: int = 0
    """The most of an epoch, which then draws its windows at random. 0 is no limit."""

    def rates(self, epoch: int, steps: int) -> np.ndarray:
        """The learning rate of each step of an epoch, counted from 1."""
        taken = (epoch - 1) * steps + np.arange(steps)
        done = taken / (self.epochs * steps)
        if self.shape == "cosine":
            warmed = np.interp(taken, (0, steps), (self.warmup, 1))
            return self.lr * warmed * _cosine(1, 0, done)
        if self.shape == "one_cycle":
            rising = _cosine(_CYCLE_START, 1, done / _CYCLE_PEAK)
            falling = _cosine(1, _CYCLE_END, (done - _CYCLE_PEAK) / (1 - _CYCLE_PEAK))
            return self.lr * np.where(done < _CYCLE_PEAK, rising, falling)
        return np.full(steps, self.rate(epoch))

    def rate(self, epoch: int) -> float:
        """The learning rate of an epoch under the shape `epoch`."""
        start = self.warmup if epoch == 1 else 1.0
        return self.lr * start * self.decay ** max(0, epoch - self.hold)


@dataclasses.dataclass(frozen=True)
class Progress:
    """Where a trial stands. With its `State` and best weights, this is all that a resume needs."""

    curve: tuple[Point, ...] = ()
    best_epoch: int = 0
    """Of the kept weights, counted from 1 along the whole curve; 0 before the first validation."""
    phase: int = 0
    step: int = 0
    """Steps already taken in the epoch under way."""
    seconds: float = 0.0
    logs: tuple[dict[str, float], ...] = ()
    """The means of the logged values for each epoch of the curve, up to the last that has any."""

    @property
    def epochs_in_phase(self) -> int:
        return sum(point.phase == self.phase for point in self.curve)

    @property
    def best(self) -> Point:
        return self.curve[self.best_epoch - 1]

    @property
    def best_phase(self) -> int:
        return self.best.phase if self.best_epoch else 0

    @property
    def improved(self) -> bool:
        return self.best_epoch == len(self.curve)

    def logged(self, epoch: int) -> dict[str, float]:
        """The logged values of an epoch, counted from 1."""
        return self.logs[epoch - 1] if epoch <= len(self.logs) else {}

    def after(
        self, point: Point, schedule: Schedule, logged: dict[str, float] | None = None
    ) -> Self:
        """The progress once an epoch has ended with this validation score and these logs."""
        name = f"val_{schedule.monitor}"
        to_beat = getattr(self.best, name) if self.best_epoch else math.inf
        is_kept = schedule.last_epoch or stopping.improves(getattr(point, name), to_beat)
        best_epoch = len(self.curve) + 1 if is_kept else self.best_epoch
        curve = (*self.curve, point)
        logs = (*map(self.logged, range(1, len(curve))), logged) if logged else self.logs
        return dataclasses.replace(self, curve=curve, best_epoch=best_epoch, step=0, logs=logs)

    def phase_is_over(self, schedule: Schedule) -> bool:
        since_best = len(self.curve) - self.best_epoch
        epochs = schedule.last_epoch or schedule.epochs
        return stopping.phase_is_over(self.epochs_in_phase, since_best, epochs, schedule.patience)


class _Shuffler(threading.local):
    """NumPy keeps RandomState's stream fixed across its versions, unlike Generator's. Making a new
    one takes longer than shuffling a short series."""

    def __init__(self) -> None:
        self.random = np.random.RandomState()


_SHUFFLER = _Shuffler()


def shuffled_epoch(
    seed: int, phase: int, number: int, schedule: Schedule, origins: SomeOrigins, batch_size: int
) -> Epoch:
    """The batches of a phase's epoch, counted from 1, without the last partial one."""
    random = _SHUFFLER.random
    random.seed([seed, phase, number])
    steps = min(len(origins) // batch_size, schedule.steps or len(origins))
    order = as_array(origins)[random.permutation(len(origins))[: steps * batch_size]]
    return Epoch(
        origins=order.reshape(steps, batch_size).astype(np.int32),
        rates=schedule.rates(number, steps).astype(np.float32),
        key=random.randint(2**32, dtype=np.uint32),
        first=np.int32(0),
        last=np.int32(steps),
    )


def divergence(point: Point, target_power: float | None) -> str | None:
    """Why this epoch counts as diverged, if it does. Without validation rows there is no power."""
    if not stopping.loss_is_sound(point.train_loss):
        return f"the training loss became {point.train_loss}"
    if target_power is not None and not stopping.error_is_sound(point.val_mse, target_power):
        return f"the validation MSE became {point.val_mse:.3g}"
    return None
