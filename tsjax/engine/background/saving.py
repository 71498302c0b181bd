"""Hands a pack's checkpoints to the writer, and decides when they are due."""

import time
from collections.abc import Callable, Iterable
from concurrent import futures

import jax

from tsjax.engine.background.writer import room_for
from tsjax.engine.pack import Pack
from tsjax.engine.seat import Seat
from tsjax.engine.shared import Shared
from tsjax.store.trial_folder import Snapshot

# By default a pack trains at least this long between saves, and 50 times what a save held it up.
_SECONDS_BETWEEN_SAVES = 60.0


class Saving:
    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        self._writes: list[futures.Future[None]] = []
        self._fault = ""
        self._due = time.monotonic() + self._interval(0)

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save_all(self, pack: Pack, seats: Iterable[tuple[int, Seat]]) -> None:
        """It waits for the round before, so that the disk is never more than one behind."""
        start = time.monotonic()
        self.wait()
        for index, seat in seats:
            self.save(pack, index, seat)
        self._due = time.monotonic() + self._interval(time.monotonic() - start)

    def save(
        self, pack: Pack, index: int, seat: Seat, then: Callable[[], None] = lambda: None
    ) -> None:
        def read() -> Callable[[], Snapshot]:
            parts = seat.progress, pack.read_state(index), pack.read_best(index)
            return lambda: seat.snapshot(*parts)

        self._submit(seat, read, then)

    def save_next_phase(self, pack: Pack, index: int, seat: Seat, then: Callable[[], None]) -> None:
        def read() -> Callable[[], Snapshot]:
            best = pack.read_best(index)
            return lambda: seat.next_phase(best)

        self._submit(seat, read, then)

    def wait(self) -> None:
        """A fault of the device is raised here, as the pack's own. The writer has the disk's."""
        futures.wait(self._writes)
        self._writes.clear()
        if fault := self._fault:
            self._fault = ""
            raise jax.errors.JaxRuntimeError(fault)

    def _submit(
        self, seat: Seat, read: Callable[[], Callable[[], Snapshot]], then: Callable[[], None]
    ) -> None:
        """`read` starts the copy from the device, and gives a function that waits for it."""
        writer, size = self.shared.writer, room_for(seat.shapes, seat.shapes.variables)
        writer.reserve(size)
        try:
            snapshot = read()
        except BaseException:
            writer.free(size)
            raise

        def write() -> None:
            try:
                arrived = snapshot()
            except jax.errors.JaxRuntimeError as error:
                self._fault = str(error)
                return
            self.shared.save(seat.trial, arrived)

        self._writes.append(writer.submit(write, size, then))

    def _interval(self, cost: float) -> float:
        given = self.shared.checkpoint_seconds
        return max(_SECONDS_BETWEEN_SAVES, 50 * cost) if given is None else given
