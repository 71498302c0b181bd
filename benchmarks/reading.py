"""Shows that reading grows linearly, on generated files of 1 and 10 times Weather's shape.

python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tsjax.data import BENCHMARKS, load

WEATHER = BENCHMARKS["Weather"]
# Name: (delimiter, decimal mark, date pattern).
DIALECTS = {
    "plain": (",", ".", "%Y-%m-%d %H:%M:%S"),
    "European": (";", ",", "%d.%m.%Y %H:%M"),
}


def write(path: Path, rows: int, delimiter: str, decimal: str, dates: str) -> None:
    values = np.random.default_rng(0).normal(100, 30, (WEATHER.rows, WEATHER.channels)).round(2)
    frame = pd.DataFrame(values).add_prefix("channel_")
    header, *lines = frame.to_csv(sep=delimiter, decimal=decimal, index=False).splitlines()
    times = pd.date_range("2010-01-01", periods=rows, freq=WEATHER.step).strftime(dates)
    with path.open("w") as file:
        file.write(f"date{delimiter}{header}\n")
        for row, stamp in enumerate(times):
            file.write(f"{stamp}{delimiter}{lines[row % len(lines)]}\n")


def main() -> None:
    print(f"{'dialect':<9} {'rows':>8} {'MB':>5} {'CPU s':>6} {'ns a cell':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "generated.csv"
        for name, dialect in DIALECTS.items():
            write(path, 1000, *dialect)
            load(path)  # Leaves imports out of the timings.
            for rows in (WEATHER.rows, 10 * WEATHER.rows):
                write(path, rows, *dialect)
                # Processor time, which other work on the machine disturbs less than the clock's.
                began = time.process_time()
                cells = load(path).values.size
                seconds = time.process_time() - began
                size, each = path.stat().st_size / 1e6, seconds / cells * 1e9
                print(f"{name:<9} {rows:>8,} {size:>5.0f} {seconds:>6.2f} {each:>10.0f}")


if __name__ == "__main__":
    main()
