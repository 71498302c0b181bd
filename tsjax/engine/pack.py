"""The device side of a pack: the stacked states of its lanes, and the calls that advance them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.engine.programs import Programs, resized
from tsjax.train.evaluation import Errors, batches
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch, State
from tsjax.train.task import Lane, Rows, Variables

# How many evaluation batches may be under way. It bounds both memory and the wait for a stop.
_IN_FLIGHT = 4
# The bounds of a lane that takes no step. At 0 it would start an epoch, and clear its loss.
_IDLE = np.int32(1)


def stack(lanes: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *lanes)


@jax.jit
def _take(stacked: Any, index: int) -> Any:
    return jax.tree.map(lambda x: x[index], stacked)


@functools.partial(jax.jit, donate_argnums=0)
def _put(stacked: Any, index: int, one: Any) -> Any:
    return jax.tree.map(lambda x, new: x.at[index].set(new), stacked, one)


class Pack:
    """States go in and come out in their trials' own shapes. Padding exists only in here."""

    def __init__(
        self, programs: Programs, rows: Rows, steps: int, seated: Sequence[tuple[State, Lane]]
    ) -> None:
        """Lanes beyond `seated` hold a copy of the last one, and are given no steps."""
        self.programs, self.rows, self.steps = programs, rows, steps
        self.shapes = state_shapes(programs.task)
        filled = [*seated, *[seated[-1]] * (programs.lanes - len(seated))]
        self.lanes = [lane for _, lane in filled]
        self.state = self._place(stack([resized(state, self.shapes) for state, _ in filled]))
        self.values = self._place(stack(self.lanes))

    def _place(self, tree: Any) -> Any:
        return jax.device_put(tree, self.programs.by_lane)

    def seat(self, index: int, state: State, lane: Lane) -> None:
        self.state = self._place(_put(self.state, index, resized(state, self.shapes)))
        self.lanes[index] = lane
        self.values = self._place(stack(self.lanes))

    def read(self, index: int, shapes: Any, part: Callable[[State], Any] = lambda s: s) -> Any:
        """A copy on the host of one lane's state, or of a part of it."""
        if len(self.lanes) == 1:
            return resized(jax.tree.map(lambda x: np.asarray(x)[0], part(self.state)), shapes)
        return resized(jax.device_get(_take(part(self.state), index)), shapes)

    def arguments(self, epochs: Sequence[Epoch | None]) -> tuple[State, Lane, Epoch, Rows]:
        """Those of the training program. A lane without an epoch stands still."""
        some = next(epoch for epoch in epochs if epoch is not None)
        padded = []
        for epoch in (some._replace(first=_IDLE, last=_IDLE) if e is None else e for e in epochs):
            origins = np.asarray(epoch.origins)
            origins = np.pad(origins, ((0, self.steps - len(origins)), (0, 0)), mode="edge")
            padded.append(epoch._replace(origins=origins))
        return self.state, self.values, stack(padded), self.rows

    def train(self, epochs: Sequence[Epoch | None]) -> None:
        """Take each lane's steps, and wait for them."""
        self.state = self.programs.train(*self.arguments(epochs))
        jax.block_until_ready(self.state.loss)

    def losses(self) -> np.ndarray:
        """Each lane's sum of its epoch's batch losses."""
        return np.array(self.state.loss)

    def validate(
        self, origins: Sequence[range | None], size: int, stopped: Callable[[], bool]
    ) -> list[Errors | None] | None:
        weights = self.state.weights()
        return score(self.programs, weights, self.values, self.rows, origins, size, stopped)


def score(
    programs: Programs,
    weights: Variables,
    values: Lane,
    rows: Rows,
    origins: Sequence[range | None],
    size: int,
    stopped: Callable[[], bool] = lambda: False,
) -> list[Errors | None] | None:
    """Each lane's errors on all of its windows, streamed. None if `stopped` came true first."""
    longest = max((own for own in origins if own is not None), key=len)
    count = math.ceil(len(longest) / size)
    parts = []
    for batch in zip(*(batches(own or longest, size, count) for own in origins), strict=True):
        if stopped():
            return None
        parts.append(programs.score(weights, values, stack(batch), rows))
        if len(parts) > _IN_FLIGHT:
            jax.block_until_ready(parts[-_IN_FLIGHT - 1])
    parts, horizons = jax.device_get(parts), np.asarray(values.horizon)
    return [
        None
        if own is None
        else Errors.gather([p._make(x[i] for x in p) for p in parts], len(own), horizons[i])
        for i, own in enumerate(origins)
    ]
