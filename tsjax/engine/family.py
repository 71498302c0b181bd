"""The trials that one program can run, and the shapes that this gives the program."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tsjax.data import Dataset
from tsjax.data.windows import Rows
from tsjax.engine import runtime
from tsjax.engine.programs import Programs
from tsjax.spec.trial import Trial
from tsjax.train.cost import nbytes, step_cost
from tsjax.train.evaluation import Batch
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch
from tsjax.train.task import Lane, Task

# A stop waits for up to two training calls. The count bounds those that are not mostly products.
_SECONDS_A_CALL = 0.5
_MOST_STEPS_A_CALL = 64


@dataclasses.dataclass(eq=False)
class Family:
    """Trials that one program can run, `lanes` at a time."""

    trials: list[Trial]
    dataset: Dataset
    lanes: int = 1
    shaped_by: list[Trial] = dataclasses.field(default_factory=list)
    """The trials that the program must suit, where finished ones count too."""

    def __post_init__(self) -> None:
        self.shaped_by = self.shaped_by or self.trials

    @property
    def is_trained(self) -> bool:
        return self.trials[0].is_trained

    @property
    def is_solved(self) -> bool:
        return self.trials[0].is_solved

    @functools.cached_property
    def horizon(self) -> int:
        return max(trial.horizon for trial in self.shaped_by)

    @functools.cached_property
    def period(self) -> int:
        return max(trial.period or 1 for trial in self.shaped_by)

    @functools.cached_property
    def steps(self) -> int:
        """The steps of the longest epoch."""
        windows = max(len(trial.origins(self.dataset, "train")) for trial in self.shaped_by)
        return self.trials[0].train.steps_for(windows) if self.is_trained else 1

    @functools.cached_property
    def score_size(self) -> int:
        return self.shaped_by[0].score_size(self.dataset)

    @functools.cached_property
    def target_power(self) -> float | None:
        """The mean square of the validation rows, if there are any."""
        splits, outputs = self.dataset.splits, self.trials[0].outputs(self.dataset)
        if not splits.has("val"):
            return None
        rows = self.dataset.values[self.dataset.rows_in("val")]
        return float(np.square(rows[:, outputs], dtype=np.float64).mean())

    @functools.cached_property
    def _always_zero(self) -> set[str]:
        """Lane values that are zero throughout stay static, which compiles their dropout away."""
        names = self.trials[0].lane().model
        return {name for name in names if not any(t[f"model.{name}"] for t in self.shaped_by)}

    def lane(self, trial: Trial) -> Lane:
        lane = trial.lane()
        traced = {k: v for k, v in lane.model.items() if k not in self._always_zero}
        return lane._replace(model=traced)

    def task(self, phase: int = 0, finished: bool = False) -> Task:
        """The task that all the trials fit into."""
        task = self.shaped_by[0].task(self.dataset, phase, finished)
        return task.padded(self.horizon, self.period)

    def rows(self) -> Rows:
        return self.dataset.rows(self.trials[0].inputs(self.dataset), self.horizon)

    def steps_a_call(self, programs: Programs) -> int:
        """The length of the training loop: short enough to stop soon, and dividing an epoch well.

        A call that reaches past the epoch's end wastes its last steps.
        """
        flops = step_cost(programs.task).flops * programs.lanes_a_device
        speed = runtime.speed(runtime.is_accelerator(programs.mesh.devices[0]))
        affordable = int(_SECONDS_A_CALL * speed.flops / max(1, flops))
        most = max(1, min(affordable, _MOST_STEPS_A_CALL, self.steps))
        if not programs.fixed:
            return most
        return min(range(most, most // 3, -1), key=lambda length: -self.steps % length)

    def train_arguments(self, programs: Programs) -> tuple[Any, ...]:
        """Stand-ins with the shapes that the training program is called with."""
        origins = np.zeros((self.steps_a_call(programs), programs.task.batch_size), np.int32)
        rates = np.zeros(len(origins), np.float32)
        epoch = Epoch(origins, rates, np.uint32(0), np.int32(0), np.int32(0))
        one_lane = state_shapes(programs.task), self.lane(self.trials[0]), epoch
        return *_stacked(one_lane, programs.lanes), self._row_shapes

    def score_arguments(self, programs: Programs) -> tuple[Any, ...]:
        batch = Batch(np.zeros(self.score_size, np.int32), np.zeros((), np.int32))
        one_lane = state_shapes(programs.task).variables, self.lane(self.trials[0]), batch
        return *_stacked(one_lane, programs.lanes), self._row_shapes

    @functools.cached_property
    def _row_shapes(self) -> Rows:
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), self.rows())

    def compilations(self, programs: Programs) -> list[Callable[[], object]]:
        """What a pack needs compiled, the longest first. They can run in any thread."""
        state = state_shapes(programs.task)
        weights, both = state.variables, (state, state.variables)
        lanes, devices, each = programs.lanes, programs.mesh.size, programs.lanes_a_device
        stacked, place = _stacked(weights, lanes), np.int32(0)
        calls = [
            (programs.train, self.train_arguments(programs)),
            (programs.score, self.score_arguments(programs)),
            (programs.keep, (stacked, stacked, np.zeros(lanes, bool), None)),
        ]
        if len(self.trials) > lanes > 1:
            one, places = _stacked(both, devices), np.zeros(devices, np.int32)
            calls.append((programs.put, (_stacked(both, lanes), one, places, None)))
        if each > 1:
            calls += [(take, (_stacked(weights, each), place)) for take in programs.take_weights]
        return [functools.partial(program.compiled, *arguments) for program, arguments in calls]

    def lane_bytes(self, programs: Programs) -> int:
        """The memory for a lane to train while another is scored, by the compiler's account."""
        compiled = (
            programs.train.compiled(*self.train_arguments(programs)),
            programs.score.compiled(*self.score_arguments(programs)),
        )
        memories = (program.memory_analysis() for program in compiled)
        scratch = sum(memory.temp_size_in_bytes if memory else 0 for memory in memories)
        return math.ceil(scratch / programs.lanes_a_device) + state_bytes(programs.task)


def state_bytes(task: Task) -> int:
    """A lane's state and best weights, and a copy of both on its way to the host."""
    state = state_shapes(task)
    return 2 * nbytes((state, state.variables))


def _stacked(tree: Any, lanes: int) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((lanes, *x.shape), x.dtype), tree)
