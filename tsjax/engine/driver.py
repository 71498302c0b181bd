"""Drives one pack from epoch to epoch: fills its lanes, judges them, and frees them."""

import dataclasses
import time
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np

from tsjax.engine import runtime
from tsjax.engine.background.arrivals import Arrival, Arrivals
from tsjax.engine.background.saving import Saving
from tsjax.engine.background.testing import Testing
from tsjax.engine.background.writer import room_for
from tsjax.engine.pack import Pack
from tsjax.engine.planning.placing import lanes_that_fit
from tsjax.engine.programs import Programs
from tsjax.engine.queues import Queue
from tsjax.engine.seat import Seat
from tsjax.engine.shared import Shared
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome
from tsjax.store.record import Record, Status
from tsjax.store.storage import StorageError
from tsjax.train.schedule import Point, Progress, divergence
from tsjax.train.sizes import rounded_up
from tsjax.train.step import Epoch

# What empty lanes may waste, beyond the time of a compilation, before the pack is narrowed.
_IDLE_SECONDS = 5.0


class Driver:
    """Runs the given trials of a queue, and more of them as lanes come free.

    It waits for the device once an epoch, for the validation scores. All else is queued.
    """

    def __init__(self, shared: Shared, queue: Queue) -> None:
        self.shared, self.queue, self.family = shared, queue, queue.family
        self.arrivals = Arrivals(shared, queue)
        self.saving, self.testing = Saving(shared), Testing(shared)
        self.seats: list[Seat | None] = []
        self.pack: Pack
        self.idle_seconds = self.charged_at = 0.0
        self.narrower: tuple[Programs, list[Future[object]]] | None = None

    def run(self, trials: list[Trial]) -> None:
        try:
            try:
                self._train(trials)
            finally:
                # A traceback may outlive the pack, but not its memory.
                vars(self).pop("pack", None)
                self.arrivals.close()
                self.testing.flush()
                self.saving.wait()
        except StorageError:
            raise
        except Exception as error:
            self._recover(error, trials)
        finally:
            for trial in list(self.arrivals.held):
                self.arrivals.release(trial)

    def _train(self, trials: list[Trial]) -> None:
        if not self._start(trials):
            return
        self.charged_at = time.perf_counter()
        while any(self.seats) and self._epoch():
            self._refill()
            self._narrow()
        if any(self.seats):
            self.saving.save_all(self.pack, self._live())

    def _start(self, trials: list[Trial]) -> bool:
        """Seat the first trials while their programs compile. False if none is to train now."""
        shared, queues = self.shared, self.shared.queues
        programs = queues.programs(self.family, self.queue.program, self.family.lanes)
        seated: list[Arrival] = []
        # With several programs, only a trial's checkpoint tells whether this one is needed.
        is_needed = shared.looks_ahead and self.family.programs == 1
        compiling = self._compile(programs) if is_needed else []
        for seat, entry in filter(None, map(self.arrivals.admit, trials)):
            compiling = compiling or self._compile(programs)
            seated.append((seat, entry))
        if not seated:
            return False
        if not shared.looks_ahead and self._is_crowded(programs):
            self.arrivals.give_back([seat.trial for seat, _ in seated], self.queue.program)
            return False
        self._build(seated, programs)
        self._look_ahead()
        for job in compiling:
            job.result()  # So that no trial's time includes it.
        return True

    def _is_crowded(self, programs: Programs) -> bool:
        """The memory that a pack needs is known only once its programs are compiled."""
        queues = self.shared.queues
        if self.queue.most_packs is None:
            fit = lanes_that_fit(self.family.lane_bytes(programs), self.family.devices[0])
            self.queue.most_packs = max(1, fit // programs.lanes)
        return queues.is_crowded(self.queue)

    def _recover(self, error: Exception, begun: Sequence[Trial]) -> None:
        """Out of memory, try again with half the lanes. Any other fault fails the pack's trials."""
        trials, lanes = list(self.arrivals.held), len(self.seats) or len(begun)
        if runtime.is_out_of_memory(error) and (lanes > 1 or self.queue.most_packs != 1):
            self.family.lanes, self.queue.most_packs = max(1, lanes // 2), 1
            self.shared.monitor.warn(f"Out of memory; going on with packs of {self.family.lanes}.")
            self.arrivals.give_back(trials, self.queue.program)
            return
        progress = {seat.trial: seat.progress for _, seat in self._live()}
        for trial in trials:
            self.arrivals.hand_over(trial)
            self.shared.fail(trial, progress.get(trial, Progress()), error)

    def _live(self) -> list[tuple[int, Seat]]:
        return [(index, seat) for index, seat in enumerate(self.seats) if seat]

    def _look_ahead(self) -> None:
        if self.shared.looks_ahead and self.family.lanes > 1:
            self.arrivals.look_ahead(self.family.lanes)

    def _compile(self, programs: Programs) -> list[Future[object]]:
        """Have the pack's programs compiled, and behind them enough others to keep all cores busy.

        Those are even traced in the background, and a fault in one waits for its own pack.
        """
        queues, pool = self.shared.queues, self.shared.compiler

        def compile_ahead(queue: Queue) -> None:
            ahead = queues.programs(queue.family, queue.program, queue.family.lanes)
            queues.compile(queue.family, ahead, pool)

        compiling = queues.compile(self.family, programs, pool)
        for queue in (
            queues.upcoming(self.queue, runtime.cores()) if self.shared.looks_ahead else ()
        ):
            if queue.family.is_trained:
                pool.submit(compile_ahead, queue)
        return compiling

    def _build(self, seated: Sequence[Arrival], programs: Programs) -> None:
        self.seats = [seat for seat, _ in seated] + [None] * (programs.lanes - len(seated))
        rows = self.shared.queues.rows(self.family, programs)
        steps = self.family.steps_a_call(programs)
        self.pack = Pack(programs, rows, steps, [entry for _, entry in seated])
        self.idle_seconds, self.charged_at, self.narrower = 0.0, time.perf_counter(), None

    def _refill(self) -> None:
        """Seat waiting trials in free lanes. A lone lane just ends its pack, which costs less."""
        while len(self.seats) > 1 and None in self.seats and not self.shared.stop.is_set():
            if not (arrival := self.arrivals.next()):
                return
            index = self.seats.index(None)
            self.seats[index] = arrival[0]
            self.pack.seat(index, arrival[1])

    def _narrow(self) -> None:
        """Drop the empty lanes, once they have wasted as much time as a compilation takes."""
        shared, pack, live = self.shared, self.pack, self._live()
        programs = pack.programs
        cost = programs.train.compile_seconds + programs.score.compile_seconds
        lanes = rounded_up(len(live), 2) if live else 0
        sparse = 0 < lanes <= min(0.8 * programs.lanes, programs.lanes - programs.mesh.size)
        if not (shared.narrows and sparse and self.idle_seconds > cost + _IDLE_SECONDS):
            return
        if self.narrower is None or self.narrower[0].lanes < len(live):
            programs = shared.queues.programs(self.family, self.queue.program, lanes)
            self.narrower = programs, shared.queues.compile(self.family, programs, shared.compiler)
        programs, compiling = self.narrower
        if shared.looks_ahead and not all(job.done() for job in compiling):
            return
        if any(job.exception() for job in compiling):
            return  # Perhaps for want of memory. The pack is sound as it is.
        seated = []
        for index, seat in live:
            saved = seat.snapshot(seat.progress, pack.read_state(index), pack.read_best(index))
            seated.append((seat, seat.entry(saved)))
        del pack, self.pack  # The device need not hold both.
        self._build(seated, programs)

    def _epoch(self) -> bool:
        """Train and judge every lane for one epoch. False if the sweep was stopped in it."""
        self._steps()
        self._look_ahead()
        for _, seat in self._live() if self.shared.looks_ahead else ():
            seat.epoch(ahead=1)
        origins = [self.family.origins(seat.trial, "val") if seat else None for seat in self.seats]
        errors = self.pack.validate(origins, self.family.score_size, self.shared.stop.is_set)
        if errors is None:
            return False
        self._charge()
        losses, logs = self.pack.losses(), self.pack.logs()
        for index, seat in self._live():
            if scored := errors[index]:
                epoch = seat.epoch()
                rate = float(f"{np.asarray(epoch.rates, float).mean():.6g}")
                loss = float(losses[index]) / int(epoch.last)
                point = Point(seat.progress.phase, rate, loss, *scored.means())
                seat.progress = seat.progress.after(point, seat.schedule, logs[index])
                self.shared.monitor.validated(seat.trial, seat.progress)
        self.pack.keep_best([bool(seat and seat.progress.improved) for seat in self.seats])
        for index, seat in self._live():
            if self._leaves(index, seat):
                self.arrivals.hand_over(seat.trial)
                self.seats[index] = None
        self.testing.epoch_ended()
        return True

    def _steps(self) -> None:
        """Queue the epoch's remaining steps, a call at a time."""
        while not self.shared.stop.is_set():
            parts = [self._part(seat) if seat else None for seat in self.seats]
            taken = {s: part for s, part in zip(self.seats, parts, strict=True) if s and part}
            if not taken:
                return
            self.pack.train(parts)
            for seat, part in taken.items():
                seat.update(step=int(part.last))
            self._charge()
            useful = sum(int(part.last - part.first) for part in taken.values())
            computed = self.pack.steps * len(self.seats) if self.pack.programs.fixed else useful
            self.shared.monitor.stepped([seat.trial for seat in taken], useful, computed)
            if self.saving.is_due():
                self.saving.save_all(self.pack, self._live())

    def _part(self, seat: Seat) -> Epoch | None:
        """As much of the seat's epoch as the next call has room for."""
        epoch, first = seat.epoch(), seat.progress.step
        last = min(first + self.pack.steps, int(epoch.last))
        if first >= last:
            return None
        origins, rates = (np.asarray(each)[first:last] for each in (epoch.origins, epoch.rates))
        return Epoch(origins, rates, epoch.key, np.int32(first), np.int32(last))

    def _charge(self) -> None:
        """Share the pack's time among its trials."""
        before, self.charged_at, live = self.charged_at, time.perf_counter(), self._live()
        seconds = self.charged_at - before
        self.idle_seconds += seconds * (1 - len(live) / len(self.seats))
        for _, seat in live:
            seat.update(seconds=seat.progress.seconds + seconds / len(live))

    def _leaves(self, index: int, seat: Seat) -> bool:
        """If the trial's time in this pack is over, pass it on to whatever comes next."""
        shared, trial, progress = self.shared, seat.trial, seat.progress
        phase_is_over = progress.phase_is_over(seat.schedule)
        has_more_phases = progress.phase + 1 < seat.phases
        is_paused = shared.is_paused(trial, progress)
        if reason := divergence(progress.curve[-1], self.family.target_power(trial)):
            reason += f" in epoch {len(progress.curve)}; run.replay({trial.id!r}) finds the step"
            shared.writer.finish(Outcome(trial, Record(Status.DIVERGED, progress, reason)))
        elif trial in shared.callbacks.stopped and (has_more_phases or not phase_is_over):
            best = seat.weights(self.pack.read_best(index))
            shared.writer.reserve(size := room_for(best))
            shared.writer.finish(Outcome(trial, Record.stopped(progress), best), size)
        elif not phase_is_over:
            if not is_paused:
                return False
            self.saving.save(self.pack, index, seat, then=seat.files.release)
        elif has_more_phases and self.family.joins_phases and not is_paused:
            saved = seat.next_phase(self.pack.read_best(index))
            self.seats[index] = seat = dataclasses.replace(seat, progress=saved.progress)
            self.pack.seat(index, seat.entry(saved))
            return False
        elif has_more_phases:

            def move_on() -> None:
                seat.files.release()
                shared.queues.put([trial], progress.phase + 1)

            self.saving.save_next_phase(self.pack, index, seat, then=move_on)
        else:
            programs, best_phase = self.pack.programs, progress.best_phase
            if trial.closed_form == "blend":
                programs = shared.queues.programs(self.family, best_phase, 1, finished=True)
            elif self.family.program_of(best_phase) != self.queue.program:
                programs = shared.queues.programs(self.family, best_phase, self.family.lanes)
            self.testing.add(seat, self.pack.read_best(index), programs)
        return True
