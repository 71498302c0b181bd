"""Compiles one of the engine's programs for a GPU, and reads what came out."""

import dataclasses
from typing import Any

from benchmarks.common import generated
from benchmarks.gpu.hlo import Module, Work
from benchmarks.gpu.targets import Gpu
from tsjax.engine.family import Family
from tsjax.engine.programs import Programs
from tsjax.spec.grid import expand
from tsjax.train.cost import product_flops


@dataclasses.dataclass(frozen=True)
class Compiled:
    """`work`, `flops` and `modelled_us` are of one training step or one scoring call."""

    seconds: float
    memory: int
    work: Work
    flops: float
    modelled_us: float


def family_of(**settings: Any) -> Family:
    """On generated data of ETTh1's size, with that data set's recipe."""
    defaults = {"data": generated(12_343, 7), "recipe": "ETTh1", "period": 24, "horizon": 96}
    grid = expand(defaults | settings, {})
    return Family(grid.trials, grid.datasets)


def compiled(
    family: Family,
    gpu: Gpu,
    lanes: int,
    scoring: bool = False,
    phase: int = -1,
    deterministic: bool = False,
) -> Compiled:
    programs = Programs(family.task(phase), lanes, gpu.devices, deterministic=deterministic)
    program = programs.score if scoring else programs.train
    first, *rest, rows = (family.score_arguments if scoring else family.train_arguments)(programs)
    executable = program.compiled(first, *rest, rows)
    steps = 1 if scoring else family.steps_a_call(programs)
    module, sizes = Module(executable.as_text()), executable.memory_analysis()
    work = module.call() if scoring else module.step(steps)
    flops = product_flops(program.jitted.trace(first, tuple(rest), rows).jaxpr.jaxpr) / steps
    memory = sizes.argument_size_in_bytes + sizes.temp_size_in_bytes
    modelled = gpu.microseconds(flops, work.bytes, programs.task.precision)
    return Compiled(program.compile_seconds, memory, work, flops, modelled)
