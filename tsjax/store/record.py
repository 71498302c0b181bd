"""What is kept of a finished trial."""

import dataclasses
import enum
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from tsjax.train.schedule import Point, Progress
from tsjax.wording import counted


class Status(enum.StrEnum):
    """How a trial ended."""

    DONE = "done"
    PRUNED = "pruned"
    DIVERGED = "diverged"
    FAILED = "failed"


FAULTS = (Status.DIVERGED, Status.FAILED)
_STOPPED = "stopped by a callback"


def _finite(numbers: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so such numbers become null."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in numbers.items()
    }


def _numbers(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {name: math.nan if value is None else value + 0 for name, value in stored.items()}


def progress_to_json(progress: Progress) -> dict[str, Any]:
    stored = {**vars(progress), "curve": [_finite(point._asdict()) for point in progress.curve]}
    logs = list(map(_finite, stored.pop("logs")))
    return stored | ({"logs": logs} if logs else {})


def progress_from_json(stored: dict[str, Any]) -> Progress:
    curve = tuple(Point(**_numbers(point)) for point in stored["curve"])
    logs = tuple(map(_numbers, stored.get("logs", ())))
    return Progress(**{**stored, "curve": curve, "logs": logs})


class Measured(NamedTuple):
    """A trial's scores by one further metric. A split without rows has none."""

    code: str
    """A digest of the metric's function."""
    val: float | None
    test: float | None


@dataclasses.dataclass(frozen=True)
class Record:
    """Only a trial that is done has test scores; a pruned one has its validation scores."""

    status: Status
    progress: Progress
    reason: str | None = None
    val_mse: float | None = None
    val_mae: float | None = None
    test_mse: float | None = None
    test_mae: float | None = None
    test_windows: int | None = None
    parameters: int | None = None
    chosen: dict[str, float] = dataclasses.field(default_factory=dict)
    """The settings that its ridge was solved with, and the ridge's share in a blend."""
    metrics: dict[str, Measured] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))

    @classmethod
    def stopped(cls, progress: Progress) -> Self:
        """Of a trial that a callback stopped. It counts as pruned, but keeps its best weights."""
        reason = f"{_STOPPED} after epoch {len(progress.curve)}"
        return cls(Status.PRUNED, progress, reason, *progress.best[-2:])

    @classmethod
    def behind(cls, progress: Progress) -> Self:
        """Of a trial that lost a round of halving."""
        reason = f"behind on validation after {counted(len(progress.curve), 'epoch')}"
        return cls(Status.PRUNED, progress, reason, *progress.best[-2:])

    @property
    def was_halved(self) -> bool:
        return self.status is Status.PRUNED and not self.was_stopped

    @property
    def was_stopped(self) -> bool:
        return self.status is Status.PRUNED and str(self.reason).startswith(_STOPPED)

    @property
    def best_phase(self) -> int:
        """The phase in which the kept weights were reached, and whose stage they forecast in."""
        return self.progress.best_phase

    def scores(self) -> dict[str, float | None]:
        """Its scores by further metrics, under their columns' names."""
        return {
            f"{split}_{name}": getattr(measured, split)
            for name, measured in self.metrics.items()
            for split in ("val", "test")
        }

    def to_json(self) -> dict[str, Any]:
        stored = {**_finite(vars(self)), "progress": progress_to_json(self.progress)}
        metrics = {name: _finite(each._asdict()) for name, each in stored.pop("metrics").items()}
        return stored | ({"metrics": metrics} if metrics else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        for name in ("val_mse", "val_mae", "test_mse", "test_mae"):
            if not isinstance(stored[name], int | float | None):
                raise ValueError(f"{name} is not a number")
        if not all(isinstance(value, int | float) for value in stored.get("chosen", {}).values()):
            raise ValueError("a chosen setting is not a number")
        metrics = {name: Measured(**each) for name, each in stored.get("metrics", {}).items()}
        if not all(isinstance(x, int | float | None) for m in metrics.values() for x in m[1:]):
            raise ValueError("a metric is not a number")
        progress = progress_from_json(stored["progress"])
        return cls(**{**stored, "progress": progress, "metrics": metrics})
