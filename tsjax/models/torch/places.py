"""Names the user's module in a message, and the line behind an operator or an error."""

import functools
import linecache
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

import torch

from tsjax.errors import UserError

_OURS = Path(torch.__file__).parent, Path(__file__).parents[2]
_STANDARD = Path(traceback.__file__).parent


@functools.cache
def _distance(file: str) -> int:
    """0 for a user's file, 1 for an installed library's, and 2 for one that is never named."""
    path = Path(file)
    is_installed = any(part.endswith("-packages") for part in path.parts)
    is_standard = path.is_relative_to(_STANDARD) and not is_installed
    is_generated = file.startswith(("<eval_with_key", "<frozen"))
    return (
        2 if is_standard or is_generated or any(map(path.is_relative_to, _OURS)) else is_installed
    )


def place_among(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The innermost line of the user's, or else of a library's. The frames go outwards."""
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    file, line = min(places, key=lambda place: _distance(place[0]), default=(__file__, 0))
    if _distance(file) == 2:
        return ""
    text = linecache.getline(file, line).strip()
    return f"{file}, line {line}" + (f" (`{text}`)" if text else "")


def name_of(module: type) -> str:
    """Where each model is a class `Model` in a file of its own, the file tells them apart."""
    own = (code for f in vars(module).values() if (code := getattr(f, "__code__", None)))
    file = Path(next((code.co_filename for code in own), ""))
    return file.stem if module.__name__ == "Model" and file.stem.isidentifier() else module.__name__


def place_here() -> str:
    return place_among(traceback.walk_stack(None))


def place_of(error: BaseException) -> str:
    """Where the error was raised, or one that caused it."""
    place = place_among(reversed([*traceback.walk_tb(error.__traceback__)]))
    return place or (place_of(error.__cause__) if error.__cause__ else "")


def at(place: str) -> str:
    return f" at {place}" if place else ""


def failure(what: str, error: BaseException) -> UserError:
    """`what` failed, with the place and the first line of the cause."""
    cause = str(error).strip().partition("\n")[0]
    named = ": ".join(filter(None, (type(error).__name__, cause)))
    return UserError(f"{what}{at(place_of(error))}: {named}")
