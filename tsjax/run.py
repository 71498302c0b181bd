"""A run, as a user holds it."""

from pathlib import Path

from tsjax.engine.results import Results
from tsjax.report.closing import closing


class Run(Results):
    """A sweep's folder: its results, its models and their forecasts."""

    def __repr__(self) -> str:
        return str(closing(self))


def load(path: str | Path) -> Run:
    """Open a run folder, finished or not. Nothing in it is executed."""
    return Run(path)
