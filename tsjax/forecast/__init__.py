"""A trained trial or an ensemble on new data: forecasts, intervals and export."""
