"""The run folder: its files, the records and results in them, and the trials' status."""

from tsjax.store.record import Record, Status
from tsjax.store.results import Results

__all__ = ["Record", "Results", "Status"]
