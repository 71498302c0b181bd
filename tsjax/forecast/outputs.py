"""Where a result may be written without destroying anything."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from tsjax.data import load
from tsjax.errors import UserError
from tsjax.paths import expanded_path
from tsjax.store.folder import OWN_FILES
from tsjax.store.results import Results
from tsjax.store.storage import StorageError, replacing

_OF_THE_RUN = (*OWN_FILES, "report.html")


def destination(path: str | Path, results: Results, others: Iterable[object] = ()) -> Path:
    """`path`, unless it is one of the `others`, part of the run or the file it was trained on."""
    path = expanded_path(path)
    try:
        reason = _objection(path, results, others)
    except OSError as error:
        reason = str(error.strerror)
    if reason:
        raise UserError(f"Cannot write {path}: {reason}. Choose another path.")
    return path


def _objection(path: Path, results: Results, others: Iterable[object]) -> str | None:
    real = path.resolve()
    if path.exists() and not path.is_file():
        return "it is a folder" if path.is_dir() else "it is not an ordinary file"
    if any(real.is_relative_to((results.path / name).resolve()) for name in _OF_THE_RUN):
        return "it belongs to the run"
    for other in (expanded_path(o) for o in others if isinstance(o, str | os.PathLike)):
        if other.resolve() == real or (path.exists() and other.exists() and path.samefile(other)):
            return "the command also uses that file, and its contents would be lost"
    # The data may have moved since the sweep. No forecast is as long as the training rows.
    for trial in {trial.fingerprint: trial for trial in results.trials.values()}.values():
        if path.exists() and f"{path.name}.".startswith(f"{results.dataset(trial).series.name}."):
            with contextlib.suppress(UserError):
                if len(load(path).values) >= results.dataset(trial).splits.train_end:
                    return "it holds the data that the run was trained on"
    return None


def write_bytes(content: bytes | bytearray, path: Path) -> None:
    """Writes the whole file or nothing."""
    try:
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    except StorageError as error:
        cause = getattr(error.__cause__, "strerror", error)
        raise UserError(f"Cannot write {path}: {cause}. Choose another path.") from error
