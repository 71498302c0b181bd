"""The ridges of one sweep, whether trials of their own or plugged into networks."""

import contextlib
import functools
import threading
from collections.abc import Sequence

import jax

from tsjax.data import Dataset
from tsjax.engine.timeline import Timeline
from tsjax.models.ridge import Ridge
from tsjax.spec.trial import Trial, rows_of
from tsjax.train.ridge import Fit, Solver
from tsjax.train.start import host

_Channels = tuple[str, tuple[int, ...]]


class Solvers:
    """Trials that forecast the same channels share a `Solver`, and so its sums."""

    def __init__(
        self,
        trials: Sequence[Trial],
        datasets: dict[str, Dataset],
        timeline: Timeline,
        deterministic: bool,
    ) -> None:
        self._trials = [trial for trial in trials if trial.is_solved or trial.closed_form != "none"]
        self._datasets, self._timeline, self._deterministic = datasets, timeline, deterministic
        self._lock = threading.Lock()
        self._solver = functools.lru_cache(2)(self._new_solver)
        # A network's seeds all get the same ridge. One for hundreds of channels can take 400 MB.
        widest = max((len(dataset.series.channels) for dataset in datasets.values()), default=0)
        self._plug_in = functools.lru_cache(8 if widest < 100 else 1)(self._fit)

    def fit(self, trial: Trial) -> Fit:
        dataset = self._datasets[trial.fingerprint]
        channels = trial.fingerprint, trial.outputs(dataset)
        fit = self._fit if trial.is_solved else self._plug_in
        return fit(channels, trial.ridge(dataset), trial.lookback, trial.extra_periods)

    def _fit(
        self, channels: _Channels, model: Ridge, lookback: int, extra_periods: tuple[int, ...]
    ) -> Fit:
        with self._lock:
            solver = self._solver(channels)
        # A GPU adds by phase in no fixed order.
        device = jax.default_device(host()) if self._deterministic else contextlib.nullcontext()
        with device, self._timeline.computing():
            return solver.fit(model, lookback, extra_periods)

    def _new_solver(self, channels: _Channels) -> Solver:
        dataset = self._datasets[channels[0]]
        own = [trial for trial in self._trials if trial.fingerprint == channels[0]]
        lookback, horizon = (max(trial[name] for trial in own) for name in ("lookback", "horizon"))
        period = max(trial.ridge(dataset).period for trial in own)
        return Solver(rows_of(dataset, channels[1]), dataset.splits, lookback, horizon, period)
