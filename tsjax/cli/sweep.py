"""The `sweep` command."""

import csv
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsjax.cli.reading import with_read_options
from tsjax.errors import UserError

if TYPE_CHECKING:
    from tsjax.data import ReadOptions


def _axis(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Grid (a,b,c makes an axis)")


def _running(*names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Running")


Text = str | None


@with_read_options
def sweep(
    config: Annotated[Path | None, typer.Argument(help="A Python file with get_config().")] = None,
    data: Annotated[Text, _axis("A file, a benchmark's name or 'demo'.", "DATA")] = None,
    model: Annotated[Text, _axis("See `tsjax list models`.", "NAME")] = None,
    horizon: Annotated[Text, _axis("Steps to forecast.", "N")] = None,
    seed: Annotated[Text, _axis("Random seed.", "N")] = None,
    period: Annotated[Text, _axis("The cycle length W.", "N|auto")] = None,
    lookback: Annotated[Text, _axis("Steps of history to read.", "N")] = None,
    lr: Annotated[Text, _axis("Learning rate.", "RATE")] = None,
    loss: Annotated[Text, _axis("See `tsjax list losses`.", "NAME")] = None,
    epochs: Annotated[Text, _axis("The most epochs of a phase.", "N")] = None,
    target: Annotated[Text, _axis("Forecast only this channel.", "COLUMN")] = None,
    covariates: Annotated[Text, _axis("The target's inputs: one set, not an axis.", "A,B")] = None,
    recipe: Annotated[Text, _axis("paper, best or a data set's name.", "NAME")] = None,
    precision: Annotated[Text, _axis("float32 or bfloat16 products.", "TYPE")] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUES",
            help="Any other setting, like model.width=256,512. Repeatable.",
            rich_help_panel="Grid (a,b,c makes an axis)",
        ),
    ] = None,
    out: Annotated[Path | None, _running(text="The run folder; resumed if it exists.")] = None,
    pack: Annotated[Text, _running(text="Trials in one program.", metavar="auto|N")] = None,
    prune: Annotated[
        bool, _running("--prune", text="Stop settings that lag on validation.")
    ] = False,
    keep: Annotated[
        int | None, _running(text="Keep weights of the N best settings only.", metavar="N")
    ] = None,
    checkpoint_seconds: Annotated[float | None, _running(text="Time between checkpoints.")] = None,
    drop_last_score: Annotated[
        bool, _running("--drop-last-score", text="Also score without the last partial batch.")
    ] = False,
    report: Annotated[bool, _running(text="Write report.html at the end.")] = True,
    dry_run: Annotated[bool, _running("--dry-run", text="Print the plan and stop.")] = False,
    *,
    read: "ReadOptions",
) -> None:
    """Train a grid of trials. Exits with 1 if any of them diverged or failed."""
    from tsjax import sweeps
    from tsjax.config import parse_values
    from tsjax.engine.interrupts import Interrupted

    axes = {"model": model, "horizon": horizon, "seed": seed, "period": period, "lr": lr}
    axes |= {"lookback": lookback, "loss": loss, "epochs": epochs, "recipe": recipe}
    axes |= {"precision": precision}
    given: dict[str, Any] = {k: parse_values(v) for k, v in axes.items() if v is not None}
    given |= {
        "data": None if data is None else [data] if Path(data).exists() else _names(data),
        "target": None if target is None else _names(target),
        "covariates": None if covariates is None else [_names(covariates)],
        "set": {name: parse_values(values) for name, values in map(_assignment, set_ or ())},
        "pack": int(pack) if pack and pack.isdecimal() else pack,
        "prune": prune or None,
        "keep": keep,
        "checkpoint_seconds": checkpoint_seconds,
    }
    if dry_run:
        print(sweeps.plan(config=config, out=out, read=read, **given))
        return
    folder = out or sweeps.new_folder()
    try:
        run = sweeps.sweep(
            config=config,
            out=folder,
            read=read,
            drop_last_score=drop_last_score,
            report=report,
            **given,
        )
    except Interrupted as stop:
        again = ["tsjax", *sys.argv[1:], *([] if out else ["--out", str(folder)])]
        print(f"{stop} To resume, run:\n  {shlex.join(again)}", file=sys.stderr)
        raise typer.Exit(128 + stop.signal_number) from None
    print(f"\n{run!r}\nResults are in {run.path}.")
    if run.finished("diverged", "failed"):
        raise typer.Exit(1)


def _names(text: str) -> list[str]:
    """Comma-separated names, which stay text. Double quotes keep a comma inside one."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _assignment(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not equals:
        raise UserError(f"--set takes NAME=VALUE, like model.width=256, not {text!r}.")
    return name.strip(), values
