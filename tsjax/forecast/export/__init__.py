"""An ensemble as one `jax.export` file, which forecasts without tsjax."""

from tsjax.forecast.export.file import write_export
from tsjax.forecast.export.program import exported

__all__ = ["exported", "write_export"]
