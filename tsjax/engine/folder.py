"""The run folder: its manifest, its lock and its data. docs/run-folder.md describes the format."""

import contextlib
import dataclasses
import importlib.metadata
import platform
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from tsjax.data import Dataset, Scaler, Series, Splits, fill_forward
from tsjax.engine import storage
from tsjax.engine.grid import Grid
from tsjax.engine.storage import DamagedError, StorageError
from tsjax.engine.trial_folder import TrialFolder
from tsjax.errors import UserError

FORMAT = 1
MANIFEST = "run.json"
_LOCK = ".sweep.lock"
_LIBRARIES = ("tsjax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "pandas")


@dataclasses.dataclass(frozen=True)
class Manifest:
    trials: list[str] = dataclasses.field(default_factory=list)
    """Every trial that a sweep has asked of this folder, in order."""
    data: dict[str, str] = dataclasses.field(default_factory=dict)
    """The newest fingerprint under each label. Trials on an older one are left out of tables."""
    axes: list[str] = dataclasses.field(default_factory=list)
    drop_last_score: bool = False
    versions: dict[str, str] = dataclasses.field(default_factory=dict)


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    def trial(self, trial_id: str) -> TrialFolder:
        return TrialFolder(self.path / "trials" / _plain(trial_id, self.path))

    def manifest(self) -> Manifest:
        file = self.path / MANIFEST
        if not file.is_file():
            what = f"it has no {MANIFEST}" if self.path.exists() else "it does not exist"
            raise UserError(f"{self.path} is not a tsjax run: {what}.")
        stored = storage.read_json(file)
        version = stored.get("tsjax_format") if isinstance(stored, dict) else None
        if not isinstance(version, int):
            raise UserError(f"{self.path} is not a tsjax run: {MANIFEST} has no tsjax_format.")
        if version > FORMAT:
            raise UserError(
                f"{self.path} has run format {version}, and this tsjax reads formats up to "
                f"{FORMAT}. Upgrade tsjax to open it."
            )
        try:
            return Manifest(**{f.name: stored[f.name] for f in dataclasses.fields(Manifest)})
        except KeyError as error:
            raise DamagedError(f"{file} is damaged: it lacks {error}.") from error

    def is_run(self) -> bool:
        """True for a run, False for a place where one may start, and an error for all else."""
        if (self.path / MANIFEST).exists():
            self.manifest()
            return True
        if self.path.exists() and not self.path.is_dir():
            raise UserError(f"{self.path} is a file. Give --out a new or empty folder.")
        names = [entry.name for entry in self.path.iterdir()] if self.path.exists() else []
        if any(name != _LOCK and not name.startswith(storage.PARTIAL) for name in names):
            raise UserError(
                f"{self.path} holds other files and is not a tsjax run, so it was left as it is. "
                "Give --out a new or empty folder."
            )
        return False

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The right to add to the folder, which one sweep has at a time."""
        self.is_run()
        lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise UserError(
                f"Another tsjax sweep is running in {self.path}. Wait for it, or use another --out."
            ) from None
        except OSError as error:
            raise StorageError(self.path, error) from error
        try:
            yield
        finally:
            lock.release()

    def add(self, grid: Grid, drop_last_score: bool = False) -> None:
        """Record a grid beside what the folder holds. Call this while `locked`."""
        if not self.is_run():
            self._write(Manifest())  # First of all, so that a killed start still leaves a run.
        old = self.manifest()
        for dataset in grid.datasets.values():
            self._write_dataset(dataset)
        for trial in grid.trials:
            with contextlib.suppress(DamagedError):
                if self.trial(trial.id).read_trial().to_json() == trial.to_json():
                    continue
            self.trial(trial.id).write_trial(trial)
        versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
        self._write(
            Manifest(
                trials=list(dict.fromkeys([*old.trials, *(trial.id for trial in grid.trials)])),
                data=old.data | {trial["data"]: trial.fingerprint for trial in grid.trials},
                axes=list(dict.fromkeys([*old.axes, *grid.axes])),
                drop_last_score=old.drop_last_score or drop_last_score,
                versions={"python": platform.python_version(), **versions},
            )
        )

    def _write(self, manifest: Manifest) -> None:
        storage.write_json(self.path / MANIFEST, {"tsjax_format": FORMAT, **vars(manifest)})

    def _data_path(self, fingerprint: str) -> Path:
        return self.path / "data" / _plain(fingerprint, self.path)

    def _write_dataset(self, dataset: Dataset) -> None:
        with contextlib.suppress(DamagedError):
            self.dataset(dataset.fingerprint)
            return
        with storage.replacing(self._data_path(dataset.fingerprint)) as scratch:
            dataset.series.save(scratch)
            fitted = {"scaler": dataset.scaler.to_json(), "splits": vars(dataset.splits)}
            storage.write_json(scratch / "fitted.json", fitted)

    def dataset(self, fingerprint: str) -> Dataset:
        """The data as it was trained on, with the stored scaler and splits."""
        path = self._data_path(fingerprint)
        try:
            series = Series.load(path)
            fitted: dict[str, Any] = storage.read_json(path / "fitted.json")
            scaler, splits = Scaler.from_json(fitted["scaler"]), Splits(**fitted["splits"])
        except Exception as error:
            raise DamagedError(
                f"{path} is missing or damaged ({error}). Repeat the sweep to write it again."
            ) from error
        values = np.ascontiguousarray(fill_forward(scaler.transform(series.values)), np.float32)
        observed = ~np.isnan(series.values)
        return Dataset(
            series, values, None if observed.all() else observed, scaler, splits, fingerprint
        )


def _plain(name: str, folder: Path) -> str:
    """A name from the folder's own files, which must not lead out of it."""
    if not re.fullmatch(r"[0-9a-z]+", str(name)):
        raise DamagedError(f"{folder} is damaged: {name!r} is not an id.")
    return name
