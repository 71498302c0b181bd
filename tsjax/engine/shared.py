"""What all the packs of a sweep have in common."""

import dataclasses
import threading
from collections.abc import Sequence
from concurrent.futures import Executor

from tsjax.engine.background.writer import Writer
from tsjax.engine.callbacks import Callbacks
from tsjax.engine.monitor import Monitor
from tsjax.engine.queues import Queues
from tsjax.engine.solvers import Solvers
from tsjax.metrics import Metric
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome, RunFolder
from tsjax.store.record import Record, Status
from tsjax.train.schedule import Progress
from tsjax.wording import cause


@dataclasses.dataclass(frozen=True)
class Shared:
    folder: RunFolder
    queues: Queues
    monitor: Monitor
    callbacks: Callbacks
    stop: threading.Event
    writer: Writer
    solvers: Solvers
    metrics: Sequence[Metric]
    compiler: Executor
    scorer: Executor
    looks_ahead: bool
    """Whether trials and programs are prepared early, which gains nothing on a CPU."""
    narrows: bool
    checkpoint_seconds: float | None = None
    pause_after: int | None = None
    """The number of epochs at which a trial is saved and set aside, for pruning."""

    def is_paused(self, progress: Progress) -> bool:
        return self.pause_after is not None and len(progress.curve) >= self.pause_after

    def fail(self, trial: Trial, progress: Progress, error: Exception, size: int = 0) -> None:
        """Finish a claimed trial with this error as its reason."""
        self.writer.submit(lambda: self.folder.trial(trial.id).write_traceback(error))
        self.writer.finish(Outcome(trial, Record(Status.FAILED, progress, cause(error))), size)
