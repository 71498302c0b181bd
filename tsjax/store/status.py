"""Progress as the folder shows it. Workers leave word of themselves, so no lock is ever probed."""

import contextlib
import dataclasses
import enum
import os
import socket
import time
import uuid
from collections import Counter
from pathlib import Path
from typing import Any

import psutil

from tsjax.errors import warn
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.folder import MANIFEST, RunFolder
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError, StorageError
from tsjax.train.schedule import Progress

# Leaves room for a network file system's caches, and for clocks that differ.
_SECONDS_UNTIL_DEAD = 120.0


class WorkerFile:
    """This process's file in `workers/`, which says which trials it holds."""

    def __init__(self, folder: RunFolder) -> None:
        self.path = folder.path / "workers" / f"{uuid.uuid4().hex}.json"

    def write(self, epochs_by_trial: dict[str, int]) -> None:
        word = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        with contextlib.suppress(StorageError):
            storage.write_json(self.path, {**word, "trials": epochs_by_trial})

    def remove(self) -> None:
        """Remove this file, and those that killed workers left."""
        for path in self.path.parent.glob("[!.]*.json"):
            if path == self.path or _read_worker(path) is None:
                with contextlib.suppress(StorageError):
                    storage.remove(path)


def is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _read_worker(path: Path) -> dict[str, Any] | None:
    """What a worker last said, or None if it is dead."""
    try:
        word = storage.read_json(path)
        gone = word["host"] == socket.gethostname() and not is_alive(word["pid"])
        if gone or time.time() - word["time"] > _SECONDS_UNTIL_DEAD:
            return None
        return {**word, "trials": {name: int(n) for name, n in word["trials"].items()}}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


class Unfinished(enum.StrEnum):
    """What a trial without a `Status` is doing."""

    RUNNING = "running"
    WAITING = "waiting"


@dataclasses.dataclass(frozen=True)
class Standing:
    """Where one trial stands."""

    trial: Trial
    state: Status | Unfinished
    epochs: int
    """Completed, over all phases. For a waiting trial, those that its checkpoint holds."""
    reason: str | None = None
    host: str | None = None
    job: str | None = None
    """The Slurm job that it was last given to."""


def standings(results: Results) -> list[Standing]:
    """Every trial of a run. This only reads."""
    workers = filter(None, map(_read_worker, results.path.glob("workers/[!.]*.json")))
    running = {trial_id: worker for worker in workers for trial_id in worker["trials"]}
    jobs = {}
    with contextlib.suppress(DamagedError):
        jobs = {trial_id: job.id for job in results.folder.jobs() for trial_id in job.trials}

    def standing(trial: Trial) -> Standing:
        if record := results.records.get(trial.id):
            return Standing(trial, record.status, len(record.progress.curve), record.reason)
        saved = len((results.folder.trial(trial.id).saved_progress() or Progress()).curve)
        job = jobs.get(trial.id)
        if worker := running.get(trial.id):
            epochs = max(saved, worker["trials"][trial.id])
            return Standing(trial, Unfinished.RUNNING, epochs, host=worker["host"], job=job)
        return Standing(trial, Unfinished.WAITING, saved, job=job)

    return [standing(trial) for trial in results.trials.values()]


def candidates(results: Results) -> Results | None:
    """The run of the candidates, if `tune` has searched in this folder."""
    inner = results.folder.candidates
    if inner.is_run():
        return Results(inner.path)
    if inner.trials_on_disk():
        warn(f"{inner.path / MANIFEST} is missing or damaged. Repeat the search to mend it.")
    return None


def progress_line(results: Results) -> str:
    """The `tally` of a run, after that of any candidates."""
    line, searched = tally(standings(results)), candidates(results)
    return f"Candidates: {tally(standings(searched))}. Winners: {line}." if searched else line


def tally(trials: list[Standing]) -> str:
    """Such as `3 done, 1 running, 2 waiting, 0 failed`."""
    counts = Counter(trial.state for trial in trials)
    rare = (state for state in (Status.PRUNED, Status.DIVERGED) if counts[state])
    shown = (Status.DONE, *Unfinished, *rare, Status.FAILED)
    return ", ".join(f"{counts[state]} {state}" for state in shown)
