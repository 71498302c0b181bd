"""Keeps a machine's own folders out of a record, by writing paths from the run folder on."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

_RUN = "<run>"
# A path starts a value, or follows one of these in a command's text.
_START, _END = r"""(?<![^\s'"=,])""", r"""(?![^\s'",/\\])"""


def from_the_run(values: Any, folder: Path) -> Any:
    """Nested values with the folder and its parents, in absolute paths, as `<run>/..` and so on."""
    place = _absolute(folder)
    places = [place, *place.parents[:-1]]
    steps = {str(path): _RUN + "/.." * depth for depth, path in enumerate(places)}
    pattern = re.compile(f"{_START}({'|'.join(map(re.escape, steps))}){_END}")
    return _replaced(values, pattern, lambda found: steps[found[0]])


def restored(values: Any, folder: Path) -> Any:
    """The inverse of `from_the_run`, for where the folder is now."""
    pattern = re.compile(rf"{_START}{_RUN}((?:/\.\.)*){_END}")
    return _replaced(values, pattern, lambda found: str(_absolute(f"{folder}{found[1]}")))


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (`resolve` would follow links)


def _replaced(value: Any, pattern: re.Pattern[str], new: Callable[[re.Match[str]], str]) -> Any:
    if isinstance(value, dict):
        return {name: _replaced(part, pattern, new) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(part, pattern, new) for part in value]
    return pattern.sub(new, value) if isinstance(value, str) else value
