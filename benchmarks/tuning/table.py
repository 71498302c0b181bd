"""The tables of docs/tuning.md, from the result files.

python -m benchmarks.tuning.table
"""

from pathlib import Path

import pandas as pd

from benchmarks.portfolio.table import markdown

RESULTS = Path(__file__).parents[1] / "results" / "tuning"


def halving() -> str:
    """TQNet's search, with halving and without."""
    searches = {"With halving": "tqnet-halved", "With `--no-prune`": "tqnet-whole"}
    tables = {name: pd.read_csv(RESULTS / f"{file}.csv") for name, file in searches.items()}
    full = tables["With `--no-prune`"]["epochs"].mean()
    rows = []
    for name, table in tables.items():
        epochs, best = table["epochs"].sum(), table[table["winner"]].iloc[0]
        errors = (f"{error:.4f}" for error in (best["val_mse"], table["val_mse"][0]))
        rows.append([name, str(epochs), f"{epochs / full:.1f}", str(best["candidate"]), *errors])
    header = ["search", "epochs", "in full trials", "winner", "its validation MSE", "the recipe's"]
    return markdown(header, rows)


def speed() -> str:
    """The medians over the rounds."""
    sides = pd.read_csv(RESULTS / "speed.csv").groupby("side").median(numeric_only=True)
    names = {
        "tsjax": "tsjax",
        "tsjax-whole": "tsjax with `--no-prune`",
        "optuna": "Optuna and PyTorch",
    }
    rows = []
    for side, name in names.items():
        own, epochs = sides.loc[side], sides.loc[side, ["epochs", "winner_epochs"]].astype(int)
        errors = (f"{own[column]:.3f}" for column in ("val_mse", "winner_mse"))
        times = f"{own['seconds']:.1f}", f"{own['seconds'] / sides['seconds']['tsjax']:.2f}"
        rows.append([name, " + ".join(map(str, epochs)), *errors, *times])
    header = ["side", "epochs: search + seeds", "winner", "winner, four seeds", "seconds", "ratio"]
    return markdown(header, rows)


def ctpnet() -> str:
    """Validation errors with the search's own seed, and with three others."""
    search = pd.read_csv(RESULTS / "ctpnet.csv")
    seeds = (RESULTS / "ctpnet-untuned.csv", RESULTS.parent / "ctpnet-etth1.csv")
    before, after = (pd.read_csv(file).groupby("horizon")["val_mse"].mean() for file in seeds)
    rows = []
    for horizon, own in search.groupby("horizon"):
        errors = own["val_mse"].iloc[0], own[own["winner"]]["val_mse"].item()
        errors += (before[horizon], after[horizon])
        rows.append([str(horizon), str(own["epochs"].sum()), *(f"{e:.4f}" for e in errors)])
    header = ["horizon", "epochs", "start", "winner", "start, three seeds", "winner, three seeds"]
    return markdown(header, rows)


if __name__ == "__main__":
    print(halving(), speed(), ctpnet(), sep="\n\n")
