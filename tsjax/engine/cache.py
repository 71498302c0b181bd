"""A bounded folder of compiled programs, which any number of processes can share.

JAX's own bounded cache takes one lock for each read and write, which a read-only folder refuses. It
lists the whole folder for each write, and keeps for good an entry that a full disk cut short.
"""

import contextlib
import logging
import os
import random
import sys
import uuid
from pathlib import Path
from typing import Any

_ENTRY = "-cache"
_TIME_OF_USE = "-atime"
"""JAX's own cache keeps such a file beside each entry."""
_TRIMS_A_FILLING = 64
_SHARE_KEPT = 7 / 8


class ProgramCache:
    """It has the methods of JAX's caches, and their names for entries."""

    def __init__(self, folder: str, most_bytes: int) -> None:
        """A negative `most_bytes` is no bound."""
        self._path, self._most_bytes = Path(folder), most_bytes
        self._has_trimmed = self._has_warned = False

    def get(self, key: str) -> bytes | None:
        entry = self._path / f"{key}{_ENTRY}"
        with contextlib.suppress(OSError):
            os.utime(entry)
        with contextlib.suppress(OSError):
            return entry.read_bytes()
        return None

    def put(self, key: str, value: bytes) -> None:
        """It replaces any entry of this key, which JAX would have used if it were sound."""
        if 0 <= self._most_bytes < len(value):
            return
        # It is named like an entry, so that one left by a kill is trimmed away like an entry.
        scratch = self._path / f"partial-{uuid.uuid4().hex}{_ENTRY}"
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            if self._is_time_to_trim(key, len(value)):
                self._trim(int(_SHARE_KEPT * self._most_bytes) - len(value))
            scratch.write_bytes(value)
            scratch.replace(self._path / f"{key}{_ENTRY}")
        except OSError as error:
            with contextlib.suppress(OSError):
                scratch.unlink()
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger(__name__).warning(
                    f"Compiled programs cannot be kept in {self._path}: {error.strerror}. Set "
                    "TSJAX_COMPILATION_CACHE to another folder, or to nothing."
                )

    def _is_time_to_trim(self, key: str, size: int) -> bool:
        """Each byte draws a lot, so that processes share the work without counting together."""
        is_drawn = random.Random(key).random() * self._most_bytes < _TRIMS_A_FILLING * size
        return self._most_bytes >= 0 and (is_drawn or not self._has_trimmed)

    def _trim(self, room: int) -> None:
        """Delete the entries that were used longest ago, until the others fit into `room` bytes."""
        self._has_trimmed = True
        entries = []
        with os.scandir(self._path) as files:
            for file in files:
                with contextlib.suppress(OSError):  # Another process may be trimming too.
                    if file.name.endswith(_ENTRY):
                        entries.append((file.stat().st_mtime_ns, file.stat().st_size, file.name))
        for _, size, name in sorted(entries, reverse=True):
            if (room := room - size) < 0:
                for suffix in (_ENTRY, _TIME_OF_USE):
                    with contextlib.suppress(OSError):
                        (self._path / (name.removesuffix(_ENTRY) + suffix)).unlink()


def serve(folder: str) -> None:
    """Have JAX open this folder as a `ProgramCache`.

    JAX has no public way to ask for that. A release without this private one uses its own cache.
    """
    module: Any = sys.modules.get("jax._src.compilation_cache")
    if "://" in folder or not (usual := getattr(module, "LRUCache", None)):
        return

    def opened(path: str, **options: Any) -> Any:
        if path == folder and "max_size" in options:
            return ProgramCache(folder, options["max_size"])
        return usual(path, **options)

    module.LRUCache = opened
