"""Users' paths, which may hold any character that the system allows."""

import os
from pathlib import Path


def expanded_path(path: str | os.PathLike[str]) -> Path:
    """The path with a leading `~` or `~user` replaced by that home, as a shell would do it.

    Any other name that starts with `~` is taken as it is, and so is the text `./~`.
    """
    # `Path.expanduser` raises for a name that is no user's.
    given = Path(os.path.expanduser(path))  # noqa: PTH111
    # A `Path` forgets the `./` that kept its `~` from being a home.
    return given.absolute() if str(given).startswith("~") else given


def as_argument(path: Path) -> str:
    """The path as a command must be given it, so that it is not taken for a flag."""
    return f"./{path}" if str(path).startswith("-") else str(path)
