"""Solves what one sweep does not train: solved models, and the ridges that join networks."""

import contextlib
import functools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from tsjax.data import Dataset
from tsjax.engine.timeline import Timeline
from tsjax.models import Model
from tsjax.models.fitters import CYCLE_RIDGE
from tsjax.models.joined import Joined
from tsjax.models.ridge import at_lookback
from tsjax.solve import Fit
from tsjax.solve.classical import fit_classical
from tsjax.solve.ridge import Solver, averaged
from tsjax.spec.trial import Trial
from tsjax.train.start import draw_variables, host, state_shapes
from tsjax.train.task import Task, Variables


class _Part(NamedTuple):
    """The model of one look-back."""

    model: Any
    lookback: int
    channel_penalty: float | None
    """What validation chose for it, if the data has no validation rows to ask again."""


class _Problem(NamedTuple):
    """All that a solution depends on. It is the mean of its parts' solutions."""

    parts: tuple[_Part, ...]
    dataset: Dataset
    channels: tuple[int, ...]
    extra_periods: tuple[int, ...]
    follows_drift: bool


class Solvers:
    """Ridges that forecast the same channels share a `Solver`, and so its sums."""

    def __init__(
        self,
        trials: Sequence[Trial],
        datasets: dict[str, Dataset],
        timeline: Timeline | None = None,
        deterministic: bool = False,
    ) -> None:
        self._ridges = [t for t in trials if t.fitter == CYCLE_RIDGE or t.closed_form != "none"]
        self._datasets, self._timeline, self._deterministic = datasets, timeline, deterministic
        self._lock = threading.Lock()
        self._solver = functools.lru_cache(2)(self._new_solver)
        # A network's seeds all get the same ridge. One for hundreds of channels can take 400 MB.
        widest = max((len(dataset.series.channels) for dataset in datasets.values()), default=0)
        self._solve_once = functools.lru_cache(8 if widest < 100 else 1)(self._solve)

    def weights(self, trial: Trial) -> tuple[Variables, dict[str, float]]:
        """The final weights of a trial that is not trained, and the settings that were chosen."""
        dataset = self._datasets[trial.fingerprint]
        if not trial.learns:
            return draw_variables(trial.task(dataset), 0), {}
        params, chosen = self._solve(_posed(trial, trial.model(), dataset, trial.inputs(dataset)))
        if trial.has_own_model:
            _require_shapes(params, trial.task(dataset))
        return {"params": params}, chosen

    def ridge(self, trial: Trial) -> Fit:
        """The solution of the ridge that joins this trial's network."""
        dataset = self._datasets[trial.fingerprint]
        problem = _posed(trial, trial.ridge(dataset), dataset, trial.outputs(dataset))
        return self._solve_once(problem)

    def ready(self, trial: Trial, task: Task, network: Variables) -> Variables:
        """The network's weights, with the solution of any ridge that the task joins to it."""
        if not isinstance(task.model, Joined):
            return network
        return task.model.with_solution(network, self.ridge(trial).params)

    def _solve(self, problem: _Problem) -> Fit:
        return averaged({part.lookback: self._solve_part(part, problem) for part in problem.parts})

    def _solve_part(self, part: _Part, problem: _Problem) -> Fit:
        model, lookback, channel_penalty = part
        _, dataset, channels, extra_periods, drifts = problem
        # A GPU adds by phase in no fixed order.
        device = jax.default_device(host()) if self._deterministic else contextlib.nullcontext()
        with device, self._timeline.computing() if self._timeline else contextlib.nullcontext():
            if model.fitter != CYCLE_RIDGE:
                return fit_classical(model, dataset, channels, lookback, extra_periods, drifts)
            with self._lock:
                solver = self._solver(dataset, channels)
            return solver.fit(model, lookback, extra_periods, channel_penalty)

    def _new_solver(self, dataset: Dataset, channels: tuple[int, ...]) -> Solver:
        users = [trial for trial in self._ridges if trial.fingerprint == dataset.fingerprint]
        sizes = ((trial.window, trial.horizon, trial.period or 1) for trial in users)
        lookback, horizon, period = map(max, zip(*sizes, strict=True))
        return Solver(dataset.rows(channels), dataset.splits, lookback, horizon, period)


def _posed(trial: Trial, model: Model, dataset: Dataset, channels: tuple[int, ...]) -> _Problem:
    """A twin on all rows repeats what validation chose for its trial."""
    chosen: dict[str, Any] = dict(trial.refit.chosen) if trial.refit else {}

    def part(lookback: int) -> _Part:
        at = None if lookback == trial.window else lookback
        keys = {name: at_lookback(name, at) for name in model.solver_choices}
        settled = model.clone(**{name: chosen[key] for name, key in keys.items() if key in chosen})
        return _Part(settled, lookback, chosen.get(at_lookback("channel_penalty", at)))

    parts, regular = tuple(map(part, trial.lookbacks)), dataset.regular(trial.calendar_terms)
    return _Problem(parts, regular, channels, trial.extra_periods, trial.follows_drift)


def _require_shapes(params: Variables, task: Task) -> None:
    """A pack would cut or pad a user's solution of another shape, and hide the mistake."""
    declared = state_shapes(task).variables["params"]
    given, wanted = (jax.tree.map(lambda x: x.shape, tree) for tree in (params, declared))
    if given != wanted:
        raise ValueError(f"solve gave parameters of the shapes {given}, not {wanted}")
