"""What a table called its series and its times, so that a forecast can be written the same way."""

import dataclasses
from typing import Any, NamedTuple, Self


class Counter(NamedTuple):
    """A time column that counts steps and names no date."""

    column: str
    first: float
    step: float


@dataclasses.dataclass(frozen=True)
class TableForm:
    ids: tuple[str, ...] = ()
    """The columns that name the series. A wide table has none."""
    keys: dict[str, tuple[str | int, ...]] = dataclasses.field(default_factory=dict)
    """Their cells, by a pooled series' label or a joint channel's name."""
    columns: dict[str, str] = dataclasses.field(default_factory=dict)
    """The value column of each joint channel."""
    counter: Counter | None = None
    anchors: dict[str, str] = dataclasses.field(default_factory=dict)
    """See `tsjax.data.anchors`."""

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        keys = {name: tuple(key) for name, key in stored["keys"].items()}
        counter = stored["counter"] and Counter(*stored["counter"])
        return cls(tuple(stored["ids"]), keys, stored["columns"], counter, stored["anchors"])
