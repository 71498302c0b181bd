"""Which trials share a compiled program, and how many of them run at once."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.data import Dataset
from tsjax.engine import runtime
from tsjax.engine.programs import Programs
from tsjax.losses import ELEMENTWISE
from tsjax.models import MODELS
from tsjax.spec.trial import Trial, grouped, rows_of
from tsjax.train.start import state_shapes
from tsjax.train.step import Epoch
from tsjax.train.task import Lane, Task
from tsjax.wording import counted

# Settings that the host applies or a lane carries. With the model's and the loss's own lane values
# they are all that may differ within a family. Padded sizes are dealt with apart.
_PER_LANE = (
    *("seed", "lr", "train.epochs", "train.patience", "train.warmup", "train.hold", "train.decay"),
    *("train.monitor", "train.beta1", "train.weight_decay", "train.average"),
)
_MEMORY_SHARE = 0.7
_MOST_LANES_A_DEVICE = 64
_MOST_WORKERS = 16


@dataclasses.dataclass(eq=False)
class Family:
    """Trials that one program can run, `lanes` at a time."""

    trials: list[Trial]
    dataset: Dataset
    lanes: int = 1

    @functools.cached_property
    def horizon(self) -> int:
        return max(trial.horizon for trial in self.trials)

    @functools.cached_property
    def period(self) -> int:
        return max(trial.period or 1 for trial in self.trials)

    @functools.cached_property
    def steps(self) -> int:
        """Of the longest epoch."""
        windows = max(len(trial.origins(self.dataset, "train")) for trial in self.trials)
        first = self.trials[0]
        return windows // first.train.batch_size if first.is_trained else 1

    @functools.cached_property
    def score_size(self) -> int:
        return self.trials[0].score_size(self.dataset)

    @functools.cached_property
    def _always_zero(self) -> set[str]:
        """Lane values that are zero throughout stay static, which compiles their dropout away."""
        names = self.trials[0].lane().model
        return {name for name in names if not any(trial[f"model.{name}"] for trial in self.trials)}

    def lane(self, trial: Trial) -> Lane:
        lane = trial.lane()
        return lane._replace(
            model={k: v for k, v in lane.model.items() if k not in self._always_zero}
        )

    def task(self, phase: int = 0) -> Task:
        """The task that all the trials fit into."""
        task = self.trials[0].task(self.dataset, phase)
        return dataclasses.replace(
            task, model=task.model.clone(horizon=self.horizon, period=self.period)
        )

    def train_arguments(self, programs: Programs) -> tuple[Any, ...]:
        """Stand-ins with the shapes that the training program is called with."""
        task, trial = programs.task, self.trials[0]
        origins = np.zeros((self.steps, task.batch_size), np.int32)
        epoch = Epoch(origins, np.float32(0), np.uint32(0), np.int32(0), np.int32(0))
        own = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((programs.lanes, *x.shape), x.dtype),
            (state_shapes(task), self.lane(trial), epoch),
        )
        return *own, rows_of(self.dataset, trial.inputs(self.dataset), self.horizon)

    def lane_bytes(self, programs: Programs) -> int:
        """The memory that a lane needs to train, by the compiler's own account."""
        *own, rows = self.train_arguments(programs)
        memory = programs.train.compiled(*own, rows).memory_analysis()
        state = sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(own))
        scratch = memory.temp_size_in_bytes if memory else 0
        return (scratch * programs.mesh.size + 2 * state) // programs.lanes


@dataclasses.dataclass(frozen=True)
class Plan:
    families: list[Family]
    devices: Sequence[jax.Device]
    workers: int
    """Packs that run at the same time, each driven by a thread."""

    def __str__(self) -> str:
        trials = sum(len(family.trials) for family in self.families)
        lines = [
            f"{counted(trials, 'trial')} in {counted(len(self.families), 'program')} on "
            f"{len(self.devices)} x {self.devices[0].device_kind}, "
            f"{counted(self.workers, 'pack')} at a time"
        ]
        for family in self.families:
            first = family.trials[0]
            horizons = ",".join(map(str, sorted({trial.horizon for trial in family.trials})))
            lines.append(
                f"  {first.model_name} on {first.data}, look-back {first.lookback}, horizon "
                f"{horizons}: {counted(len(family.trials), 'trial')}, "
                f"{counted(family.lanes, 'lane')} a pack, {counted(family.steps, 'step')} an epoch"
            )
        return "\n".join(lines)


def make_plan(
    trials: Iterable[Trial],
    datasets: dict[str, Dataset],
    pack: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    wide: bool | None = None,
) -> Plan:
    """Plan packs of `pack` lanes, or of what suits the devices: `wide` ones on an accelerator.

    A CPU gains nothing from `vmap` and pays for padding, so each core runs a lane of its own and
    horizons stay apart. An accelerator pads horizons together if one alone cannot fill a pack.
    """
    devices = devices or jax.local_devices()
    wide = devices[0].platform != "cpu" if wide is None else wide
    families = []
    for members in grouped(trials, _family_key):
        dataset = datasets[members[0].fingerprint]
        together = Family(members, dataset)
        apart = [Family(part, dataset) for part in grouped(members, lambda t: t.horizon)]
        lanes = pack or (_widest(together, devices) if wide else len(devices))
        fills = all(len(family.trials) >= lanes for family in apart)
        for family in [together] if pack or (wide and not fills) else apart:
            family.lanes = min(lanes, len(family.trials))
            families.append(family)
    alone = not wide and len(devices) == 1
    packs = sum(math.ceil(len(family.trials) / family.lanes) for family in families)
    return Plan(families, devices, min(runtime.cores(), _MOST_WORKERS, packs) if alone else 1)


def _family_key(trial: Trial) -> object:
    model = MODELS[trial.model_name]
    free = [*_PER_LANE, *(f"model.{name}" for name in model.lane_settings)]
    free += [name for name in trial.settings if name.startswith("loss.")]
    if model.pads:
        free += ["period", "horizon"] if trial.loss in (None, *ELEMENTWISE) else ["period"]
    return trial.digest(*free), bool(trial.train.average)


def _widest(family: Family, devices: Sequence[jax.Device]) -> int:
    phases = family.trials[0].model().phases()
    if not phases or len(family.trials) <= len(devices):
        return len(devices)
    try:
        needed = family.lane_bytes(Programs(family.task(len(phases) - 1), 1, devices))
    except Exception:
        # Training will meet the same fault, and record it as the trials' reason.
        return len(devices)
    return len(devices) * max(1, min(_MOST_LANES_A_DEVICE, lanes_that_fit(needed, devices[0])))


def lanes_that_fit(lane_bytes: int, device: jax.Device) -> int:
    return int(_MEMORY_SHARE * runtime.free_memory(device) / lane_bytes)
