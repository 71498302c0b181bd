"""One trial's files: its settings, checkpoints, result and weights."""

import dataclasses
import traceback
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np

from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.record import Record, Status, progress_from_json, progress_to_json
from tsjax.store.storage import DamagedError
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Progress
from tsjax.train.step import State
from tsjax.train.task import Variables


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """A trial in mid-training, on the host and in its own shapes."""

    progress: Progress
    state: State
    best: Variables


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _flat(tree: Any) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def _unflat(arrays: dict[str, np.ndarray], shapes: Any, source: Path) -> Any:
    def find(path: Any, like: Any) -> np.ndarray:
        if _name(path) not in arrays or arrays[_name(path)].shape != like.shape:
            raise DamagedError(f"{source} does not fit the model: see {_name(path)}.")
        return arrays[_name(path)]

    return jax.tree.map_with_path(find, shapes)


class TrialFolder:
    """`result.json` is written last: a trial is finished exactly when that file exists."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: filelock.BaseFileLock | None = None

    def lock(self) -> filelock.BaseFileLock:
        """Held by the process that trains this trial. The system frees it if that process dies."""
        self._lock = filelock.FileLock(self.path / ".lock", timeout=0, thread_local=False)
        return self._lock

    def is_held(self) -> bool:
        """Whether this object's lock is taken. It says nothing of other processes."""
        return self._lock is not None and self._lock.is_locked

    def write_trial(self, trial: Trial) -> None:
        storage.write_json(self.path / "trial.json", trial.to_json())

    def read_trial(self) -> Trial:
        return self._parsed("trial.json", Trial.from_json)

    def has_result(self) -> bool:
        return (self.path / "result.json").exists()

    def read_record(self) -> Record | None:
        return self._parsed("result.json", Record.from_json) if self.has_result() else None

    def _parsed(self, name: str, parse: Callable[[Any], Any]) -> Any:
        stored = storage.read_json(self.path / name)
        try:
            return parse(stored)
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise DamagedError(f"{self.path / name} is damaged ({error!r}).") from error

    def finish(
        self, record: Record, weights: Variables | None = None, errors: Errors | None = None
    ) -> None:
        if weights is not None:
            storage.write_arrays(self.path / "weights", _flat(weights))
        if errors is not None:
            with storage.replacing(self.path / "errors.npz") as scratch:
                np.savez(scratch, by_window=errors.by_window, by_step=errors.by_step)
        storage.write_json(self.path / "result.json", record.to_json())
        # A failure may have come from the machine, and the next attempt can go on from here.
        if record.status is not Status.FAILED:
            self.drop_checkpoints()

    def reopen(self) -> None:
        """Make a finished trial unfinished."""
        storage.remove(self.path / "result.json")

    def write_traceback(self, error: BaseException) -> None:
        with storage.replacing(self.path / "traceback.txt") as scratch:
            scratch.write_text("".join(traceback.format_exception(error)), encoding="utf-8")

    def has_weights(self) -> bool:
        return (self.path / "weights").is_dir()

    def drop_weights(self) -> None:
        storage.remove(self.path / "weights")

    @property
    def _cure(self) -> str:
        return f"To train it again, delete {self.path / 'result.json'} and repeat the sweep."

    def read_weights(self, shapes: Variables) -> Variables:
        if not self.has_weights():
            raise UserError(f"Trial {self.path.name} has no stored weights. {self._cure}")
        try:
            return _unflat(
                storage.read_arrays(self.path / "weights"), shapes, self.path / "weights"
            )
        except DamagedError as error:
            raise DamagedError(f"{error} {self._cure}") from error

    def read_errors(self) -> Errors:
        try:
            with np.load(self.path / "errors.npz", allow_pickle=False) as stored:
                return Errors(stored["by_window"], stored["by_step"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            file = self.path / "errors.npz"
            raise DamagedError(f"{file} is missing or damaged. {self._cure}") from error

    def checkpoints(self) -> list[Path]:
        """Newest first."""
        return sorted(self.path.glob("checkpoint-" + "[0-9]" * 6), reverse=True)

    def drop_checkpoints(self, keep: int = 0) -> None:
        for path in (*self.checkpoints()[keep:], *self.path.glob(f"{storage.PARTIAL}*")):
            storage.remove(path)

    def save(self, snapshot: Snapshot) -> None:
        """Add a checkpoint. The one before stays, in case this one is damaged later."""
        number = max((int(path.name[-6:]) for path in self.checkpoints()), default=0) + 1
        arrays = _flat({"state": snapshot.state, "best": snapshot.best})
        notes = progress_to_json(snapshot.progress)
        storage.write_arrays(self.path / f"checkpoint-{number:06}", arrays, notes)
        self.drop_checkpoints(keep=2)

    def saved_progress(self) -> Progress | None:
        """How far the newest readable checkpoint says it got, without reading any weights."""
        for path in self.checkpoints():
            try:
                return progress_from_json(storage.read_notes(path))
            except (DamagedError, KeyError, TypeError, AttributeError):
                continue
        return None

    def restore(
        self, shapes: Callable[[int], State], warn: Callable[[str], None]
    ) -> Snapshot | None:
        """The newest whole checkpoint, given the state's `shapes` in each phase."""
        for path in self.checkpoints():
            try:
                arrays = storage.read_arrays(path)
                progress = progress_from_json(storage.read_notes(path))
                state = shapes(progress.phase)
                wanted = {"state": state, "best": state.variables}
                return Snapshot(progress, **_unflat(arrays, wanted, path))
            except DamagedError:
                warn(f"{path} is damaged, so the trial goes on from an earlier point.")
                storage.remove(path)
        return None
