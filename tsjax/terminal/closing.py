"""The table that closes a sweep."""

import dataclasses
import io
from collections.abc import Iterator
from statistics import fmean

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tsjax.analysis.baseline import seasonal_naive
from tsjax.analysis.problems import telling
from tsjax.analysis.published import published
from tsjax.analysis.scan import Scan, leaders
from tsjax.spec.naming import describe, setting, value_text
from tsjax.spec.trial import Trial, grouped
from tsjax.store.record import FAULTS, Status
from tsjax.store.results import DROP_LAST, Results
from tsjax.wording import counted, mean_std, printable

_SCORES = {
    "val_mse": "val MSE",
    "test_mse": "test MSE",
    "test_mae": "test MAE",
    DROP_LAST[0]: "MSE, last batch dropped",
}


@dataclasses.dataclass(frozen=True)
class Closing:
    """Settings ranked by validation error within each problem, as text cells, with remarks."""

    title: str
    table: pd.DataFrame
    notes: list[str]

    def __str__(self) -> str:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name in self.table:
            grid.add_column(Text(str(name)), no_wrap=True)
        for row in self.table.itertuples(index=False):
            grid.add_row(*map(Text, row))
        # Wide enough for any table: a cut-off number is worse than a long line.
        console = Console(
            file=(buffer := io.StringIO()), width=10_000, force_jupyter=False, color_system=None
        )
        console.print(grid)
        lines = [line.rstrip() for line in buffer.getvalue().splitlines()]
        return "\n".join([self.title, "", *lines, "", *self.notes]).rstrip()


def closing(results: Results) -> Closing:
    trials = list(results.trials.values())
    if not results.records:
        return Closing(f"No trial in {results.path} is finished.", pd.DataFrame(), [])
    fixed = [
        n
        for n in ("model", "data", "lookback", "horizon", "period", "target")
        if n not in results.varying
    ]
    summary = results.summary()
    rows: list[dict[str, str]] = []
    notes: list[str] = []
    for rivals in results.problems():
        ranked = results.ranked(rivals)
        groups = grouped((t for t in rivals if t.id in results.records), lambda t: t.group)
        order = {group[0].group: place for place, group in enumerate(ranked)}
        groups.sort(key=lambda g: order.get(g[0].group, len(order)))
        scan = Scan.of(results, rivals)
        for seeds in [groups[i] for i in leaders([g[0] for g in groups])] if scan else groups:
            first = seeds[0]
            place = order.get(first.group)
            rank = {"rank": "-" if place is None else str(place + 1)} if len(groups) > 1 else {}
            rows.append(rank | _cells(results, seeds, summary.loc[first.group]))  # type: ignore[arg-type]
        if ranked:
            notes += _verdict(results, ranked, summary, scan)
    table = pd.DataFrame(rows).fillna("-")
    if "rank" in table:
        table.insert(0, "rank", table.pop("rank"))
    return Closing(describe(trials[0], fixed), table, [*notes, *_remarks(results, summary)])


def _cells(results: Results, seeds: list[Trial], row: pd.Series) -> dict[str, str]:
    trial = seeds[0]
    cells = {name: value_text(setting(trial, name)) for name in results.varying}
    lost = [f"{row[status]} {status}" for status in (Status.PRUNED, *FAULTS) if row[status]]
    cells["seeds"] = f"{row['seeds']} ({', '.join(lost)})" if lost else str(row["seeds"])
    for name, heading in _SCORES.items():
        if name in row:
            cells[heading] = mean_std(row[name], row[f"{name}_std"])
    chosen = (results.records[seed.id].chosen for seed in seeds)
    if shares := [own["ridge_share"] for own in chosen if "ridge_share" in own]:
        cells["ridge share"] = f"{fmean(shares):.2f}"
    if figures := published(trial, results.dataset(trial)):
        cells["paper MSE"], cells["paper MAE"] = (f"{figure:.3f}" for figure in figures)
    return cells


def _verdict(
    results: Results, ranked: list[list[Trial]], summary: pd.DataFrame, scan: Scan | None
) -> Iterator[str]:
    best = ranked[0][0]
    where = [name for name in ("data", "horizon", "target") if name in results.varying]
    prefix = f"{describe(best, where)}: " if where else ""
    if len(ranked) > 1:
        settings = describe(best, (name for name in telling(results) if name not in where))
        yield f"{prefix}Best on validation: {settings}."
    if scan:
        yield f"{prefix}{scan.sentence()}"
        yield f"{prefix}The table shows the leaders, and results.csv has all."
    if results.dataset(best).series.benchmark is None:
        naive = seasonal_naive(best, results.dataset(best))
        name = f"Seasonal naive (period {naive.period})" if naive.period > 1 else "Last value"
        yield f"{prefix}{name}: val MSE {naive.val_mse:.4f}, test MSE {naive.test_mse:.4f}."
        own = summary.loc[best.group]
        lost = [s for s in ("val", "test") if own[f"{s}_mse"] >= getattr(naive, f"{s}_mse")]
        if lost and (best.is_trained or best.is_solved):
            splits = " or ".join({"val": "validation"}.get(split, split) for split in lost)
            yield f"Warning: {prefix}the model is not better than that on the {splits} rows."


def _remarks(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    if (summary["seeds"] > 1).any():
        yield "Errors are on the standardised scale: mean ± std over seeds."
    elif any(trial.is_trained for trial in results.trials.values()):
        yield "Errors are on the standardised scale. One seed gives no std."
    else:
        yield "Errors are on the standardised scale."
    faulty = results.finished(*FAULTS)
    for trial in faulty[:10]:
        record, name = results.records[trial.id], describe(trial, (*results.varying, "seed"))
        yield f"Trial {trial.id} ({name}) {record.status}: {printable(record.reason)}."
    if len(faulty) > 10:
        yield f"results.csv has the reasons of {len(faulty) - 10} more."
    if any(results.folder.trial(trial.id).has_traceback() for trial in faulty):
        yield "A failed trial's traceback is in the run folder, as trials/<id>/traceback.txt."
    if waiting := len(results.trials) - len(results.records):
        yield f"Not finished: {counted(waiting, 'trial')}."
    if results.superseded:
        yield f"Left out, but kept on disk: {counted(results.superseded, 'trial')} on older data."
