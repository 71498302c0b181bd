"""The solver of each fitter that has one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from tsjax.data import Dataset
from tsjax.models import Model, fitters
from tsjax.solve.classical import fit_classical
from tsjax.solve.fit import Fit
from tsjax.solve.ridge import Solver


class Problem(NamedTuple):
    """What a model is solved on."""

    dataset: Dataset
    channels: tuple[int, ...]
    lookback: int
    extra_periods: tuple[int, ...]
    sums: Callable[[Dataset, tuple[int, ...]], Solver]
    """Gives the sums over the windows of some channels, which ridges with a cycle share."""
    channel_penalty: float | None = None
    """What validation chose for it, if the data has no validation rows to ask again."""


def _from_sums(model: Any, problem: Problem) -> Fit:
    solver = problem.sums(problem.dataset, problem.channels)
    return solver.fit(model, problem.lookback, problem.extra_periods, problem.channel_penalty)


def _from_rows(model: Any, problem: Problem) -> Fit:
    dataset, channels, lookback, extra_periods, *_ = problem
    return fit_classical(model, dataset, channels, lookback, extra_periods)


_SOLVERS: dict[fitters.Fitter, Callable[[Any, Problem], Fit]] = {
    fitters.CYCLE_RIDGE: _from_sums,
    fitters.SEASONAL_RIDGE: _from_rows,
    fitters.SMOOTHING: _from_rows,
    fitters.SOLVE_METHOD: _from_rows,
}


def solve(model: Model, problem: Problem) -> Fit:
    """The parameters of a model whose fitter is a solver."""
    return _SOLVERS[model.fitter](model, problem)
