"""A family of trials as one pure function and its stacked argument, for use in memory."""

from pathlib import Path
from typing import Any, cast

import jax
import numpy as np

from tsjax.engine.family import Family
from tsjax.engine.pack import stack
from tsjax.engine.solvers import Solvers
from tsjax.errors import UserError
from tsjax.models.joined import SOLVED, Blend
from tsjax.spec.trial import Trial
from tsjax.store import arrays
from tsjax.store.predictor import Predictor
from tsjax.store.trial_folder import network
from tsjax.train.evaluation import Batch, stacked_batches
from tsjax.train.fit import Course, Fitted, Fitting, Start
from tsjax.train.schedule import shuffled_epoch
from tsjax.train.sizes import resized
from tsjax.train.start import draw_variables, state_shapes
from tsjax.train.task import Variables
from tsjax.wording import counted


class PurePack:
    """Trials that `jax.jit(jax.vmap(pack.fit))(pack.lanes)` trains as one program.

    Attributes:
        trials: The trials, in the order of the lanes.
        lanes: A pytree with a row for each trial: its initial weights, settings and batches.
    """

    def __init__(self, family: Family, starts: dict[str, arrays.Arrays]) -> None:
        """`starts` holds the stored weights that trials start from, by their `start`."""
        self.trials = list(family.trials)
        self._family, self._starts = family, starts
        phases = range(family.programs)
        self._fitting = Fitting(
            phases=tuple(family.task(phase) for phase in phases),
            finished=tuple(family.task(phase, finished=True) for phase in phases),
            rows=jax.device_put(family.rows()),
        )
        solvers = Solvers(self.trials, dict(family.datasets))
        origins = [family.origins(trial, "val") for trial in self.trials]
        batches = stack(list(stacked_batches(origins, family.score_size)))
        self.lanes: Start = stack(
            [
                self._start(trial, Batch(*(each[:, lane] for each in batches)), solvers)
                for lane, trial in enumerate(self.trials)
            ]
        )

    def fit(self, lane: Start) -> Fitted:
        """Train one row of `lanes`, with validation and early stopping. It is a pure function."""
        if np.ndim(lane.values.horizon):
            raise UserError(
                "fit trains one lane. To train them all, call "
                "jax.jit(jax.vmap(pack.fit))(pack.lanes)."
            )
        return self._fitting.fit(lane)

    def predictor(self, fitted: Fitted, lane: int) -> Predictor:
        """One lane of the result of `jax.vmap(pack.fit)`, to forecast with or to test."""
        count, shapes = len(self.trials), state_shapes(self._fitting.finished[0]).variables
        if jax.tree.map(np.shape, fitted.variables) != jax.tree.map(
            lambda x: (count, *x.shape), shapes
        ):
            raise UserError("predictor takes the result of all the pack's lanes, a row for each.")
        if np.asarray(lane).dtype.kind not in "iu" or not -count <= lane < count:
            raise UserError(
                f"A lane is a place in pack.trials, from 0 to {count - 1}, not {lane!r}."
            )
        trial = self.trials[lane]
        dataset = self._family.dataset_of(trial)
        row = jax.tree.map(lambda x: np.asarray(x[lane]), fitted)
        if row.diverged:
            raise UserError(f"Lane {lane} diverged in epoch {row.epochs}, so it cannot forecast.")
        task = trial.task(dataset, int(row.best_phase), finished=True)
        return Predictor(trial, dataset, task, resized(row.variables, state_shapes(task).variables))

    def __repr__(self) -> str:
        lanes, model = counted(len(self.trials), "lane"), self.trials[0].model_name
        data = ", ".join(dict.fromkeys(trial.data for trial in self.trials))
        return f"PurePack({lanes}: {model} on {data})"

    def _start(self, trial: Trial, validation: Batch, solvers: Solvers) -> Start:
        task, tasks = self._family.own_task(trial), self._fitting.phases
        variables = solvers.ready(trial, task, self._network(trial))
        return Start(
            variables=resized(variables, state_shapes(tasks[0]).variables),
            values=self._family.lane(trial),
            courses=tuple(self._course(trial, phase) for phase in range(len(tasks))),
            validation=validation,
            target_power=cast(Any, np.float32(self._family.target_power(trial))),
            solved=self._ridge(trial, solvers),
        )

    def _network(self, trial: Trial) -> Variables:
        """The network's initial weights, in the trial's own shapes."""
        task = self._family.own_task(trial)
        if not trial.start:
            return draw_variables(task, trial.seed or 0)
        shapes = network(state_shapes(task).variables)
        return arrays.unflat(self._starts[trial.start], shapes, Path("init_from"))

    def _ridge(self, trial: Trial, solvers: Solvers) -> dict[str, Any] | None:
        task = self._fitting.finished[0]
        if not isinstance(task.model, Blend):
            return None
        solution = task.model.with_solution({}, solvers.ridge(trial).params)
        return resized(solution[SOLVED], state_shapes(task).variables[SOLVED])

    def _course(self, trial: Trial, phase: int) -> Course:
        """The epochs that the engine would draw, filled up to the pack's most epochs and steps."""
        task, origins = self._fitting.phases[phase], self._family.origins(trial, "train")
        seed, schedule, epochs = trial.seed or 0, trial.schedule(trial.phases[phase], phase), []
        for number in range(1, schedule.epochs + 1):
            epoch = shuffled_epoch(seed, phase, number, schedule, origins, task.batch_size)
            steps = np.minimum(np.arange(self._family.steps), epoch.last - 1)
            batches, rates = (np.asarray(each)[steps] for each in (epoch.origins, epoch.rates))
            epochs.append(epoch._replace(origins=batches, rates=rates))
        most = max(other.train.epochs for other in self.trials)
        rules: list[Any] = [np.float32(schedule.lr), np.int32(schedule.epochs)]
        rules += [np.int32(schedule.patience), np.bool(schedule.monitor == "mae")]
        return Course(stack(epochs, most), *rules)
