"""A study's two committed files: NAME.csv with a row for each trial, and NAME.json."""

import dataclasses
import json
from pathlib import Path
from typing import Any, Self

import pandas as pd

RESULTS = Path(__file__).parents[1] / "results"


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What has been run of a study so far."""

    table: pd.DataFrame
    planned: int
    """The number of trials in the whole study."""
    machines: list[str]
    claims: list[dict[str, Any]]
    ensembles: dict[str, float]
    """The test MSE of the seeds' mean forecast, by horizon."""

    @property
    def complete(self) -> bool:
        return bool((self.table["status"] == "done").sum() == self.planned)

    @classmethod
    def read(cls, name: str) -> Self | None:
        if not (RESULTS / f"{name}.csv").exists():
            return None
        table = pd.read_csv(RESULTS / f"{name}.csv")
        return cls(table, **json.loads((RESULTS / f"{name}.json").read_text()))

    def write(self, name: str) -> None:
        facts = {key: value for key, value in vars(self).items() if key != "table"}
        (RESULTS / f"{name}.json").write_text(json.dumps(facts, indent=1) + "\n")
        self.table.to_csv(RESULTS / f"{name}.csv", index=False)
