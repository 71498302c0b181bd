"""What all the packs of a sweep have in common."""

import dataclasses
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from tsjax.engine.background.writer import Writer
from tsjax.engine.callbacks import Callbacks
from tsjax.engine.monitor import Monitor
from tsjax.engine.paused import Paused
from tsjax.engine.queues import Queues
from tsjax.engine.solvers import Solvers
from tsjax.metrics import Metric
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome, RunFolder
from tsjax.store.record import Record, Status
from tsjax.store.trial_folder import Snapshot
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
    paused: Paused = dataclasses.field(default_factory=Paused)
    solving: set[threading.Thread] = dataclasses.field(default_factory=set)
    """The workers that are inside a solver."""
    rungs: Mapping[Trial, int] = dataclasses.field(default_factory=dict)
    """In a round of halving, the number of epochs at which each trial is set aside."""

    def is_paused(self, trial: Trial, progress: Progress) -> bool:
        return trial in self.rungs and len(progress.curve) >= self.rungs[trial]

    def save(self, trial: Trial, snapshot: Snapshot) -> None:
        """Keep a claimed trial's state: in memory if it only waits for the next round."""
        if self.is_paused(trial, snapshot.progress) and self.paused.keep(trial, snapshot):
            return
        start = time.monotonic()
        self.folder.trial(trial.id).save(snapshot)
        self.paused.drop([trial])
        self.monitor.saved(trial, time.monotonic() - start)

    def fail(self, trial: Trial, progress: Progress, error: Exception, size: int = 0) -> None:
        """Finish a claimed trial with this error as its reason."""
        self.writer.submit(lambda: self.folder.trial(trial.id).write_traceback(error))
        self.writer.finish(Outcome(trial, Record(Status.FAILED, progress, cause(error))), size)
