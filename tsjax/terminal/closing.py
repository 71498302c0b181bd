"""The table that closes a sweep."""

import dataclasses
from collections.abc import Iterator
from statistics import fmean

import pandas as pd

from tsjax.analysis.baseline import seasonal_naive
from tsjax.analysis.problems import WHERE, telling
from tsjax.analysis.published import published
from tsjax.analysis.scan import Scan, leaders
from tsjax.data.splits import SPLITS
from tsjax.forecast.choice.portfolio import readable_portfolio
from tsjax.forecast.choice.summary import SPLIT_NAMES, caveats_of
from tsjax.spec.naming import describe, metric_name, scale_of, setting, shown_scores, value_text
from tsjax.spec.trial import Trial, grouped
from tsjax.store.record import FAULTS, Status
from tsjax.store.results import DROP_LAST, Results
from tsjax.store.storage import DamagedError
from tsjax.terminal import portfolio as combined
from tsjax.terminal.table import aligned
from tsjax.wording import counted, mean_std, printable


@dataclasses.dataclass(frozen=True)
class Closing:
    """Settings ranked by validation error within each problem, as text cells, with remarks."""

    title: str
    table: pd.DataFrame
    notes: list[str]

    def __str__(self) -> str:
        table = [] if self.table.empty else [*aligned(self.table), ""]
        return "\n".join([self.title, "", *table, *self.notes]).rstrip()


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
        scan, portfolio = Scan.of(results, rivals), readable_portfolio(results, rivals)
        if portfolio and len(portfolio.groups) > 1:
            rows.append(combined.first_row(results, portfolio))
        for seeds in [groups[i] for i in leaders([g[0] for g in groups])] if scan else groups:
            first = seeds[0]
            place = order.get(first.group)
            rank = {"rank": "-" if place is None else str(place + 1)} if len(groups) > 1 else {}
            cells = _cells(results, seeds, summary.loc[first.group])  # type: ignore[arg-type]
            rows.append(rank | cells | (combined.weight(portfolio, first) if portfolio else {}))
        if portfolio:
            notes += combined.lines(results, portfolio, _prefix(results, rivals[0]))
        elif ranked:
            notes += _verdict(results, ranked, summary, scan)
        notes += [_prefix(results, rivals[0]) + line for line in _caveats(results, rivals)]
    table = pd.DataFrame(rows).fillna("-")
    table = table.drop(columns=[name for name in table if (table[name] == "-").all()])
    if not {"val MSE", "val MASE"} & {*table} and not results.finished(
        *FAULTS
    ):  # No rows were left to score.
        return Closing(describe(trials[0], fixed), pd.DataFrame(), notes)
    if "rank" in table:
        table.insert(0, "rank", table.pop("rank"))
    return Closing(describe(trials[0], fixed), table, [*notes, *_remarks(results, summary)])


def _cells(results: Results, seeds: list[Trial], row: pd.Series) -> dict[str, str]:
    trial = seeds[0]
    cells = {name: value_text(setting(trial, name)) for name in results.varying}
    lost = [f"{row[status]} {status}" for status in (Status.PRUNED, *FAULTS) if row[status]]
    cells["seeds"] = f"{row['seeds']} ({', '.join(lost)})" if lost else str(row["seeds"])
    for name, heading in (shown_scores(trial) | {DROP_LAST[0]: "MSE, last batch dropped"}).items():
        if name in row:
            cells[heading] = mean_std(row[name], row[f"{name}_std"])
    chosen = (results.records[seed.id].chosen for seed in seeds)
    if shares := [own["ridge_share"] for own in chosen if "ridge_share" in own]:
        cells["ridge share"] = f"{fmean(shares):.2f}"
    if figures := published(trial, results.dataset(trial)):
        cells["paper MSE"], cells["paper MAE"] = (f"{figure:.3f}" for figure in figures)
    return cells


def _prefix(results: Results, trial: Trial) -> str:
    where = [name for name in WHERE if name in results.varying]
    return f"{describe(trial, where)}: " if where else ""


def _caveats(results: Results, rivals: list[Trial]) -> list[str]:
    try:
        return caveats_of(results, rivals)
    except DamagedError:
        return []


def _verdict(
    results: Results, ranked: list[list[Trial]], summary: pd.DataFrame, scan: Scan | None
) -> Iterator[str]:
    best = ranked[0][0]
    prefix, splits = _prefix(results, best), results.dataset(best).splits
    if not splits.has("val"):
        return
    if len(ranked) > 1:
        settings = describe(best, (name for name in telling(results) if name not in WHERE))
        yield f"{prefix}Best on validation: {settings}."
    if scan:
        yield f"{prefix}{scan.sentence()}"
        yield f"{prefix}The table shows the leaders, and results.csv has all."
    if results.dataset(best).series.benchmark is None:
        naive = seasonal_naive(best, results.dataset(best))
        name = f"Seasonal naive (period {naive.period})" if naive.period > 1 else "Last value"
        errors = {s: getattr(naive, f"{s}_{best.metric}") for s in SPLITS[1:] if splits.has(s)}
        texts = (f"{split} {metric_name(best)} {error:.4f}" for split, error in errors.items())
        yield f"{prefix}{name}: {', '.join(texts)}."
        own = summary.loc[best.group]
        lost = [split for split, error in errors.items() if own[f"{split}_{best.metric}"] >= error]
        if lost and best.learns:
            names = " or ".join(SPLIT_NAMES[split] for split in lost)
            yield f"Warning: {prefix}the model is not better than that on the {names} rows."


def _remarks(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    scale = scale_of(results.trials.values())
    if (summary["seeds"] > 1).any():
        yield f"{scale}: mean ± std over seeds."
    elif any(trial.is_trained for trial in results.trials.values()):
        yield f"{scale}. One seed gives no std."
    else:
        yield f"{scale}."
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
        older = counted(results.superseded, "trial")
        yield f"Left out, but kept on disk: {older} on older data or another --split."
