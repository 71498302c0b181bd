"""From the user's rows to the panel that a model reads, with each series at its place in time."""

from tsjax.forecast.history.base import History
from tsjax.forecast.history.joint import JointHistory
from tsjax.forecast.history.pooled import PooledHistory

__all__ = ["HISTORIES", "History"]

HISTORIES: dict[str, type[History]] = {"joint": JointHistory, "pooled": PooledHistory}
"""By the `mode` of the run's data."""
