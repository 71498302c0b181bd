"""The run folder: its manifest, its lock and its data. docs/run-folder.md describes the format."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import itertools
import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import filelock

from tsjax.data import Dataset, Series
from tsjax.errors import UserError
from tsjax.models.joined import SOLVED
from tsjax.paths import expanded_path
from tsjax.spec.grid import Grid
from tsjax.spec.labels import Kept, place_digest
from tsjax.spec.trial import PORTFOLIO, Trial, grouped
from tsjax.store import arrays, storage
from tsjax.store.bundles import Bundles
from tsjax.store.record import Record, Status
from tsjax.store.storage import DamagedError, StorageError
from tsjax.store.trial_folder import RESTORE, TrialFolder, network
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Progress
from tsjax.train.task import Variables

FORMAT = 2
MANIFEST = "run.json"
REFIT = "refit"
"""The run inside a run, whose trials learn from all rows."""
SEARCH = "search"
"""The run inside a run that holds the candidates of `tune`."""
CANDIDATES, COMMANDS, SOURCE = "search.csv", "commands.json", "source"
OWN_FILES = (
    *(MANIFEST, "results.csv", "timings.json", "trials", "weights", "data"),
    *(PORTFOLIO, REFIT, SEARCH, CANDIDATES, COMMANDS, SOURCE),
)
"""What no command's output may replace."""
_LOCK = ".sweep.lock"
# Flushing a small file is mostly waiting, above all on a network file system.
_FILES_AT_ONCE = 8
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
    reading: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    """The reading flags that each label's data was last given with."""
    splits: dict[str, str] = dataclasses.field(default_factory=dict)
    """The newest `--split` of each label that was given one."""
    files: dict[str, str] = dataclasses.field(default_factory=dict)
    """A digest of the path that each label's data was last read from."""
    refit: str = "auto"
    """`yes` or `no` once a sweep has said so. Until then only a portfolio is refitted."""
    code: dict[str, str] = dataclasses.field(default_factory=dict)
    """The newest digest of each piece of the user's code, such as `model mine`. Trials of another
    are left out of tables."""
    code_files: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    """For a piece that was given as `FILE.py:name`, digests of that file's place."""
    early_code: list[str] | None = None
    """As in `Digests`. It is None as long as only earlier releases have written the folder."""
    winners: dict[str, str] = dataclasses.field(default_factory=dict)
    """The `group` of each search's newest winner."""
    won: list[str] = dataclasses.field(default_factory=list)
    """The trials that only a search has asked for. Tables leave out those that no longer win."""
    marks_drops: bool = False
    """Whether each trial whose weights `--keep` dropped says so. Earlier releases left no mark."""


@dataclasses.dataclass(frozen=True)
class Submitted:
    """A job that was given some of the trials."""

    id: str
    trials: list[str]
    folder: str
    """Where it writes."""
    host: str | None
    """None for a Slurm job. The local executor's job is the process `id` on this host."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[0-9]+(_[0-9]+)?", self.id) or not isinstance(self.trials, list):
            raise ValueError(f"{self.id!r} is not a job")


@dataclasses.dataclass(frozen=True)
class Outcome:
    """All that is kept of a trial at its end. One that is done has weights and errors."""

    trial: Trial
    record: Record
    weights: Variables | None = None
    errors: Errors | None = None

    @classmethod
    def done(
        cls,
        trial: Trial,
        progress: Progress,
        weights: Variables,
        val: tuple[float, float],
        test: Errors,
        chosen: dict[str, float] | None = None,
    ) -> Self:
        fitted = arrays.flat([weights["params"], weights.get(SOLVED)]).values()
        counts = test.by_window.shape[1], sum(array.size for array in fitted)
        record = Record(Status.DONE, progress, None, *val, *test.means(), *counts, chosen or {})
        return cls(trial, record, weights, test)


def new_folder() -> Path:
    """Make the first unused `runs/sweep-N`. Making it keeps a simultaneous sweep away."""
    for number in itertools.count(1):
        path = Path("runs") / f"sweep-{number}"
        try:
            path.mkdir(parents=True)
            break
        except OSError as error:
            if not path.exists():
                raise StorageError(path, error) from error
    return path


class RunFolder:
    def __init__(self, path: str | Path, is_inner: bool = False) -> None:
        """A run that `is_inner` lies in another, so all that is in it is tsjax's to replace."""
        self.path, self._is_inner = expanded_path(path), is_inner
        self._bundles = Bundles(self.path / "weights")
        self._trials: dict[str, TrialFolder] = {}

    def trial(self, trial_id: str) -> TrialFolder:
        name = _plain(trial_id, self.path)
        if name not in self._trials:
            self._trials.setdefault(name, TrialFolder(self.path / "trials" / name))
        return self._trials[name]

    @functools.cached_property
    def candidates(self) -> "RunFolder":
        return RunFolder(self.path / SEARCH, is_inner=True)

    @functools.cached_property
    def refits(self) -> "RunFolder":
        return RunFolder(self.path / REFIT, is_inner=True)

    def finish(self, outcomes: Sequence[Outcome]) -> None:
        """Write the weights of trials whose locks are held as one bundle, and then each result."""
        weights = {o.trial.id: arrays.flat(o.weights) for o in outcomes if o.weights is not None}
        name = self._bundles.add(weights, self.trial(min(weights)).path) if weights else None

        def write(outcome: Outcome) -> None:
            bundle = name if outcome.trial.id in weights else None
            self.trial(outcome.trial.id).finish(outcome.record, bundle, outcome.errors)

        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            list(pool.map(write, outcomes))

    def drop_weights(self, trials: Iterable[Trial]) -> None:
        """Call this while `publishing`."""
        for together in grouped(trials, lambda trial: self.trial(trial.id).bundle()):
            for trial in together:
                self.trial(trial.id).mark_dropped()
            if bundle := self.trial(together[0].id).bundle():
                self._bundles.drop(bundle, {trial.id for trial in together})
            for trial in together:
                self.trial(trial.id).drop_own_weights()

    def drop_stale_weights(self) -> None:
        """Those of trials that were trained again, as after a kill. Call it while `publishing`."""
        stale: dict[str, set[str]] = {}
        for trial_id, names in self._bundles.tidy().items():
            with contextlib.suppress(DamagedError):
                if len(names) > 1 and (current := self.trial(trial_id).bundle()):
                    for name in set(names) - {current}:
                        stale.setdefault(name, set()).add(trial_id)
        for name, trial_ids in stale.items():
            self._bundles.drop(name, trial_ids)

    def held(self) -> list[str]:
        """The trials that are locked through this object."""
        return [trial_id for trial_id, files in self._trials.copy().items() if files.is_held()]

    def jobs(self) -> list[Submitted]:
        file = self.path / "jobs.json"
        try:
            return [Submitted(**job) for job in storage.read_json(file)] if file.exists() else []
        except (TypeError, ValueError) as error:
            raise DamagedError(f"{file} is damaged. Delete it and submit again.") from error

    def write_jobs(self, jobs: list[Submitted]) -> None:
        storage.write_json(self.path / "jobs.json", [vars(job) for job in jobs])

    def manifest(self) -> Manifest:
        file = self.path / MANIFEST
        if self.has_lost_manifest():
            raise DamagedError(f"{file} is missing. {RESTORE}")
        if not file.is_file():
            what = f"it has no {MANIFEST}" if self.path.exists() else "it does not exist"
            raise UserError(f"{self.path} is not a tsjax run: {what}.")
        bare = f'{{"tsjax_format": {FORMAT}}}'
        cure = f"If this was a run, make that file {bare} and repeat the sweep."
        try:
            stored = storage.read_json(file)
        except DamagedError as error:
            raise DamagedError(f"{error} {cure}") from error
        version = stored.get("tsjax_format") if isinstance(stored, dict) else None
        if not isinstance(version, int):
            raise UserError(f"{self.path} is not a tsjax run: {MANIFEST} has no tsjax_format.")
        if version > FORMAT:
            raise UserError(
                f"{self.path} has run format {version}, and this tsjax reads formats up to "
                f"{FORMAT}. Upgrade tsjax to open it."
            )
        empty = vars(Manifest())
        for name, like in empty.items():
            kind = list | None if like is None else type(like)
            if not isinstance(stored.setdefault(name, like), kind):
                raise DamagedError(f"{file} is damaged: see {name!r}. {cure}")
        return Manifest(**{name: stored[name] for name in empty})

    def has_lost_manifest(self) -> bool:
        return not (self.path / MANIFEST).exists() and bool(self.trials_on_disk())

    def trials_on_disk(self) -> list[str]:
        """Their ids, whether the manifest lists them or not."""
        found = self.path.glob(f"trials/t{'[0-9a-f]' * 11}/trial.json")
        return sorted(file.parent.name for file in found)

    def is_run(self) -> bool:
        """True for a run, False for a place where one may start, and an error for all else.

        One may start again where the manifest is lost, and keeps the trials that it finds there.
        """
        with contextlib.suppress(*[UserError] * self._is_inner):
            if (self.path / MANIFEST).exists():
                self.manifest()
                return True
        if self._is_inner or self.has_lost_manifest():
            return False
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
        storage.require_flock(self.path)
        with storage.holding(filelock.FileLock(self.path / _LOCK, timeout=0)) as held:
            if not held:
                raise UserError(
                    f"Another tsjax sweep is running in {self.path}. Wait for it, or use another "
                    "--out."
                )
            yield

    def publishing(self, wait: bool = True) -> contextlib.AbstractContextManager[bool]:
        """The turn to read the results and write a summary, so that none replaces a newer one."""
        lock = filelock.FileLock(self.path / ".publish.lock", timeout=-1 if wait else 0)
        return storage.holding(lock)

    def add(
        self,
        grid: Grid,
        drop_last_score: bool = False,
        refit: bool | None = None,
        listed: Sequence[Trial] | None = None,
    ) -> None:
        """Record a grid beside what the folder holds. Call this while `locked`, or in a job.

        Its data and code are always recorded, and of its trials those that are `listed`, or all.
        """
        if not self.is_run():
            # First of all, so that a killed start still leaves a run.
            self._write(Manifest(marks_drops=not self.trials_on_disk()))
        with storage.holding(filelock.FileLock(self.path / ".add.lock")):
            self._add(grid, drop_last_score, refit, grid.trials if listed is None else listed)

    def _add(
        self, grid: Grid, drop_last_score: bool, refit: bool | None, listed: Sequence[Trial]
    ) -> None:
        old, ids = self.manifest(), [trial.id for trial in listed]
        won = {*old.won} | ({*ids} - {*old.trials}) if grid.winners else {*old.won} - {*ids}
        for part in ("data", "starts", SOURCE):
            for left in (self.path / part).glob(f"{storage.PARTIAL}*"):
                storage.remove(left)
        for dataset in grid.datasets.values():
            self._write_dataset(dataset)
        for name, weights in grid.starts.items():
            self._write_start(name, weights)
        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            list(pool.map(lambda trial: self.trial(trial.id).write_trial(trial), listed))
        places = {piece: sorted(self._places(file)) for piece, file in grid.code_files.items()}
        versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
        self._write(
            Manifest(
                trials=list(dict.fromkeys([*old.trials, *ids])),
                data=old.data | {trial.data: trial.series for trial in grid.trials},
                axes=list(dict.fromkeys([*old.axes, *grid.axes])),
                drop_last_score=old.drop_last_score or drop_last_score,
                versions={"python": platform.python_version(), **versions},
                reading=old.reading | {t.data: grid.reading.get(t.data, {}) for t in grid.trials},
                splits=old.splits | grid.splits,
                files=old.files | grid.files,
                refit={None: old.refit, True: "yes", False: "no"}[refit],
                code=old.code | grid.code,
                code_files=old.code_files | places,
                early_code=sorted(self._early_code(old)),
                winners=old.winners | grid.winners,
                won=sorted(won),
                marks_drops=old.marks_drops,
            )
        )

    def kept(self) -> Kept:
        manifest = self.manifest()

        def series(label: str) -> Series | None:
            with contextlib.suppress(Exception):  # Damaged data is for the sweep to write again.
                return Series.load(self._data_path(manifest.data[label]))
            return None

        data = manifest.splits, manifest.files, list(manifest.data), series, manifest.data
        code = manifest.code, manifest.code_files, self._places, self._early_code(manifest)
        return Kept(*data, *code)

    def _places(self, file: Path) -> set[str]:
        """One of them stays if the folder moves alone, and one if it moves with the file."""
        places = {file.resolve()}
        with contextlib.suppress(ValueError):  # On Windows, it may be on another drive.
            places.add(Path(os.path.relpath(file.resolve(), self.path.resolve())))
        return set(map(place_digest, places))

    def _early_code(self, manifest: Manifest) -> frozenset[str]:
        if manifest.early_code is not None:
            return frozenset(map(str, manifest.early_code))
        digests: set[str] = set()
        for trial_id in manifest.trials:
            with contextlib.suppress(DamagedError):
                digests.update(filter(None, self.trial(trial_id).read_trial().code.split("+")))
        return frozenset(digests)

    def _write(self, manifest: Manifest) -> None:
        storage.write_json(self.path / MANIFEST, {"tsjax_format": FORMAT, **vars(manifest)})

    def _write_start(self, name: str, weights: arrays.Arrays) -> None:
        with contextlib.suppress(DamagedError):
            arrays.read_checked(self.path / "starts" / name)
            return
        arrays.write_checked(self.path / "starts" / name, weights)

    def start(self, trial: Trial, shapes: Variables) -> Variables:
        """The weights that the trial starts from, which `add` copied from their source."""
        return arrays.unflat(self.start_arrays(trial), network(shapes), self._start_path(trial))

    def start_arrays(self, trial: Trial) -> arrays.Arrays:
        return arrays.read_checked(self._start_path(trial))

    def _start_path(self, trial: Trial) -> Path:
        return self.path / "starts" / _plain(trial.start, self.path)

    def _data_path(self, fingerprint: str) -> Path:
        return self.path / "data" / _plain(fingerprint, self.path)

    def _write_dataset(self, dataset: Dataset) -> None:
        with contextlib.suppress(DamagedError):
            self.dataset(dataset.fingerprint)
            return
        with storage.replacing(self._data_path(dataset.fingerprint)) as scratch:
            dataset.series.save(scratch)
            storage.write_json(scratch / "fitted.json", dataset.to_json())

    def dataset(self, fingerprint: str) -> Dataset:
        """The data as it was trained on, with the stored scaler and splits."""
        path = self._data_path(fingerprint)
        try:
            series = Series.load(path)
            return Dataset.from_json(storage.read_json(path / "fitted.json"), series, fingerprint)
        except Exception as error:
            raise DamagedError(
                f"{path} is missing or damaged ({error}). Repeat the sweep to write it again."
            ) from error


def _plain(name: str, folder: Path) -> str:
    """A name from the folder's own files, which must not lead out of it."""
    if not re.fullmatch(r"[0-9a-z]+", str(name)):
        raise DamagedError(f"{folder} is damaged: {name!r} is not an id.")
    return name
