"""Trials that differ only in their seed, as one model."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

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

    def errors(self, origins: range, end: int) -> Iterator[NDArray[np.float32]]:
        """Absolute errors on the stored data, in batches of (window, output, step).

        A target that is missing, or lies at row `end` or later, has NaN.
        """
        values, observed = self.dataset.values, self.dataset.observed
        inputs, targets = values[:, self.inputs.places], values[:end, self.outputs.places]
        if observed is not None:
            targets = np.where(observed[:end, self.outputs.places], targets, np.nan)
        targets = np.pad(targets, ((0, self.horizon), (0, 0)), constant_values=np.nan)
        pasts = np.lib.stride_tricks.sliding_window_view(inputs, self.lookback, axis=0)
        futures = np.lib.stride_tricks.sliding_window_view(targets, self.horizon, axis=0)
        for batch in batches(origins, self.trial.score_size(self.dataset)):
            forecast = np.asarray(self(pasts[batch.origins - self.lookback], batch.origins))
            yield np.abs(forecast - futures[batch.origins])[: batch.size]
