"""Several trials as one model: the seeds of one setting, or the members of a portfolio."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from numpy.typing import NDArray

from tsjax.data import Dataset
from tsjax.data.past import Past
from tsjax.data.scheme import Scheme
from tsjax.data.windows import Origins, SomeOrigins
from tsjax.layers.norm import Window
from tsjax.spec.editions import Conventions, stored_conventions
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.train.evaluation import batches, windows_at_once
from tsjax.train.task import blank_inputs

Windows = NDArray[Any]
"""(window, output, step)."""


class Forecasts(NamedTuple):
    """The forecasts from some origins, and what came true."""

    origins: Origins
    forecast: Windows
    target: Windows


class Channels(NamedTuple):
    """Some of a data set's channels, with their places in it and their scales."""

    places: list[int]
    names: list[str]
    scheme: Scheme


class Ensemble:
    """The mean of its members' forecasts, on the standardised scale, cut to `horizon` steps.

    `weights` are (member, output), and equal by default. `dataset` is the members' by default.
    """

    def __init__(
        self,
        members: Sequence[Predictor],
        horizon: int,
        weights: NDArray[Any] | None = None,
        dataset: Dataset | None = None,
    ) -> None:
        self.members = [
            dataclasses.replace(member, variables=jax.device_put(member.variables))
            for member in members
        ]
        self.horizon = horizon
        self.trial: Trial = max((m.trial for m in members), key=lambda trial: trial.window)
        """The first of those that look back furthest."""
        self.dataset: Dataset = dataset or members[0].dataset
        self.lookback: int = self.trial.window
        read = {place for member in members for place in member.trial.inputs(self.dataset)}
        self.inputs = self._channels(sorted(read))
        self.outputs = self._channels(list(self.trial.outputs(self.dataset)))
        self.scored = [self.inputs.places.index(place) for place in self.outputs.places]
        """The places of the outputs among the inputs."""
        equal = np.full((len(members), len(self.scored)), 1 / len(members))
        self.weights = np.asarray(equal if weights is None else weights, np.float32)

    def _channels(self, places: list[int]) -> Channels:
        names = [self.dataset.series.channels[place] for place in places]
        return Channels(places, names, self.dataset.scheme.only(places))

    def __call__(
        self, x: ArrayLike, origins: ArrayLike, seen: ArrayLike = True, known: Any = None
    ) -> Window:
        """From (batch, input, lookback) to (batch, output, horizon). JAX can trace this.

        `x` is filled, and `seen` says which of it had a value. `known` is from `Past.features`.
        """
        return (self.each(x, origins, seen, known) * self.weights[:, None, :, None]).sum(0)

    def each(
        self, x: ArrayLike, origins: ArrayLike, seen: ArrayLike = True, known: Any = None
    ) -> Float[Array, "member batch output horizon"]:
        xp = np if isinstance(x, np.ndarray) else jnp  # Each eager slice would be compiled.
        forecasts = []
        for member in self.members:
            read = xp.where(seen, x, np.nan) if member.task.model.reads_gaps else xp.asarray(x)
            places = [self.inputs.places.index(p) for p in member.trial.inputs(self.dataset)]
            read = read if len(places) == read.shape[1] else read[:, np.array(places)]
            lookback, ahead = member.trial.window, None
            if known is not None:  # Any steps that it lacks repeat its last one.
                beyond = (0, 0), (0, 0), (0, self.lookback + self.trial.horizon - known.shape[-1])
                ahead = xp.pad(known[..., self.lookback - lookback :], beyond, mode="edge")
            forecasts.append(member(read[..., -lookback:], origins, ahead))
        return xp.stack(forecasts)[..., : self.horizon]

    @property
    def conventions(self) -> Conventions:
        return stored_conventions(member.trial.labels for member in self.members)

    @property
    def is_refitted(self) -> bool:
        return any(member.trial.refit for member in self.members)

    @property
    def smooths(self) -> bool:
        """Whether a member has states, which any rows before the forecast improve."""
        return any(member.task.model.reads_gaps for member in self.members)

    @property
    def least_rows(self) -> int:
        """The history that it needs. Smoothing can do with less than its look-back."""
        return self.dataset.scheme.least or max(
            min(m.trial.window, 2 * m.trial.periods[-1])
            if m.task.model.reads_gaps
            else m.trial.window
            for m in self.members
        )

    @property
    def repeats_after(self) -> int | None:
        """The steps after which every member's cycles are in the same phase again."""
        if any(map(_reads_dates, self.members)):
            return None
        cycles = [member.trial.repeats_after for member in self.members]
        return math.lcm(*filter(None, cycles)) if any(cycles) else None

    @functools.cached_property
    def needs_origin(self) -> bool:
        """Whether the forecast depends on where in the cycle a window lies."""
        return any(map(_reads_origin, {m.trial.group: m for m in self.members}.values()))

    @functools.cached_property
    def stored(self) -> Past:
        """The run's own rows."""
        return self.dataset.past(self.inputs.places)

    @functools.cached_property
    def _scored(self) -> Past:
        return self.dataset.scored(self.inputs.places)

    def targets(
        self, origins: Origins, end: int | None = None, past: Past | None = None
    ) -> NDArray[np.floating]:
        """(window, output, step). One that is missing, or lies at row `end` or later, is NaN."""
        return (past or self._scored).targets(origins, self.horizon, end)[:, self.scored]

    def windows(
        self, origins: SomeOrigins, past: Past | None = None
    ) -> Iterator[tuple[Origins, Any]]:
        """In batches of one shape: the origins that are real, and the arguments of a call."""
        past = past or self.stored
        for batch in batches(origins, windows_at_once(len(self.inputs.places))):
            x, seen = past.windows(batch.origins, self.lookback)
            known = past.features(batch.origins, self.lookback, self.trial.horizon)
            yield batch.origins[: batch.size], (x, past.phases(batch.origins), seen, known)

    def forecasts(
        self, origins: SomeOrigins, past: Past | None = None, end: int | None = None
    ) -> Iterator[Forecasts]:
        """From the stored rows or from others, with the `targets` before row `end`."""
        for at, arguments in self.windows(origins, past):
            yield Forecasts(
                at, np.asarray(self(*arguments))[: len(at)], self.targets(at, end, past)
            )

    def joined(
        self, origins: SomeOrigins, past: Past | None = None, end: int | None = None
    ) -> Forecasts:
        """The `forecasts` as one batch, which may be empty."""
        none = np.empty((0, len(self.scored), self.horizon), np.float32)
        empty = Forecasts(np.empty(0, np.int32), none, none)
        parts = self.forecasts(origins, past, end)
        return Forecasts._make(map(np.concatenate, zip(empty, *parts, strict=True)))

    def seasonal_naive(self, past: Past, origins: Origins, season: int) -> Windows:
        last = past.windows(origins, season)[0][:, self.scored]
        return repeated_season(last, past.rows_before(origins), self.horizon)


def repeated_season(last: Any, rows: Any, horizon: int) -> Any:
    """Repeats each window's `last` season, or its last value if it has fewer `rows` than that."""
    xp, season = last.__array_namespace__(), last.shape[-1]
    last = xp.where((rows < season)[:, None, None], last[..., -1:], last)
    return last[..., np.arange(horizon) % season]


def _reads_dates(member: Predictor) -> bool:
    return bool(member.task.almanac and member.task.almanac.tables)


def _reads_origin(member: Predictor) -> bool:
    """Following a change of the clock does not count, since nearly all origins do without it."""
    trial = member.trial
    if _reads_dates(member):
        return True
    if not trial.has_own_model and (trial.repeats_after or 1) == 1:
        return False
    if trial.is_classical:
        return bool(member.variables["params"].get("input_share", 0))
    # Settings cannot tell: seasonal naive has a period but reads no origin, and a user's
    # module may do the opposite. The traced program drops an argument that it does not read.
    member = dataclasses.replace(member, task=dataclasses.replace(member.task, almanac=None))
    given = blank_inputs(member.task, 1)
    return 1 in jax.export.export(jax.jit(member.__call__))(*given).module_kept_var_idx
