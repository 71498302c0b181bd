"""The commands that train: `sweep` and `tune`."""

import dataclasses
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tsjax.cli.grid_flags import Flags, assignments, with_grid_flags
from tsjax.cli.options import Text, option, share_the_gpu
from tsjax.errors import UserError
from tsjax.wording import counted, printable

if TYPE_CHECKING:
    from tsjax.sweeps import Sweep

_search = partial(option, panel="Search")


@with_grid_flags
def sweep(
    flags: Flags,
    prune: Annotated[
        bool, option("Stop settings that lag on validation.", flag="--prune", panel="Running")
    ] = False,
) -> None:
    """Train a grid of trials. Exits with 1 if any of them diverged or failed."""
    _carry_out(flags, "sweep", prune=prune or None)


@with_grid_flags
def tune(
    flags: Flags,
    budget: Annotated[
        int | None, _search("Candidates for each model, data set and horizon; 32 by default.", "N")
    ] = None,
    space: Annotated[
        list[str] | None,
        _search(
            "Replaces the models' spaces, like 'lr=log_uniform(1e-4,1e-2)' or model.width=128,256. "
            "Repeatable.",
            "NAME=VALUES",
        ),
    ] = None,
    sampler: Annotated[Text, _search("What draws them; tpe needs Optuna.", "sobol|tpe")] = None,
    prune: Annotated[
        bool | None, _search("Stop the candidates that lag, which is the default.")
    ] = None,
) -> None:
    """Choose each model's settings on validation, and train the winners with your seeds.

    Only --data, --model, --horizon, --target and --seed are axes.
    Several values of any other setting are added to the space.
    """
    spaces = assignments("--space", space)
    _carry_out(flags, "tune", budget=budget, space=spaces, sampler=sampler, prune=prune)


def _carry_out(flags: Flags, command: Literal["sweep", "tune"], **settings: Any) -> None:
    from tsjax.sweeps import Sweep

    if flags.dry_run:
        share_the_gpu()
    call = dataclasses.replace(flags.call, settings=flags.call.settings | settings, command=command)
    with Sweep.called(call, flags.out, progress=True) as prepared:
        if flags.dry_run:
            _print_plan(prepared)
        else:
            _run(prepared, flags.out)


def _run(prepared: "Sweep", out: Path | None) -> None:
    from tsjax.engine.interrupts import Interrupted
    from tsjax.store.storage import StorageError

    try:
        run = prepared.run(progress=True)
    except Interrupted as stop:
        print(f"{printable(stop)} {_how_to_resume(out, prepared.out)}", file=sys.stderr)
        raise typer.Exit(128 + stop.signal_number) from None
    except StorageError as error:
        if out or not prepared.out:
            raise
        raise UserError(f"{error} {_how_to_resume(out, prepared.out)}") from error
    on = prepared.call.slurm
    if on and not on.wait and not prepared.is_finished():
        return
    print(f"\n{run!r}\nResults are in {printable(run.path)}.")
    if not prepared.succeeded(run):
        if on:
            print(f"The jobs' logs are in {printable(on.log_folder(run.path))}.")
        raise typer.Exit(1)


def _print_plan(prepared: "Sweep") -> None:
    if (on := prepared.call.slurm) is None:
        print(prepared.plan(progress=True))
        return
    prepared.verify(progress=True)
    parts = prepared.shares(on)
    print(
        f"{counted(len(parts), 'job')}, each with {counted(on.gpu_count, 'GPU')} and "
        f"{counted(on.cpu_count, 'CPU')} for {counted(on.minutes, 'minute')}"
    )
    for number, trials in enumerate(parts):
        names = ", ".join(dict.fromkeys(f"{trial.model_name} on {trial.data}" for trial in trials))
        print(f"  job {number}: {counted(len(trials), 'trial')} of {printable(names)}")


def _how_to_resume(given: Path | None, folder: str | Path | None) -> str:
    again = ["tsjax", *sys.argv[1:], *([] if given else ["--out", str(folder)])]
    return f"To resume, run:\n  {shlex.join(again)}"
