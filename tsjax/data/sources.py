"""From whatever the user has to a Series."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.clock import Clock
from tsjax.data.demo import demo
from tsjax.data.options import ReadOptions
from tsjax.data.published import read_benchmark
from tsjax.data.series import Series
from tsjax.errors import UserError, unknown

Source: TypeAlias = str | Path | pd.DataFrame | pd.Series | np.ndarray | Series


def load(source: Source, options: ReadOptions | None = None) -> Series:
    """Reads a benchmark's name, "demo", a file's path, a pandas table or an array."""
    if isinstance(source, Series):
        return source
    if isinstance(source, str):
        if source.casefold() == "demo":
            return demo()
        for name, benchmark in BENCHMARKS.items():
            if source.casefold() == name.casefold():
                return read_benchmark(benchmark)
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        if path.is_file():
            return _from_frame(path.stem, pd.read_csv(path))
        if isinstance(source, str) and not path.suffix and path.name == source:
            raise unknown("data set", source, [*BENCHMARKS, "demo"])
        raise UserError(f"There is no file {source}. Check the path.")
    return _from_frame("array" if isinstance(source, np.ndarray) else "frame", pd.DataFrame(source))


def _from_frame(name: str, frame: pd.DataFrame) -> Series:
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names=str(frame.index.name or "time"))
    numbers = frame.select_dtypes("number")
    clock = None
    if (first := frame.columns[0]) not in numbers:
        times = pd.DatetimeIndex(frame[first].iloc[:10])
        clock = Clock(str(first), times[0], pd.infer_freq(times) or "D")
    return Series(name, numbers.to_numpy(np.float64), tuple(map(str, numbers.columns)), clock)
