"""Tells `tsjax status`, through the run folder, what this process is training."""

import time

from tsjax.engine.monitor import Monitor
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.store.status import WorkerFile
from tsjax.train.schedule import Progress

_FASTEST_BEAT, _SLOWEST_BEAT = 1.0, 10.0


class Heartbeat(Monitor):
    """Keeps this process's `WorkerFile` fresh."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.file = folder, WorkerFile(folder)
        self._epochs: dict[str, int] = {}
        self._written: dict[str, int] = {}
        self._written_at = time.monotonic()

    def validated(self, trial: Trial, progress: Progress) -> None:
        self._epochs[trial.id] = len(progress.curve)

    def beat(self) -> None:
        """Call this often. It writes only when that is due."""
        waited = time.monotonic() - self._written_at
        if waited < _FASTEST_BEAT:
            return
        trials = {trial_id: self._epochs.get(trial_id, 0) for trial_id in self.folder.held()}
        if trials != self._written or waited >= _SLOWEST_BEAT:
            self._written, self._written_at = trials, time.monotonic()
            self.file.write(trials)

    def close(self) -> None:
        self.file.remove()
