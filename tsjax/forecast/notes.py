"""The remarks that come with a forecast: what was chosen, assumed or found wanting."""

import contextlib
import contextvars
from collections.abc import Iterator

_TAKEN: contextvars.ContextVar[list[str]] = contextvars.ContextVar("notes")


def note(*sentences: str) -> None:
    """Adds to the innermost `taking_notes`. Outside any, the sentences are dropped."""
    _TAKEN.get([]).extend(sentences)


@contextlib.contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Gives the list that each `note` in the block is added to."""
    token = _TAKEN.set([])
    try:
        yield _TAKEN.get()
    finally:
        _TAKEN.reset(token)
