"""Drops what one thread prints, while the others go on printing."""

import threading
from typing import Any, TextIO


class Muted:
    """Stands in for a stream, which it closes to the thread that made it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._thread = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._thread else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
