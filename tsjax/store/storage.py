"""Writes that a kill or a full disk cannot leave half done, and reads that notice damage."""

import contextlib
import errno
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from tsjax.errors import UserError

PARTIAL = ".partial-"
"""Starts the name of anything still being written."""


class DamagedError(UserError):
    """A file of the run folder does not hold what was written to it."""


class StorageError(UserError):
    """The system refuses to write the run folder, or to read it."""

    def __init__(self, path: Path, error: BaseException, writing: bool = True) -> None:
        code = error_number(error)
        cause = os.strerror(code) if code else str(error).partition(" [")[0]
        cure = "Free some space or mend" if writing else "Check the disk and"
        super().__init__(
            f"Could not {'write' if writing else 'read'} {path}: {cause}. Finished trials are "
            f"safe. {cure} the folder's permissions, then run the same command again."
        )


def error_number(error: BaseException) -> int | None:
    """The operating system's code for a fault, also where TensorStore gives it as text."""
    code = re.search(r"os_error_code='(\d+)'", str(error))
    return int(code[1]) if code else getattr(error, "errno", None)


def require_flock(folder: Path) -> None:
    """Without `flock`, filelock would use marker files, which outlive a killed process."""
    if os.name != "posix":
        return
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, prefix=PARTIAL) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise StorageError(folder, error) from error
        raise UserError(
            f"The file system of {folder} has no flock locks, which keep two processes off one "
            "trial. Give --out a folder elsewhere, or have this one mounted with them (on Lustre, "
            "the flock option)."
        ) from error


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


def _flush(path: Path) -> bool:
    """Without this, a power cut could keep a file's new name and lose its bytes.

    Returns whether the path is a folder.
    """
    if is_folder := path.is_dir():
        for inner in path.iterdir():
            _flush(inner)
    else:
        descriptor = os.open(path, os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    return is_folder


@contextlib.contextmanager
def replacing(path: Path, workplace: Path | None = None) -> Iterator[Path]:
    """Yields a scratch path for a file or folder, which takes the place of `path` when whole.

    The scratch path lies beside `path`, or in `workplace` on the same file system. It is absolute,
    since pandas takes a relative path under a folder such as `file:` for an address.
    """
    scratch = (workplace or path.parent).absolute() / (PARTIAL + uuid.uuid4().hex + path.suffix)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if _flush(scratch):
            remove(path)
        scratch.replace(path)
    except BaseException as error:
        with contextlib.suppress(StorageError, OSError):
            remove(scratch)
        # Name the file that was meant, and not the scratch path.
        cause = error.__cause__ if isinstance(error, UserError) else None
        if cause or isinstance(error, OSError):
            raise StorageError(path, cause or error) from cause or error
        raise


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1, allow_nan=False), encoding="utf-8")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise DamagedError(f"{path} is missing or damaged ({error}).") from error
