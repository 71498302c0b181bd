"""A multichannel series in the user's units, and its form on disk."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.known import Known
from tsjax.data.panel import Panel
from tsjax.data.table_form import TableForm, row_label
from tsjax.errors import unknown


def completed(name: str, channels: Sequence[str]) -> str | None:
    """The channel `Close/QQA` for the name `Close`, if no other has that name or begins so."""
    found = [] if name in channels else [own for own in channels if own.startswith(f"{name}/")]
    return found[0] if len(found) == 1 else None


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """`values` is (time, channel) on a regular grid, with NaN where nothing was observed.

    `benchmark` is set only when the data was asked for by name. `notes` tell what reading found
    and what it did about it. With a `panel`, the rows are those of many pooled series, end to end.
    """

    name: str
    values: NDArray[np.float64]
    channels: tuple[str, ...]
    clock: Clock | None = None
    benchmark: str | None = None
    notes: tuple[str, ...] = ()
    panel: Panel | None = None
    known: Known | None = None
    """The inputs that are known in advance."""
    form: TableForm = dataclasses.field(default_factory=TableForm)
    left_out: tuple[str, ...] = ()
    """The series or channels of the source that it lacks, for want of values."""

    @property
    def spans(self) -> Panel:
        """The panel, in which joint channels are one series."""
        return self.panel or Panel.single(len(self.values))

    @property
    def mode(self) -> Literal["joint", "pooled"]:
        """Its value of `--series`."""
        return "pooled" if self.panel else "joint"

    @property
    def noun(self) -> str:
        """What a message calls one of its outputs."""
        return "series" if self.panel else "channel"

    @property
    def has_times(self) -> bool:
        """Whether its rows have dates or counts."""
        return bool(self.clock or self.form.counter)

    def label(self, row: int) -> str:
        """What the user's data calls a row of the clock."""
        return row_label(self.clock, self.form.counter, row)

    def select(self, channels: Sequence[str]) -> Self:
        """The given channels, in the given order."""
        position = {name: index for index, name in enumerate(self.channels)}
        for name in channels:
            if name not in position:
                raise unknown("channel", name, self.channels)
        values = self.values[:, [position[name] for name in channels]]
        return dataclasses.replace(self, values=values, channels=tuple(channels))

    def on(self, panel: Panel) -> Self:
        """The pooled series of this panel, at its times."""
        return dataclasses.replace(self, values=self.spans.moved(self.values, panel), panel=panel)

    def output_names(self, channels: list[str]) -> list[str]:
        """Pooled series go by their labels, or by `label/channel` if several channels count."""
        if self.panel is None:
            return channels
        if len(channels) == 1:
            return list(self.panel.labels)
        return [f"{label}/{channel}" for label in self.panel.labels for channel in channels]

    def save(self, folder: str | Path) -> None:
        """Writes series.npz and series.json into `folder`."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        arrays: dict[str, Any] = {"known": self.known.values} if self.known else {}
        np.savez(folder / "series.npz", values=self.values, **arrays)
        description = {
            "name": self.name,
            "channels": self.channels,
            "clock": self.clock.to_json() if self.clock else None,
            "benchmark": self.benchmark,
            "notes": self.notes,
            "panel": self.panel.to_json() if self.panel else None,
            "known": self.known.to_json() if self.known else None,
            "form": self.form.to_json(),
            "left_out": self.left_out,
        }
        (folder / "series.json").write_text(json.dumps(description, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        folder = Path(folder)
        stored = json.loads((folder / "series.json").read_text(encoding="utf-8"))
        with np.load(folder / "series.npz", allow_pickle=False) as arrays:
            values, known = arrays["values"], stored.get("known")
            known = known and Known.from_json(known, arrays["known"])
        return cls(
            name=stored["name"],
            values=values,
            channels=tuple(stored["channels"]),
            clock=Clock.from_json(stored["clock"]) if stored["clock"] else None,
            benchmark=stored["benchmark"],
            notes=tuple(stored["notes"]),
            panel=Panel.from_json(stored["panel"]) if stored.get("panel") else None,
            known=known,
            form=TableForm.from_json(stored["form"]) if "form" in stored else TableForm(),
            left_out=tuple(stored.get("left_out", ())),
        )
