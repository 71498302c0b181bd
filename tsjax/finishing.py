"""What follows a sweep's last trial: missing metrics, the portfolios' weights, and refits."""

import contextlib
import dataclasses
import signal
from collections.abc import Callable, Sequence

from tsjax.engine.execute import Options, execute
from tsjax.engine.interrupts import Interrupted
from tsjax.engine.measuring import catch_up
from tsjax.engine.monitor import Monitor
from tsjax.forecast.choice.portfolio import portfolio_of
from tsjax.forecast.choice.refit import refit_grid
from tsjax.metrics import Metric
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.store.results import Results
from tsjax.store.upkeep import reopen_damaged, unfinished
from tsjax.terminal.progress import live_progress
from tsjax.wording import counted


def finish(
    folder: RunFolder,
    trials: Sequence[Trial],
    options: Options,
    metrics: Sequence[Metric],
    say: Callable[[str], None] | None,
    signals: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM),
) -> None:
    """For the problems of these trials. Several processes may do it at once."""
    catch_up(folder, trials, metrics)
    inner, asked = folder.refits, {trial.problem for trial in trials}
    with folder.publishing():
        results = Results(folder.path)
        problems = [rivals for rivals in results.problems() if rivals[0].problem in asked]
        for rivals in problems:
            portfolio_of(results, rivals, keep=True)
        grid = refit_grid(results, problems)
        if not grid.trials:
            return
        with inner.locked():
            inner.add(grid)
            reopen_damaged(inner, grid.trials, say or (lambda line: None))
    if not (todo := unfinished(inner, grid.trials)):
        return
    if say:
        say(f"Fitting {counted(len(todo), 'chosen model')} again on all rows, for the forecast.")
    options = dataclasses.replace(options, prune=False, keep=None, watched=False)
    with live_progress(grid.axes) if say else contextlib.nullcontext(Monitor()) as monitor:
        try:
            execute(inner, grid.trials, grid.datasets, options, monitor, signals)
        except Interrupted as stop:
            message = f"Stopped in the refit. All is saved in {folder.path}."
            raise Interrupted(message, stop.signal_number) from None
