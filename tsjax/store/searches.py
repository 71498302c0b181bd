"""What a run folder keeps of each search, beside the trials of its candidates."""

import dataclasses
from pathlib import Path
from typing import Any

from tsjax.spec.config import as_tuples
from tsjax.store import storage
from tsjax.store.folder import RunFolder
from tsjax.store.storage import DamagedError


@dataclasses.dataclass(frozen=True)
class Searched:
    """Which candidate won is not kept, since it follows from their records."""

    variant: str
    """It is empty without one. A candidate's own label may be of another search that has it too."""
    origin: str
    """A digest of the recipe, the space and the kind of sampler."""
    space: dict[str, str]
    budget: int
    halves: bool
    draws: list[dict[str, Any]]
    """All that the sampler has drawn under any budget, with repeats."""
    candidates: list[str]
    """Their trials' ids. The first is the recipe."""
    is_over: bool


def write_search(folder: RunFolder, place: str, searched: Searched) -> None:
    storage.write_json(_file(folder, place), vars(searched))


def read_search(folder: RunFolder, place: str) -> Searched | None:
    if not (file := _file(folder, place)).is_file():
        return None
    try:
        stored = Searched(**storage.read_json(file))
        like = vars(Searched("", "", {}, 0, False, [], [], False))
        if not stored.candidates or any(type(vars(stored)[k]) is not type(like[k]) for k in like):
            raise TypeError
        draws = [{name: as_tuples(drawn[name]) for name in stored.space} for drawn in stored.draws]
    except (TypeError, KeyError) as error:
        raise DamagedError(f"{file} is damaged.") from error
    return dataclasses.replace(stored, draws=draws)


def places(folder: RunFolder) -> list[str]:
    return sorted(file.stem for file in (folder.path / "searches").glob("s*.json"))


def _file(folder: RunFolder, place: str) -> Path:
    return folder.path / "searches" / f"{place}.json"
