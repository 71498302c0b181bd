"""A trained trial or an ensemble on new data: forecasts, intervals and export."""

from tsjax.forecast.predict import Forecast

__all__ = ["Forecast"]
