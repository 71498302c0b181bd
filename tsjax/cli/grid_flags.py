"""The flags that `sweep` and `tune` share, and the call that they stand for."""

import functools
import os
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from tsjax.cli import reading
from tsjax.cli.options import Text, option
from tsjax.errors import UserError

if TYPE_CHECKING:
    from tsjax.cluster.settings import Slurm
    from tsjax.data import ReadOptions
    from tsjax.provenance import Call

_axis = functools.partial(option, panel="Grid (a,b,c or a range like 1..16 makes an axis)")
_running = functools.partial(option, panel="Running")
_job = functools.partial(option, panel="Slurm")


class Flags(NamedTuple):
    call: "Call"
    out: Path | None
    dry_run: bool


def with_grid_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the first parameter of a Typer command by the options that make its `Flags`."""
    _, *own = signature(command).parameters.values()
    config, *shared = signature(_flags).parameters.values()

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        its_own = {parameter.name: given.pop(parameter.name) for parameter in own}
        command(_flags(**given), **its_own)

    named = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in (*own, *shared)]
    wrapper.__signature__ = Signature([config, *named])  # type: ignore[attr-defined]
    return reading.with_read_options(wrapper)


def _flags(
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
) -> Flags:
    from tsjax.provenance import Call
    from tsjax.spec.config import parse_values

    axes = {"model": model, "horizon": horizon, "seed": seed, "lr": lr, "optimizer": optimizer}
    axes |= {"lookback": lookback, "loss": loss, "epochs": epochs, "recipe": recipe}
    axes |= {"precision": precision, "period": period and period.replace("None", "none")}
    given: dict[str, Any] = {k: parse_values(v) for k, v in axes.items() if v is not None}
    given |= {
        "data": None if data is None else _sources(data),
        "target": None if target is None else reading.names(target),
        "covariates": None if covariates is None else [reading.names(covariates)],
        "set": assignments("--set", set_),
        "pack": int(pack) if pack and pack.isdecimal() else pack,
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
    call = Call(given, config, read, on, drop_last_score, report, context.obj or "")
    return Flags(call, out, dry_run)


def _slurm(wanted: bool, asked: dict[str, Any], sbatch: list[str]) -> "Slurm | None":
    from tsjax.cluster.settings import Slurm

    given = {name: value for name, value in asked.items() if value is not None}
    if sbatch:
        options = (text.removeprefix("--").partition("=") for text in sbatch)
        given["sbatch"] = {name: value if equals else True for name, equals, value in options}
    if given and not wanted:
        raise UserError(f"--{next(iter(given))} is an option of --slurm. Add --slurm, or drop it.")
    return Slurm(**given) if wanted else None


def _sources(text: str) -> list[str]:
    """One file whose name may hold commas, or else a list."""
    # Unlike Path.exists, this is false for a list that is too long to be a name.
    return [text] if os.path.exists(text) else reading.names(text)  # noqa: PTH110


def assignments(flag: str, texts: list[str] | None) -> dict[str, list[Any]]:
    """The values that a repeatable flag gives each setting."""
    from tsjax.spec.config import parse_values

    given = {}
    for text in texts or ():
        name, equals, values = text.partition("=")
        if not equals:
            raise UserError(f"{flag} takes NAME=VALUE, like model.width=256, not {text!r}.")
        given[name.strip()] = parse_values(values)
    return given
