"""Forecasts of pooled series, each from its own last row and on its own scale."""
