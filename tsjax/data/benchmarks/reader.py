"""Reading a named benchmark row by row, as the papers do: nothing is repaired."""

import dataclasses
import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from tsjax.data.benchmarks.catalogue import Benchmark
from tsjax.data.benchmarks.download import locate
from tsjax.data.benchmarks.packing import DAMAGE, unpacked
from tsjax.data.clock import Clock
from tsjax.data.series import Series
from tsjax.errors import UserError


def read_benchmark(benchmark: Benchmark) -> Series:
    path = locate(benchmark)
    cure = "Replace it with the published file, or pass its path to read it as your own data."
    try:
        with unpacked(path) as file:
            table, times = _read(file, Path(benchmark.path).suffix)
        values = np.ascontiguousarray(table.to_numpy(np.float64))
        clock = None if times is None else Clock("date", pd.Timestamp(times[0]), benchmark.step)
    except (OSError, ValueError, LookupError, zipfile.BadZipFile, *DAMAGE) as error:
        raise UserError(f"{path} cannot be read as {benchmark.name}. {cure}") from error
    if values.shape != (benchmark.rows, benchmark.channels):
        raise UserError(
            f"{path} has {len(values):,} rows and {values.shape[1]} channels, but {benchmark.name} "
            f"has {benchmark.rows:,} and {benchmark.channels}. {cure}"
        )
    notes = []
    if benchmark.sha256 and _checksum(path) != benchmark.sha256:
        notes.append(f"{path.name} differs from the published file: scores may not be comparable.")
    due = clock.timestamps(len(values) - 1, 1)[0] if clock else None
    if clock and times and (drift := pd.Timestamp(times[-1]) - due):
        # Forecasts continue from the last row, so that is where the clock has to be right.
        clock = dataclasses.replace(clock, start=clock.start + drift)
        notes.append(
            f"Rows are taken as published, one step each, counted back from {times[-1]}. Pass the "
            "file's path to have its irregular times put on a grid."
        )
    channels = tuple(str(name) for name in table.columns)
    return Series(benchmark.name, values, channels, clock, benchmark.name, tuple(notes))


def _read(file: io.BufferedIOBase, suffix: str) -> tuple[pd.DataFrame, list[str] | None]:
    if suffix == ".npz":
        with np.load(file, allow_pickle=False) as arrays:
            return pd.DataFrame(arrays["data"][:, :, 0]), None
    if suffix == ".txt":
        return pd.read_csv(file, header=None), None
    table = pd.read_csv(file, encoding_errors="replace")
    return table.drop(columns="date"), table["date"].tolist()


def _checksum(path: Path) -> str:
    with unpacked(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
