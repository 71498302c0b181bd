"""A multichannel series in the user's units, and its form on disk."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.errors import unknown


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """`values` is (time, channel) on a regular grid, with NaN where nothing was observed.

    `benchmark` is set only when the data was asked for by name. `notes` tell what reading found
    and what it did about it.
    """

    name: str
    values: NDArray[np.float64]
    channels: tuple[str, ...]
    clock: Clock | None = None
    benchmark: str | None = None
    notes: tuple[str, ...] = ()

    def select(self, channels: Sequence[str]) -> Self:
        """The given channels, in the given order."""
        position = {name: index for index, name in enumerate(self.channels)}
        for name in channels:
            if name not in position:
                raise unknown("channel", name, self.channels)
        values = self.values[:, [position[name] for name in channels]]
        return dataclasses.replace(self, values=values, channels=tuple(channels))

    def save(self, folder: str | Path) -> None:
        """Writes series.npz and series.json into `folder`."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(folder / "series.npz", values=self.values)
        description = {
            "name": self.name,
            "channels": self.channels,
            "clock": self.clock.to_json() if self.clock else None,
            "benchmark": self.benchmark,
            "notes": self.notes,
        }
        (folder / "series.json").write_text(json.dumps(description, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        folder = Path(folder)
        stored = json.loads((folder / "series.json").read_text(encoding="utf-8"))
        with np.load(folder / "series.npz", allow_pickle=False) as arrays:
            values = arrays["values"]
        return cls(
            name=stored["name"],
            values=values,
            channels=tuple(stored["channels"]),
            clock=Clock.from_json(stored["clock"]) if stored["clock"] else None,
            benchmark=stored["benchmark"],
            notes=tuple(stored["notes"]),
        )
