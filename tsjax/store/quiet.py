"""Keeps Orbax from printing pages of tracebacks for a fault that it also raises."""

import functools
import logging
import sys
import traceback
from pathlib import Path
from typing import Any


@functools.cache
def quieten_orbax() -> None:
    """A failed read leaves its other arrays' reads behind, and they end at any later time."""
    logging.getLogger("absl").addFilter(_is_not_from_orbax)
    logging.getLogger("asyncio").addFilter(_is_not_from_tensorstore)
    usual = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if not _is_late_read(unraisable):
            usual(unraisable)

    sys.unraisablehook = hook


def _is_not_from_orbax(record: logging.LogRecord) -> bool:
    return "orbax" not in Path(record.pathname).parts


def _is_not_from_tensorstore(record: logging.LogRecord) -> bool:
    return not (record.exc_info and "tensorstore" in str(record.exc_info[1]))


def _is_late_read(unraisable: Any) -> bool:
    """Whether native code has handed a result to an event loop that has closed meanwhile."""
    calls = [frame.f_code.co_name for frame, _ in traceback.walk_tb(unraisable.exc_traceback)]
    return unraisable.object is None and calls == ["call_soon_threadsafe", "_check_closed"]
