from pathlib import Path

RESULTS = Path(__file__).parents[1] / "results" / "from-torch"
OTHERS = RESULTS / "basicts.csv"
