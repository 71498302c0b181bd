"""The named benchmarks: one row of a table each."""

import dataclasses
from typing import Literal

from tsjax.data.splits import Splits


@dataclasses.dataclass(frozen=True)
class Source:
    """Where a benchmark is downloaded from."""

    origin: str
    """The address that a mirror replaces."""
    path: str | None = None
    """The file's place under it, if that is not the benchmark's `path`. It may be packed."""


LIBRARY = Source("https://huggingface.co/datasets/thuml/Time-Series-Library/resolve/main")
_SOLAR = Source(
    "https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/master",
    "solar-energy/solar_AL.txt.gz",
)


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """`path` is the file's place in the published layout; without `sha256` it has no download."""

    name: str
    path: str
    rows: int
    channels: int
    step: str
    period: int | None
    split: tuple[int, int, int] | Literal["7:1:2", "6:2:2"]
    horizons: tuple[int, ...]
    sha256: str | None = None
    """The checksum of the file once it is unpacked."""
    source: Source = LIBRARY

    @property
    def remote_path(self) -> str:
        """The file's place under the address of its source or of a mirror."""
        return self.source.path or self.path

    def splits(self, rows: int) -> Splits:
        if isinstance(self.split, tuple):
            return Splits(*self.split)
        if self.split == "7:1:2":
            return Splits.by_ratio(rows, train=0.7, test=0.2)
        # The authors round all three shares down, which leaves a row or two before the test's.
        usual = Splits.by_ratio(rows, train=0.6, test=0.2)
        spare = usual.val_end - usual.train_end - int(rows * 0.2)
        return dataclasses.replace(usual, unscored=spare)


_ETTH, _ETTM = (8_640, 11_520, 14_400), (34_560, 46_080, 57_600)
_LONG, _ILI, _PEMS = (96, 192, 336, 720), (24, 36, 48, 60), (12, 24, 48, 96)

# fmt: off
BENCHMARKS: dict[str, Benchmark] = {benchmark.name: benchmark for benchmark in (
    Benchmark("ETTh1", "ETT-small/ETTh1.csv", 17_420, 7, "h", 24, _ETTH, _LONG,
              "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066"),
    Benchmark("ETTh2", "ETT-small/ETTh2.csv", 17_420, 7, "h", 24, _ETTH, _LONG,
              "a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b"),
    Benchmark("ETTm1", "ETT-small/ETTm1.csv", 69_680, 7, "15min", 96, _ETTM, _LONG,
              "6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e"),
    Benchmark("ETTm2", "ETT-small/ETTm2.csv", 69_680, 7, "15min", 96, _ETTM, _LONG,
              "db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd"),
    Benchmark("Weather", "weather/weather.csv", 52_696, 21, "10min", 144, "7:1:2", _LONG,
              "34ee981d07313e51da2a50bb600072c8ae4a69cb4b0651f4cb93a069d7a2ba63"),
    Benchmark("Electricity", "electricity/electricity.csv", 26_304, 321, "h", 168, "7:1:2", _LONG,
              "7e45845d54c5219bad0ae6bc1b5316cf8ff9cead5d33fa998a5a51c2e4a497ad"),
    Benchmark("Traffic", "traffic/traffic.csv", 17_544, 862, "h", 168, "7:1:2", _LONG,
              "cb06463d56fa17d87f47027cd9389ceae82a69eddee51cdb61480e120dab0b16"),
    Benchmark("Exchange", "exchange_rate/exchange_rate.csv", 7_588, 8, "D", None, "7:1:2", _LONG,
              "48b4d9d3d508f5104162e85b9a6042e3557fde11aa9f2944eba8c0d0efc89842"),
    Benchmark("ILI", "illness/national_illness.csv", 966, 7, "7D", 52, "7:1:2", _ILI,
              "93601f64d2566dc796ca4305adad8b8560c2db1a1ff04543c3bd813a7263570a"),
    Benchmark("Solar", "solar_AL.txt", 52_560, 137, "10min", 144, "7:1:2", _LONG,
              "230327ef72d2abb387939d4a35d6fd34f1066071bc7c40ce7ecf5531a0122ac2", _SOLAR),
    Benchmark("PEMS03", "PEMS03.npz", 26_208, 358, "5min", 288, "6:2:2", _PEMS),
    Benchmark("PEMS04", "PEMS04.npz", 16_992, 307, "5min", 288, "6:2:2", _PEMS),
    Benchmark("PEMS07", "PEMS07.npz", 28_224, 883, "5min", 288, "6:2:2", _PEMS),
    Benchmark("PEMS08", "PEMS08.npz", 17_856, 170, "5min", 288, "6:2:2", _PEMS),
)}
# fmt: on
