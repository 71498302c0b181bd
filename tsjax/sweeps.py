"""`tsjax.sweep`: from settings to a finished run."""

import contextlib
import dataclasses
import itertools
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from tsjax.config import Settings, flatten, read_config
from tsjax.data import ReadOptions
from tsjax.engine.execute import Options, execute, unfinished
from tsjax.engine.folder import RunFolder
from tsjax.engine.grid import Grid, expand
from tsjax.engine.monitor import Monitor
from tsjax.engine.plan import Plan, make_plan
from tsjax.report.progress import live_progress
from tsjax.report.text import printable
from tsjax.run import Run

Config = str | Path | Mapping[str, Any] | ConfigDict


def sweep(
    data: Any = None,
    *,
    config: Config | None = None,
    out: str | Path | None = None,
    read: ReadOptions | None = None,
    drop_last_score: bool = False,
    progress: bool = True,
    report: bool = True,
    **settings: Any,
) -> Run:
    """Train every combination of the settings, and return the run.

    Args:
        data: A benchmark's name, "demo", a file, a DataFrame or an array; or a list of them.
        config: A config file, or what its `get_config()` returns. `settings` override it.
        out: The run folder. If it holds a run, only unfinished trials are trained. By default a
            new folder under `runs/`.
        read: How to read an ambiguous file.
        drop_last_score: Also give the test error without the last partial batch.
        progress: Show live progress.
        report: Write `report.html` into the folder at the end.
        **settings: `model`, `horizon`, `seed`, `period`, `lookback`, `lr`, `loss`, `epochs`,
            `target`, `covariates`, `recipe`, `precision`, `variants`, and any other setting as
            `set={"model.width": [256, 512]}`. Several values make an axis. `pack`, `prune`,
            `keep` and `checkpoint_seconds` say how to run. See docs/sweeps.md.

    Raises:
        UserError: For a mistake in the input, before anything is trained.
    """
    grid, options = _prepare(data, config, read, settings)
    folder = RunFolder(new_folder() if out is None else out)
    with folder.locked():
        folder.add(grid, drop_last_score)
        if progress:
            _show_notes(grid)
        with live_progress(grid.axes) if progress else contextlib.nullcontext(Monitor()) as monitor:
            execute(folder, grid.trials, grid.datasets, options, monitor)
    return Run(folder.path)


def plan(
    data: Any = None,
    *,
    config: Config | None = None,
    out: str | Path | None = None,
    read: ReadOptions | None = None,
    **settings: Any,
) -> Plan:
    """What `sweep` would train with the same arguments. Print it. Nothing is written."""
    grid, options = _prepare(data, config, read, settings)
    trials = grid.trials
    if out is not None and RunFolder(out).is_run():
        trials = unfinished(RunFolder(out), trials, options.prune)
    return make_plan(trials, grid.datasets, options.pack)


def _prepare(
    data: Any, config: Config | None, read: ReadOptions | None, settings: Settings
) -> tuple[Grid, Options]:
    base = read_config(config) if isinstance(config, str | Path) else flatten(config or {})
    given = {"data": data, **settings}
    more = given.pop("set", None) or {}
    overrides = flatten({name: value for name, value in given.items() if value is not None})
    overrides |= flatten(more)
    how = {}
    for layer, field in itertools.product((base, overrides), dataclasses.fields(Options)):
        if field.name in layer:
            how[field.name] = layer.pop(field.name)
    options = Options(**{**how, "pack": None} if how.get("pack") == "auto" else how)
    return expand(base, overrides, read), options


def new_folder() -> Path:
    """The first unused `runs/sweep-N`."""
    candidates = (Path("runs") / f"sweep-{number}" for number in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def _show_notes(grid: Grid) -> None:
    for dataset in grid.datasets.values():
        for note in dataset.series.notes:
            print(printable(f"{dataset.series.name}: {note}"), file=sys.stderr)
