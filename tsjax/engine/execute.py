"""Brings a list of trials to their results in a run folder, whatever state it finds them in."""

import contextlib
import dataclasses
import math
import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

from tsjax.data import Dataset
from tsjax.engine import runtime
from tsjax.engine.background.writer import Writer
from tsjax.engine.callbacks import Callback, Callbacks
from tsjax.engine.driver import Driver
from tsjax.engine.heartbeat import Heartbeat
from tsjax.engine.interrupts import WORKER, Interrupted, stopping_on_signals
from tsjax.engine.monitor import Monitor
from tsjax.engine.plan import Plan, make_plan
from tsjax.engine.pruning import ROUNDS, Halving, Pruning, came_through
from tsjax.engine.queues import Queues
from tsjax.engine.shared import Shared
from tsjax.engine.solvers import Solvers
from tsjax.engine.solving import Solving
from tsjax.engine.timeline import Timeline
from tsjax.errors import UserError
from tsjax.metrics import Metric
from tsjax.spec.trial import Trial
from tsjax.store import arrays, storage
from tsjax.store.folder import Outcome, RunFolder
from tsjax.store.record import Record, Status
from tsjax.store.timings import Timing, add_timing
from tsjax.store.upkeep import publish, reopen, unfinished
from tsjax.train.schedule import Progress

_SECONDS_BETWEEN_TABLES = 10.0
_SECONDS_BETWEEN_LOOKS = 0.5
# A solver cannot be interrupted and has nothing to save, so a stop waits only so long for it.
_SECONDS_FOR_A_SOLVER = 3.0


@dataclasses.dataclass(frozen=True)
class Options:
    """How a sweep runs. None of this changes a finished trial's result by more than rounding."""

    pack: int | None = None
    prune: bool = False
    keep: int | None = None
    checkpoint_seconds: float | None = None
    deterministic: bool = False
    tensorboard: bool = False
    watched: bool = False
    """Whether the gradient's norm is logged for every model."""

    def __post_init__(self) -> None:
        for name, other in (("pack", "'auto' or "), ("keep", "")):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int) or value < 1):
                raise UserError(f"{name} must be {other}a whole number above 0, not {value!r}.")
        for name in ("prune", "deterministic", "tensorboard"):
            if not isinstance(getattr(self, name), bool):
                raise UserError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        seconds = self.checkpoint_seconds
        if seconds is not None and not (isinstance(seconds, int | float) and seconds >= 0):
            raise UserError(f"checkpoint_seconds must be 0 or more, not {seconds!r}.")


def plan_for(
    trials: Sequence[Trial],
    todo: Sequence[Trial],
    datasets: dict[str, Dataset],
    options: Options,
    timeline: Timeline | None = None,
) -> Plan:
    """A deterministic sweep is planned as a whole, so that it resumes with the same programs."""
    finished = [] if options.deterministic and todo else list(set(trials) - set(todo))
    return make_plan(
        trials, datasets, options.pack, None, timeline, finished, options.watched
    ).only(todo)


def execute(
    folder: RunFolder,
    trials: Sequence[Trial],
    datasets: dict[str, Dataset],
    options: Options,
    monitor: Monitor,
    signals: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM),
    callbacks: Sequence[Callback] = (),
    metrics: Sequence[Metric] = (),
    halving: Halving | None = None,
) -> None:
    """Train the unfinished trials, which the folder must already list, and write results.csv.

    Processes may share trials: each trains those that are free, and waits for the others.
    One of the `signals` saves the running trials and raises `Interrupted`. With `options.prune`,
    the trials compete under the rules of `halving`, by default those of `Pruning`.
    """
    runtime.use_compilation_cache()
    runtime.allow_many_open_files()
    storage.require_flock(folder.path)
    reopen(folder, trials, options.prune)
    todo = unfinished(folder, trials, options.prune)
    if todo and options.prune:
        todo = unfinished(folder, trials)  # New rivals may bring a pruned trial back.
    with contextlib.closing(Timeline()) as timeline:
        plan = plan_for(trials, todo, datasets, options, timeline)
        solvers = Solvers(trials, datasets, timeline, options.deterministic)
        execution = _Execution(
            folder, plan, options, monitor, timeline, solvers, callbacks, metrics
        )
        with (
            stopping_on_signals(execution.stop, signals) as received,
            contextlib.closing(execution),
        ):
            execution.monitor.planned(plan, len(trials) - len(todo))
            _advise(plan, execution.monitor)
            if todo:
                execution.writer.submit(arrays.prepare)
            if todo and options.prune:
                todo = execution.prune(trials, halving or Pruning(trials))
            execution.train(todo)
            execution.record_time()
            publish(folder, options.keep)
            execution.writer.raise_fault()
    if received:
        raise Interrupted(
            f"Stopped. Finished and running trials are saved in {folder.path}.", received[0]
        )


def _advise(plan: Plan, monitor: Monitor) -> None:
    for warning in plan.warnings:
        monitor.warn(warning)
    trained = [family.trials[0] for family in plan.families if family.is_trained]
    if trained and runtime.overlooks_gpu(plan.devices):
        monitor.warn(
            "This machine has an NVIDIA GPU, but JAX cannot use it, so the sweep runs on the CPU. "
            f"Install tsjax's {runtime.WHICH_EXTRA}, or set JAX_PLATFORMS=cpu."
        )
    precisions = {trial.precision for trial in trained}
    if precisions == {"float32"} and runtime.has_tensor_cores(plan.devices[0]):
        monitor.note(
            "This GPU's tensor cores are unused in float32. --precision tensorfloat32 would "
            "multiply on them, with operands rounded to about three decimal digits."
        )


class _Execution:
    def __init__(
        self,
        folder: RunFolder,
        plan: Plan,
        options: Options,
        monitor: Monitor,
        timeline: Timeline,
        solvers: Solvers,
        callbacks: Sequence[Callback],
        metrics: Sequence[Metric],
    ) -> None:
        self.folder, self.plan, self.options, self.timeline = folder, plan, options, timeline
        self.heartbeat = Heartbeat(folder)
        told = Callbacks(callbacks, lambda fault: self.writer.fail(fault))
        self.monitor = cast(Monitor, _Monitors(self.heartbeat, monitor, told))
        self.queues = Queues(plan, timeline, options.deterministic)
        self.stop = threading.Event()
        self.writer: Writer = Writer(folder, self.monitor, self.stop)
        self.shared = Shared(
            folder,
            self.queues,
            self.monitor,
            told,
            self.stop,
            self.writer,
            solvers,
            metrics,
            compiler=ThreadPoolExecutor(max(2, runtime.cores()), "tsjax-compiler"),
            scorer=ThreadPoolExecutor(max(1, plan.workers), "tsjax-scorer"),
            looks_ahead=plan.wide,
            narrows=not options.deterministic,  # The clock would decide when.
            checkpoint_seconds=options.checkpoint_seconds,
        )
        self._published, self._stopped_at = 0, math.inf
        self._publish_at = time.monotonic() + _SECONDS_BETWEEN_TABLES

    def close(self) -> None:
        self.stop.set()
        self.writer.close()
        self.shared.compiler.shutdown(wait=False, cancel_futures=True)
        self.shared.scorer.shutdown(wait=False)
        self.heartbeat.close()

    def record_time(self) -> None:
        seconds = self.timeline.seconds()
        if seconds["device"]:
            total = sum(seconds.values())
            shares = {name: round(part / total, 4) for name, part in seconds.items()}
            timing = Timing(self.plan.hardware, self.writer.finished, round(total, 2), **shares)
            add_timing(self.folder, timing)
            self.monitor.timed(timing)

    def train(self, trials: Sequence[Trial], rungs: Mapping[Trial, int] | None = None) -> None:
        """Go on until each trial is finished or at its rung, here or elsewhere, or until a stop."""
        free = trials
        while trials and not self.stop.is_set():
            if free:
                self._run_workers(free, rungs or {})
            else:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
            trials = [
                trial
                for trial in self._without_result(trials)
                if not (rungs and self._standing(trial, rungs[trial]))
            ]
            free = [trial for trial in trials if self._is_free(trial)]
        if self.stop.is_set():
            self.writer.submit(lambda: self.shared.paused.save(self.folder))
            self._run([self.writer.drain])
        self.writer.raise_fault()

    def _is_free(self, trial: Trial) -> bool:
        with storage.holding(self.folder.trial(trial.id).lock()) as held:
            return held

    def _run_workers(self, trials: Sequence[Trial], rungs: Mapping[Trial, int]) -> None:
        self.queues.put(trials)
        shared = dataclasses.replace(self.shared, rungs=rungs)

        def work() -> None:
            try:
                while begun := self.queues.begin(self.stop):
                    queue, first = begun
                    (Driver if queue.family.is_trained else Solving)(shared, queue).run(first)
                    self.queues.end(queue, more_to_come=bool(rungs))
            except BaseException as fault:
                self.writer.fail(fault)

        self._run([work] * self.plan.workers)
        self._run([self.writer.drain])

    def _run(self, works: Sequence[Callable[[], None]]) -> None:
        threads = [threading.Thread(target=work, name=WORKER, daemon=True) for work in works]
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive() and not self._is_given_up(thread):
                thread.join(0.1)  # Python runs signal handlers only between such waits.
                try:
                    self._keep_folder_current()
                except Exception as fault:
                    self.writer.fail(fault)

    def _is_given_up(self, thread: threading.Thread) -> bool:
        """Whether it is still solving a while after a stop. Its result is then dropped."""
        if not self.stop.is_set():
            return False
        self._stopped_at = min(self._stopped_at, time.monotonic())
        is_late = time.monotonic() > self._stopped_at + _SECONDS_FOR_A_SOLVER
        return is_late and thread in self.shared.solving

    def prune(self, trials: Sequence[Trial], halving: Halving) -> list[Trial]:
        """Climb the rungs, and return the trials that are left to finish."""
        racing = [trial for trial in trials if trial.is_trained]
        for round_ in ROUNDS:
            rungs = {trial: halving.rung(trial, round_) for trial in racing}
            self.monitor.racing(rungs, len(ROUNDS) - round_)
            self.train(self._without_result(racing), rungs)
            if self.stop.is_set():
                return []
            standing = {t: at for t in racing if (at := self._standing(t, rungs[t]))}
            stopped = set(halving.laggards(standing, round_))
            for trial, progress in standing.items():
                record = self.folder.trial(trial.id).read_record()
                if record is None and trial in stopped:
                    self._finish_pruned(trial, Record.behind(progress))
                elif record and record.status is Status.PRUNED:
                    if trial in stopped:
                        self.monitor.finished(trial, record)
                    elif len(progress.curve) == rungs[trial]:
                        reopen(self.folder, [trial], prune=False)
            self.shared.paused.drop(t for t in racing if self.folder.trial(t.id).has_result())
            racing = [trial for trial in standing if trial not in stopped]
        self.monitor.racing({}, 0)
        return self._without_result(trials)

    def _finish_pruned(self, trial: Trial, record: Record) -> None:
        files = self.folder.trial(trial.id)
        while not (files.has_result() or self.stop.is_set()):
            with storage.holding(files.lock()) as held:
                if held and not files.has_result():
                    self.writer.write([Outcome(trial, record)])
                    return
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _without_result(self, trials: Sequence[Trial]) -> list[Trial]:
        return [trial for trial in trials if not self.folder.trial(trial.id).has_result()]

    def _standing(self, trial: Trial, rung: int) -> Progress | None:
        """The progress of a trial that has reached the rung, or was done before it."""
        files = self.folder.trial(trial.id)
        if record := files.read_record():
            return record.progress if came_through(record, rung) else None
        paused = self.shared.paused.get(trial)
        is_here = paused and len(paused.progress.curve) >= rung
        progress = paused.progress if paused and is_here else files.saved_progress()
        return progress if progress and len(progress.curve) >= rung else None

    def _keep_folder_current(self) -> None:
        """The main thread does this, so that a fault in it is never taken for a trial's."""
        self.heartbeat.beat()
        self.writer.tick()
        start = time.monotonic()
        has_news = self.writer.finished > self._published
        if has_news and start >= self._publish_at and not self.stop.is_set():
            self._published = self.writer.finished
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
