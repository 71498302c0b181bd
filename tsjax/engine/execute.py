"""Brings a list of trials to their results in a run folder, whatever state it finds them in."""

import contextlib
import dataclasses
import signal
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, cast

from tsjax.data import Dataset
from tsjax.data.safe_csv import write_csv
from tsjax.engine import pruning, runtime
from tsjax.engine.driver import Driver, Shared
from tsjax.engine.heartbeat import Heartbeat
from tsjax.engine.interrupts import Interrupted, stopping_on_signals
from tsjax.engine.monitor import Monitor
from tsjax.engine.plan import Plan, make_plan
from tsjax.engine.queues import Queues
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.folder import RunFolder
from tsjax.store.record import Record, Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError
from tsjax.train.schedule import Progress

_SECONDS_BETWEEN_TABLES = 10.0
_SECONDS_BETWEEN_LOOKS = 0.5


@dataclasses.dataclass(frozen=True)
class Options:
    """How a sweep runs. None of this changes the result of a trial that finishes."""

    pack: int | None = None
    prune: bool = False
    keep: int | None = None
    checkpoint_seconds: float | None = None

    def __post_init__(self) -> None:
        for name, other in (("pack", "'auto' or "), ("keep", "")):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int) or value < 1):
                raise UserError(f"{name} must be {other}a whole number above 0, not {value!r}.")
        if not isinstance(self.prune, bool):
            raise UserError(f"prune must be true or false, not {self.prune!r}.")
        seconds = self.checkpoint_seconds
        if seconds is not None and not (isinstance(seconds, int | float) and seconds >= 0):
            raise UserError(f"checkpoint_seconds must be 0 or more, not {seconds!r}.")


def unfinished(folder: RunFolder, trials: Sequence[Trial], prune: bool = False) -> list[Trial]:
    """The trials that need training. A failed one is tried again, as is a pruned one unpruned."""
    final = (Status.DONE, Status.DIVERGED, *([Status.PRUNED] if prune else []))

    def is_final(trial: Trial) -> bool:
        try:
            record = folder.trial(trial.id).read_record()
        except DamagedError:
            return False
        return record is not None and record.status in final

    return [trial for trial in trials if not is_final(trial)]


def reopen(folder: RunFolder, trials: Sequence[Trial], prune: bool) -> None:
    """Drop the results that are not final, and what a kill left beside those that are."""
    for trial in trials:
        files = folder.trial(trial.id)
        if not files.has_result():
            continue
        # Judged under the lock, since another process may be finishing the trial just now.
        with storage.holding(files.lock()) as held:
            if held and unfinished(folder, [trial], prune):
                files.reopen()
            elif held:
                files.drop_checkpoints()


def publish(folder: RunFolder, keep: int | None, wait: bool = True) -> None:
    """Bring results.csv up to date, and delete the weights that are not to be kept."""
    with folder.publishing(wait) as held:
        if held:
            results = Results(folder.path)
            if keep:
                results.keep_best(keep)
            table = results.results
            with storage.replacing(folder.path / "results.csv") as scratch:
                write_csv(table, scratch)


def execute(
    folder: RunFolder,
    trials: Sequence[Trial],
    datasets: dict[str, Dataset],
    options: Options,
    monitor: Monitor,
    signals: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM),
) -> None:
    """Train the unfinished trials, which the folder must already list, and write results.csv.

    Processes may share trials: each trains those that are free, and waits for the others.
    One of the `signals` saves the running trials and raises `Interrupted`.
    """
    runtime.use_compilation_cache()
    reopen(folder, trials, options.prune)
    todo = unfinished(folder, trials, options.prune)
    if todo and options.prune:
        todo = unfinished(folder, trials)  # New rivals may bring a pruned trial back.
    plan = make_plan(todo, datasets, options.pack)
    execution = _Execution(folder, plan, options, monitor)
    with (
        stopping_on_signals(execution.stop, signals) as received,
        contextlib.closing(execution.heartbeat),
    ):
        execution.monitor.planned(plan, len(trials) - len(todo))
        if todo and options.prune:
            todo = execution.prune(trials)
        execution.train(todo)
        publish(folder, options.keep)
    if received:
        raise Interrupted(
            f"Stopped. Finished and running trials are saved in {folder.path}.", received[0]
        )


class _Execution:
    def __init__(self, folder: RunFolder, plan: Plan, options: Options, monitor: Monitor) -> None:
        self.folder, self.plan, self.options = folder, plan, options
        self.heartbeat = Heartbeat(folder)
        self.monitor = cast(Monitor, _Monitors(self.heartbeat, monitor))
        self.queues = Queues(plan)
        self.stop = threading.Event()
        self._has_news = False
        self._publish_at = time.monotonic() + _SECONDS_BETWEEN_TABLES

    def train(self, trials: Sequence[Trial], pause_after: int | None = None) -> None:
        """Go on until each trial is finished or paused, here or elsewhere, or until a stop."""
        free = trials
        while trials and not self.stop.is_set():
            if free:
                self._run_workers(free, pause_after)
            else:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
            trials = [
                trial
                for trial in self._without_result(trials)
                if not (pause_after and self._standing(trial, pause_after))
            ]
            free = [trial for trial in trials if self._is_free(trial)]

    def _is_free(self, trial: Trial) -> bool:
        with storage.holding(self.folder.trial(trial.id).lock()) as held:
            return held

    def _run_workers(self, trials: Sequence[Trial], pause_after: int | None) -> None:
        self.queues.put(trials)
        seconds = self.options.checkpoint_seconds
        shared = Shared(
            self.folder, self.queues, self.monitor, self.stop, self._finished, seconds, pause_after
        )
        faults: list[BaseException] = []

        def work() -> None:
            try:
                while begun := self.queues.begin(self.stop):
                    Driver(shared, begun[0]).run(begun[1])
                    self.queues.end(begun[0], more_to_come=pause_after is not None)
            except BaseException as fault:
                faults.append(fault)
                self.stop.set()

        workers = [threading.Thread(target=work, daemon=True) for _ in range(self.plan.workers)]
        for worker in workers:
            worker.start()
        for worker in workers:
            while worker.is_alive():
                worker.join(0.1)  # Python runs signal handlers only between such waits.
                try:
                    self._keep_folder_current()
                except Exception as fault:
                    faults.append(fault)
                    self.stop.set()
        if faults:
            raise faults[0]

    def prune(self, trials: Sequence[Trial]) -> list[Trial]:
        """Climb the rungs, and return the trials that are left to finish."""
        racing = [trial for trial in trials if trial.model().phases()]
        unsound: set[str] = set()
        for rung in pruning.RUNGS:
            self.train(self._without_result(racing), pause_after=rung)
            if self.stop.is_set():
                return []
            standing = {trial: own for trial in racing if (own := self._standing(trial, rung))}
            unsound |= {trial.group for trial in racing if trial not in standing}
            stopped = pruning.laggards(standing, rung, unsound)
            for trial, progress in standing.items():
                record = self.folder.trial(trial.id).read_record()
                if record and record.status is Status.PRUNED:
                    if trial in stopped:
                        self.monitor.finished(trial, record)
                    elif len(progress.curve) == rung:
                        reopen(self.folder, [trial], prune=False)
            for trial in self._without_result(stopped):
                reason = f"behind on validation after {rung} epochs"
                record = Record(Status.PRUNED, standing[trial], reason, *standing[trial].best[-2:])
                self._finish_pruned(trial, record)
            racing = [trial for trial in standing if trial not in stopped]
        return self._without_result(trials)

    def _finish_pruned(self, trial: Trial, record: Record) -> None:
        files = self.folder.trial(trial.id)
        while not (files.has_result() or self.stop.is_set()):
            with storage.holding(files.lock()) as held:
                if held and not files.has_result():
                    files.finish(record)
                    self._finished(trial, record)
                    return
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _without_result(self, trials: Sequence[Trial]) -> list[Trial]:
        return [trial for trial in trials if not self.folder.trial(trial.id).has_result()]

    def _standing(self, trial: Trial, rung: int) -> Progress | None:
        """The progress of a trial that has reached the rung, or was done before it."""
        files = self.folder.trial(trial.id)
        record = files.read_record()
        if record and record.status is not Status.PRUNED:
            return record.progress if record.status is Status.DONE else None
        progress = record.progress if record else files.saved_progress()
        return progress if progress and len(progress.curve) >= rung else None

    def _finished(self, trial: Trial, record: Record) -> None:
        self._has_news = True
        self.monitor.finished(trial, record)

    def _keep_folder_current(self) -> None:
        """The main thread does this, so that a fault in it is never taken for a trial's."""
        self.heartbeat.beat()
        start = time.monotonic()
        if self._has_news and start >= self._publish_at and not self.stop.is_set():
            self._has_news = False
            publish(self.folder, self.options.keep, wait=False)
            cost = time.monotonic() - start
            self._publish_at = time.monotonic() + max(_SECONDS_BETWEEN_TABLES, 100 * cost)


class _Monitors:
    """Tells several monitors. A display that cannot be written must not fail a trial."""

    def __init__(self, *monitors: Monitor) -> None:
        self._monitors = monitors

    def __getattr__(self, name: str) -> Callable[..., None]:
        def tell(*arguments: Any, **named: Any) -> None:
            for monitor in self._monitors:
                with contextlib.suppress(OSError):
                    getattr(monitor, name)(*arguments, **named)

        return tell
