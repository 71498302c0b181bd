"""Write docs/results.md and the pages of runs and searches from the files in benchmarks/results.

python -m benchmarks.accuracy.page
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

import jinja2
import pandas as pd

from benchmarks.accuracy.files import RESULTS, Outcome
from benchmarks.accuracy.studies import STUDIES
from tsjax.analysis.published import figures
from tsjax.data import BENCHMARKS
from tsjax.wording import mean_std

HERE = Path(__file__).parent
PAGES = {
    "page.md.jinja": HERE.parents[1] / "docs" / "results.md",
    "runs.md.jinja": HERE.parent / "runs.md",
    "searches.md.jinja": HERE.parent / "searches.md",
}
"""The page that each template gives."""
Row = dict[str, Any]
KEY = ["model", "data", "lookback", "horizon"]
RULES = {"": "", "_drop_last": ", last batch dropped"}


def markdown(rows: Iterable[Row]) -> str:
    table = pd.DataFrame(rows).fillna("")
    if table.empty:
        return "No result yet."
    lines = [list(table), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def outcomes(section: str | None = None) -> dict[str, Outcome]:
    names = (name for name, study in STUDIES.items() if section in (None, study.section))
    return {name: outcome for name in names if (outcome := Outcome.read(name))}


def progress(outcome: Outcome) -> str:
    return f"{len(outcome.table)} of {outcome.planned} trials"


def spread(scores: pd.Series) -> str:
    return mean_std(scores.mean(), scores.std(), 3)


def beside_paper(table: pd.DataFrame) -> Iterator[Row]:
    for key, seeds in table.groupby(KEY, sort=False):
        row = dict(zip(("model", "data", "look-back", "horizon"), key, strict=True))
        row |= {"MSE": spread(seeds["test_mse"]), "MAE": spread(seeds["test_mae"])}
        if paper := figures().get(key):
            row |= {"paper MSE": f"{paper[0]:.3f}", "paper MAE": f"{paper[1]:.3f}"}
            row["MSE off by"] = f"{seeds['test_mse'].mean() / paper[0] - 1:+.1%}"
        if "test_mse_drop_last" in seeds:
            row["MSE, last batch dropped"] = spread(seeds["test_mse_drop_last"])
        yield row


def means() -> Iterator[Row]:
    for name, outcome in outcomes("paper").items():
        published = pd.DataFrame(figures(), index=["mse", "mae"]).T
        table = outcome.table.join(published, on=KEY, how="inner")
        covered = ", ".join(map(str, sorted(set(table["horizon"]))))
        for suffix, rule in RULES.items():
            if f"test_mse{suffix}" in table and len(table):
                row = {"run": name + rule, "horizons": covered}
                for score in published:
                    ours, paper = table[f"test_{score}{suffix}"].mean(), table[score].mean()
                    row[score.upper()] = f"{ours:.3f}"
                    row[f"paper {score.upper()}"] = f"{paper:.3f} ({ours / paper - 1:+.1%})"
                yield row


def claims() -> Iterator[Row]:
    for name, outcome in outcomes("claim").items():
        for claim, judged in zip(STUDIES[name].claims, outcome.claims, strict=True):
            by_seed = outcome.table.pivot_table("test_mse", "seed", claim.setting)
            wins = by_seed[claim.better] < by_seed[claim.worse]
            row = {k: f"{v:.4f}" if isinstance(v, float) else v for k, v in judged.items()}
            yield row | {"seeds in favour": f"{wins.sum()} of {len(wins)}"}


def best_published(table: pd.DataFrame, any_lookback: bool) -> str:
    """The lowest mean MSE that a paper gives for the table's data, horizons and look-back."""
    data, horizons = table["data"].iloc[0], set(table["horizon"])
    means = [
        (fmean(figures()[model, data, lookback, horizon][0] for horizon in horizons), model)
        for model, lookback in {(model, lookback) for model, _, lookback, _ in figures()}
        if any_lookback or {lookback} == set(table["lookback"])
        if all((model, data, lookback, horizon) in figures() for horizon in horizons)
    ]
    return "{:.4f} ({})".format(*min(means)) if means else ""


def best() -> Iterator[Row]:
    for name, outcome in outcomes("best").items():
        single = outcome.table.groupby("horizon")["test_mse"].mean()
        kinds = {"single model": single, "seed ensemble": pd.Series(outcome.ensembles)}
        for kind, scores in kinds.items():
            if scores.empty:
                continue
            row = {"run": name, "forecast": kind, **{str(h): f"{s:.3f}" for h, s in scores.items()}}
            row["mean"] = f"{scores.mean():.4f}" if outcome.complete else ""
            auto = STUDIES[name].settings.get("lookback") == "auto"
            windows = outcome.table.groupby("horizon")["lookback"].first()
            row["best paper"] = best_published(outcome.table, auto)
            yield row | {"look-backs": ", ".join(map(str, windows if auto else set(windows)))}


def simulation() -> Iterator[Row]:
    rows: dict[str, Row] = {}
    for name, outcome in outcomes("simulation").items():
        c = STUDIES[name].settings.get("loss.c")
        for (data, loss), seeds in outcome.table.groupby(["data", "loss"], sort=False):
            column, scores = f"`{loss}`, `c` {c:g}" if c else f"`{loss}`", seeds["test_mse"]
            rows.setdefault(data, {"data": data})[column] = mean_std(scores.mean(), scores.std(), 5)
    yield from rows.values()


def stopping() -> Iterator[Row]:
    """Each rule's later error against the first's, as a geometric mean."""
    table = pd.read_csv(RESULTS / "stopping.csv", index_col=["data", "horizon", "model", "seed"])
    logs = table.div(table.iloc[:, 0], axis=0).map(math.log)
    for rule in logs.columns[1:]:
        means = {"all": logs[rule].mean(), **logs[rule].groupby("model").mean()}
        row = {"the epoch kept": rule} | {k: f"{math.expm1(v):+.1%}" for k, v in means.items()}
        row["all"] += f" ± {logs[rule].groupby(['data', 'horizon']).mean().sem():.1%}"
        yield row


def lookbacks() -> Iterator[Row]:
    """Each rule's later error against the first's, as a geometric mean. Data sets weigh alike."""
    table = pd.read_csv(RESULTS / "lookbacks.csv", index_col=["data", "horizon", "fold"])
    logs = table.div(table.iloc[:, 0], axis=0).map(math.log)
    for rule in logs.columns[1:]:
        by_data = logs[rule].groupby("data", sort=False).mean()
        means = {"all": by_data.mean(), "worst case": logs[rule].max(), **by_data}
        yield {"averaged": rule} | {k: f"{math.expm1(v):+.1%}" for k, v in means.items()}


def search(table: pd.DataFrame) -> list[Row]:
    """Mean validation MSE, best first, and the MAE too on one data set. Several weigh alike."""
    settings = ["lr", *table.columns[9 : list(table).index("status")]]
    by = ["variant"] if "variant" in table else settings
    scores = table.pivot_table("val_mse", by, "data")
    order = (scores / scores.mean()).mean(axis=1).sort_values().index
    if scores.shape[1] == 1:
        scores["MAE"] = table.groupby(by)["val_mae"].mean()
    return scores.loc[order].map("{:.4f}".format).reset_index().to_dict("records")


def commands() -> Iterator[Row]:
    done = outcomes()
    for name, study in STUDIES.items():
        row = {"run": name, "`tsjax sweep` with": f"`{study.arguments}`", "trials": "**none yet**"}
        if outcome := done.get(name):
            row["trials"] = str(outcome.planned) if outcome.complete else f"**{progress(outcome)}**"
            row["seeds"] = ", ".join(map(str, sorted(set(outcome.table["seed"].dropna()))))
            row["on"] = "; ".join(outcome.machines)
        yield row


def horizons(section: str) -> str:
    return markdown(row for own in outcomes(section).values() for row in beside_paper(own.table))


def render(source: str) -> str:
    done = outcomes().values()
    run_on = {name for outcome in done for name in outcome.table["data"]}
    template = jinja2.Template((HERE / source).read_text(), keep_trailing_newline=True)
    return template.render(
        unfinished=len(STUDIES) - sum(outcome.complete for outcome in done),
        total=len(STUDIES),
        not_run=[name for name in BENCHMARKS if name not in run_on],
        means=markdown(means()),
        horizons=horizons("paper"),
        compared=horizons("compare"),
        claims=markdown(claims()),
        simulation=markdown(simulation()),
        stopping=markdown(stopping()),
        lookbacks=markdown(lookbacks()),
        best=markdown(best()),
        searches={name: markdown(search(own.table)) for name, own in outcomes("search").items()},
        commands=markdown(commands()),
    )


if __name__ == "__main__":
    for source, page in PAGES.items():
        page.write_text(render(source))
