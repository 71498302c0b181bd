"""Where the time of each sweep went."""

import dataclasses

from tsjax.store import storage
from tsjax.store.folder import RunFolder
from tsjax.store.storage import DamagedError
from tsjax.wording import duration

FILE = "timings.json"


@dataclasses.dataclass(frozen=True)
class Timing:
    """One process's time, from its plan to its last result. The three shares add up to 1."""

    devices: str
    trials: int
    """How many it finished."""
    seconds: float
    device: float
    """The share in which a training or scoring call was under way."""
    compiling: float
    """The share in which none was, and a program was being compiled."""
    waiting: float
    """The rest, in which the devices waited for the host or the disk."""

    def __str__(self) -> str:
        return (
            f"{duration(self.seconds)} on {self.devices}: {self.device:.0%} in device calls, "
            f"{self.compiling:.0%} compiling, {self.waiting:.0%} waiting for the host"
        )


def read_timings(folder: RunFolder) -> list[Timing]:
    """Oldest first. No result depends on the file, so a damaged one counts as empty."""
    try:
        return [Timing(**stored) for stored in storage.read_json(folder.path / FILE)]
    except (DamagedError, TypeError):
        return []


def add_timing(folder: RunFolder, timing: Timing) -> None:
    with folder.publishing():
        storage.write_json(folder.path / FILE, [*map(vars, read_timings(folder)), vars(timing)])
