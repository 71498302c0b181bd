"""Fits what one sweep does not train: the classical models, and ridges alone or in networks."""

import contextlib
import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from tsjax.data import Dataset
from tsjax.engine.timeline import Timeline
from tsjax.models.ridge import Ridge
from tsjax.models.smoothing import Smoothing
from tsjax.spec.trial import Trial
from tsjax.train.classical import fit_classical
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
        self._trials = [
            t for t in trials if (t.is_solved and not t.is_classical) or t.closed_form != "none"
        ]
        self._datasets, self._timeline, self._deterministic = datasets, timeline, deterministic
        self._lock = threading.Lock()
        self._solver = functools.lru_cache(2)(self._new_solver)
        # A network's seeds all get the same ridge. One for hundreds of channels can take 400 MB.
        widest = max((len(dataset.series.channels) for dataset in datasets.values()), default=0)
        self._plug_in = functools.lru_cache(8 if widest < 100 else 1)(self._fit)

    def fit(self, trial: Trial) -> Fit:
        dataset = self._datasets[trial.fingerprint]
        channels = trial.fingerprint, trial.outputs(dataset)
        if trial.is_classical:
            return self._fit(channels, trial.model(), trial.lookback, trial.extra_periods, None)
        chosen: dict[str, Any] = dict(trial.refit.chosen) if trial.refit else {}
        model = trial.ridge(dataset).clone(**{k: chosen[k] for k in Ridge.choices if k in chosen})
        fit = self._fit if trial.is_solved else self._plug_in
        return fit(
            channels, model, trial.lookback, trial.extra_periods, chosen.get("channel_penalty")
        )

    def _fit(
        self,
        channels: _Channels,
        model: Any,
        lookback: int,
        extra_periods: tuple[int, ...],
        channel_penalty: float | None,
    ) -> Fit:
        if isinstance(model, Smoothing) or model.prior == "season":
            dataset = self._datasets[channels[0]]
            with self._computing():
                return fit_classical(model, dataset, channels[1], lookback, extra_periods)
        with self._lock:
            solver = self._solver(channels)
        with self._computing():
            return solver.fit(model, lookback, extra_periods, channel_penalty)

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        # A GPU adds by phase in no fixed order.
        device = jax.default_device(host()) if self._deterministic else contextlib.nullcontext()
        with device, self._timeline.computing():
            yield

    def _new_solver(self, channels: _Channels) -> Solver:
        dataset = self._datasets[channels[0]]
        own = [trial for trial in self._trials if trial.fingerprint == channels[0]]
        lookback, horizon = (max(trial[name] for trial in own) for name in ("lookback", "horizon"))
        period = max(trial.ridge(dataset).period for trial in own)
        return Solver(dataset.rows(channels[1]), dataset.splits, lookback, horizon, period)
