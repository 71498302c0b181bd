"""A model's recipe for a benchmark, at a horizon and as an edition of the defaults has it."""

import csv
from collections.abc import Iterator
from importlib import resources
from typing import NamedTuple

from tsjax.spec.editions import EDITION
from tsjax.spec.recipes.papers import (
    DATA_SETS,
    FIRST_EDITION,
    FROM_THEIR_AUTHORS,
    GENERAL,
    of_model,
)
from tsjax.spec.settings import Settings


class Entry(NamedTuple):
    """What a model's recipe for a benchmark adds to `GENERAL`."""

    model: str
    data: str
    settings: Settings
    horizon: int = 0
    """Among several entries for one model and benchmark, a trial takes the nearest in horizon."""
    is_published: bool = False
    """Whether the settings are from the model's authors, and not tsjax's own choice."""


def _rivals() -> Iterator[Entry]:
    """The settings of the public scripts in thuml/TimeXer and thuml/Time-Series-Library."""
    table = resources.files("tsjax.spec.recipes").joinpath("rival-settings.csv")
    for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines()):
        sizes = {name: int(row[name]) for name in ("layers", "width", "hidden", "heads")}
        settings = of_model(sizes | {"dropout": float(row["dropout"])}) | {
            "lookback": int(row["lookback"]),
            "lr": float(row["lr"]),
            "train.batch_size": int(row["batch"]),
            "train.epochs": int(row["epochs"]),
            "train.patience": int(row["patience"]),
        }
        yield Entry(row["model"], row["data"], settings, int(row["horizon"]), is_published=True)


_TVDN_ON_WEATHER = FIRST_EDITION["tvdn"]["Weather"] | {
    "model.temporal_weights": "shared",
    "model.second_rate": 1.0,
    "train.average": 0.998,
}

_SEARCHED = "lr", "model.dropout", "model.query_dropout", "train.weight_decay", "train.average"
_CTPNET_ON_ETTH1 = {
    96: (6.92e-3, 0.434, 0.705, 0.0838, 0.0),
    192: (9.37e-3, 0.234, 0.048, 0.00122, 0.99),
    336: (5.1e-3, 0.367, 0.068, 0.0177, 0.99),
    720: (2.23e-3, 0.6, 0.641, 0.00139, 0.0),
}
"""By horizon, the values of `_SEARCHED` that `tune` chose. docs/tuning.md has that search."""


def _tuned() -> Iterator[Entry]:
    for horizon, values in _CTPNET_ON_ETTH1.items():
        chosen = dict(zip(_SEARCHED, values, strict=True))
        yield Entry("ctpnet", "ETTh1", FIRST_EDITION["ctpnet"]["ETTh1"] | chosen, horizon)


REVISIONS: dict[int, list[Entry]] = {
    3: [Entry("tvdn", "Weather", _TVDN_ON_WEATHER)],
    5: [*_rivals(), *_tuned()],
}
"""By the edition that made them. They replace all earlier entries of their model and benchmark."""


def entry(model: str, data: str, horizon: int = 0, edition: int = EDITION) -> Entry:
    """The entry that holds in this edition. Its settings are empty if the model has none."""
    for since in sorted((since for since in REVISIONS if since <= edition), reverse=True):
        if own := [one for one in REVISIONS[since] if (one.model, one.data) == (model, data)]:
            return min(own, key=lambda one: (abs(one.horizon - horizon), one.horizon))
    settings = FIRST_EDITION.get(model, {}).get(data, {})
    return Entry(model, data, settings, is_published=bool(settings) and model in FROM_THEIR_AUTHORS)


PAPER: dict[str, dict[str, Settings]] = {
    model: {data: own for data in DATA_SETS if (own := entry(model, data).settings)}
    for model in GENERAL
}
"""The settings of today's entries, at the shortest horizon, by model and benchmark."""
