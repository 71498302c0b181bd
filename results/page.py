"""Write docs/results.md from the result files in this folder: python -m results.page"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from results.studies import STUDIES
from tsjax.data import BENCHMARKS
from tsjax.report.published import figures
from tsjax.report.text import mean_std

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "results.md"
Row = dict[str, Any]


def markdown(rows: Iterable[Row]) -> str:
    table = pd.DataFrame(rows).fillna("")
    if table.empty:
        return "No result yet."
    lines = [list(table), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def finished(section: str | None = None) -> Iterator[tuple[str, pd.DataFrame, Row]]:
    for name, study in STUDIES.items():
        if section in (None, study.section) and (HERE / f"{name}.csv").exists():
            facts = json.loads((HERE / f"{name}.json").read_text())
            yield name, pd.read_csv(HERE / f"{name}.csv"), facts


def spread(scores: pd.Series) -> str:
    return mean_std(scores.mean(), scores.std(), 3)


def beside_paper(table: pd.DataFrame) -> Iterator[Row]:
    for key, seeds in table.groupby(["model", "data", "lookback", "horizon"], sort=False):
        row = dict(zip(("model", "data", "look-back", "horizon"), key, strict=True))
        row |= {"MSE": spread(seeds["test_mse"]), "MAE": spread(seeds["test_mae"])}
        if paper := figures().get(key):
            row |= {"paper MSE": f"{paper[0]:.3f}", "paper MAE": f"{paper[1]:.3f}"}
            row["MSE off by"] = f"{seeds['test_mse'].mean() / paper[0] - 1:+.1%}"
        if "test_mse_drop_last" in seeds:
            row["MSE, last batch dropped"] = spread(seeds["test_mse_drop_last"])
        yield row


def means() -> Iterator[Row]:
    for name, table, _ in finished("paper"):
        keys = table[["model", "data", "lookback", "horizon"]].itertuples(index=False, name=None)
        paper, ours = (
            pd.Series([figures()[key][0] for key in keys]).mean(),
            table["test_mse"].mean(),
        )
        row = {
            "run": name,
            "MSE": f"{ours:.3f}",
            "paper": f"{paper:.3f}",
            "off by": f"{ours / paper - 1:+.1%}",
        }
        if tolerance := STUDIES[name].target:
            row["target"] = (
                f"{tolerance:.1%}: {'met' if abs(ours / paper - 1) <= tolerance else 'missed'}"
            )
        yield row


def claims() -> Iterator[Row]:
    verdicts = {c["claim"]: c for _, _, facts in finished("claim") for c in facts["claims"]}
    for claim in (claim for study in STUDIES.values() for claim in study.claims):
        found = verdicts.get(claim.text, {"claim": claim.text, "verdict": "no result yet"})
        found = dict.fromkeys(("claim", "with", "without"), "") | found
        yield {k: f"{v:.4f}" if isinstance(v, float) else v for k, v in found.items()}


def best() -> Iterator[Row]:
    for name, table, facts in finished("best"):
        target, single = STUDIES[name].target or 0, table.groupby("horizon")["test_mse"].mean()
        for kind, scores in (
            ("single model", single),
            ("seed ensemble", pd.Series(facts["ensembles"])),
        ):
            row = {"run": name, "forecast": kind, **{str(h): f"{s:.3f}" for h, s in scores.items()}}
            outcome = "met" if scores.mean() <= target else "missed"
            yield row | {"mean": f"{scores.mean():.4f}", "target": f"{target}: {outcome}"}


def search(table: pd.DataFrame) -> list[Row]:
    """Mean validation MSE on each data set, best first. The data sets weigh alike."""
    settings = ["lr", *table.columns[9 : list(table).index("status")]]
    by = ["variant"] if "variant" in table else settings
    scores = table.pivot_table("val_mse", by, "data")
    order = (scores / scores.mean()).mean(axis=1).sort_values().index
    return scores.loc[order].map("{:.4f}".format).reset_index().to_dict("records")


def commands() -> Iterator[Row]:
    done = {
        name: {"seeds": ", ".join(map(str, sorted(set(table["seed"])))), "on": facts["machine"]}
        for name, table, facts in finished()
    }
    for name, study in STUDIES.items():
        row = {"run": name, "`tsjax sweep` with": f"`{study.arguments}`"}
        yield row | done.get(name, {"seeds": "**no result yet**"})


def render() -> str:
    run_on = {name for _, table, _ in finished() for name in table["data"]}
    template = jinja2.Template((HERE / "page.md.jinja").read_text(), keep_trailing_newline=True)
    return template.render(
        missing=sum(not (HERE / f"{name}.csv").exists() for name in STUDIES),
        total=len(STUDIES),
        not_run=[name for name in BENCHMARKS if name not in run_on],
        means=markdown(means()),
        horizons=markdown(row for _, table, _ in finished("paper") for row in beside_paper(table)),
        compared=markdown(
            row for _, table, _ in finished("compare") for row in beside_paper(table)
        ),
        claims=markdown(claims()),
        best=markdown(best()),
        searches={name: markdown(search(table)) for name, table, _ in finished("search")},
        commands=markdown(commands()),
    )


if __name__ == "__main__":
    PAGE.write_text(render())
