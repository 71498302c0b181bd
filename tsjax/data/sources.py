"""From whatever the user has to a Series."""

import difflib
import os
import re
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.benchmarks.reader import read_benchmark
from tsjax.data.demo import demo
from tsjax.data.panel import Whole
from tsjax.data.read.options import ReadOptions
from tsjax.data.series import Series
from tsjax.data.shaping import shaped
from tsjax.data.splitting import untested_lengths
from tsjax.errors import UserError, unknown
from tsjax.paths import expanded_path


@runtime_checkable
class ArrowTable(Protocol):
    """A Polars frame, an Arrow table, or any other that has Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


Source: TypeAlias = str | Path | pd.DataFrame | pd.Series | np.ndarray | Series | ArrowTable


def load(
    source: Source,
    options: ReadOptions | None = None,
    *,
    split: Any = None,
    like: Series | None = None,
) -> Series:
    """Reads a benchmark's name, "demo", a file's path, a DataFrame or a (time, channel) array.

    Benchmarks are taken as published. Anything else is put on a regular time grid and repaired,
    and the series' `notes` say how. The test rows have no say in that, so give the `split` of a
    sweep if it has one. Newer data is read `like` an earlier series: with its kinds of input and
    in its units.
    """
    options = options or ReadOptions()
    series = _ready_made(source) or _load_own(source, options, split, like)
    return shaped(series, options.series == "pooled", options.future or ())


def _ready_made(source: Source) -> Series | None:
    if isinstance(source, Series):
        return source
    if isinstance(source, str):
        if source.casefold() == "demo":
            return demo()
        for name, benchmark in BENCHMARKS.items():
            if source.casefold() == name.casefold():
                return read_benchmark(benchmark)
    return None


def _load_own(source: object, options: ReadOptions, split: Any, like: Series | None) -> Series:
    # Imported here so that a run on a benchmark does not wait for the parsers.
    from tsjax.data.read.assemble import assemble
    from tsjax.data.read.formats.arrays import from_array
    from tsjax.data.read.formats.files import read_file
    from tsjax.data.read.formats.frames import as_frame, from_frame
    from tsjax.data.read.tables.raw import RawTable, Table

    notes: list[str] = []

    def untested(series: Series) -> Whole:
        return series.spans.lengths if like else untested_lengths(series, split)

    def assembled(name: str, raw: RawTable) -> Series:
        return assemble(name, Table.of(raw, options, notes, like), untested)

    if (frame := as_frame(source)) is not None:
        return assembled("frame", from_frame(frame, notes))
    if isinstance(source, str | os.PathLike):
        path = _existing(source)
        name = Path(re.sub(r"(?i)(\.tar)?\.(gz|bz2|xz|zst|zip)$", "", path.name)).stem
        name = name.encode(errors="replace").decode()  # A file's name need not be valid text.
        try:
            return assembled(name, read_file(path, options, notes))
        except UserError as error:
            raise UserError(f"{path.name}: {error}") from error
    if hasattr(source, "__array__"):
        return assembled("array", from_array(np.asanyarray(source), notes))
    raise UserError(
        f"Cannot read data from a {type(source).__name__}. Give a benchmark's name, a path, "
        "a DataFrame or an array."
    )


def _existing(source: str | os.PathLike[str]) -> Path:
    text = os.fspath(source)
    if "://" in text:
        raise UserError(f"{text} is an address, not a file. Download it and give its path.")
    path = expanded_path(text)
    if text and path.is_dir():
        raise UserError(f"{text} is a folder. Give the path of a data file in it.")
    if text and path.exists():
        return path
    if isinstance(source, str) and not path.suffix and path.name == text:
        raise unknown("data set", text, [*BENCHMARKS, "demo"])
    nearest = difflib.get_close_matches(path.name, [file.name for file in path.parent.glob("*")], 1)
    cure = f"Did you mean {path.with_name(nearest[0])}?" if nearest else "Check the path."
    raise UserError(f"There is no file {text}. {cure}")
