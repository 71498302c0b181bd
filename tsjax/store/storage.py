"""Writes that a kill or a full disk cannot leave half done, and reads that notice damage."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from tsjax.errors import UserError

PARTIAL = ".partial-"
"""Starts the name of anything still being written."""

# Orbax numbers its operations with process-wide counters, so threads must take turns.
_ORBAX = threading.Lock()


class DamagedError(UserError):
    """A file of the run folder does not hold what was written to it."""


class StorageError(UserError):
    """The run folder cannot be written."""

    def __init__(self, path: Path, error: BaseException) -> None:
        code = re.search(r"os_error_code='(\d+)'", str(error))  # As TensorStore words it.
        cause = os.strerror(int(code[1])) if code else getattr(error, "strerror", None)
        cause = cause or str(error).partition(" [")[0]
        super().__init__(
            f"Could not write {path}: {cause}. Finished trials are safe. Free some space or mend "
            "the folder's permissions, then run the same command again."
        )


@contextlib.contextmanager
def holding(lock: filelock.BaseFileLock) -> Iterator[bool]:
    """Hold a lock if it can be had within its timeout, and yield whether it could."""
    path = Path(lock.lock_file)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(filelock.Timeout):
            lock.acquire()
    except OSError as error:
        raise StorageError(path.parent, error) from error
    try:
        yield lock.is_locked
    finally:
        lock.release()


def remove(path: Path) -> None:
    """Delete a file or folder if it exists. A folder goes out of sight first, in one step."""
    if path.is_dir() and not path.is_symlink():
        # A full disk may have no room even for a new name.
        with contextlib.suppress(OSError):
            path = path.rename(path.with_name(PARTIAL + uuid.uuid4().hex))
        shutil.rmtree(path, ignore_errors=True)
        return
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(path, error) from error


def _flush(path: Path) -> None:
    """Without this, a power cut could keep a file's new name and lose its bytes."""
    for file in path.iterdir() if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as opened:
                os.fsync(opened.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path for a file or folder, which takes the place of `path` when whole."""
    scratch = path.with_name(PARTIAL + uuid.uuid4().hex + path.suffix)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        _flush(scratch)
        if scratch.is_dir():
            remove(path)
        scratch.replace(path)
    except OSError as error:
        raise StorageError(path, error) from error
    except UserError as error:
        # Name the file that was meant, and not the scratch path.
        if error.__cause__ is None:
            raise
        raise StorageError(path, error.__cause__) from error.__cause__
    finally:
        with contextlib.suppress(StorageError, OSError):
            remove(scratch)


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1, allow_nan=False), encoding="utf-8")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise DamagedError(f"{path} is missing or damaged ({error}).") from error


def _digest(arrays: dict[str, np.ndarray], notes: Any) -> str:
    digest = hashlib.sha256(b"" if notes is None else json.dumps(notes).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _is_not_from_orbax(record: logging.LogRecord) -> bool:
    """Orbax logs pages of tracebacks for a fault that it also raises."""
    return "orbax" not in Path(record.pathname).parts


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # Half a second that the first training step need not wait for.

    logging.getLogger("absl").addFilter(_is_not_from_orbax)
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(use_compression=False))


def write_arrays(path: Path, arrays: dict[str, np.ndarray], notes: Any = None) -> None:
    """A folder with an Orbax checkpoint of the arrays, `notes`, and a checksum of both."""
    with replacing(path) as scratch:
        write_json(scratch / "contents.json", {"sha256": _digest(arrays, notes), "notes": notes})
        if not arrays:
            return
        try:
            with _ORBAX:
                _checkpointer().save((scratch / "arrays").absolute(), arrays)
        except ValueError as error:
            # TensorStore reports the operating system's errors as ValueError.
            raise StorageError(path, error) from error
        # Orbax needs only this marker's presence, but writes the machine's own path into it.
        for marker in scratch.glob("arrays/commit_success.txt"):
            marker.write_text("")


def read_notes(path: Path) -> Any:
    return read_json(path / "contents.json")["notes"]


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    contents = read_json(path / "contents.json")
    try:
        arrays = {}
        if (path / "arrays").exists():
            with _ORBAX:
                arrays = _checkpointer().restore((path / "arrays").absolute())
        arrays = {name: np.asarray(array) for name, array in arrays.items()}
        if _digest(arrays, contents["notes"]) != contents["sha256"]:
            raise ValueError("the checksum differs")
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedError(f"{path} is damaged ({str(error).partition(' [')[0][:200]}).") from error
    return arrays
