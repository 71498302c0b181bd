"""A training step against PyTorch's and against the machine's limit, interleaved in one run.

python -m benchmarks.steps [CASE ...] [--rounds N] [--no-compile] [--lanes N]

It runs on the default device of both libraries, so on a GPU this measures the GPU.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import torch_models
from benchmarks.common import generated, machine
from benchmarks.torch_sweep import DEVICE, Trainer
from tsjax.engine.grid import expand
from tsjax.engine.pack import Pack
from tsjax.engine.plan import Family
from tsjax.engine.predictor import Predictor
from tsjax.engine.programs import Programs, draw_variables, fresh_state
from tsjax.engine.trial import rows_of
from tsjax.report.costs import product_flops
from tsjax.train.step import Epoch, train_steps

ETT = {"recipe": "ETTh1", "period": 24}
# Channels, steps a timing, settings.
CASES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "tqnet": (7, 8, {"model": "tqnet", **ETT}),
    "tqnet-bfloat16": (7, 8, {"model": "tqnet", "precision": "bfloat16", **ETT}),
    "tqnet-321": (321, 2, {"model": "tqnet", "recipe": "Electricity", "period": 168}),
    "ctpnet": (7, 8, {"model": "ctpnet", **ETT}),
    "tvdn": (7, 40, {"model": "tvdn", **ETT}),
    "timesql": (7, 4, {"model": "timesql", **ETT}),
}
Work = Callable[[], object]


def our_steps(family: Family, origins: np.ndarray, lanes: int) -> tuple[Work, Any, float]:
    """The engine's own pack in the last phase, its weights, and the FLOPs that a step runs."""
    (trial,) = family.trials
    task = family.task(len(trial.model().phases()) - 1)
    programs = Programs(task, lanes, jax.local_devices())
    variables = draw_variables(task, 0)
    state, lane = fresh_state(task, variables), family.lane(trial)
    rows = rows_of(family.dataset, trial.inputs(family.dataset), family.horizon)
    pack = Pack(programs, jax.device_put(rows, programs.shared), len(origins), [(state, lane)])
    epoch = Epoch(
        origins, np.float32(trial["lr"]), np.uint32(0), np.int32(0), np.int32(len(origins))
    )
    one_step = epoch._replace(first=0, last=1)
    flops = product_flops(
        jax.make_jaxpr(lambda s: train_steps(task, s, lane, one_step, rows))(state).jaxpr
    )
    return lambda: pack.train([epoch] * programs.lanes), variables, flops


def peer_steps(trainer: Trainer, origins: np.ndarray) -> Work:
    batches = torch.as_tensor(origins, device=DEVICE).long()
    return lambda: [trainer.step(batch) for batch in batches][-1].item()


def check_same_model(family: Family, variables: Any, trainer: Trainer, origins: np.ndarray) -> None:
    """Refuse to time a peer that computes something else."""
    (trial,) = family.trials
    task = trial.task(family.dataset, len(trial.model().phases()) - 1)
    torch_models.load(trainer.model, variables["params"])
    trainer.model.to(DEVICE).eval()
    batch = torch.as_tensor(origins[0, :4], device=DEVICE).long()
    x, _ = trainer.windows(batch)
    ours = Predictor(trial, family.dataset, task, variables)(x.cpu().numpy(), origins[0, :4])
    tolerance = 1e-4 if trial["precision"] == "float32" else 5e-2
    np.testing.assert_allclose(ours, trainer.model(x, batch).detach().cpu(), atol=tolerance)
    trainer.model.train()


def products(dtype: str) -> dict[str, tuple[Work, float]]:
    """Large products in both libraries, and their FLOPs. The fastest sets the limit."""
    shapes, repeats = ((1792, 512), (512, 512)), 4
    a, b = (jax.numpy.ones(shape, dtype) for shape in shapes)
    dot = jax.jit(
        lambda a, b: jax.lax.dot(
            a,
            b,
            precision="highest" if dtype == "float32" else None,
            preferred_element_type="float32",
        )
    )
    c, d = (torch.ones(shape, dtype=getattr(torch, dtype), device=DEVICE) for shape in shapes)
    flops = repeats * 2.0 * 1792 * 512 * 512
    return {
        "jax product": (lambda: [dot(a, b).block_until_ready() for _ in range(repeats)], flops),
        "torch product": (lambda: [c @ d for _ in range(repeats)][-1][0, 0].item(), flops),
    }


def measure(name: str, rounds: int, compile_peer: bool, lanes: int) -> str:
    channels, steps, settings = CASES[name]
    grid = expand({"data": generated(4000, channels), "horizon": 96, **settings}, {})
    (trial,), (dataset,) = grid.trials, grid.datasets.values()
    family = Family([trial], dataset)
    shape = (steps, trial["train.batch_size"])
    origins = np.random.default_rng(0).choice(trial.origins(dataset, "train"), shape).astype("i4")
    ours, variables, executed = our_steps(family, origins, lanes)
    eager = Trainer(trial.settings, dataset.values)
    check_same_model(family, variables, Trainer(trial.settings, dataset.values), origins)
    with FlopCounterMode(display=False) as counter:
        peer_steps(eager, origins[:1])()
    # The counter does not see inside PyTorch's fused LSTM, where tsjax saves no product anyway.
    nominal = max(counter.get_total_flops(), executed)

    works = {"tsjax": ours, "eager": peer_steps(eager, origins)}
    if compile_peer:
        works["compiled"] = peer_steps(
            Trainer(trial.settings, dataset.values, compiled=True), origins
        )
    rates = products(trial["precision"])
    works |= {key: work for key, (work, _) in rates.items()}
    seconds: dict[str, list[float]] = {key: [] for key in works}
    for _ in range(rounds + 1):
        for key, work in works.items():
            time.sleep(0.05)  # Lets the other library's spinning threads fall asleep.
            start = time.perf_counter()
            work()
            seconds[key].append(time.perf_counter() - start)
    median = {key: statistics.median(times[1:]) for key, times in seconds.items()}
    step = median["tsjax"] / steps / lanes
    peers = {key: median[key] / steps for key in ("eager", "compiled") if key in median}
    rate = max(flops / median[key] for key, (_, flops) in rates.items())
    cells = [
        name,
        f"{1e3 * step:.1f}",
        *(f"{1e3 * peers[key]:.1f}" if key in peers else "-" for key in ("eager", "compiled")),
        f"{min(peers.values()) / step:.2f}",
        f"{rate / 1e9:.0f}",
        *(f"{flops / 1e9:.2f} ({flops / rate / step:.0%})" for flops in (nominal, executed)),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--no-compile", action="store_true", help="skip torch.compile")
    parser.add_argument(
        "--lanes", type=int, default=1, help="trials in the pack; time is per trial"
    )
    options = parser.parse_args()
    print(f"{machine()}; {jax.devices()[0].device_kind}; PyTorch {torch.__version__} on {DEVICE}\n")
    print(
        "| case | tsjax ms | eager ms | compiled ms | ratio | product GFLOP/s "
        "| model GFLOP (share of the limit) | executed GFLOP (share) |"
    )
    print("|---" * 8 + "|")
    for name in options.cases or CASES:
        print(measure(name, options.rounds, not options.no_compile, options.lanes), flush=True)


if __name__ == "__main__":
    main()
