"""A finished run on new data: forecasts, backtests and export.

One pipeline serves every panel. `choice` picks the models, `history` reads the rows, the
`forecaster` predicts, `intervals` and `floor` bound the forecast, and `layout` makes its table.
"""

from tsjax.forecast.predict import Forecast

__all__ = ["Forecast"]
