"""The device side of a pack: the stacked states of its lanes, and the calls that advance them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from tsjax.data.windows import Rows, SomeOrigins
from tsjax.engine.programs import Program, Programs
from tsjax.train import logs
from tsjax.train.evaluation import Errors, stacked_batches
from tsjax.train.sizes import resized
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch, State
from tsjax.train.task import Lane, Variables

# How many evaluation batches may be under way. It bounds both memory and the wait for a stop.
_IN_FLIGHT = 4
# The bounds of a lane that takes no step. At 0 it would start an epoch, and clear its loss.
_IDLE = np.int32(1)


class Entry(NamedTuple):
    """What a trial brings into its lane, on the host."""

    state: State
    best: Variables
    lane: Lane


def stack(lanes: Sequence[Any], count: int = 0) -> Any:
    """On a leading axis, which copies of the last one fill up to `count`."""
    filled = [*lanes, *[lanes[-1]] * (count - len(lanes))]
    return jax.tree.map(lambda *leaves: np.array(leaves), *filled)


class Pack:
    """Each lane's state and best weights stay on its device, padded to the programs' shapes."""

    def __init__(self, programs: Programs, rows: Rows, steps: int, seated: Sequence[Entry]) -> None:
        """A training call has room for `steps`. Lanes beyond `seated` are given none."""
        self.programs, self.rows, self.steps = programs, rows, steps
        shapes = state_shapes(programs.task)
        self._shapes = shapes, shapes.variables
        padded = [resized((entry.state, entry.best), self._shapes) for entry in seated]
        self.state, self.best = jax.device_put(stack(padded, programs.lanes), programs.by_lane)
        self._lanes = stack([entry.lane for entry in seated], programs.lanes)
        self._values: Lane | None = None
        self._last_call: Any = None

    @property
    def values(self) -> Lane:
        if self._values is None:
            lanes = jax.tree.map(np.copy, self._lanes)  # A CPU device would share the memory.
            self._values = jax.device_put(lanes, self.programs.by_lane)
        return self._values

    def seat(self, index: int, entry: Entry) -> None:
        devices, (device, place) = self.programs.mesh.size, self._place(index)
        places = np.where(np.arange(devices) == device, place, -1).astype(np.int32)
        padded = resized((entry.state, entry.best), self._shapes)
        one = jax.tree.map(lambda x: np.broadcast_to(x, (devices, *x.shape)), padded)
        self.state, self.best = self.programs.put((self.state, self.best), one, places, None)
        jax.tree.map(lambda stacked, value: stacked.put(index, value), self._lanes, entry.lane)
        self._values = None

    def keep_best(self, improved: Sequence[bool]) -> None:
        """The weights of these lanes become their best."""
        if any(improved):
            weights = self.state.weights()
            self.best = self.programs.keep(self.best, weights, np.array(improved), None)

    def read_best(self, index: int) -> Variables:
        """A lane's best weights, on their way to the host. `resized` waits for them."""
        return self._read(self.programs.take_weights, self.best, index)

    def read_state(self, index: int) -> State:
        """Like `read_best`."""
        return self._read(self.programs.take_state, self.state, index)

    def _place(self, index: int) -> tuple[int, int]:
        return divmod(index, self.programs.lanes_a_device)

    def _read(self, takers: Sequence[Program], stacked: Any, index: int) -> Any:
        number, place = self._place(index)
        device = self.programs.mesh.devices[number]

        def shard(x: jax.Array) -> jax.Array:
            return next(part.data for part in x.addressable_shards if part.device == device)

        own = jax.tree.map(shard, stacked) if len(takers) > 1 else stacked
        if self.programs.lanes_a_device == 1:
            return jax.tree.map(lambda x: np.array(x)[0], own)
        return jax.copy_to_host_async(takers[number](own, np.int32(place)))

    def train(self, epochs: Sequence[Epoch | None]) -> None:
        """Queue each lane's steps, and wait for the call before. Without an epoch a lane rests."""
        some = next(epoch for epoch in epochs if epoch is not None)
        own = [epoch or some._replace(first=_IDLE, last=_IDLE) for epoch in epochs]
        origins = np.empty((len(own), self.steps, self.programs.task.batch_size), np.int32)
        rates = np.zeros((len(own), self.steps), np.float32)
        for padded, its_rates, epoch in zip(origins, rates, own, strict=True):
            real = np.asarray(epoch.origins)
            padded[: len(real)], padded[len(real) :] = real, real[-1]
            its_rates[: len(real)] = epoch.rates
        stacked = Epoch._make([origins, rates, *map(np.array, list(zip(*own, strict=True))[2:])])
        before = self._last_call
        self.state, self._last_call = self.programs.train.timed(
            self.state, self.values, stacked, self.rows
        )
        jax.block_until_ready(before)

    def losses(self) -> np.ndarray:
        """Each lane's sum of its epoch's batch losses, once all its steps are taken."""
        return np.array(self.state.loss)

    def logs(self) -> list[dict[str, float]]:
        """Each lane's means of its logged values, once all its epoch's steps are taken."""
        totals = jax.device_get(self.state.logged)
        return [
            logs.means(
                {name: rows[lane].tolist() for name, rows in totals.items() if rows[lane, 1]}
            )
            for lane in range(self.programs.lanes)
        ]

    def validate(
        self, origins: Sequence[SomeOrigins | None], size: int, stopped: Callable[[], bool]
    ) -> list[Errors | None] | None:
        weights = self.state.weights()
        return score(self.programs, weights, self.values, self.rows, origins, size, stopped)


def score(
    programs: Programs,
    weights: Variables,
    values: Lane,
    rows: Rows,
    origins: Sequence[SomeOrigins | None],
    size: int,
    stopped: Callable[[], bool] = lambda: False,
) -> list[Errors | None] | None:
    """Each lane's errors on all of its windows, streamed. None if `stopped` came true first."""
    horizons, parts = np.asarray(values.horizon), []
    real = [None if own is None or not len(own) else own for own in origins]
    if (some := next((own for own in real if own is not None), None)) is None:
        return [None if own is None else Errors.none(horizons[i]) for i, own in enumerate(origins)]
    for batch in stacked_batches([some if own is None else own for own in real], size):
        if stopped():
            return None
        parts.append(jax.copy_to_host_async(programs.score.timed(weights, values, batch, rows)))
        if len(parts) > _IN_FLIGHT:
            jax.block_until_ready(parts[-_IN_FLIGHT - 1])
    whole = Errors.gather(parts)
    return [
        Errors(whole.by_window[i, :, : len(own)], whole.by_step[i, :, : horizons[i]])
        if own is not None
        else None
        for i, own in enumerate(real)
    ]
