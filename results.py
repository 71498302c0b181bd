"""Keeps `python -m results.collect` and `results.page` working. They are in benchmarks/accuracy."""

from pathlib import Path

__path__ = [str(Path(__file__).parent / "benchmarks" / "accuracy")]
