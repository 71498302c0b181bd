"""Measures how a sweep's time is shared between the devices, the compiler and the host."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax


class Timeline:
    """Each moment counts once: for the devices, else for the compiler, else as waiting.

    A call returns long before the device has done it, so a thread watches for its result.
    """

    def __init__(self) -> None:
        self._seconds = {"device": 0.0, "compiling": 0.0, "waiting": 0.0}
        self._active = {"device": 0, "compiling": 0, "waiting": 1}
        self._since = time.perf_counter()
        self._lock = threading.Lock()
        self._results: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def call(self, function: Callable[[], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Make a call to the device. No later call may consume its last result."""
        self._change("device", 1)
        try:
            results = function()
        except BaseException:
            self._change("device", -1)
            raise
        self._results.put(results[-1])
        return results

    def compiling(self) -> contextlib.AbstractContextManager[None]:
        return self._during("compiling")

    def computing(self) -> contextlib.AbstractContextManager[None]:
        """For work that waits for its own calls to the device."""
        return self._during("device")

    @contextlib.contextmanager
    def _during(self, activity: str) -> Iterator[None]:
        self._change(activity, 1)
        try:
            yield
        finally:
            self._change(activity, -1)

    def seconds(self) -> dict[str, float]:
        """So far, under `device`, `compiling` and `waiting`."""
        self._change("waiting", 0)
        return dict(self._seconds)

    def close(self) -> None:
        """This waits for the calls under way. A thread inside XLA would abort Python's exit."""
        self._results.put(None)
        self._watcher.join()

    def _change(self, activity: str, by: int) -> None:
        with self._lock:
            now = time.perf_counter()
            self._seconds[next(name for name, n in self._active.items() if n)] += now - self._since
            self._since = now
            self._active[activity] += by

    def _watch(self) -> None:
        while (result := self._results.get()) is not None:
            with contextlib.suppress(Exception):  # The caller meets the same fault.
                jax.block_until_ready(result)
            self._change("device", -1)
