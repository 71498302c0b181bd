"""What the engine itself costs: start-up, idle lanes, pruning, checkpoints and memory.

python -m benchmarks.engine start|lanes|prune|checkpoints|trials|marginal|report|traffic|rows
"""

import itertools
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import tsjax
from benchmarks.common import TSJAX, generated, interleaved, machine, tree_of
from tsjax.engine.execute import Options, execute
from tsjax.engine.family import Family
from tsjax.engine.monitor import Monitor
from tsjax.engine.pack import Entry, Pack
from tsjax.engine.programs import Programs
from tsjax.spec.grid import expand
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.train.schedule import shuffled_epoch
from tsjax.train.start import draw_variables, fresh_state

RELEASE = "90ebe7f"
# The real command, cut off when its first call to the training program returns.
UNTIL_FIRST_STEP = """
import os, tsjax.cli, tsjax.engine.pack as pack
train = pack.Pack.train
pack.Pack.train = lambda self, epochs: (train(self, epochs), self.losses(), os._exit(0))
tsjax.cli.program()
"""
TIMING_THE_REPORT = """
import time, tsjax.sweeps as sweeps
def timed(folder, write=sweeps._write_report):
    start = time.perf_counter()
    write(folder)
    print(time.perf_counter() - start, file=sys.stderr)
sweeps._write_report = timed
"""


class Tally(Monitor):
    def __init__(self) -> None:
        self.useful = self.computed = 0
        self.saves: list[float] = []

    def stepped(self, trials: Sequence[Trial], useful: int, computed: int) -> None:
        self.useful += useful
        self.computed += computed

    def saved(self, trial: Trial, seconds: float) -> None:
        self.saves.append(seconds)


def tallied(out: Path, settings: dict[str, Any], **options: Any) -> tuple[tsjax.Run, Tally]:
    grid, folder, tally = expand(settings, {}), RunFolder(out), Tally()
    with folder.locked():
        folder.add(grid)
        execute(folder, grid.trials, grid.datasets, Options(**options), tally)
    return tsjax.load(out), tally


def command(flags: str, out: Path) -> list[str]:
    return [*TSJAX, "sweep", *flags.split(), "--no-report", "--out", str(out)]


def start(scratch: Path) -> str:
    cold, warm = [], []
    for round_ in range(3):
        for name, times in (("cold", cold), ("warm", warm)):
            line = command("--model tqnet --data ETTh1", scratch / f"{name}{round_}")
            line[1:3] = ["-c", UNTIL_FIRST_STEP]
            times.append(interleaved([line], [1], str(scratch / f"cache{round_}"))[0].seconds)
    first, again = statistics.median(cold), statistics.median(warm)
    return f"to the first step: cold {first:.1f} s, repeated {again:.1f} s ({again / first:.0%})"


def lanes(scratch: Path) -> str:
    compiled: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, fun_name="", **more: compiled.append(
            fun_name * ("backend_compile" in event)
        )
    )
    lengths = [int(n) for n in np.random.default_rng(0).permutation(np.arange(3, 31))]
    settings = {"data": "demo", "model": "tqnet", "train.epochs": lengths, "train.patience": 30}
    lines = []
    for pack in (None, 8):
        compiled.clear()
        _, tally = tallied(
            scratch / str(pack), settings | {"model.width": 32, "lookback": 48}, pack=pack
        )
        count = sum("train_steps" in name for name in compiled)
        lines.append(
            f"--pack {pack or 'auto'}: {tally.useful / tally.computed:.1%} of lane-steps useful, "
            f"{len(lengths)} stops, {count} compilation(s)"
        )
    return "\n".join(lines)


def prune(scratch: Path) -> str:
    flags = (
        "--model tqnet --data ETTh1 --lookback 48 --horizon 24 --set model.width=64 "
        "--lr 3e-4,1e-3,3e-3,1e-2 --period 1,23,24,168 --set model.dropout=0.1,0.3,0.5"
    )
    lines = [command(flags, scratch / "full"), command(f"{flags} --prune", scratch / "pruned")]
    full, pruned = interleaved(lines, turns=[6, 2])
    best = [tsjax.load(scratch / name).summary()["val_mse"].min() for name in ("full", "pruned")]
    return (
        f"48 trials: {full.seconds:.0f} s in full, {pruned.seconds:.0f} s pruned "
        f"({pruned.seconds / full.seconds:.0%}); best validation MSE {best[0]:.4f} and "
        f"{best[1]:.4f} ({best[1] / best[0] - 1:+.2%})"
    )


def checkpoints(scratch: Path) -> str:
    settings = {"data": "ETTh1", "model": "tqnet", "horizon": 720, "train.epochs": 6}
    began = time.perf_counter()
    _, tally = tallied(scratch / "run", settings, checkpoint_seconds=3)
    seconds, each = time.perf_counter() - began, statistics.median(tally.saves)
    return (
        f"{len(tally.saves)} checkpoints in {seconds:.0f} s, median {each:.2f} s: "
        f"{each / 60:.2%} of the default 60 s between them"
    )


def trials(scratch: Path) -> str:
    def line(count: int) -> list[str]:
        seeds = ",".join(map(str, range(count)))
        return command(
            f"--model dlinear --data ILI --epochs 1 --seed {seeds}", scratch / str(count)
        )

    few, many = (usage.peak_megabytes for usage in interleaved([line(100), line(1000)], [2, 10]))
    return (
        f"peak memory: {few:.0f} MB for 100 trials, {many:.0f} MB for 1,000 ({many / few - 1:+.0%})"
    )


def in_release(line: list[str], scratch: Path, release: str, setup: str = "") -> list[str]:
    """The same command, run by a commit in git's history or by `now`, after the code `setup`."""
    home = tree_of(release, scratch)
    code = f"import sys; sys.path.insert(0, sys.argv.pop(1))\n{setup}\nimport tsjax.__main__"
    return [sys.executable, "-c", code, str(home), *line[len(TSJAX) :]]


def marginal(scratch: Path) -> str:
    """What one more trial adds to a sweep in wide packs, now and in `RELEASE`."""
    few, many = 64, 448
    flags = "--model dlinear --data ILI --epochs 2 --pack 64 --seed "
    costs: dict[str, list[float]] = {"now": [], RELEASE: []}
    files = {}
    for round_ in range(3):
        outs = {(side, n): scratch / f"{round_}-{side}-{n}" for side in costs for n in (few, many)}
        lines = []
        for (side, count), out in outs.items():
            line = command(flags + ",".join(map(str, range(count))), out)
            lines.append(in_release(line, scratch, side))
        usages = dict(zip(outs, interleaved(lines, [1, 1.5, 2, 6]), strict=True))
        counts = {key: sum(path.is_file() for path in out.rglob("*")) for key, out in outs.items()}
        for side, own in costs.items():
            own.append((usages[side, many].seconds - usages[side, few].seconds) / (many - few))
            files[side] = (counts[side, many] - counts[side, few]) / (many - few)
    ratios = ", ".join(f"{new / old:.2f}" for new, old in zip(*costs.values(), strict=True))
    sides = (
        f"{side}: {1e3 * statistics.median(own):.1f} ms and {files[side]:.1f} files a trial"
        for side, own in costs.items()
    )
    return f"{'; '.join(sides)}; the times' ratio in each round: {ratios}"


def report(scratch: Path) -> str:
    """The report that ends the ILI grid of `benchmarks.grids`, now and in `RELEASE`."""
    seeds = ",".join(map(str, range(16)))
    flags = f"--model dlinear --data ILI --horizon 24 --lr 1e-3,3e-3,1e-2,3e-2 --seed {seeds}"
    flags += " --set train.average=0"
    seconds: dict[str, list[float]] = {"now": [], RELEASE: []}
    for round_, (side, own) in itertools.product(range(5), seconds.items()):
        line = [*command(flags, scratch / f"{side}-{round_}"), "--report"]
        line = in_release(line, scratch, side, TIMING_THE_REPORT)
        environment = os.environ | {"TSJAX_COMPILATION_CACHE": ""}
        said = subprocess.run(line, env=environment, capture_output=True, check=True).stderr
        own.append(float(said.split()[-1]))
    return "; ".join(f"{side}: {statistics.median(own):.1f} s" for side, own in seconds.items())


def traffic(scratch: Path) -> str:
    """Ten steps, since every step has the same buffers, and then the whole validation split."""
    settings = {"model": "tqnet", "recipe": "Traffic", "period": 168, "horizon": 720}
    grid = expand({"data": generated(17_544, 862), **settings}, {})
    (trial,), (dataset,) = grid.trials, grid.datasets.values()
    family = Family([trial], grid.datasets)
    task = family.task()
    programs = Programs(task, 1, jax.local_devices())
    rows = jax.device_put(dataset.rows(trial.inputs(dataset), 720), programs.shared)
    variables = draw_variables(task, 0)
    pack = Pack(
        programs, rows, 10, [Entry(fresh_state(task, variables), variables, family.lane(trial))]
    )
    origins = trial.origins(dataset, "train")
    epoch = shuffled_epoch(0, 0, 1, trial.schedule(task.phase), origins, task.batch_size)
    pack.train([epoch._replace(origins=epoch.origins[:10], last=np.int32(10))])
    windows = trial.origins(dataset, "val")
    pack.validate([windows], family.score_size, lambda: False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return f"peak memory {peak:.2f} GB over 10 steps and {len(windows):,} validation windows"


def rows(scratch: Path) -> str:
    settings = {"model": "tqnet", "recipe": "ETTh1", "period": 24, "horizon": 96, "train.epochs": 1}
    seconds = []
    for count in (17_544, 175_440):
        run, _ = tallied(scratch / str(count), {"data": generated(count, 7), **settings})
        seconds += [record.progress.seconds for record in run.records.values()]
    return f"an epoch: {seconds[0]:.1f} s, and {seconds[1]:.1f} s at ten times the rows"


if __name__ == "__main__":
    known = {
        f.__name__: f
        for f in (start, lanes, prune, checkpoints, trials, marginal, report, traffic, rows)
    }
    with tempfile.TemporaryDirectory() as folder:
        print(f"{machine()}\n{known[sys.argv[1]](Path(folder))}")
