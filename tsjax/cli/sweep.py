"""The `sweep` command."""

import os
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsjax.cli import reading
from tsjax.cli.options import Text, option, share_the_gpu
from tsjax.errors import UserError
from tsjax.wording import counted, printable

if TYPE_CHECKING:
    from tsjax.cluster.settings import Slurm
    from tsjax.data import ReadOptions
    from tsjax.sweeps import Sweep

_axis = partial(option, panel="Grid (a,b,c or a range like 1..16 makes an axis)")
_running = partial(option, panel="Running")
_job = partial(option, panel="Slurm")


@reading.with_read_options
def sweep(
    config: Annotated[
        Path | None,
        typer.Argument(help="A Python file with get_config(), or one of `tsjax list studies`."),
    ] = None,
    data: Annotated[Text, _axis("A file, a benchmark's name or 'demo'.", "DATA")] = None,
    model: Annotated[
        Text, _axis("See `tsjax list models`; a portfolio on your data.", "NAME|FILE.py:Class")
    ] = None,
    horizon: Annotated[Text, _axis("Steps to forecast.", "N")] = None,
    seed: Annotated[Text, _axis("Random seed.", "N")] = None,
    period: Annotated[
        Text, _axis("The cycle length W. 24+168 is two at once.", "N|auto|scan")
    ] = None,
    lookback: Annotated[Text, _axis("Steps of history to read.", "N|auto")] = None,
    lr: Annotated[Text, _axis("Learning rate.", "RATE")] = None,
    loss: Annotated[Text, _axis("See `tsjax list losses`.", "NAME")] = None,
    optimizer: Annotated[Text, _axis("adamw, adam, radam, lion, rmsprop or sgd.", "NAME")] = None,
    epochs: Annotated[Text, _axis("The most epochs of a phase.", "N")] = None,
    target: Annotated[Text, _axis("Forecast only this channel.", "COLUMN")] = None,
    covariates: Annotated[Text, _axis("The target's inputs: one set, not an axis.", "A,B")] = None,
    recipe: Annotated[Text, _axis("paper, best, portfolio, a model or a data set.", "NAME")] = None,
    precision: Annotated[Text, _axis("float32, tensorfloat32 or bfloat16.", "TYPE")] = None,
    set_: Annotated[
        list[str] | None,
        _axis(
            "Any other setting, like model.width=256,512. Repeatable.", "NAME=VALUES", flag="--set"
        ),
    ] = None,
    out: Annotated[
        Path | None, _running("The run folder. Alone, it repeats its last sweep.")
    ] = None,
    metrics: Annotated[
        Text, _running("More scores: rmse, a loss, FILE.py:function or grad_norm.", "A,B")
    ] = None,
    split: Annotated[
        Text, _running("Shares, or when validation and test begin.", "A,B,C|DATE,DATE")
    ] = None,
    refit: Annotated[
        bool | None, _running("Fit the chosen models on all rows; a portfolio's default.")
    ] = None,
    init_from: Annotated[
        Path | None, _running("Start from the weights of this run, or of DIR/trials/ID.")
    ] = None,
    pack: Annotated[Text, _running("Trials in one program.", "auto|N")] = None,
    prune: Annotated[
        bool, _running("Stop settings that lag on validation.", flag="--prune")
    ] = False,
    keep: Annotated[int | None, _running("Keep weights of the N best settings only.", "N")] = None,
    checkpoint_seconds: Annotated[float | None, _running("Time between checkpoints.")] = None,
    deterministic: Annotated[
        bool, _running("Repeat to the bit on the same hardware.", flag="--deterministic")
    ] = False,
    tensorboard: Annotated[
        bool, _running("Write learning curves to DIR/tensorboard.", flag="--tensorboard")
    ] = False,
    drop_last_score: Annotated[
        bool, _running("Also score without the last partial batch.", flag="--drop-last-score")
    ] = False,
    report: Annotated[bool, _running("Write report.html at the end.")] = True,
    dry_run: Annotated[bool, _running("Print the plan and stop.", flag="--dry-run")] = False,
    slurm: Annotated[bool, _job("Submit the packs as a job array.", flag="--slurm")] = False,
    partition: Annotated[Text, _job("The partition.", "NAME")] = None,
    gpus: Annotated[Text, _job("GPUs a job; 0 by default.", "N|TYPE:N")] = None,
    time: Annotated[
        Text, _job("Time until a job requeues; 60 by default.", "MINUTES|H:M:S")
    ] = None,
    cpus: Annotated[int | None, _job("CPUs a job; 4 a GPU by default, or 1.", "N")] = None,
    memory: Annotated[Text, _job("Memory a job; 16G a GPU by default.", "SIZE|cluster")] = None,
    jobs: Annotated[int | None, _job("Jobs; one a pack by default.", "N")] = None,
    sbatch: Annotated[
        list[str] | None, _job("Another sbatch option. Repeatable.", "NAME=VALUE")
    ] = None,
    wait: Annotated[bool, _job("Wait for the jobs, and show the results.", flag="--wait")] = False,
    logs: Annotated[Path | None, _job("The jobs' logs; DIR.slurm by default.")] = None,
    executor: Annotated[Text, _job("local runs the jobs on this machine.", "slurm|local")] = None,
    series: reading.Series = None,
    future: reading.Future = None,
    *,
    context: typer.Context,
    read: "ReadOptions",
) -> None:
    """Train a grid of trials. Exits with 1 if any of them diverged or failed."""
    from tsjax.provenance import Call
    from tsjax.spec.config import parse_values
    from tsjax.sweeps import Sweep

    axes = {"model": model, "horizon": horizon, "seed": seed, "lr": lr, "optimizer": optimizer}
    axes |= {"lookback": lookback, "loss": loss, "epochs": epochs, "recipe": recipe}
    axes |= {"precision": precision, "period": period and period.replace("None", "none")}
    given: dict[str, Any] = {k: parse_values(v) for k, v in axes.items() if v is not None}
    given |= {
        "data": None if data is None else _sources(data),
        "target": None if target is None else reading.names(target),
        "covariates": None if covariates is None else [reading.names(covariates)],
        "set": {name: parse_values(values) for name, values in map(_assignment, set_ or ())},
        "pack": int(pack) if pack and pack.isdecimal() else pack,
        "prune": prune or None,
        "keep": keep,
        "deterministic": deterministic or None,
        "tensorboard": tensorboard or None,
        "metrics": None if metrics is None else reading.names(metrics),
        "init_from": init_from,
        "split": split,
        "series": series,
        "future": None if future is None else reading.names(future),
        "refit": refit,
        "checkpoint_seconds": checkpoint_seconds,
    }
    asked: dict[str, Any] = {
        "partition": partition,
        "gpus": int(gpus) if gpus and gpus.isdecimal() else gpus,
        "time": time,
        "cpus": cpus,
        "memory": memory,
    }
    asked |= {"jobs": jobs, "logs": logs, "executor": executor, "wait": wait or None}
    on = _slurm(slurm, asked, sbatch or [])
    if dry_run:
        share_the_gpu()
    call = Call(given, config, read, on, drop_last_score, report, context.obj or "")
    with Sweep.called(call, out, progress=True) as prepared:
        if dry_run:
            _print_plan(prepared)
        else:
            _run(prepared, out)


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
    if on and not on.wait and prepared.todo():
        return
    print(f"\n{run!r}\nResults are in {printable(run.path)}.")
    if not prepared.succeeded(run):
        if on:
            print(f"The jobs' logs are in {printable(on.log_folder(run.path))}.")
        raise typer.Exit(1)


def _slurm(wanted: bool, asked: dict[str, Any], sbatch: list[str]) -> "Slurm | None":
    from tsjax.cluster.settings import Slurm

    given = {name: value for name, value in asked.items() if value is not None}
    if sbatch:
        options = (text.removeprefix("--").partition("=") for text in sbatch)
        given["sbatch"] = {name: value if equals else True for name, equals, value in options}
    if given and not wanted:
        raise UserError(f"--{next(iter(given))} is an option of --slurm. Add --slurm, or drop it.")
    return Slurm(**given) if wanted else None


def _print_plan(prepared: "Sweep") -> None:
    from tsjax.cluster.submit import shares

    if (on := prepared.call.slurm) is None:
        print(prepared.plan(progress=True))
        return
    prepared.verify(progress=True)
    parts = shares(prepared.grid, prepared.todo(), prepared.options, on)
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


def _sources(text: str) -> list[str]:
    """One file whose name may hold commas, or else a list."""
    # Unlike Path.exists, this is false for a list that is too long to be a name.
    return [text] if os.path.exists(text) else reading.names(text)  # noqa: PTH110


def _assignment(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not equals:
        raise UserError(f"--set takes NAME=VALUE, like model.width=256, not {text!r}.")
    return name.strip(), values
