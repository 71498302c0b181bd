"""The tables of docs/tuning.md, from the result files.

python -m benchmarks.tuning.table
"""

from pathlib import Path


RESULTS = Path(__file__).parents[1] / "results" / "tuning"
