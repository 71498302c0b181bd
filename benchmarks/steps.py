"""A training step against PyTorch's and against the machine's limit, interleaved in one run.

python -m benchmarks.steps [CASE ...] [--rounds N] [--no-compile] [--lanes N]

"In a grid" is the time a step of one trial with the machine full: a pack on each core for tsjax,
and for PyTorch the fastest of all threads on one trial and a process on each core. "One trial"
gives each side all cores for a single trial.

It runs on the default device of both libraries, so on a GPU this measures the GPU.
"""

import argparse
import functools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import torch_models
from benchmarks.common import generated, machine, require_same_device
from benchmarks.torch_steps import Work, peer_processes, peer_steps
from benchmarks.torch_sweep import DEVICE, Trainer
from tsjax.engine.family import Family
from tsjax.engine.pack import Entry, Pack
from tsjax.engine.programs import Programs
from tsjax.engine.runtime import cores
from tsjax.spec.grid import expand
from tsjax.store.predictor import Predictor
from tsjax.train.cost import product_flops
from tsjax.train.start import draw_variables, fresh_state
from tsjax.train.step import Epoch, train_steps

ETT = {"recipe": "ETTh1", "period": 24}
# Channels, steps a timing, settings.
CASES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "tqnet": (7, 8, {"model": "tqnet", **ETT}),
    "tqnet-bfloat16": (7, 8, {"model": "tqnet", "precision": "bfloat16", **ETT}),
    "tqnet-321": (321, 2, {"model": "tqnet", "recipe": "Electricity", "period": 168}),
    "ctpnet": (7, 8, {"model": "ctpnet", "train.batch_size": 128, **ETT}),
    "ctpnet-321": (321, 1, {"model": "ctpnet", "recipe": "Electricity", "period": 168}),
    "tvdn": (7, 40, {"model": "tvdn", **ETT}),
    "timesql": (7, 4, {"model": "timesql", **ETT}),
}


def our_steps(
    family: Family, origins: np.ndarray, lanes: int, packs: int
) -> tuple[list[Work], Any, int]:
    """The engine's own packs in the last phase, their weights, and the FLOPs that a step runs."""
    (trial,) = family.trials
    task = family.task(len(trial.model().phases()) - 1)
    programs = Programs(task, lanes, jax.local_devices())
    variables = draw_variables(task, 0)
    state, lane = fresh_state(task, variables), family.lane(trial)
    rows = jax.device_put(family.dataset.rows(trial.inputs(family.dataset)), programs.shared)
    rates = np.full(len(origins), trial.lr, np.float32)
    epoch = Epoch(origins, rates, np.uint32(0), np.int32(0), np.int32(len(origins)))
    one_step = epoch._replace(origins=origins[:1])
    traced = jax.make_jaxpr(lambda state: train_steps(task, state, lane, one_step, rows))(state)
    entry = Entry(state, variables, lane)

    def work(pack: Pack) -> None:
        pack.train([epoch] * programs.lanes)
        pack.losses()

    made = (Pack(programs, rows, len(origins), [entry]) for _ in range(packs))
    works = [functools.partial(work, pack) for pack in made]
    return works, variables, product_flops(traced.jaxpr)


def together(works: list[Work]) -> Work:
    pool = ThreadPoolExecutor(len(works))
    return lambda: list(pool.map(lambda work: work(), works))


def check_same_model(family: Family, variables: Any, trainer: Trainer, origins: np.ndarray) -> None:
    """Refuse to time a peer that computes something else."""
    (trial,) = family.trials
    task = trial.task(family.dataset, len(trial.model().phases()) - 1)
    torch_models.load(trainer.model, variables["params"])
    trainer.model.to(DEVICE).eval()
    batch = torch.as_tensor(origins[0, :4], device=DEVICE).long()
    x, _ = trainer.windows(batch)
    ours = Predictor(trial, family.dataset, task, variables)(x.cpu().numpy(), origins[0, :4])
    tolerance = 1e-4 if trial.precision == "float32" else 5e-2
    np.testing.assert_allclose(ours, trainer.model(x, batch).detach().cpu(), atol=tolerance)
    trainer.model.train()


def products(dtype: str, packs: int) -> dict[str, tuple[Work, float]]:
    """Large products in both libraries, and their FLOPs. The fastest timing sets the limit."""
    shapes, repeats = ((1792, 512), (512, 512)), 12
    a, b = (jax.numpy.ones(shape, dtype) for shape in shapes)
    precision = "highest" if dtype == "float32" else None
    dot = jax.jit(
        functools.partial(jax.lax.dot, precision=precision, preferred_element_type="float32")
    )
    c, d = (torch.ones(shape, dtype=getattr(torch, dtype), device=DEVICE) for shape in shapes)
    flops = repeats * 2.0 * 1792 * 512 * 512

    def in_jax() -> None:
        for _ in range(repeats):
            dot(a, b).block_until_ready()

    def in_torch() -> None:
        for _ in range(repeats):
            y = c @ d
        y[0, 0].item()

    return {"jax": (together([in_jax] * packs), packs * flops), "torch": (in_torch, flops)}


def timed(works: dict[str, tuple[Work, float]], rounds: int) -> dict[str, list[float]]:
    """Seconds a unit of each work, in turns. A first round, which compiles, is left out."""
    seconds: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, (work, units) in works.items():
            time.sleep(0.05)  # Lets the other library's spinning threads fall asleep.
            start = time.perf_counter()
            work()
            seconds[name].append((time.perf_counter() - start) / units)
    return {name: times[1:] for name, times in seconds.items()}


def measure(name: str, rounds: int, compile_peer: bool, lanes: int) -> dict[str, str]:
    channels, steps, settings = CASES[name]
    grid = expand({"data": generated(4000, channels), "horizon": 96, **settings}, {})
    (trial,), (dataset,) = grid.trials, grid.datasets.values()
    family, packs = Family([trial], grid.datasets), cores() if DEVICE == "cpu" else 1
    shape = (steps, trial.train.batch_size)
    origins = np.random.default_rng(0).choice(trial.origins(dataset, "train"), shape).astype("i4")
    peer = (trial.settings, dataset.values, origins)
    ours, variables, executed = our_steps(family, origins, lanes, packs)
    check_same_model(family, variables, Trainer(trial.settings, dataset.values), origins)
    with FlopCounterMode(display=False) as counter:
        peer_steps(*peer, compiled=False)()
    # The counter does not see inside PyTorch's fused LSTM, where tsjax saves no product anyway.
    nominal = max(counter.get_total_flops() / steps, executed)

    works = {"alone": (ours[0], steps * lanes), "grid": (together(ours), steps * lanes * packs)}
    modes = ("eager", "compiled") if compile_peer else ("eager",)
    with peer_processes(packs, *peer) as apart:
        for mode in modes:
            works[mode] = (peer_steps(*peer, mode == "compiled"), steps)
            works[f"{mode} apart"] = (functools.partial(apart, mode == "compiled"), steps * packs)
        seconds = timed(works | products(trial.precision, packs), rounds)
    ms = {key: 1e3 * statistics.median(times) for key, times in seconds.items()}
    rate = 1 / min(*seconds["jax"], *seconds["torch"])
    best = min((key for key in ms if key.startswith(modes)), key=ms.__getitem__)
    alone = min(modes, key=ms.__getitem__)

    def share(flops: float) -> str:
        return f"{flops / 1e9:.2f}: {1e3 * flops / rate / ms['grid']:.0%}"

    return {
        "case": name,
        "in a grid: tsjax ms": f"{ms['grid']:.1f}",
        "peer ms": f"{ms[best]:.1f} ({best})",
        "ratio": f"{ms[best] / ms['grid']:.2f}",
        "one trial: tsjax ms": f"{ms['alone']:.1f}",
        "its peer ms": f"{ms[alone]:.1f} ({alone})",
        "its ratio": f"{ms[alone] / ms['alone']:.2f}",
        "best GFLOP/s": f"{rate / 1e9:.0f}",
        "model GFLOP: share of limit": share(nominal),
        "executed GFLOP: share": share(executed),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--no-compile", action="store_true", help="skip torch.compile")
    parser.add_argument(
        "--lanes", type=int, default=1, help="trials in the pack; time is per trial"
    )
    options = parser.parse_args()
    require_same_device(DEVICE)
    print(f"{machine()}; {jax.devices()[0].device_kind}; PyTorch {torch.__version__} on {DEVICE}\n")
    for index, name in enumerate(options.cases or CASES):
        row = measure(name, options.rounds, not options.no_compile, options.lanes)
        if index == 0:
            print(f"| {' | '.join(row)} |\n{'|---' * len(row)}|")
        print(f"| {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    main()
