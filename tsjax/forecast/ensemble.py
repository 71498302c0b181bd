"""Trials that differ only in their seed, as one model."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from tsjax.data import Dataset, Scaler
from tsjax.layers.norm import Window
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.train.evaluation import batches

Origins = NDArray[np.int32]


@dataclasses.dataclass(frozen=True)
class Channels:
    """Some of a data set's channels, with their places in it and their scaler."""

    places: list[int]
    names: list[str]
    scaler: Scaler


class Ensemble:
    """The mean of its members' forecasts, on the standardised scale, cut to `horizon` steps."""

    def __init__(self, members: Sequence[Predictor], horizon: int) -> None:
        self.members = [
            dataclasses.replace(member, variables=jax.device_put(member.variables))
            for member in members
        ]
        self.horizon = horizon
        self.trial: Trial = members[0].trial
        self.dataset: Dataset = members[0].dataset
        self.lookback: int = self.trial.lookback
        self.inputs = self._channels(self.trial.inputs(self.dataset))
        self.outputs = self._channels(self.trial.outputs(self.dataset))

    def _channels(self, chosen: tuple[int, ...]) -> Channels:
        places, scaler = list(chosen), self.dataset.scaler
        names = [self.dataset.series.channels[place] for place in places]
        return Channels(places, names, Scaler(scaler.mean[places], scaler.std[places]))

    def __call__(self, x: ArrayLike, origins: ArrayLike) -> Window:
        """From (batch, input, lookback) to (batch, output, horizon). JAX can trace this."""
        total = functools.reduce(jnp.add, (member(x, origins) for member in self.members))
        return total[..., : self.horizon] / len(self.members)

    @functools.cached_property
    def needs_origin(self) -> bool:
        """Whether the forecast depends on where in the cycle a window lies."""
        if not self.trial.has_own_model and (self.trial.repeats_after or 1) == 1:
            return False
        # Settings cannot tell: seasonal naive has a period but reads no origin, and a user's
        # module may do the opposite. The traced program drops an argument that it does not read.
        x = jax.ShapeDtypeStruct((1, len(self.inputs.names), self.lookback), np.float32)
        origins = jax.ShapeDtypeStruct((1,), np.int32)
        program = jax.export.export(jax.jit(self.members[0].__call__))(x, origins)
        return 1 in program.module_kept_var_idx

    def history(self, origins: Origins) -> NDArray[np.floating]:
        """The stored data's look-back of each origin, as (window, input, step)."""
        return _windows(self.dataset.values, origins - self.lookback, self.inputs, self.lookback)

    def targets(
        self, origins: Origins, end: int | None = None, values: NDArray[np.floating] | None = None
    ) -> NDArray[np.floating]:
        """(window, output, step). One that is missing, or lies at row `end` or later, is NaN.

        They are cut from `values`, which by default are the standardised ones.
        """
        dataset, cut = self.dataset, (origins, self.outputs, self.horizon)
        rows = origins[:, None, None] + np.arange(self.horizon)
        counts = rows < (end or len(dataset.values))
        if dataset.observed is not None:
            counts = counts & _windows(dataset.observed, *cut)
        return np.where(
            counts, _windows(dataset.values if values is None else values, *cut), np.nan
        )

    def forecasts(self, origins: range) -> Iterator[tuple[Origins, NDArray[np.float32]]]:
        """The forecasts of the stored data, in batches of (window, output, step)."""
        for batch in batches(origins, self.trial.score_size(self.dataset)):
            forecast = np.asarray(self(self.history(batch.origins), batch.origins))
            yield batch.origins[: batch.size], forecast[: batch.size]

    def errors(self, origins: range, end: int) -> Iterator[NDArray[np.float32]]:
        """The absolute errors of `forecasts` against `targets`."""
        return (np.abs(made - self.targets(own, end)) for own, made in self.forecasts(origins))


def _windows(values: NDArray[Any], starts: Origins, channels: Channels, steps: int) -> NDArray[Any]:
    """Past the end of the (time, channel) values, a window repeats their last row."""
    rows = values.take(starts[:, None] + np.arange(steps), axis=0, mode="clip")
    return np.ascontiguousarray(rows.take(channels.places, axis=2).swapaxes(1, 2))
