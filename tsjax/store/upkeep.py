"""What a sweep does to its folder before and after training."""

import contextlib
import errno
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tsjax.data.safe_csv import write_csv
from tsjax.errors import warn
from tsjax.spec.editions import Labels, stored_edition
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.folder import MANIFEST, RunFolder
from tsjax.store.record import Record, Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError, StorageError
from tsjax.train.schedule import Progress
from tsjax.wording import counted, joined, printable

# How Windows, and a folder that it shares, refuse to replace a file that a program has open.
_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY)


def unfinished(folder: RunFolder, trials: Sequence[Trial], prune: bool = False) -> list[Trial]:
    """The trials that need training. A failed one is tried again, as is a pruned one unpruned.

    So is one that a callback stopped, since no id says what the callbacks were.
    """
    final = (Status.DONE, Status.DIVERGED, *([Status.PRUNED] if prune else []))

    def is_final(trial: Trial) -> bool:
        try:
            record = folder.trial(trial.id).read_record()
        except DamagedError:
            return False
        return record is not None and record.status in final and not record.was_stopped

    return [trial for trial in trials if not is_final(trial)]


def edition_of(folder: RunFolder) -> int | None:
    """The edition that the folder began with. None if it has no trial."""

    def labels() -> Iterator[Labels]:
        is_listed = (folder.path / MANIFEST).is_file()
        for trial_id in folder.manifest().trials if is_listed else folder.trials_on_disk():
            with contextlib.suppress(DamagedError):
                yield folder.trial(trial_id).read_trial().labels

    return stored_edition(labels())


def reopen(folder: RunFolder, trials: Sequence[Trial], prune: bool) -> None:
    """Drop the results that are not final, and what a kill left beside those that are."""
    for trial in trials:
        files = folder.trial(trial.id)
        if not files.has_result() or not (unfinished(folder, [trial], prune) or files.leftovers()):
            continue
        # Judged under the lock, since another process may be finishing the trial just now.
        with storage.holding(files.lock()) as held:
            if held and unfinished(folder, [trial], prune):
                files.reopen()
            elif held:
                record = files.read_record()
                is_for_replay = record is not None and record.status is Status.DIVERGED
                files.drop_checkpoints(keep=2 if is_for_replay else 0)


def damaged(folder: RunFolder, trials: Sequence[Trial]) -> dict[Trial, str]:
    """Those that are done but have lost their weights or errors, each with what is wrong."""
    if not (any(folder.trial(trial.id).has_result() for trial in trials) and folder.is_run()):
        return {}
    with warnings.catch_warnings(action="ignore"):  # They would ask for this very sweep.
        results = Results(folder.path, superseded=any(trial.refit for trial in trials))

    def fault(trial: Trial) -> str | None:
        try:
            results.errors(trial)
        except DamagedError:
            return f"{folder.trial(trial.id).path / 'errors.npz'} is missing or damaged"
        return results.weights_fault(trial)

    done = {trial.id for trial in results.finished(Status.DONE)}
    return {trial: found for trial in trials if trial.id in done and (found := fault(trial))}


def reopen_damaged(folder: RunFolder, trials: Sequence[Trial], say: Callable[[str], None]) -> None:
    """Make the `damaged` trials unfinished, so that they are trained again, and `say` why."""
    faults = damaged(folder, trials)
    for trial in faults:
        with storage.holding((files := folder.trial(trial.id)).lock()) as held:
            if held:
                files.reopen()
    if faults:
        say(f"Training {counted(len(faults), 'trial')} again, since {joined(faults.values())}.")


def refuse(folder: RunFolder, trials: Sequence[Trial], reason: str) -> None:
    """Fail those of the trials that are free and unfinished. Their checkpoints stay."""
    for trial in trials:
        files = folder.trial(trial.id)
        if not files.has_result():
            with storage.holding(files.lock()) as held:
                if held and not files.has_result():
                    progress = files.saved_progress() or Progress()
                    files.finish(Record(Status.FAILED, progress, reason))
    publish(folder, keep=None)


def publish(folder: RunFolder, keep: int | None, wait: bool = True) -> None:
    """Bring results.csv up to date, and delete the weights that are not to be kept.

    A call that does not `wait` is one of many during a sweep, and leaves warnings to the last.
    """
    with folder.publishing(wait) as held:
        if held:
            results = Results(folder.path)
            folder.drop_stale_weights()
            if keep:
                results.keep_best(keep)
            table, file = results.results, folder.path / "results.csv"
            try:
                with storage.replacing(file) as scratch:
                    write_csv(table, scratch)
            except StorageError as error:
                if not (
                    storage.error_number(error.__cause__ or error) in _IN_USE and file.exists()
                ):
                    raise
                if wait:
                    _warn_of_old_table(file)


def _warn_of_old_table(file: Path) -> None:
    message = (
        f"{file} could not be replaced, so it may lack results. They are all safe. Close any "
        "program that has the file open, and repeat the sweep, which trains no finished trial."
    )
    warn(printable(message))
