"""Brings a queue's trials to a pack: claims each, and reads its checkpoint or draws its weights."""

import collections
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

from tsjax.engine.pack import Entry
from tsjax.engine.queues import Queue
from tsjax.engine.runtime import is_out_of_memory
from tsjax.engine.seat import Seat
from tsjax.engine.shared import Shared
from tsjax.spec.trial import Trial
from tsjax.store.storage import StorageError
from tsjax.store.trial_folder import Snapshot
from tsjax.train.schedule import Progress
from tsjax.train.start import draw_variables, fresh_state, state_shapes

Arrival = tuple[Seat, Entry]


class Arrivals:
    """Keeps account of the trials that one pack has claimed."""

    def __init__(self, shared: Shared, queue: Queue) -> None:
        self.shared, self.queue = shared, queue
        self.held: dict[Trial, None] = {}
        self._thread = ThreadPoolExecutor(1, "tsjax-arrivals")
        self._coming: collections.deque[tuple[Trial, Future[Arrival | None]]] = collections.deque()

    def claim(self, trial: Trial) -> bool:
        """False if the trial is another process's, or finished."""
        files = self.shared.folder.trial(trial.id)
        if not files.claim():
            self.shared.monitor.warn(f"Another process is training trial {trial.id}.")
            return False
        self.held[trial] = None
        if files.has_result():
            self.release(trial)
        return trial in self.held

    def admit(self, trial: Trial) -> Arrival | None:
        """None if the trial cannot be claimed, is paused, or needs another phase's program.

        So it is if its own start fails, which is no fault of the others in the pack.
        """
        if not self.claim(trial):
            return None
        try:
            return self._arrival(trial)
        except Exception as error:
            if isinstance(error, StorageError) or is_out_of_memory(error):
                raise
            self.hand_over(trial)
            self.shared.fail(trial, Progress(), error)
            return None

    def _arrival(self, trial: Trial) -> Arrival | None:
        shared, family, files = self.shared, self.queue.family, self.shared.folder.trial(trial.id)
        saved = shared.paused.get(trial) or files.restore(
            lambda phase: state_shapes(family.own_task(trial, phase)), shared.monitor.warn
        )
        if saved is None:
            task = family.own_task(trial)
            if trial.start:
                variables = shared.folder.start(trial, state_shapes(task).variables)
            else:
                with shared.callbacks.held_back():
                    variables = draw_variables(task, trial.seed or 0)
            variables = shared.solvers.ready(trial, task, variables)
            state = fresh_state(task, variables, (trial.lr or 0) * task.phase.rate)
            saved = Snapshot(Progress(), state, variables)
        if family.program_of(saved.progress.phase) != self.queue.program:
            self.give_back([trial], saved.progress.phase)
        elif shared.is_paused(trial, saved.progress):
            self.release(trial)
        else:
            seat = Seat(trial, family, files, saved.progress)
            seat.epoch()
            return seat, seat.entry(saved)
        return None

    def look_ahead(self, count: int) -> None:
        """Have so many more trials admitted in the background."""
        for trial in self.shared.queues.take(self.queue, count - len(self._coming)):
            self._coming.append((trial, self._thread.submit(self.admit, trial)))

    def next(self) -> Arrival | None:
        """None once the queue is empty."""
        while self._coming:
            if arrival := self._coming.popleft()[1].result():
                return arrival
        while waiting := self.shared.queues.take(self.queue, 1):
            if arrival := self.admit(*waiting):
                return arrival
        return None

    def hand_over(self, trial: Trial) -> None:
        """Whoever writes the trial's result or last checkpoint will release it."""
        del self.held[trial]

    def release(self, trial: Trial) -> None:
        self.hand_over(trial)
        self.shared.folder.trial(trial.id).release()

    def give_back(self, trials: Iterable[Trial], phase: int) -> None:
        """Queue trials again. They will go on from their checkpoints."""
        for trial in list(trials):
            self.release(trial)
            self.shared.queues.put([trial], phase)

    def close(self) -> None:
        """Give back the trials that were taken ahead and never seated."""
        self._thread.shutdown(cancel_futures=True)
        coming, self._coming = self._coming, collections.deque()
        self.shared.queues.put([t for t, job in coming if job.cancelled()], self.queue.program)
        self.give_back([trial for trial, _ in coming if trial in self.held], self.queue.program)
