"""The `inspect` command, and the flags of every command that reads a user's file."""

import csv
import dataclasses
import functools
import json
import sys
from collections.abc import Callable
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsjax.cli.options import Text, option

if TYPE_CHECKING:
    from tsjax.data import ReadOptions

# Field of ReadOptions: (type, placeholder, help).
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "time_column": (str, "NAME", "The time column, DATE,TIME for a pair, 'header' or 'none'."),
    "id_column": (str, "NAME", "In a long table, the column that names the series, or 'none'."),
    "value_column": (str, "NAME", "In a long table, the column of values."),
    "date_order": (str, "dmy|mdy|ymd", "How to read a date like 01/02/03."),
    "date_format": (
        str,
        "PATTERN",
        "The dates' strptime pattern, like %d%m%Y, or 'none' for counts.",
    ),
    "timezone": (str, "ZONE", "The times' zone, like Europe/Berlin."),
    "frequency": (str, "STEP", "The grid's step, like 15min, h, D, B or MS."),
    "aggregate": (str, "mean|sum|last", "What to make of the rows that fall into one step."),
    "decimal": (str, ".|,", "The decimal mark."),
    "delimiter": (str, "CHAR", "What separates cells: a character, 'tab' or 'space'."),
    "encoding": (str, "NAME", "The text's encoding, like cp1252."),
    "sheet": (str, "NAME", "A workbook's sheet, an NPZ file's array or a table in JSON."),
    "header": (int, "LINE", "The line of column names, from 1; 0 if there is none."),
    "missing": (list[str], "VALUE", "A value that means missing (repeatable), or 'none'."),
    "fill": (str, "past|zero", "With zero, an absent row means 0 instead of a missing value."),
    "calendar": (str, "open|full", "With full, times of the week that never occur are steps too."),
    "outliers": (str, "aside|keep", "With keep, models read every value as it is."),
}

_reading = functools.partial(option, panel="Reading")
_SERIES = "Channels of one system, or series on their own dates that share a model."
_FUTURE = (
    "Columns that are known in advance, and hour, weekday, monthday, month, yearday or "
    "holidays:COUNTRY."
)
Series = Annotated[Text, _reading(_SERIES, "auto|joint|pooled")]
Future = Annotated[Text, _reading(_FUTURE, "A,B")]


def names(text: str) -> list[str]:
    """Comma-separated names, which stay text. Double quotes keep a comma inside one."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the parameter `read` of a Typer command by the flags that make a ReadOptions."""

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        from tsjax.data import ReadOptions

        read = ReadOptions(**{name: kwargs.pop(name, None) for name in _FLAGS})
        command(*args, read=read, **kwargs)

    # The command may name ReadOptions without importing it, since that would import pandas.
    declared = signature(command, eval_str=True, locals={"ReadOptions": Any})
    parameters = [parameter for name, parameter in declared.parameters.items() if name != "read"]
    for name, (kind, placeholder, text) in _FLAGS.items():
        flag = _reading(text, placeholder, flag=f"--{name.replace('_', '-')}")
        hint = Annotated[kind | None, flag]  # type: ignore[valid-type]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=hint))
    wrapper.__signature__ = declared.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


@with_read_options
def inspect(
    file: Annotated[str, typer.Argument(help="A file, a benchmark's name or 'demo'.")],
    as_json: Annotated[bool, option("Print one JSON object.", flag="--json")] = False,
    series: Series = None,
    future: Future = None,
    *,
    read: "ReadOptions",
) -> None:
    """Show what was read, what was repaired and which periods were found."""
    from tsjax.data import load
    from tsjax.data.summary import describe, summarise

    shaping: dict[str, Any] = {"series": series or "auto", "future": future and names(future)}
    loaded = load(file, dataclasses.replace(read, **shaping))
    summary = summarise(loaded, screens=read.outliers != "keep")
    text = json.dumps(summary, indent=2) if as_json else describe(loaded.name, summary)
    encoding = sys.stdout.encoding or "utf-8"
    typer.echo(text.encode(encoding, errors="backslashreplace").decode(encoding))
