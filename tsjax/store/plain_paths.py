"""Paths that Orbax and TensorBoard can be trusted with.

Orbax globs its own folder, so brackets and `**` are patterns to it, and it rewrites any `gs:/`.
TensorStore takes a backslash for a separator, and refuses bytes that are not UTF-8 and names that
end in `.__lock`. Etils takes a path under `/gs`, `/s3`, `/az` or `/hf` for a bucket's. So that no
such list has to be complete, they only ever see the plainest paths.
"""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

_NAME = re.compile(r"(?!.*\.__lock$)[\w.+-]+", re.ASCII)
_BUCKETS = ("gs", "s3", "az", "hf")


def is_plain(path: Path) -> bool:
    """Whether this absolute path means the same to every library."""
    names = path.parts[1:]
    return all(map(_NAME.fullmatch, names)) and not (names and names[0] in _BUCKETS)


@contextlib.contextmanager
def plain_path(folder: Path) -> Iterator[Path]:
    """Yields the folder's real path if that is plain, and else a temporary link to it.

    Where no link can be made, as for most users of Windows, the real path has to do.
    """
    real = folder.resolve()
    with contextlib.ExitStack() as cleanup:
        yield real if is_plain(real) else _link_to(real, cleanup) or real


def _link_to(folder: Path, cleanup: contextlib.ExitStack) -> Path | None:
    for place in filter(is_plain, _temporary_places()):
        with contextlib.suppress(OSError):
            home = tempfile.TemporaryDirectory("", "tsjax-", place, ignore_cleanup_errors=True)
            link = Path(cleanup.enter_context(home), "link")
            link.symlink_to(folder, target_is_directory=True)
            return link
    return None


def _temporary_places() -> Iterator[Path]:
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir())
    yield from map(Path, ("/tmp", "/var/tmp"))
