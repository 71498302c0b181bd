"""One trial's files: its settings, checkpoints, result and weights."""

import contextlib
import dataclasses
import io
import re
import traceback
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from tsjax.errors import UserError
from tsjax.models.joined import SOLVED
from tsjax.spec.trial import Trial
from tsjax.store import arrays, storage
from tsjax.store.bundles import Bundles
from tsjax.store.record import FAULTS, Record, Status, progress_from_json, progress_to_json
from tsjax.store.storage import DamagedError, StorageError
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Progress
from tsjax.train.step import State
from tsjax.train.task import Variables

RESTORE = "Repeat the sweep to restore it."
_DROPPED = "weights-dropped"


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """A trial in mid-training, on the host and in its own shapes."""

    progress: Progress
    state: State
    best: Variables


def network(variables: Variables) -> Variables:
    """Without a plugged-in ridge, which is solved anew on each trial's own data."""
    return {name: tree for name, tree in variables.items() if name != SOLVED}


def _record(stored: dict[str, Any]) -> Record:
    _bundle(stored)
    return Record.from_json({name: value for name, value in stored.items() if name != "bundle"})


def _bundle(stored: dict[str, Any]) -> str | None:
    name = stored.get("bundle")
    if name is not None and not re.fullmatch(r"[0-9a-z]+", name):
        raise ValueError(f"{name!r} is not a bundle")
    return name


class TrialFolder:
    """`result.json` is written last: a trial is finished exactly when that file exists."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._bundles = Bundles(path.parent.parent / "weights")
        self._lock: filelock.BaseFileLock | None = None

    def lock(self) -> filelock.BaseFileLock:
        """Held by the process that trains this trial. The system frees it if that process dies."""
        return filelock.FileLock(self.path / ".lock", timeout=0, thread_local=False)

    def claim(self) -> bool:
        """Take the lock until `release`, which any thread may call. False if another has it."""
        lock = self.lock()
        try:
            lock.acquire()
        except filelock.Timeout:
            return False
        except OSError as error:
            raise StorageError(self.path, error) from error
        self._lock = lock
        return True

    def release(self) -> None:
        lock, self._lock = self._lock, None
        if lock:
            lock.release()

    def is_held(self) -> bool:
        """Whether this object has claimed the trial. It says nothing of other processes."""
        return self._lock is not None

    def write_trial(self, trial: Trial) -> None:
        """Write the trial's settings, unless the folder has them already."""
        with contextlib.suppress(DamagedError):
            if self.read_trial().to_json() == trial.to_json():
                return
        storage.write_json(self.path / "trial.json", trial.to_json())

    def read_trial(self) -> Trial:
        return self._parsed("trial.json", Trial.from_json)

    def has_result(self) -> bool:
        return (self.path / "result.json").exists()

    def read_record(self) -> Record | None:
        return self._parsed("result.json", _record) if self.has_result() else None

    def bundle(self) -> str | None:
        """The name of the bundle that has the trial's weights. Format 1 has no bundles."""
        return self._parsed("result.json", _bundle) if self.has_result() else None

    def _parsed(self, name: str, parse: Callable[[Any], Any]) -> Any:
        stored = storage.read_json(self.path / name)
        try:
            return parse(stored)
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise DamagedError(f"{self.path / name} is damaged ({error!r}).") from error

    def finish(
        self, record: Record, bundle: str | None = None, errors: Errors | None = None
    ) -> None:
        """The `bundle` with the trial's weights must be on disk already."""
        self.drop_own_weights()
        storage.remove(self.path / _DROPPED)
        if errors is not None:
            # Zipping straight into a file takes dozens of system calls.
            np.savez(zipped := io.BytesIO(), by_window=errors.by_window, by_step=errors.by_step)
            with storage.replacing(self.path / "errors.npz") as scratch:
                scratch.write_bytes(zipped.getvalue())
        storage.write_json(self.path / "result.json", {**record.to_json(), "bundle": bundle})
        # The next attempt at a failed trial goes on from its checkpoints, and so does a replay.
        if record.status not in FAULTS:
            self.drop_checkpoints()
        if record.status in (Status.DONE, Status.DIVERGED):
            # Whoever still locks the old file finds this result, which no sweep reopens.
            with contextlib.suppress(OSError):
                (self.path / ".lock").unlink()

    def amend(self, record: Record) -> None:
        """Replace a finished trial's record, and leave its weights and errors as they are."""
        storage.write_json(self.path / "result.json", {**record.to_json(), "bundle": self.bundle()})

    def reopen(self) -> None:
        """Make a finished trial unfinished."""
        storage.remove(self.path / "result.json")

    def write_traceback(self, error: BaseException) -> None:
        with storage.replacing(self.path / "traceback.txt") as scratch:
            scratch.write_text("".join(traceback.format_exception(error)), encoding="utf-8")

    def has_traceback(self) -> bool:
        return (self.path / "traceback.txt").exists()

    def has_weights(self) -> bool:
        if bundle := self.bundle():
            return self._bundles.holds(bundle, self.path.name)
        return (self.path / "weights").is_dir()

    def weights_path(self) -> Path:
        """The folder that its weights were written to."""
        return self._bundles.path / bundle if (bundle := self.bundle()) else self.path / "weights"

    def sound_beside_it(self) -> set[str]:
        """The trials, this one included, whose weights can be read back from that folder."""
        if bundle := self.bundle():
            return self._bundles.sound(bundle)
        with contextlib.suppress(DamagedError):
            arrays.read_checked(self.weights_path())
            return {self.path.name}
        return set()

    def mark_dropped(self) -> None:
        """Say that its weights go on purpose. A disk too full for that must still be freed."""
        if not self.was_dropped() and self.weights_path().exists():
            with contextlib.suppress(OSError):
                (self.path / _DROPPED).touch()

    def was_dropped(self) -> bool:
        return (self.path / _DROPPED).exists()

    def drop_own_weights(self) -> None:
        """Those that format 1 kept in the trial's folder."""
        storage.remove(self.path / "weights")

    @property
    def _cure(self) -> str:
        return f"To train it again, delete {self.path / 'result.json'} and repeat the sweep."

    def read_arrays(self) -> arrays.Arrays:
        """The best weights, by their dotted names."""
        if not self.has_weights():
            raise UserError(f"Trial {self.path.name} has no stored weights. {self._cure}")
        if bundle := self.bundle():
            return self._bundles.read(bundle, self.path.name)
        return arrays.read_checked(self.path / "weights")

    def read_weights(self, shapes: Variables) -> Variables:
        try:
            return arrays.unflat(self.read_arrays(), shapes, self.path)
        except DamagedError as error:
            raise DamagedError(f"{error} {self._cure}") from error

    def read_errors(self) -> Errors:
        try:
            with np.load(self.path / "errors.npz", allow_pickle=False) as stored:
                return Errors(stored["by_window"], stored["by_step"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            file = self.path / "errors.npz"
            raise DamagedError(f"{file} is missing or damaged. {RESTORE}") from error

    def checkpoints(self) -> list[Path]:
        """Newest first."""
        return sorted(self.path.glob("checkpoint-" + "[0-9]" * 6), reverse=True)

    def leftovers(self, keep: int = 0) -> list[Path]:
        """The checkpoints but for the newest `keep`, and the scraps of interrupted writes."""
        return [*self.checkpoints()[keep:], *self.path.glob(f"{storage.PARTIAL}*")]

    def drop_checkpoints(self, keep: int = 0) -> None:
        for path in self.leftovers(keep):
            storage.remove(path)

    def save(self, snapshot: Snapshot) -> None:
        """Add a checkpoint. The one before stays, in case this one is damaged later.

        A trial whose loss is no longer finite keeps those that it has, for a replay.
        """
        if not np.isfinite(snapshot.state.loss):
            return
        number = max((int(path.name[-6:]) for path in self.checkpoints()), default=0) + 1
        named = arrays.flat({"state": snapshot.state, "best": snapshot.best})
        notes = progress_to_json(snapshot.progress)
        arrays.write_checked(self.path / f"checkpoint-{number:06}", named, notes)
        self.drop_checkpoints(keep=2)

    def saved_progress(self) -> Progress | None:
        """How far the newest readable checkpoint says it got, without reading any weights."""
        for path in self.checkpoints():
            try:
                return progress_from_json(arrays.read_notes(path))
            except (DamagedError, KeyError, TypeError, AttributeError):
                continue
        return None

    def restore(
        self, shapes: Callable[[int], State], warn: Callable[[str], None]
    ) -> Snapshot | None:
        """The newest whole checkpoint, given the state's `shapes` in each phase."""
        for path in self.checkpoints():
            try:
                return read_checkpoint(path, shapes)
            except DamagedError:
                warn(f"{path} is damaged, so the trial goes on from an earlier point.")
                storage.remove(path)
        return None


def read_checkpoint(path: Path, shapes: Callable[[int], State]) -> Snapshot:
    """Read a checkpoint, given the state's `shapes` in each phase."""
    named = arrays.read_checked(path)
    progress = progress_from_json(arrays.read_notes(path))
    state = shapes(progress.phase)
    # The sweep that wrote it may not have logged what this one does.
    unlogged = {f"state.logged.{name}": np.zeros(2, np.float32) for name in state.logged}
    wanted = {"state": state, "best": state.variables}
    return Snapshot(progress, **arrays.unflat(unlogged | named, wanted, path))
