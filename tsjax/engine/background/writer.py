"""Writes checkpoints and results in the background, in the order in which they come."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from tsjax.engine.monitor import Monitor
from tsjax.store.folder import Outcome, RunFolder
from tsjax.train.cost import nbytes

MOST_BYTES = 2**30
"""Of the arrays that wait to be written. Beyond it, training waits for the disk."""
# However small it is, a waiting trial holds its lock file open.
_LEAST_BYTES = MOST_BYTES // 256
# Results gather for this long, or to this size, so that many share one bundle of weights.
_SECONDS_TO_GATHER = 2.0
_BUNDLE_BYTES = MOST_BYTES // 4


def room_for(*trees: Any) -> int:
    """What one trial's arrays count against `MOST_BYTES`."""
    return max(_LEAST_BYTES, nbytes(trees))


class Writer:
    """A fault in the background stops the sweep, and waits for `raise_fault`.

    `reserve` comes before the arrays are copied, and their write gives the room back.
    """

    def __init__(self, folder: RunFolder, monitor: Monitor, stop: threading.Event) -> None:
        self.folder, self.monitor, self.stop = folder, monitor, stop
        self.finished = 0
        """How many results are on disk."""
        self._thread = ThreadPoolExecutor(1, "tsjax-writer")
        self._changed = threading.Condition()
        self._reserved = 0
        self._gathered: list[tuple[Outcome, int]] = []
        self._due = 0.0
        self._faults: list[BaseException] = []

    def reserve(self, size: int) -> None:
        """Wait until there is room. What is larger than all the room goes alone."""
        with self._changed:
            while self._reserved > 0 and self._reserved + size > MOST_BYTES:
                self._send()
                self._changed.wait(0.1)
            self._reserved += size

    def free(self, size: int) -> None:
        with self._changed:
            self._reserved -= size
            self._changed.notify_all()

    def submit(
        self, write: Callable[[], None], size: int = 0, then: Callable[[], None] = lambda: None
    ) -> Future[None]:
        """`then` follows the write, whether that succeeds, fails or is called off."""
        ended: Future[None] = Future()

        def end(job: Future[None]) -> None:
            try:
                if not job.cancelled() and (fault := job.exception()):
                    self.fail(fault)
                then()
            finally:
                self.free(size)
                ended.set_result(None)

        try:
            job = self._thread.submit(write)
        except RuntimeError:  # Closed.
            (job := Future()).cancel()
        job.add_done_callback(end)
        return ended

    def fail(self, fault: BaseException) -> None:
        self._faults.append(fault)
        self.stop.set()

    def finish(self, outcome: Outcome, size: int = 0) -> None:
        """Write a claimed trial's result, then release the trial and tell the monitor."""
        with self._changed:
            if not self._gathered:
                self._due = time.monotonic() + _SECONDS_TO_GATHER
            self._gathered.append((outcome, size))
            if self.stop.is_set() or sum(size for _, size in self._gathered) >= _BUNDLE_BYTES:
                self._send()
            self._changed.notify_all()

    def tick(self) -> None:
        """Call this often. It sends off the results that have gathered for long enough."""
        with self._changed:
            if time.monotonic() >= self._due:
                self._send()

    def drain(self) -> None:
        """Wait for every write, including those of trials that are still being scored."""
        with self._changed:
            while self._reserved > 0:
                self._send()
                self._changed.wait(0.1)
            self._send()
        self.submit(lambda: None).result()

    def raise_fault(self) -> None:
        if self._faults:
            raise self._faults[0]

    def close(self) -> None:
        """Call off what has not begun."""
        with self._changed:  # Always before the executor's own lock.
            self._thread.shutdown(wait=False, cancel_futures=True)
            self._send()

    def _send(self) -> None:
        if self._gathered:
            (outcomes, sizes), self._gathered = zip(*self._gathered, strict=True), []
            self.submit(lambda: self.write(outcomes), sum(sizes), lambda: self._release(outcomes))

    def write(self, outcomes: Sequence[Outcome]) -> None:
        """At once, in the caller's thread."""
        self.folder.finish(outcomes)
        self.finished += len(outcomes)
        for outcome in outcomes:
            self.monitor.finished(outcome.trial, outcome.record)

    def _release(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            with contextlib.suppress(OSError):
                self.folder.trial(outcome.trial.id).release()
