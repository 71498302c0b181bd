"""Which of a run's models forecast, with what weights, and their refit on all rows."""

from tsjax.forecast.choice.choosing import Choice, choose

__all__ = ["Choice", "choose"]
