"""Reading a benchmark's file whether or not it is packed with gzip."""

import gzip
import io
import zlib
from pathlib import Path

DAMAGE = (gzip.BadGzipFile, EOFError, zlib.error)
"""What reading a damaged packed file raises."""


def unpacked(path: Path) -> io.BufferedIOBase:
    """Open a file's plain bytes. Its content decides, since a server or browser may unpack it."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_packed else path.open("rb")
