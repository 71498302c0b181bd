"""Named arrays on disk, as Orbax checkpoints with checksums."""

import errno
import functools
import hashlib
import json
import threading
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tsjax.errors import UserError
from tsjax.store import storage
from tsjax.store.plain_paths import plain_path
from tsjax.store.quiet import quieten_orbax
from tsjax.store.storage import DamagedError, StorageError

Arrays = dict[str, np.ndarray]
"""The leaves of a tree, by their dotted names."""

# Orbax numbers its operations with process-wide counters, so threads must take turns.
_ORBAX = threading.Lock()


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def flat(tree: Any) -> Arrays:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def unflat(arrays: Arrays, shapes: Any, source: Path) -> Any:
    def find(path: Any, like: Any) -> np.ndarray:
        if _name(path) not in arrays or arrays[_name(path)].shape != like.shape:
            raise DamagedError(f"{source} does not fit the model: see {_name(path)}.")
        return arrays[_name(path)]

    return jax.tree.map_with_path(find, shapes)


def checksum(arrays: Arrays, notes: Any = None) -> str:
    digest = hashlib.sha256(b"" if notes is None else json.dumps(notes).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(array.reshape(-1).view(np.uint8).data if array.size else b"")
    return digest.hexdigest()


def prepare() -> None:
    """Import Orbax now, at a time when nothing waits for it."""
    _orbax()


def _orbax() -> tuple[Any, Any]:
    import orbax.checkpoint as ocp  # Half a second that the first training step need not wait for.

    quieten_orbax()
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(use_compression=False)), ocp.args


def write(path: Path, tree: Any, contents: Any, workplace: Path | None = None) -> None:
    """A folder with an Orbax checkpoint of the tree, and with `contents` that describe it.

    It gets its name only once an array has been read back from it.
    """
    with storage.replacing(path, workplace) as scratch:
        storage.write_json(scratch / "contents.json", contents)
        if not jax.tree.leaves(tree):
            return
        try:
            with _ORBAX, plain_path(scratch) as folder:
                _orbax()[0].save(folder / "arrays", tree)
        except ValueError as error:
            # TensorStore reports the operating system's errors as ValueError.
            raise StorageError(path, error) from error
        # Orbax needs only this marker's presence, but writes the machine's own path into it.
        for marker in scratch.glob("arrays/commit_success.txt"):
            marker.write_text("")
        if not _reads_back(scratch, tree):
            raise UserError(
                f"Could not write {path}: what was saved cannot be read back. Give --out a folder "
                "on another disk, or one whose path has only letters and digits."
            )


def _reads_back(path: Path, tree: Any) -> bool:
    """The smallest array stands for all, since one index leads to each of them."""
    keys, smallest = min(jax.tree.leaves_with_path(tree), key=lambda leaf: leaf[1].size)
    part = functools.reduce(lambda inner, key: {key.key: inner}, reversed(keys), smallest)
    try:
        return checksum(flat(read(path, jax.tree.map(lambda _: 0, part)))) == checksum(flat(part))
    except DamagedError:
        return False


def read(path: Path, part: Any = None) -> Any:
    """The tree in a folder, or only the `part` of it that has this structure."""
    if not (path / "arrays").exists():
        return {}
    with _ORBAX, plain_path(path) as folder:
        checkpointer, args = _orbax()
        wanted = args.PyTreeRestore(part, partial_restore=part is not None)
        try:
            tree = checkpointer.restore(folder / "arrays", args=wanted)
        except MemoryError:
            raise
        except Exception as error:
            # A refused read says nothing of the file, which must not be given up as damaged.
            if storage.error_number(error) not in (None, errno.ENOENT):
                raise StorageError(path, error, writing=False) from error
            cause = str(error).partition(" [")[0][:200]
            raise DamagedError(f"{path} is damaged ({cause}).") from error
    return jax.tree.map(np.asarray, tree)


def write_checked(path: Path, arrays: Arrays, notes: Any = None) -> None:
    """A folder with the arrays, `notes`, and a checksum of both."""
    write(path, arrays, {"sha256": checksum(arrays, notes), "notes": notes})


def read_notes(path: Path) -> Any:
    return storage.read_json(path / "contents.json")["notes"]


def read_checked(path: Path) -> Arrays:
    contents, arrays = storage.read_json(path / "contents.json"), read(path)
    known = contents if isinstance(contents, dict) else {}
    if checksum(arrays, known.get("notes")) != known.get("sha256"):
        raise DamagedError(f"{path} is damaged (the checksum differs).")
    return arrays
