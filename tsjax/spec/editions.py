"""What tsjax does unless it is told otherwise, today and for run folders that began earlier.

A folder keeps the edition that it began with, so that it resumes and forecasts as it did. This
module says what an edition stands for, and `recipes/revisions.py` which recipes it revised. All
other code reads the `Conventions`.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Literal

EDITION = 6
"""The edition of a new run folder."""

Labels = Mapping[str, str]


@dataclasses.dataclass(frozen=True)
class Conventions:
    """The defaults are those of a new run folder."""

    edition: int = EDITION
    best_blends: bool = True
    """Whether the recipe `best` blends with the ridge, and fits its schedule to the data's size."""
    steadies: bool = True
    """Whether a trial with few validation windows averages its weights."""
    portfolio: bool = True
    """Whether a sweep of a user's data that names no model runs the portfolio, and not TQNet."""
    series: Literal["auto", "joint"] = "auto"
    """How a table of several series is read."""
    keeps_empty_steps: bool = False
    """Whether data keeps the empty steps that it was stored with, such as nights and weekends."""
    intervals: Literal["steady", "moving", "fixed"] = "steady"
    floor: Literal["auto", "none"] = "auto"
    ends_with_target: bool = True
    """Whether a forecast starts after the target's last value, though other channels go on."""
    averages_lookbacks: bool = True
    """Whether the ridge of the recipe `best` averages look-backs under `lookback=auto`."""
    outliers: Literal["aside", "keep"] = "aside"
    tries_calendar: bool = True
    """Whether a user's data gets an almanac, and weeks may be stamped at their end."""
    follows_drift: bool = True
    """Whether solved models follow drifting effects of the inputs that are known in advance."""

    def labels(self, recipe: str) -> dict[str, str]:
        """The labels by which a trial of this recipe names the edition."""
        return {"edition": str(self.edition)} if self.edition > _unnamed(recipe) else {}


_BEFORE: dict[int, dict[str, Any]] = {
    2: {"best_blends": False},
    3: {"steadies": False},
    4: {
        "portfolio": False,
        "series": "joint",
        "keeps_empty_steps": True,
        "intervals": "fixed",
        "floor": "none",
        "ends_with_target": False,
    },
    5: {"averages_lookbacks": False},
    6: {"outliers": "keep", "tries_calendar": False, "follows_drift": False, "intervals": "moving"},
}
"""What held before each edition."""


def conventions(edition: int = EDITION) -> Conventions:
    oldest_last = (_BEFORE[since] for since in sorted(_BEFORE, reverse=True) if edition < since)
    earlier = {name: value for held in oldest_last for name, value in held.items()}
    return Conventions(edition, **earlier)


def _unnamed(recipe: str | None) -> int:
    """No trial names edition 1. Edition 2 changed only the recipe `best`, so only those name it."""
    return 1 if recipe == "best" else 2


def stored_edition(trials: Iterable[Labels]) -> int | None:
    """The edition of a folder whose trials have these labels. None if it has no trial."""
    edition = None
    for labels in trials:
        edition = int(labels.get("edition", _unnamed(labels.get("recipe"))))
        if "edition" in labels or edition == 1:
            break
    return edition


def stored_conventions(trials: Iterable[Labels]) -> Conventions:
    """The conventions under which stored trials with these labels forecast together."""
    # A portfolio, or the `metric` of pooled series, is as new as the fourth edition in any folder.
    oldest = ((one, 4 if one.keys() & {"portfolio", "metric"} else 1) for one in trials)
    return conventions(max(max(stored_edition([one]) or 1, least) for one, least in oldest))
