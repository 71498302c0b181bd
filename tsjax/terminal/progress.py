"""Live progress: a bar on a terminal, an updating line in a notebook, plain lines elsewhere."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from tsjax.engine.monitor import Monitor
from tsjax.engine.plan import Plan
from tsjax.engine.pruning import KEPT
from tsjax.spec.naming import describe, metric_name
from tsjax.spec.trial import Trial
from tsjax.store.record import Record, Status
from tsjax.store.timings import Timing
from tsjax.train.schedule import Progress
from tsjax.wording import counted, duration, printable

# A scan gets no line for each trial, since hundreds would pass in a few seconds.
_MOST_SOLVED_LINES = 20


class Estimate:
    """How much of the training is behind us, counted in steps.

    A trial is expected to last as long as its model's finished trials did, or its full epochs.
    Under halving, those beyond its rung count by its chance of getting there.
    """

    def __init__(self, plan: Plan) -> None:
        self.steps = {trial: family.steps for family in plan.families for trial in family.trials}
        self.epochs: dict[Trial, int] = {}
        self.lengths: dict[str, list[int]] = {}
        self.open = set(self.steps)
        self.rungs: Mapping[Trial, int] = {}
        self.rounds = 0
        self.taken = 0
        self.first_step: float | None = None
        self._share, self._stale_at = 0.0, 0.0

    def share(self) -> float:
        """It takes a pass over all the trials, so an answer is kept for 50 times that long."""
        if (start := time.monotonic()) >= self._stale_at or not self._share:
            self._share = self._counted_share()
            self._stale_at = start + 50 * (time.monotonic() - start)
        return self._share

    def _counted_share(self) -> float:
        usual = {model: fmean(lengths) for model, lengths in self.lengths.items()}

        def expected(trial: Trial) -> float:
            if trial.refit:
                return sum(trial.refit.epochs)
            whole = usual.get(trial.model_name, trial.train.epochs)
            rung = min(whole, self.rungs.get(trial, whole))
            return rung + (whole - rung) * KEPT**self.rounds

        left = sum(self.steps[t] * max(1, expected(t) - self.epochs.get(t, 0)) for t in self.open)
        return self.taken / (self.taken + left) if left else 1.0

    def seconds_left(self) -> float | None:
        if not self.epochs or self.first_step is None or not self.taken:
            return None
        return (time.monotonic() - self.first_step) * (1 / self.share() - 1)


class LineProgress(Monitor):
    """A line for each finished trial, and a status line now and then."""

    seconds_between_updates = 15.0

    def __init__(self, axes: Sequence[str]) -> None:
        self.axes = axes
        self.start = time.monotonic()
        self.updated = self.start
        self.latest = "in the first epoch"
        self.lock = threading.RLock()

    def say(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def show(self, status: str) -> None:
        self.say(status)

    def planned(self, plan: Plan, reused: int) -> None:
        self.estimate = Estimate(plan)
        self.solved = sum(len(family.trials) for family in plan.families if family.is_solved)
        if reused:
            self.say(f"Reusing {counted(reused, 'finished trial')}.")
        if plan.families:
            self.say(f"Training {plan.headline}.")

    def racing(self, rungs: Mapping[Trial, int], rounds: int) -> None:
        with self.lock:
            self.estimate.rungs, self.estimate.rounds = rungs, rounds

    def stepped(self, trials: Sequence[Trial], useful: int, computed: int) -> None:
        with self.lock:
            self.estimate.first_step = self.estimate.first_step or time.monotonic()
            self.estimate.taken += useful
            if trials[0].is_solved:
                self.latest = f"solved {describe(trials[0], self.axes)}"
            if time.monotonic() - self.updated >= self.seconds_between_updates:
                self.updated = time.monotonic()
                self.show(f"{self._count()} {self._times()}; {self.latest}")

    def validated(self, trial: Trial, progress: Progress) -> None:
        with self.lock:
            epoch = self.estimate.epochs[trial] = len(progress.curve)
            score = "" if trial.refit else f" {_validation(trial, progress.curve[-1])}"
            self.latest = f"{describe(trial, self.axes)} epoch {epoch}{score}"

    def finished(self, trial: Trial, record: Record) -> None:
        with self.lock:
            epochs = len(record.progress.curve)
            self.estimate.open.discard(trial)
            is_done = record.status is Status.DONE
            if is_done and trial.is_solved and self.solved > _MOST_SOLVED_LINES:
                return
            outcome = f"{record.status}: {printable(record.reason)}"
            if is_done:
                self.estimate.lengths.setdefault(trial.model_name, []).append(epochs)
                is_scored = record.val_mse is not None and math.isfinite(record.val_mse)
                outcome = _validation(trial, record) if is_scored else "fitted"
                outcome += f" after {counted(epochs, 'epoch')}" if epochs else ""
            self.say(f"{self._count()} {describe(trial, self.axes)}: {outcome} ({self._times()})")

    def timed(self, timing: Timing) -> None:
        self.say(f"Trained for {timing}.")

    def note(self, message: str) -> None:
        self.say(printable(message))

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")

    def _count(self) -> str:
        total = len(self.estimate.steps)
        return f"[{total - len(self.estimate.open)}/{total}]"

    def _times(self) -> str:
        left = self.estimate.seconds_left() if self.estimate.open else None
        elapsed = f"{duration(time.monotonic() - self.start)} elapsed"
        return elapsed if left is None else f"{elapsed}, about {duration(left)} left"


class TerminalProgress(LineProgress):
    seconds_between_updates = 0.2

    def __init__(self, axes: Sequence[str], live: Live) -> None:
        super().__init__(axes)
        self.live = live

    def say(self, line: str) -> None:
        self.live.console.print(Text(line), soft_wrap=True)

    def show(self, status: str) -> None:
        row = Table.grid(padding=(0, 1))
        row.add_column(width=20)
        row.add_row(ProgressBar(1.0, self.estimate.share(), width=20), Text(status))
        self.live.update(row, refresh=True)


class NotebookProgress(LineProgress):
    """One line that rewrites itself, since a cell keeps all that it prints."""

    seconds_between_updates = 0.5

    def __init__(self, axes: Sequence[str]) -> None:
        from IPython.display import display

        super().__init__(axes)
        self.handle = display({"text/plain": "Planning"}, raw=True, display_id=True)

    def say(self, line: str) -> None:
        self.handle.update({"text/plain": line}, raw=True)

    def note(self, message: str) -> None:
        LineProgress.say(self, printable(message))


@contextlib.contextmanager
def live_progress(axes: Sequence[str]) -> Iterator[Monitor]:
    """The display that suits where the program runs. Trials are named by their `axes`."""
    console = Console(stderr=True)
    if console.is_jupyter:
        yield NotebookProgress(axes)
    elif sys.stderr.isatty() and console.is_interactive:
        with Live(Text("Compiling"), console=console, transient=True, auto_refresh=False) as live:
            yield TerminalProgress(axes, live)
    else:
        yield LineProgress(axes)


def _validation(trial: Trial, scores: object) -> str:
    return f"val {metric_name(trial)} {getattr(scores, trial.ranked_by):.4f}"
