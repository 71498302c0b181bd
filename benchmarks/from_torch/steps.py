"""A training step of each PyTorch twin through `tsjax.from_torch`, against PyTorch's own.

python -m benchmarks.from_torch.steps [CASE ...] [--rounds N] [--lanes N]

The columns mean what those of `benchmarks.steps` do. PyTorch runs eagerly, with fused Adam.
"""

import argparse
import functools
import statistics

import numpy as np
import torch

from benchmarks.common import generated, machine, require_same_device
from benchmarks.from_torch.twins import twin_of
from benchmarks.steps import CASES, ETT, our_steps, timed, together
from benchmarks.torch_steps import peer_processes, peer_steps
from benchmarks.torch_sweep import DEVICE
from tsjax.engine.family import Family
from tsjax.engine.runtime import cores
from tsjax.spec.grid import expand
from tsjax.spec.verifying import verify

TWINS = {name: case for name, case in CASES.items() if "precision" not in case[2]}
TWINS["dlinear"] = 7, 200, {"model": "dlinear", **ETT}


def measure(name: str, rounds: int, lanes: int) -> list[float]:
    """Milliseconds a step: ours and PyTorch's in a grid, and then both for one trial."""
    channels, steps, settings = TWINS[name]
    data, packs = generated(4000, channels), cores() if DEVICE == "cpu" else 1
    (built_in,) = expand({"data": data, "horizon": 96, **settings}, {}).trials
    grid = expand({"data": data, **twin_of(dict(built_in.settings))}, {})
    verify(grid.trials, grid.datasets)
    (trial,), (dataset,) = grid.trials, grid.datasets.values()
    shape = steps, trial.train.batch_size
    origins = np.random.default_rng(0).choice(trial.origins(dataset, "train"), shape).astype("i4")
    peer = built_in.settings, dataset.values, origins
    ours, _, _ = our_steps(Family([trial], grid.datasets), origins, lanes, packs)
    with peer_processes(packs, *peer) as apart:
        works = {
            "grid": (together(ours), steps * lanes * packs),
            "apart": (functools.partial(apart, False), steps * packs),
            "alone": (ours[0], steps * lanes),
            "eager": (peer_steps(*peer, compiled=False), steps),
        }
        ms = {key: 1e3 * statistics.median(times) for key, times in timed(works, rounds).items()}
    return [ms["grid"], min(ms["apart"], ms["eager"]), ms["alone"], ms["eager"]]


def _ms(time: float) -> str:
    return f"{time:.3g}" if time < 100 else f"{time:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(TWINS))
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--lanes", type=int, default=1, help="trials a pack; time is per trial")
    options = parser.parse_args()
    require_same_device(DEVICE)
    print(f"{machine()}; PyTorch {torch.__version__} on {DEVICE}\n")
    print("| twin | in a grid: tsjax ms | PyTorch ms | ratio | one trial: tsjax ms | PyTorch ms "
          f"| ratio |\n{'|---' * 7}|")  # fmt: skip
    ratios = []
    for name in options.cases or TWINS:
        pairs = np.reshape(measure(name, options.rounds, options.lanes), (2, 2))
        cells = (f"{_ms(ours)} | {_ms(theirs)} | {theirs / ours:.2f}" for ours, theirs in pairs)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        ratios.append(pairs[:, 1] / pairs[:, 0])
    means = (f"| | {statistics.geometric_mean(column):.2f}" for column in np.transpose(ratios))
    print(f"| geometric mean | {' | '.join(means)} |")


if __name__ == "__main__":
    main()
