"""The command line: a thin layer over the public names.

Commands import JAX and pandas inside their bodies, so that `--help` answers at once.
"""

import contextlib
import gc
import os
import re
import shlex
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

import typer

from tsjax.cli import doctor, forecast, listing, reading, report, status, sweep, table
from tsjax.cli.options import share_the_gpu
from tsjax.errors import UserError
from tsjax.wording import printable

app = typer.Typer(
    help="Long-horizon multivariate forecasting in JAX, made for sweeps.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command("sweep")(sweep.sweep)
app.command("tune")(sweep.tune)
app.command("status")(status.status)
app.command("report")(report.report)
app.command("table")(table.table)
app.command("evaluate")(report.evaluate)
app.command("forecast")(forecast.forecast)
app.command("backtest")(forecast.backtest)
app.command("export")(forecast.export)
app.command("inspect")(reading.inspect)
app.command("list")(listing.list_known)
app.command("doctor")(doctor.doctor)

_TRAINING = ("sweep", "tune")
_AS_PYTHON_DOES = warnings.formatwarning


@app.callback()
def _before_a_command(context: typer.Context) -> None:
    if context.invoked_subcommand not in _TRAINING:
        share_the_gpu()


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake exits with 2 and one message."""
    try:
        words = sys.argv[1:] if arguments is None else list(map(str, arguments))
        app(list(map(_anchored, words)), prog_name="tsjax", obj=shlex.join(["tsjax", *words]))
    except UserError as error:
        message = "\n".join(map(printable, str(error).split("\n")))
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)


def _anchored(word: str) -> str:
    """Typer would drop the `./` that keeps a leading `~` from being a home folder."""
    found = re.match(r"(--[\w-]+=)?\./(?=~)", word)
    return f"{found[1] or ''}{Path.cwd() / word[found.end() :]}" if found else word


def _worded(message: object, category: type, filename: str, *place: Any, **more: Any) -> str:
    """A warning of ours is for the user, to whom our source line would mean nothing."""
    if category is UserWarning and Path(filename).is_relative_to(Path(__file__).parents[1]):
        return f"Warning: {printable(str(message))}\n"
    return _AS_PYTHON_DOES(str(message), category, filename, *place, **more)


def _leave_busy_workers(code: int) -> None:
    """Exit at once if a stop has left one behind, since Python would wait for it or abort."""
    from tsjax.engine.interrupts import WORKER

    if any(thread.name == WORKER for thread in threading.enumerate()):
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code)


def program() -> None:
    """`main` as a process of its own, which may set up warnings and the garbage collector."""
    warnings.formatwarning = _worded  # type: ignore[assignment]
    # Importing and tracing make a million lasting objects, which it would scan again and again.
    gc.set_threshold(200_000, 20, 20)
    try:
        main()
    except SystemExit as end:
        if isinstance(end.code, int) and end.code and threading.active_count() > 1:
            _leave_busy_workers(end.code)
        raise
    finally:
        gc.freeze()
