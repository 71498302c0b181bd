"""The trials that wait in the host's memory between two rounds of halving."""

import threading
from collections.abc import Iterable

from tsjax.engine import runtime
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.folder import RunFolder
from tsjax.store.trial_folder import Snapshot
from tsjax.train.cost import nbytes
from tsjax.train.start import host

_MEMORY_SHARE = 1 / 3


class Paused:
    """It holds no locks, so another process that wants one of its trials just trains that too.

    Any thread may use it.
    """

    def __init__(self) -> None:
        self._room = int(_MEMORY_SHARE * runtime.free_memory(host()))
        self._snapshots: dict[Trial, Snapshot] = {}
        self._lock = threading.Lock()

    def get(self, trial: Trial) -> Snapshot | None:
        """It is never older than the trial's checkpoints from this process."""
        return self._snapshots.get(trial)

    def keep(self, trial: Trial, snapshot: Snapshot) -> bool:
        """False if there is no room for it, in which case it needs a checkpoint."""
        self.drop([trial])
        with self._lock:
            if fits := _size(snapshot) <= self._room:
                self._snapshots[trial] = snapshot
                self._room -= _size(snapshot)
        return fits

    def drop(self, trials: Iterable[Trial]) -> None:
        with self._lock:
            for snapshot in filter(None, (self._snapshots.pop(trial, None) for trial in trials)):
                self._room += _size(snapshot)

    def save(self, folder: RunFolder) -> None:
        """Turn them all into checkpoints, once the sweep has stopped."""
        for trial, snapshot in list(self._snapshots.items()):
            files = folder.trial(trial.id)
            with storage.holding(files.lock()) as held:
                if held and not files.has_result():
                    files.save(snapshot)
            self.drop([trial])


def _size(snapshot: Snapshot) -> int:
    return nbytes((snapshot.state, snapshot.best))
