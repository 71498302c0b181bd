"""How the commands declare their parameters."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

Folder = Annotated[Path, typer.Argument(help="A run folder.", metavar="DIR")]
Text = str | None


def option(text: str, metavar: Text = None, *, flag: Text = None, panel: Text = None) -> Any:
    """Declare an option. Naming the `flag` of a switch leaves it without a --no- form."""
    flags = [flag] if flag else []
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


def share_the_gpu() -> None:
    """Have JAX take a GPU's memory as it needs it, since a sweep may hold most of it."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


Config = Annotated[Path | None, option("The config file that defines your own model.", "FILE")]
OwnModels = Annotated[
    list[str] | None,
    option("Your own model, if the run has one. Repeatable.", "FILE.py:Class", flag="--model"),
]
