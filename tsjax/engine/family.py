"""The trials that one program can run, and the shapes that this gives the program."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np

from tsjax.data import Dataset, Split
from tsjax.data.windows import Rows, SomeOrigins
from tsjax.engine import runtime
from tsjax.engine.envelope import Envelope
from tsjax.engine.programs import Programs
from tsjax.spec.trial import Trial
from tsjax.train.cost import nbytes, step_cost
from tsjax.train.evaluation import Batch
from tsjax.train.sizes import rounded_up
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch
from tsjax.train.task import Lane, Task

# A stop waits for up to two training calls. The count bounds those that are not mostly products.
_SECONDS_A_CALL = 0.5
_MOST_STEPS_A_CALL = 64
_CALLS_A_SHORT_EPOCH = 8
# Up to so many values, rows are rounded up to a power of two. More grow by a quarter at most.
_FEW_VALUES = 2**22

Source = tuple[str, tuple[int, ...]]
"""A data set's fingerprint, and those of its channels that a trial reads."""


@dataclasses.dataclass(eq=False)
class Family:
    """Trials that can share their programs, `lanes` at a time."""

    trials: list[Trial]
    datasets: Mapping[str, Dataset]
    """By fingerprint. It may hold those of other families too."""
    lanes: int = 1
    shaped_by: list[Trial] = dataclasses.field(default_factory=list)
    """The trials that the program must suit, where finished ones count too."""
    joins_phases: bool = False
    """Whether one program runs every phase. If not, all trials have the same phases."""
    devices: Sequence[jax.Device] = ()
    is_short: bool = False
    """Whether it trains for less time than it compiles, so that compiling is what to save on."""
    watched: bool = False
    """As in `Task`."""

    def __post_init__(self) -> None:
        self.shaped_by = self.shaped_by or self.trials
        self._powers: dict[tuple[str, tuple[int, ...]], float] = {}

    def part(self, trials: list[Trial]) -> Self:
        """A family of some of its trials, whose program need suit only them."""
        return dataclasses.replace(self, trials=trials, shaped_by=trials)

    @property
    def is_trained(self) -> bool:
        return self.trials[0].is_trained

    @property
    def is_solved(self) -> bool:
        return self.trials[0].is_solved

    @property
    def programs(self) -> int:
        """How many training programs its trials go through."""
        return 1 if self.joins_phases else len(self.trials[0].phases) or 1

    def program_of(self, phase: int) -> int:
        return 0 if self.joins_phases else phase

    @property
    def dataset(self) -> Dataset:
        """The first trial's. Any others have the same shape."""
        return self.dataset_of(self.shaped_by[0])

    def dataset_of(self, trial: Trial) -> Dataset:
        return self.datasets[trial.fingerprint]

    def origins(self, trial: Trial, split: Split) -> SomeOrigins:
        return trial.origins(self.dataset_of(trial), split)

    @functools.cached_property
    def envelope(self) -> Envelope:
        return Envelope(self.shaped_by, self.joins_phases)

    @property
    def horizon(self) -> int:
        return self.envelope.sizes["horizon"]

    @property
    def period(self) -> int:
        return self.envelope.sizes["period"]

    @functools.cached_property
    def steps(self) -> int:
        """The steps of the longest epoch."""
        windows = max(len(self.origins(trial, "train")) for trial in self.shaped_by)
        return self.trials[0].train.steps_for(windows) if self.is_trained else 1

    @functools.cached_property
    def score_size(self) -> int:
        return self.shaped_by[0].score_size(self.dataset)

    def target_power(self, trial: Trial) -> float | None:
        """The mean square of a trial's validation rows, if there are any."""
        dataset = self.dataset_of(trial)
        if not dataset.splits.has("val"):
            return None
        if (key := (trial.fingerprint, trial.outputs(dataset))) not in self._powers:
            rows = dataset.values[dataset.rows_in("val")]
            self._powers[key] = float(np.square(rows[:, key[1]], dtype=np.float64).mean())
        return self._powers[key]

    def task(self, program: int = 0, finished: bool = False) -> Task:
        """The task that all the trials fit into. `finished` is as in `Trial.task`."""
        return self.envelope.widened(self.own_task(self.shaped_by[0], program, finished))

    def own_task(self, trial: Trial, phase: int = 0, finished: bool = False) -> Task:
        task = trial.task(self.dataset_of(trial), phase, finished)
        return dataclasses.replace(task, watched=self.watched)

    def lane(self, trial: Trial, phase: int = 0) -> Lane:
        start = np.int32(self.sources[self._source(trial)]) if len(self.sources) > 1 else None
        return self.envelope.lane(trial, phase)._replace(start=start)

    def _source(self, trial: Trial) -> Source:
        return trial.fingerprint, trial.inputs(self.dataset_of(trial))

    @functools.cached_property
    def sources(self) -> dict[Source, int]:
        """What its `rows` hold end to end, and the row at which each starts."""
        sources = dict.fromkeys(map(self._source, self.shaped_by))
        lengths = (len(self.datasets[name].values) + self.horizon for name, _ in sources)
        return dict(zip(sources, itertools.accumulate(lengths, initial=0), strict=False))

    def rows(self) -> Rows:
        """Their number is rounded up, so that a few more rows find the program in the cache."""
        parts = [self.datasets[name].rows(inputs, self.horizon) for name, inputs in self.sources]
        length = sum(part.values.shape[1] for part in parts)
        is_small = sum(part.values.size for part in parts) <= _FEW_VALUES
        return Rows.end_to_end(parts, rounded_up(length, 1 if is_small else 4))

    def steps_a_call(self, programs: Programs) -> int:
        """The length of the training loop: short enough to stop soon, and dividing an epoch well.

        A call that reaches past the epoch's end wastes its last steps. Short work wastes a few
        more, for a length that a few more rows do not change.
        """
        flops = step_cost(programs.task).flops * programs.lanes_a_device
        speed = runtime.speed(runtime.is_accelerator(programs.mesh.devices[0]))
        affordable = int(_SECONDS_A_CALL * speed.flops / max(1, flops))
        most = max(1, min(affordable, _MOST_STEPS_A_CALL))
        if not programs.fixed:
            return most
        if self.is_short:
            return min(most, math.ceil(rounded_up(self.steps, 2) / _CALLS_A_SHORT_EPOCH))
        most = min(most, self.steps)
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
        if len(self.trials) > lanes > 1 or self.envelope.changes_phase:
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
