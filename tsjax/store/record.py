"""What is kept of a finished trial."""

import dataclasses
import math
from typing import Any, Literal, Self, get_args

from tsjax.train.schedule import Point, Progress

Status = Literal["done", "pruned", "diverged", "failed"]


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

    @property
    def best_phase(self) -> int:
        """The phase in which the kept weights were reached, and whose stage they forecast in."""
        return self.progress.best.phase if self.progress.best_epoch else 0

    def to_json(self) -> dict[str, Any]:
        fields = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in vars(self).items()
        }
        return {**fields, "progress": progress_to_json(self.progress)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        if stored["status"] not in get_args(Status):
            raise ValueError(f"{stored['status']!r} is not a status")
        for name in ("val_mse", "val_mae", "test_mse", "test_mae"):
            if not isinstance(stored[name], int | float | None):
                raise ValueError(f"{name} is not a number")
        return cls(**{**stored, "progress": progress_from_json(stored["progress"])})
