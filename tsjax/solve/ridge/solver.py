"""Chooses a ridge's open settings on validation, and solves it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from tsjax.data import Splits
from tsjax.data.windows import Rows
from tsjax.models.ridge import Choice, Ridge
from tsjax.solve.arithmetic import solving
from tsjax.solve.fit import Fit
from tsjax.solve.ridge import algebra, cycles, gaps
from tsjax.solve.ridge.algebra import Moments, Spectrum
from tsjax.solve.ridge.memo import remembered
from tsjax.solve.ridge.windows import Sizes, Windows

PENALTIES = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
WEIGHTINGS = (0.0, 0.5)
CYCLE_PENALTIES = (1.0, 30.0)
CHANNEL_PENALTIES = (0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e4)
# Candidates whose errors agree this closely are tied, so that rounding never chooses.
_TIE = 1e-9
_LEAST_ROWS = 64
# While the sums by phase are this small, padding a horizon is quicker than compiling for it.
_FEW_CELLS = 2**20

Key = TypeVar("Key")


class _Map(NamedTuple):
    kernel: np.ndarray
    gains: dict[int, jax.Array]
    """What each channel's tables gain by leaving its missing targets out."""
    chosen: dict[str, float]
    error: float


class Solver:
    """Fits any ridge on one data set's channels. Trials that use one solver share their sums."""

    def __init__(
        self, rows: Rows, splits: Splits, lookback: int, horizon: int, period: int
    ) -> None:
        """`lookback`, `horizon` and `period` are the longest that will be asked for."""
        self._period = period
        cells = len(rows.values) * max(period, _LEAST_ROWS) * (lookback + horizon)
        self._columns = horizon if cells <= _FEW_CELLS else 0
        self.windows = Windows(rows, splits, lookback, horizon)
        self._shared_spectra = remembered(self._spectra, 2)

    def validation_error(
        self, model: Ridge, lookback: int, extra_periods: Sequence[int] = ()
    ) -> float:
        """The validation MSE that `fit` would reach, found without making a forecast.

        In this figure, as in all the solver's choices, a missing target counts as filled.
        """
        sizes = self._sizes(model, lookback, extra_periods)
        with solving():
            error = self._map(model, sizes).error
        windows = len(self.windows.origins("val", sizes)) * len(self.windows.values)
        return error / (windows * model.horizon)

    def fit(
        self,
        model: Ridge,
        lookback: int,
        extra_periods: Sequence[int] = (),
        channel_penalty: float | None = None,
    ) -> Fit:
        """Without validation rows, the model must leave no choice open, nor `channel_penalty`."""
        sizes, channels = self._sizes(model, lookback, extra_periods), len(self.windows.values)
        names = {model.period: "cycle"} | {period: f"cycle_{period}" for period in extra_periods}
        params = {
            name: np.empty((period, channels, model.horizon), np.float32)
            for period, name in names.items()
        }
        with solving():
            kernel, gains, chosen, _ = self._map(model, sizes, channel_penalty)
            for block in self.windows.blocks(sizes):
                sums = self.windows.phases("train", chosen["weighting"], sizes, block)
                maps = kernel[block] if model.per_channel else kernel[0]
                tables = np.array(cycles.tables(sums, maps, chosen["cycle_penalty"]))
                for channel in gains.keys() & block:
                    tables[channel - block.start] += np.asarray(gains[channel])[0]
                starts = itertools.accumulate((0, *sizes.rows))
                for period, start in zip(sizes.periods, starts, strict=False):
                    table = tables[:, start : start + period, : model.horizon].swapaxes(0, 1)
                    params[names[period]][:, block.start : block.stop] = table
        return Fit({"kernel": kernel[..., : model.horizon].astype(np.float32), **params}, chosen)

    def _sizes(self, model: Ridge, lookback: int, extra_periods: Sequence[int]) -> Sizes:
        """Each size of table costs a compilation, so a few sizes serve all of a scan's periods."""
        size = max(self._period, model.period)
        while size // 4 >= max(model.period, _LEAST_ROWS):
            size //= 4
        periods = tuple(sorted((model.period, *extra_periods), reverse=True))
        rows = tuple(size if period == model.period else period for period in periods)
        return Sizes(lookback, model.horizon, max(model.horizon, self._columns), periods, rows)

    def _map(self, model: Ridge, sizes: Sizes, channel_penalty: float | None = None) -> _Map:
        spectra = self._shared_spectra(
            sizes,
            _options(model.weighting, WEIGHTINGS),
            _options(model.cycle_penalty, CYCLE_PENALTIES),
        )
        errors = {
            (*key, penalty): spectrum.error(penalty)
            for key, spectrum in spectra.items()
            for penalty in _options(model.penalty, PENALTIES)
        }
        weighting, cycle_penalty, penalty = best = _least(errors)
        spectrum, channels = spectra[weighting, cycle_penalty], range(len(self.windows.values))
        kernel = spectrum.kernel(penalty, _no_prior(sizes))
        kernel, gains = gaps.mended(self.windows, sizes, channels, spectrum, kernel, best)
        chosen = {"penalty": penalty, "weighting": weighting, "cycle_penalty": cycle_penalty}
        shared = _Map(np.asarray(kernel)[None], gains, chosen, errors[best])
        if not model.per_channel:
            return shared
        choice = model.penalty if channel_penalty is None else channel_penalty
        return self._by_channel(shared, choice, sizes)

    def _by_channel(self, shared: _Map, choice: Choice, sizes: Sizes) -> _Map:
        """Each channel's own map, with one penalty on their distances from the shared one."""
        key, prior = (shared.chosen["weighting"], shared.chosen["cycle_penalty"]), shared.kernel[0]
        spectra = [
            self._spectra(sizes, key[:1], key[1:], channel, prior)[key]
            for channel in range(len(self.windows.values))
        ]
        errors = {
            penalty: float(sum(spectrum.error(penalty) for spectrum in spectra))
            for penalty in _options(choice, CHANNEL_PENALTIES)
        }
        penalty = _least(errors)
        kernels = np.empty((len(spectra), *prior.shape))
        gains: dict[int, jax.Array] = {}
        for channel, spectrum in enumerate(spectra):
            kernel = spectrum.kernel(penalty, prior)
            kernels[channel], gain = gaps.mended(
                self.windows, sizes, [channel], spectrum, kernel, (*key, penalty)
            )
            gains |= gain
        return _Map(kernels, gains, shared.chosen | {"channel_penalty": penalty}, errors[penalty])

    def _spectra(
        self,
        sizes: Sizes,
        weightings: tuple[float, ...],
        cycle_penalties: tuple[float, ...],
        channel: int | None = None,
        prior: np.ndarray | None = None,
    ) -> dict[tuple[float, float], Spectrum]:
        """The problem of all channels or of one, by weighting and cycle penalty."""
        windows = self.windows
        val = windows.moments("val", 0.0, sizes, channel)
        moments: dict[tuple[float, float], tuple[Moments, Moments]] = {}
        for weighting in weightings:
            train = windows.moments("train", weighting, sizes, channel)
            moments |= {(weighting, penalty): (train, val) for penalty in cycle_penalties}
        for block in windows.blocks(sizes) if channel is None else [range(channel, channel + 1)]:
            val_phases = windows.phases("val", 0.0, sizes, block)
            for weighting in weightings:
                phases = windows.phases("train", weighting, sizes, block)
                for key in itertools.product([weighting], cycle_penalties):
                    moments[key] = cycles.without_cycle(
                        moments[key], phases, val_phases, key[1], sizes.periods[0]
                    )
            jax.block_until_ready(moments)  # So that only one block's sums are in memory.
        prior = _no_prior(sizes) if prior is None else prior
        return {key: algebra.spectrum(*pair, prior) for key, pair in moments.items()}


def _no_prior(sizes: Sizes) -> np.ndarray:
    return np.zeros((sizes.lookback, sizes.columns))


def _options(choice: Choice, candidates: tuple[float, ...]) -> tuple[float, ...]:
    return candidates if isinstance(choice, str) else (float(choice),)


def _least(errors: dict[Key, float]) -> Key:
    least = min(errors.values())
    tied = (key for key, error in errors.items() if error <= least + _TIE * abs(least))
    return next(tied, next(iter(errors)))
