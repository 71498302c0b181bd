"""Finishes the trials that are not trained, and the trained ones that blend with a ridge."""

import time
from collections.abc import Callable, Sequence

import jax
import numpy as np

from tsjax.data import Split
from tsjax.engine.background.arrivals import Arrivals
from tsjax.engine.background.writer import room_for
from tsjax.engine.family import Family
from tsjax.engine.pack import score
from tsjax.engine.programs import Programs, resized
from tsjax.engine.queues import Queue
from tsjax.engine.seat import Seat
from tsjax.engine.shared import Shared
from tsjax.models.joined import Blend
from tsjax.spec.trial import Trial
from tsjax.store.folder import Outcome
from tsjax.store.predictor import Predictor
from tsjax.train.blend import best_share
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Progress
from tsjax.train.start import state_shapes
from tsjax.train.task import Variables


class Solving:
    """Fits and scores the trials of a family that takes no gradient steps, one at a time."""

    def __init__(self, shared: Shared, queue: Queue) -> None:
        self.shared, self.family = shared, queue.family
        self.arrivals = Arrivals(shared, queue)

    def run(self, trials: Sequence[Trial]) -> None:
        for trial in filter(self.arrivals.claim, trials):
            self.arrivals.hand_over(trial)
            try:
                outcome = self._solved(trial)
            except Exception as error:
                self.shared.fail(trial, Progress(), error)
                continue
            self.shared.monitor.stepped([trial], 1, 1)
            self.shared.writer.reserve(size := room_for(outcome.weights))
            self.shared.writer.finish(outcome, size)

    def _solved(self, trial: Trial) -> Outcome:
        start = time.perf_counter()
        weights, chosen = self.shared.solvers.weights(trial)
        progress = Progress(seconds=(time.perf_counter() - start) * trial.learns)
        errors: Callable[[Split], Errors]
        if (task := trial.task(self.family.dataset)).model.compiles_itself:
            errors = Predictor(trial, self.family.dataset, task, weights).errors
        else:
            programs = self.shared.queues.programs(self.family, 0, 1)
            errors = _scorer(self.shared, programs, self.family, trial, weights)
        return Outcome.done(trial, progress, weights, errors("val").means(), errors("test"), chosen)


def blended(shared: Shared, programs: Programs, seat: Seat, network: Variables) -> Outcome:
    """A trained network together with the ridge, at a share chosen on validation."""
    trial, progress, blend = seat.trial, seat.progress, programs.task.model
    assert isinstance(blend, Blend)
    params, chosen = shared.solvers.ridge(trial)

    def at(share: float) -> tuple[Variables, Callable[[Split], Errors]]:
        weights = blend.with_solution(network, params, np.array(share, np.float32))
        return weights, _scorer(shared, programs, seat.family, trial, weights)

    if trial.refit:
        share = dict(trial.refit.chosen)["ridge_share"]
    else:
        half, whole = (at(share)[1]("val").means()[0] for share in (0.5, 1.0))
        share = float(best_share(progress.best.val_mse, half, whole))
    weights, errors = at(share)
    chosen = {**chosen, "ridge_share": share}
    return Outcome.done(trial, progress, weights, errors("val").means(), errors("test"), chosen)


def _scorer(
    shared: Shared, programs: Programs, family: Family, trial: Trial, weights: Variables
) -> Callable[[Split], Errors]:
    """One trial in a lane of its own. The family's periods and horizons share the program."""
    values = resized(weights, state_shapes(programs.task).variables), family.lane(trial)
    stacked = jax.tree.map(lambda x: np.asarray(x)[None], values)
    placed, lane = jax.device_put(stacked, programs.by_lane)
    rows = shared.queues.rows(family, programs)

    def errors(split: Split) -> Errors:
        origins = trial.origins(family.dataset, split)
        scored = score(programs, placed, lane, rows, [origins], family.score_size)
        return next(filter(None, scored or ()))

    return errors
