"""Compiles the models for GPUs that need not be there. Every GPU time that it gives is modelled.

python -m benchmarks.gpu [--model NAME ...] [--gpu A100|H100] [--lanes N ...] [--precision TYPE ...]
                         [--data ETTh1|Electricity|Traffic ...]
python -m benchmarks.gpu --json     the training steps on one GPU (an A100 by default), as one line
python -m benchmarks.gpu --check    fail if a paper's model waits for the host while it trains
"""

import argparse
import dataclasses
import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, get_args

import jax
import numpy as np

from benchmarks.common import generated, machine
from benchmarks.gpu.compiling import Compiled, compiled, family_of
from benchmarks.gpu.hlo import Module
from benchmarks.gpu.targets import A100, GPUS, load_compiler
from tsjax.data.benchmarks.catalogue import BENCHMARKS
from tsjax.engine.family import Family
from tsjax.engine.runtime import cores
from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.models import BUILT_IN
from tsjax.models.tqnet import TQNet
from tsjax.spec.settings import Precision

PAPERS = ("tqnet", "ctpnet", "tvdn", "timesql")
DATA = ("ETTh1", "Electricity", "Traffic")
METHOD = """\
No GPU was used. The data has the named set's size and recipe, at horizon 96. A row is one training
step or one scoring call of the whole pack, in the model's last phase. MB moved are the operands and
results of every kernel. The products alone need their FLOPs / peak FLOP/s. The modelled time is the
larger of that and bytes moved / memory bandwidth.
"""


def in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    with ThreadPoolExecutor(cores()) as pool:
        yield from pool.map(lambda case: (case, function(*case)), cases)


def shaped_like(data: str, **settings: Any) -> Family:
    """On generated data of that benchmark's size, with its recipe and period."""
    if data == "ETTh1":
        return family_of(**settings)
    known = BENCHMARKS[data]
    values = generated(known.rows, known.channels)
    return family_of(data=values, recipe=data, period=known.period, **settings)


def measure(gpu: str, data: str, model: str, precision: str, lanes: int, program: str) -> Compiled:
    family = shaped_like(data, model=model, precision=precision)
    return compiled(family, GPUS[gpu], lanes, scoring=program == "score")


def print_table(cases: Iterable[tuple[Any, ...]]) -> None:
    print(f"Compiled on {machine()}.\n{METHOD}")
    print(
        "| GPU | data | model | precision | lanes | program | compiling, s | memory, MB | kernels "
        f"| MB moved | GFLOP | host waits | modelled µs | products alone, µs |\n{'|---' * 14}|"
    )
    for case, one in in_parallel(measure, cases):
        gpu, _, _, precision, *_ = case
        products = GPUS[gpu].microseconds(one.flops, 0, precision)
        print(
            f"| {' | '.join(map(str, case))} | {one.seconds:.1f} | {one.memory / 1e6:,.0f} "
            f"| {one.work.kernels} | {one.work.bytes / 1e6:,.0f} | {one.flops / 1e9:.2f} "
            f"| {one.work.host_waits} | {one.modelled_us:,.0f} | {products:,.0f} |",
            flush=True,
        )


def print_json(cases: Iterable[tuple[Any, ...]]) -> None:
    """A row names its data unless that is ETTh1."""
    rows = [
        {
            **({} if data == "ETTh1" else {"data": data}),
            "model": model,
            "precision": precision,
            "lanes": lanes,
            "kernels": one.work.kernels,
            "megabytes": round(one.work.bytes / 1e6, 1),
            "host_waits": one.work.host_waits,
            "modelled_us": round(one.modelled_us, 1),
        }
        for (_, data, model, precision, lanes, _), one in in_parallel(measure, cases)
    ]
    print(json.dumps(rows))


def sees_a_wait() -> bool:
    """Whether a loop of unknown length is still told from the text that this XLA prints."""
    where = jax.sharding.SingleDeviceSharding(A100.devices[0])
    count, x = (jax.ShapeDtypeStruct((), dtype, sharding=where) for dtype in (np.int32, np.float32))
    loop = jax.jit(lambda count, x: jax.lax.fori_loop(0, count, lambda _, x: jax.lax.sin(x), x))
    return Module(loop.lower(count, x).compile().as_text()).step(8).host_waits == 1


class Sowing(TQNet):
    """It adds a term to the loss and logs a value, so its steps take the gradient's norm too."""

    def attend(self, x: Window, context: Context, name: str = "query") -> Window:
        y = super().attend(x, context, name)
        self.sow("losses", "change", (y - x) ** 2)
        self.sow("metrics", "peak", y.max())
        return y


def check() -> bool:
    """Each paper's model in a pack that pads, and in one of mixed switches, losses and phases.

    A model that logs values is checked too, and so are the PyTorch twins.
    """
    from benchmarks.from_torch.twins import twin_of  # Nothing else here needs PyTorch.

    padded = {"horizon": [96, 192], "period": [24, 168]}
    families = {model: family_of(model=model, **padded) for model in PAPERS}
    for model in PAPERS:
        fields = [name for name in BUILT_IN[model].switches if name != "stage"]
        toggles = [name for name in fields if isinstance(getattr(BUILT_IN[model], name), bool)]
        axes = {f"model.{name}": [False, True] for name in toggles}
        family = family_of(model=model, loss=["mse", "mae", "sql"], **axes)
        families[f"{model}, mixed lanes"] = dataclasses.replace(family, joins_phases=True)
    families["a model that sows"] = family_of(model=Sowing, **padded)
    for model in (*PAPERS, "dlinear"):
        twin = twin_of(dict(family_of(model=model).trials[0].settings))
        families[f"{model}'s PyTorch twin"] = family_of(**twin)
    cases = [(name, i, False) for name, family in families.items() for i in range(family.programs)]

    def waits(name: str, program: int, deterministic: bool) -> int:
        return compiled(families[name], A100, 16, False, program, deterministic).work.host_waits

    passed = sees_a_wait()
    print(f"a loop of unknown length: {'noticed' if passed else 'NOT NOTICED'}")
    for (name, program, deterministic), count in in_parallel(waits, [*cases, ("tqnet", 0, True)]):
        what = f"{name}, program {program + 1}{', --deterministic' if deterministic else ''}"
        print(f"{what}: {count} waits for the host in a step", flush=True)
        passed &= count == 0
    return passed


def main() -> None:
    trained = [name for name, model in BUILT_IN.items() if model(1).phases()]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--model", nargs="+", choices=trained, default=trained)
    parser.add_argument("--data", nargs="+", choices=DATA, default=DATA[:1])
    parser.add_argument("--gpu", choices=GPUS)
    parser.add_argument("--lanes", nargs="+", type=int, default=(1, 16, 64))
    precisions = get_args(Precision)
    parser.add_argument("--precision", nargs="+", choices=precisions, default=precisions)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    load_compiler()
    if options.check:
        sys.exit(0 if check() else 1)
    axes = options.data, options.model, options.precision, options.lanes
    if options.json:
        print_json(itertools.product([options.gpu or A100.name], *axes, ["train"]))
    else:
        gpus = [options.gpu] if options.gpu else GPUS
        print_table(itertools.product(gpus, *axes, ["train", "score"]))


if __name__ == "__main__":
    main()
