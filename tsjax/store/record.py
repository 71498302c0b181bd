"""What is kept of a finished trial."""

import dataclasses
import enum
import math
from typing import Any, Self

from tsjax.train.schedule import Point, Progress


class Status(enum.StrEnum):
    """How a trial ended."""

    DONE = "done"
    PRUNED = "pruned"
    DIVERGED = "diverged"
    FAILED = "failed"


FAULTS = (Status.DIVERGED, Status.FAILED)
_STOPPED = "stopped by a callback"


def progress_to_json(progress: Progress) -> dict[str, Any]:
    """JSON has no NaN or infinity, so a diverged epoch's numbers become null."""
    curve = [
        {name: value if math.isfinite(value) else None for name, value in point._asdict().items()}
        for point in progress.curve
    ]
    return {**dataclasses.asdict(progress), "curve": curve}


def progress_from_json(stored: dict[str, Any]) -> Progress:
    curve = tuple(
        Point._make(math.nan if point[name] is None else point[name] for name in Point._fields)
        for point in stored["curve"]
    )
    return Progress(**{**stored, "curve": curve})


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))

    @classmethod
    def stopped(cls, progress: Progress) -> Self:
        """Of a trial that a callback stopped. It counts as pruned, but keeps its best weights."""
        reason = f"{_STOPPED} after epoch {len(progress.curve)}"
        return cls(Status.PRUNED, progress, reason, *progress.best[-2:])

    @property
    def was_stopped(self) -> bool:
        return self.status is Status.PRUNED and str(self.reason).startswith(_STOPPED)

    @property
    def best_phase(self) -> int:
        """The phase in which the kept weights were reached, and whose stage they forecast in."""
        return self.progress.best_phase

    def to_json(self) -> dict[str, Any]:
        fields = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in vars(self).items()
        }
        return {**fields, "progress": progress_to_json(self.progress)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        for name in ("val_mse", "val_mae", "test_mse", "test_mae"):
            if not isinstance(stored[name], int | float | None):
                raise ValueError(f"{name} is not a number")
        if not all(isinstance(value, int | float) for value in stored.get("chosen", {}).values()):
            raise ValueError("a chosen setting is not a number")
        return cls(**{**stored, "progress": progress_from_json(stored["progress"])})
