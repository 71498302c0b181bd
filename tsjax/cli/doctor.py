"""The `doctor` command."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from tsjax.cli.options import Text, option


def doctor(
    config: Annotated[
        Path | None, typer.Argument(help="A sweep's config, whose models are measured.")
    ] = None,
    data: Annotated[Text, option("A file or a benchmark to measure on.", "DATA")] = None,
    model: Annotated[
        Text, option("The model to measure; tqnet by default.", "NAME|FILE.py:Class")
    ] = None,
    lanes: Annotated[Text, option("The sizes of pack to measure, like 1,16,64.", "N")] = None,
    precision: Annotated[Text, option("float32, tensorfloat32 or bfloat16.", "TYPE")] = None,
) -> None:
    """Check and measure this machine, for a bug report. Exits with 1 if a check fails."""
    from tsjax import checkup
    from tsjax.spec.config import parse_values

    print("Compiling and running a few programs. This takes about a minute.", file=sys.stderr)
    flags = {"model": model, "lanes": lanes, "precision": precision}
    given: dict[str, Any] = {k: parse_values(v) for k, v in flags.items() if v is not None}
    found = checkup.doctor(data, config=config, **given)
    print(found)
    if found.problems:
        raise typer.Exit(1)
