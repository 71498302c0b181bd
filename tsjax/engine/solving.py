"""Finishes the trials that are not trained."""

import math
import threading
import time
from collections.abc import Sequence

from tsjax.engine.background.arrivals import Arrivals
from tsjax.engine.background.testing import scorer
from tsjax.engine.background.writer import room_for
from tsjax.engine.measuring import with_metrics
from tsjax.engine.queues import Queue
from tsjax.engine.shared import Shared
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome
from tsjax.store.predictor import Predictor
from tsjax.store.record import Record, Status
from tsjax.train.schedule import Progress


class Solving:
    """Fits and scores the trials of a family that takes no gradient steps, one at a time."""

    def __init__(self, shared: Shared, queue: Queue) -> None:
        self.shared, self.family = shared, queue.family
        self.arrivals = Arrivals(shared, queue)

    def run(self, trials: Sequence[Trial]) -> None:
        for trial in filter(self.arrivals.claim, trials):
            self.arrivals.hand_over(trial)
            self.shared.solving.add(threading.current_thread())
            try:
                outcome = with_metrics(
                    self._solved(trial), self.shared.metrics, self.family.dataset
                )
            except Exception as error:
                self.shared.fail(trial, Progress(), error)
                continue
            except BaseException:
                self.shared.folder.trial(trial.id).release()
                raise
            finally:
                self.shared.solving.discard(threading.current_thread())
            self.shared.monitor.stepped([trial], 1, 1)
            self.shared.writer.reserve(size := room_for(outcome.weights))
            self.shared.writer.finish(outcome, size)

    def _solved(self, trial: Trial) -> Outcome:
        start = time.perf_counter()
        weights, chosen = self.shared.solvers.weights(trial)
        progress = Progress(seconds=(time.perf_counter() - start) * trial.learns)
        if (task := trial.task(self.family.dataset)).model.compiles_itself:
            predictor = Predictor(trial, self.family.dataset, task, weights)
            val, test = predictor.errors("val"), predictor.errors("test")
        else:
            programs = self.shared.queues.programs(self.family, 0, 1)
            errors = scorer(self.shared, programs, self.family, {trial: weights}, {trial: 0})
            [val], [test] = errors("val"), errors("test")
        if val.by_window[2].any() and not math.isfinite(mse := val.means()[0]):
            reason = f"the validation MSE became {mse}"
            return Outcome(trial, Record(Status.DIVERGED, progress, reason))
        return Outcome.done(trial, progress, weights, val.means(), test, chosen)
