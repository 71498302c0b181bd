"""The doctor's checks and measurements, and the block of text that reports them."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd

from tsjax.checkup import facts, probes
from tsjax.engine import runtime
from tsjax.engine.family import Family
from tsjax.engine.planning.promises import sound_parts
from tsjax.engine.planning.sharing import widest_key
from tsjax.errors import UserError
from tsjax.spec.config import positive_whole
from tsjax.spec.grid import expand
from tsjax.spec.trial import Trial, grouped
from tsjax.sweeps import Config, Sweep, flat_config
from tsjax.terminal.table import aligned
from tsjax.train.start import host
from tsjax.wording import cause, printable, quoted

PAPERS = ("tqnet", "ctpnet", "tvdn", "timesql")
# The relative differences of a window's error that count as rounding.
_TOLERANCE_IN_FLOAT32, _TOLERANCE_OTHERWISE = 1e-3, 3e-2
# The papers' models are checked at their full sizes, on small batches.
_SMALL = {"data": "demo", "horizon": 24, "lookback": 96, "period": 24, "train.batch_size": 16}
_LANES, _LANES_ON_A_CPU = (1, 16, 64), (1, 4)


@dataclasses.dataclass(frozen=True)
class Checkup:
    """What `doctor` found. Printed, it is a block for a bug report."""

    lines: tuple[str, ...]
    problems: tuple[str, ...]
    """What failed. On a sound machine there are none."""

    def __repr__(self) -> str:
        verdict = [f"Problem: {problem}" for problem in self.problems] or ["All checks passed."]
        return "\n".join(["```", *map(printable, [*self.lines, "", *verdict]), "```"])


def doctor(
    data: Any = None,
    *,
    config: Config | None = None,
    lanes: int | Sequence[int] | None = None,
    **settings: Any,
) -> Checkup:
    """Check this machine's devices, and measure training on the first of them. Nothing is written.

    A few steps of each of the four papers' models must give what they give on the CPU, and the same
    in a pack as alone.

    Args:
        data: With `config` and `settings`, a sweep as `tsjax.sweep` takes it. The first trial of
            each trained model in it is checked too, and measured. By default that is TQNet with
            ETTh1's recipe on the demo series.
        lanes: The sizes of the packs that are measured: 1, 16 and 64, or on a CPU 1 and 4.

    Raises:
        UserError: For a mistake in the arguments. A fault of the machine is among the `problems`.
    """
    asked = [] if lanes is None else list(np.atleast_1d(np.array(lanes, object)))
    for count in asked:
        positive_whole("lanes", count)
    lines = facts.software()
    try:
        lines += facts.hardware()
    except Exception as error:
        return Checkup(tuple(lines), (f"JAX cannot start. {cause(error)}",))
    own, devices, problems = _own_families(data, config, settings), jax.local_devices(), []
    if runtime.overlooks_gpu(devices):
        problems.append(f"JAX cannot use the NVIDIA GPU. Install tsjax's {runtime.WHICH_EXTRA}.")
    grid = expand(_SMALL | {"model": list(PAPERS)}, {})
    checked = {trial.model_name: Family([trial], grid.datasets) for trial in grid.trials}
    if data is not None or config or settings:
        checked |= {f"{family.trials[0].model_name} as measured": family for family in own}
    lines += ["", *_checks(checked, devices, problems)]
    usual = _LANES if runtime.is_accelerator(devices[0]) else _LANES_ON_A_CPU
    for family in own:
        lines += ["", *_measurements(family, asked or usual, devices[0], problems)]
    return Checkup(tuple(lines), tuple(dict.fromkeys(problems)))


def _own_families(data: Any, config: Config | None, settings: dict[str, Any]) -> list[Family]:
    base = {"model": "tqnet"} | flat_config(config)
    if data is None and "data" not in base:
        base = {"data": "demo", "recipe": "ETTh1", "horizon": 96} | base
    grid = Sweep.expanded(data, base, settings.pop("read", None), settings, out=None).grid
    trained = grouped((t for t in grid.trials if t.is_trained), lambda trial: trial.model_name)
    if not trained:
        name = quoted(grid.trials[0].model_name)
        raise UserError(f"The doctor measures training, and {name} is not trained. Name another.")
    return [Family(trials[:1], grid.datasets) for trials in trained]


def _checks(
    families: dict[str, Family], devices: list[jax.Device], problems: list[str]
) -> list[str]:
    """A table of how far each model's errors are from those that it gives alone on the device."""
    cpu = host()
    ways: dict[str, Callable[[Family], np.ndarray]] = {
        "alone": lambda family: probes.window_errors(family, devices[:1]),
        "on the CPU": lambda family: probes.window_errors(family, [cpu]),
        "in a pack": lambda family: probes.window_errors(_with_company(family), devices),
    }
    title = "Relative difference from a trial alone on the device, after a few steps:"
    if cpu in (None, devices[0]):
        del ways["on the CPU"]
        title = f"No other device is in use to compare with. {title}"
    with ThreadPoolExecutor(runtime.cores()) as pool:
        runs = [
            {name: pool.submit(way, one) for name, way in ways.items()} for one in families.values()
        ]
    rows = []
    for (model, family), others in zip(families.items(), runs, strict=True):
        alone, is_exact = others.pop("alone"), family.trials[0].precision == "float32"
        tolerance = _TOLERANCE_IN_FLOAT32 if is_exact else _TOLERANCE_OTHERWISE
        rows.append(row := {"model": printable(model)})
        for where, other in others.items():
            if error := alone.exception() or other.exception():
                row[where] = "failed"
                problems.append(f"{model} did not run. {cause(error)}")
            elif (gap := _gap(other.result(), alone.result())) <= tolerance:
                row[where] = f"{gap:.0e} agrees"
            else:
                row[where] = f"{gap:.0e} DIFFERS"
                problems.append(f"{model} gives other errors {where}.")
    return [title, *aligned(pd.DataFrame(rows))]


def _gap(errors: np.ndarray, expected: np.ndarray) -> float:
    """A window without an observed target has an error of zero, so the largest one is the unit."""
    return float(np.max(abs(errors - expected)) / max(np.max(expected), 1e-30))


def _with_company(family: Family) -> Family:
    """Its trial beside another seed, and as many other settings as its program can take."""
    (trial,) = family.trials

    def but(changes: dict[str, Any]) -> Trial:
        return dataclasses.replace(trial, settings=trial.settings | changes)

    others: list[dict[str, Any]] = [
        {"seed": (trial.seed or 0) + 1},
        {"period": trial.period and trial.period + 1},
    ]
    if len(family.dataset.origins("val", trial.lookback, trial.horizon + 1)):
        others += [{"horizon": trial.horizon + 1}]
    others += [{"model.linear_skip": not trial["model.linear_skip"]}]
    trials = [trial, *map(but, others)]
    trials = grouped(trials, functools.partial(widest_key, datasets=family.datasets))[0]
    return sound_parts(Family(trials, family.datasets, joins_phases=True))[0][0]


def _measurements(
    family: Family, lanes: Sequence[int], device: jax.Device, problems: list[str]
) -> Iterator[str]:
    trial, rows, notes = family.trials[0], [], []
    for count in lanes:
        try:
            seconds, step, size = probes.measured(family, count, device)
        except Exception as error:
            if not runtime.is_out_of_memory(error) or count == 1:
                problems.append(f"{trial.model_name} did not run in {count} lanes. {cause(error)}")
            notes.append(f"{count} lanes: {cause(error)}")
            continue
        cells = f"{seconds:.1f}", f"{1e3 * step:.3g}", f"{1e3 * step / count:.3g}"
        rows.append([str(count), *cells, "unknown" if size is None else f"{size / 1e6:.1f}"])
    yield (
        f"Training {trial.model_name} on {len(trial.inputs(family.dataset))} channels: look-back "
        f"{trial.lookback}, horizon {trial.horizon}, batch {trial.train.batch_size}, "
        f"{trial.precision}"
    )
    columns = ["lanes", "compiling, s", "a step, ms", "for each lane, ms", "memory, MB"]
    yield from aligned(pd.DataFrame(rows, columns=columns))
    yield from notes
