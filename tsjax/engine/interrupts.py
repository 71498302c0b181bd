"""Turns Ctrl-C and SIGTERM into an orderly stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator

WORKER = "tsjax-worker"
"""The name of the threads that train and solve."""


class Interrupted(KeyboardInterrupt):
    """The sweep was told to stop, and has saved its running trials."""

    def __init__(self, message: str, signal_number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.signal_number = signal_number


@contextlib.contextmanager
def stopping_on_signals(stop: threading.Event, numbers: tuple[int, ...]) -> Iterator[list[int]]:
    """Set `stop` on these signals, and yield the list of those that came.

    Only the main thread can receive signals; elsewhere this does nothing.
    """
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait for the checkpoints.
        received.append(number)
        stop.set()

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in numbers if in_main}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
