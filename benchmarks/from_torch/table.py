"""Print the tables of docs/pytorch.md from the result files.

python -m benchmarks.from_torch.table
"""

import re
from pathlib import Path

import pandas as pd

from benchmarks.portfolio.table import markdown

RESULTS = Path(__file__).parents[1] / "results" / "from-torch"
OTHERS = RESULTS / "basicts.csv"
_CAUSES = {
    r"branches on the data.* (?:with|operator) ((?:Tensor|aten)\.\w+)": (
        r"Refused: it branches on the data, with `\1`"
    ),
    r"cannot follow.*(aten\.\w+)": r"Refused: `torch.export` cannot follow `\1`",
    "none of its weights": "Refused: it has nothing to train",
    "fails in PyTorch": "Refused: this call of it fails in PyTorch itself",
}


def _outcome(status: str, reason: str) -> str:
    if status == "done":
        return "Passed the check and trained"
    found = ((re.search(pattern, reason), words) for pattern, words in _CAUSES.items())
    return next((match.expand(words) for match, words in found if match), f"{status}: {reason}")


def others() -> str:
    table = pd.read_csv(OTHERS)
    outcomes = list(map(_outcome, table["status"], table["reason"]))
    groups = table["module"].groupby(outcomes)
    rows = [[outcome, str(len(names)), ", ".join(names)] for outcome, names in groups]
    return markdown(["outcome", "count", "modules"], rows)


def twin() -> str:
    scores = {"val_mse": "validation MSE", "test_mse": "test MSE", "test_mae": "test MAE"}
    rows = [
        [name, *(f"{seeds[score].mean():.4f} ± {seeds[score].std():.4f}" for score in scores)]
        for name, seeds in pd.read_csv(RESULTS / "tqnet-twin.csv").groupby("model")
    ]
    return markdown(["model", *scores.values()], rows)


if __name__ == "__main__":
    print(others(), twin(), sep="\n\n")
