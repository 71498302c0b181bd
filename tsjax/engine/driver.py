"""Drives one pack from epoch to epoch: fills its lanes, judges them, and frees them."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator

import filelock
import jax
import numpy as np

from tsjax.data import Split
from tsjax.engine.monitor import Monitor
from tsjax.engine.pack import Pack, score, stack
from tsjax.engine.plan import lanes_that_fit
from tsjax.engine.programs import Programs, resized
from tsjax.engine.queues import Queue, Queues
from tsjax.engine.runtime import is_out_of_memory
from tsjax.engine.seat import Seat
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.store.record import Record, Status
from tsjax.store.storage import StorageError
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Point, Progress, divergence
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch, State
from tsjax.train.task import Variables

# An epoch is one call to the device unless it lasts longer than this, the wait for a Ctrl-C.
_SECONDS_A_CALL = 2.0
# By default a pack trains at least this long, and 50 times the cost of saving, between saves.
_SECONDS_BETWEEN_SAVES = 60.0
# What empty lanes may waste, beyond the time of a compilation, before the pack is narrowed.
_IDLE_SECONDS = 5.0


@dataclasses.dataclass(frozen=True)
class Shared:
    """What all the packs of a sweep have in common."""

    folder: RunFolder
    queues: Queues
    monitor: Monitor
    stop: threading.Event
    finished: Callable[[Trial, Record], None]
    checkpoint_seconds: float | None = None
    pause_after: int | None = None
    """The number of epochs at which a trial is saved and set aside, for pruning."""


class Driver:
    """Runs the given trials of a queue, and more of them as lanes come free."""

    def __init__(self, shared: Shared, queue: Queue) -> None:
        self.shared, self.queue, self.family = shared, queue, queue.family
        self.held: dict[Trial, filelock.BaseFileLock] = {}
        self.seats: list[Seat | None] = []
        self.pack: Pack
        self.idle_seconds = 0.0
        self.save_at = time.monotonic() + self._save_interval(0)

    def run(self, trials: list[Trial]) -> None:
        try:
            self._train(self._claim(trials))
        except StorageError:
            raise
        except Exception as error:
            self._recover(error)
        finally:
            for lock in self.held.values():
                lock.release()

    def _train(self, trials: list[Trial]) -> None:
        seated = list(self._resumed(trials))
        if not seated:
            return
        programs = self._compiled(self.family.lanes)
        if self.shared.queues.is_crowded(self.queue):
            self._give_back()
            return
        self._build(seated, programs)
        while any(self.seats) and self._epoch():
            self._refill()
            self._narrow()
        self._save_all()

    def _recover(self, error: Exception) -> None:
        """Out of memory, try again with half the lanes. Any other fault fails the pack's trials."""
        trials = list(self.held)
        lanes = max(len(self.seats), len(trials))
        if is_out_of_memory(error) and (lanes > 1 or self.queue.most_packs != 1):
            self.family.lanes, self.queue.most_packs = max(1, lanes // 2), 1
            self.shared.monitor.warn(f"Out of memory; going on with packs of {self.family.lanes}.")
            self._give_back()
            return
        reason = f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0]}"
        progress = {seat.trial: seat.progress for seat in self.seats if seat}
        for trial in trials:
            self.shared.folder.trial(trial.id).write_traceback(error)
            self._finish(trial, Record(Status.FAILED, progress.get(trial, Progress()), reason))

    def _claim(self, trials: Iterable[Trial]) -> list[Trial]:
        """Lock the trials, and leave out those that another process has or has finished."""
        claimed = []
        for trial in trials:
            files = self.shared.folder.trial(trial.id)
            lock = files.lock()
            try:
                lock.acquire()
            except filelock.Timeout:
                self.shared.monitor.warn(f"Another process is training trial {trial.id}.")
                continue
            except OSError as error:
                raise StorageError(files.path, error) from error
            if files.read_record() is None:
                self.held[trial] = lock
                claimed.append(trial)
            else:
                lock.release()
        return claimed

    def _release(self, trial: Trial) -> None:
        self.held.pop(trial).release()
        self.seats = [None if seat and seat.trial is trial else seat for seat in self.seats]

    def _resumed(self, trials: Iterable[Trial]) -> Iterator[tuple[Seat, State]]:
        """The seats of those trials that are to train in this queue's phase. The rest move on."""
        for trial in trials:
            files = self.shared.folder.trial(trial.id)
            seat, state = Seat.resume(trial, self.family.dataset, files, self.shared.monitor.warn)
            if not seat.task.model.phases():
                self._test(seat)
            elif seat.progress.phase != self.queue.phase:
                self._release(trial)
                self.shared.queues.put([trial], seat.progress.phase)
            elif self._is_paused(seat):
                self._release(trial)
            else:
                yield seat, state

    def _is_paused(self, seat: Seat) -> bool:
        return len(seat.progress.curve) >= (self.shared.pause_after or math.inf)

    def _compiled(self, lanes: int) -> Programs:
        """Compile ahead, so that no trial's time includes it and the memory needed is known."""
        queues, family = self.shared.queues, self.family
        programs = queues.programs(family, self.queue.phase, lanes)
        needed = family.lane_bytes(programs)
        if self.queue.most_packs is None:
            self.queue.most_packs = max(
                1, lanes_that_fit(needed, queues.devices[0]) // programs.lanes
            )
        return programs

    def _give_back(self) -> None:
        """Queue the held trials again. They will go on from their checkpoints."""
        trials = list(self.held)
        for trial in trials:
            self._release(trial)
        self.shared.queues.put(trials, self.queue.phase)

    def _build(self, seated: list[tuple[Seat, State]], programs: Programs) -> None:
        queues, family = self.shared.queues, self.family
        self.seats = [seat for seat, _ in seated] + [None] * (programs.lanes - len(seated))
        states = [(state, self.family.lane(seat.trial)) for seat, state in seated]
        self.pack = Pack(programs, queues.rows(family, programs), family.steps, states)
        self.idle_seconds = 0.0

    def _refill(self) -> None:
        """Seat waiting trials in free lanes. A lone lane just ends its pack, which costs less."""
        while len(self.seats) > 1 and None in self.seats and not self.shared.stop.is_set():
            waiting = self.shared.queues.take(self.queue, 1)
            if not waiting:
                return
            for seat, state in self._resumed(self._claim(waiting)):
                index = self.seats.index(None)
                self.seats[index] = seat
                self.pack.seat(index, state, self.family.lane(seat.trial))

    def _narrow(self) -> None:
        """Drop the empty lanes, once they have wasted as much time as a compilation takes."""
        live = [(index, seat) for index, seat in enumerate(self.seats) if seat]
        programs = self.pack.programs
        cost = programs.train.compile_seconds + programs.score.compile_seconds
        sparse = 0 < len(live) <= min(0.8 * programs.lanes, programs.lanes - programs.mesh.size)
        if sparse and self.idle_seconds > cost + _IDLE_SECONDS:
            self._build(
                [(seat, self.pack.read(i, seat.shapes)) for i, seat in live],
                self._compiled(len(live)),
            )

    def _epoch(self) -> bool:
        """Train and judge every lane for one epoch. False if the sweep was stopped in it."""
        epochs = [seat.epoch() if seat else None for seat in self.seats]
        losses = self._steps(epochs)
        start = time.perf_counter() - self.pack.programs.score.compile_seconds
        origins = [seat.trial.origins(seat.dataset, "val") if seat else None for seat in self.seats]
        errors = self.pack.validate(origins, self.family.score_size, self.shared.stop.is_set)
        if errors is None:
            return False
        self._charge(max(0, time.perf_counter() - start - self.pack.programs.score.compile_seconds))
        for index, (seat, epoch, own) in enumerate(zip(self.seats, epochs, errors, strict=True)):
            if seat and epoch and own:
                loss = float(losses[index]) / int(epoch.last)
                point = Point(self.queue.phase, float(f"{epoch.rate:.6g}"), loss, *own.means())
                self._judge(index, seat, point)
        return True

    def _steps(self, epochs: list[Epoch | None]) -> np.ndarray:
        """Take the epochs' remaining steps, in calls of bounded time. Returns the summed losses."""
        while not self.shared.stop.is_set():
            spans = {
                seat: range(seat.progress.step, int(epoch.last))[: self.queue.steps_a_call]
                for seat, epoch in zip(self.seats, epochs, strict=True)
                if seat and epoch and seat.progress.step < epoch.last
            }
            if not spans:
                break
            start = time.perf_counter()
            self.pack.train(
                [
                    epoch._replace(first=np.int32(span.start), last=np.int32(span.stop))
                    if seat and epoch and (span := spans.get(seat))
                    else None
                    for seat, epoch in zip(self.seats, epochs, strict=True)
                ]
            )
            seconds, most = time.perf_counter() - start, max(map(len, spans.values()))
            self.queue.steps_a_call = math.ceil(_SECONDS_A_CALL * most / seconds)
            self._charge(seconds)
            for seat, span in spans.items():
                seat.update(step=span.stop)
            trials, useful = [seat.trial for seat in spans], sum(map(len, spans.values()))
            self.shared.monitor.stepped(trials, useful, most * len(self.seats))
            if time.monotonic() >= self.save_at:
                self._save_all()
        return self.pack.losses()

    def _charge(self, seconds: float) -> None:
        """Share the pack's time among its trials."""
        live = [seat for seat in self.seats if seat]
        self.idle_seconds += seconds * (1 - len(live) / len(self.seats))
        for seat in live:
            seat.update(seconds=seat.progress.seconds + seconds / len(live))

    def _judge(self, index: int, seat: Seat, point: Point) -> None:
        schedule = seat.trial.schedule(seat.task.phase)
        seat.progress = progress = seat.progress.after(point, schedule)
        self.shared.monitor.validated(seat.trial, progress)
        if reason := divergence(point, seat.target_power):
            reason = f"{reason} in epoch {len(progress.curve)}"
            self._finish(seat.trial, Record(Status.DIVERGED, progress, reason))
            return
        if progress.improved:
            seat.best = self.pack.read(index, seat.shapes.variables, State.weights)
        if not progress.phase_is_over(schedule):
            if self._is_paused(seat):
                self._save(index, seat)
                self._release(seat.trial)
        elif progress.phase + 1 < len(seat.task.model.phases()):
            seat.enter_next_phase()
            self._release(seat.trial)
            self.shared.queues.put([seat.trial], seat.progress.phase)
        else:
            self._test(seat)

    def _test(self, seat: Seat) -> None:
        """Score the best weights on the test rows, and finish the trial. Nothing is chosen here.

        A stop does not cut this short: the trial is one evaluation away from its result.
        """
        record = Record(Status.DONE, seat.progress)
        programs = self.shared.queues.programs(self.family, record.best_phase, 1)
        weights = resized(seat.best, state_shapes(programs.task).variables)
        lane = self.family.lane(seat.trial)
        weights, values = jax.device_put((stack([weights]), stack([lane])), programs.by_lane)
        rows = self.shared.queues.rows(self.family, programs)

        def errors(split: Split) -> Errors:
            origins = [seat.trial.origins(seat.dataset, split)]
            scored = score(programs, weights, values, rows, origins, self.family.score_size)
            assert scored and scored[0]
            return scored[0]

        val = seat.progress.best[-2:] if seat.progress.curve else errors("val").means()
        test = errors("test")
        parameters = sum(leaf.size for leaf in jax.tree.leaves(seat.best["params"]))
        windows = test.by_window.shape[1]
        record = Record(Status.DONE, seat.progress, None, *val, *test.means(), windows, parameters)
        self._finish(seat.trial, record, seat.best, test)

    def _finish(
        self,
        trial: Trial,
        record: Record,
        weights: Variables | None = None,
        errors: Errors | None = None,
    ) -> None:
        self.shared.folder.trial(trial.id).finish(record, weights, errors)
        self._release(trial)
        self.shared.finished(trial, record)

    def _save_interval(self, cost: float) -> float:
        given = self.shared.checkpoint_seconds
        return max(_SECONDS_BETWEEN_SAVES, 50 * cost) if given is None else given

    def _save(self, index: int, seat: Seat) -> None:
        start = time.monotonic()
        seat.save(self.pack.read(index, seat.shapes))
        self.shared.monitor.saved(seat.trial, time.monotonic() - start)

    def _save_all(self) -> None:
        start = time.monotonic()
        for index, seat in enumerate(self.seats):
            if seat:
                self._save(index, seat)
        self.save_at = time.monotonic() + self._save_interval(time.monotonic() - start)
