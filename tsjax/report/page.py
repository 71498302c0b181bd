"""The report: one HTML page that needs nothing beside it."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from tsjax.analysis import robustness
from tsjax.analysis.findings import QUESTIONS, Finding, findings, remarks
from tsjax.analysis.merged import merge, parts
from tsjax.data.future_advice import suited_to
from tsjax.engine import runtime
from tsjax.errors import UserError
from tsjax.forecast.choice.summary import caveats_of, losses
from tsjax.paths import expanded_path
from tsjax.report import plots, portfolio, tables
from tsjax.report.html import render
from tsjax.report.markup import Cell, Table
from tsjax.report.portfolio import Combined
from tsjax.report.search import search_section
from tsjax.report.sections import Section, sections
from tsjax.spec.naming import describe, value_text
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.folder import OWN_FILES
from tsjax.store.record import FAULTS
from tsjax.store.results import Results
from tsjax.wording import counted, printable

FILE = "report.html"
PLOTTED = 3
"""How many problems get plots, unless more are asked for."""
_MOST_ROWS = 40
_MOST_PROBLEMS = 60


@dataclasses.dataclass(frozen=True)
class Chapter:
    """A problem's part of the page."""

    finding: Finding
    sentences: list[str]
    warnings: list[str]
    about: list[str]
    ranking: Table
    sections: list[Section]
    settings: dict[str, str]
    combined: Section | None
    """Its portfolio, whose `lead` says what was chosen."""


def write_report(
    runs: Sequence[Results],
    out: Path | None = None,
    *,
    plotted: int = PLOTTED,
    measured: bool = False,
) -> Path:
    """Write the page of one run, or of several together, and return its path.

    Args:
        runs: The runs.
        out: The file, by default report.html in the first run's folder.
        plotted: How many problems (data set, horizon and target) get plots. All get tables.
            Up to the default, models are looked into once a data set; beyond it, each time.
        measured: Also compile the best models, to measure their forecasts' time and memory.
    """
    results = merge(runs)
    path = results.path / FILE if out is None else expanded_path(out)
    check_destination(path, runs)
    write_text(path, page(results, plotted, measured))
    return path


def check_destination(path: Path, runs: Sequence[Results]) -> None:
    if path.is_dir():
        raise UserError(f"{path} is a folder. Give the name of a file.")
    reserved = (run.path.resolve() / name for run in runs for name in (*OWN_FILES, robustness.FILE))
    if any(map(path.resolve().is_relative_to, reserved)):
        raise UserError(f"{path} belongs to the run itself. Give another name.")


def write_text(path: Path, text: str) -> None:
    with storage.replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def page(results: Results, plotted: int = PLOTTED, measured: bool = False) -> str:
    runtime.use_compilation_cache()
    found = findings(results)
    chapters = list(_chapters(found, plotted, measured))
    rankings: list[Table] = []
    for chapter in chapters:
        rankings += [*(chapter.combined.tables if chapter.combined else ()), chapter.ranking]
    across = _across(results, found) if len(found) > 1 else None
    combined = list(filter(None, (Combined.of(finding.problem) for finding in found)))
    if across and combined:
        across.tables.insert(0, portfolio.overview(combined))
    has_rivals = any(finding.runner_up for finding in found) and len(combined) < len(found)
    runs, notes = parts(results), list(remarks(results))
    if repeats := sum(len(run.trials) for run in runs) - len(results.trials):
        notes.append(f"{counted(repeats, 'trial')} found in several runs and counted once.")
    return render(
        "page.html",
        name=printable(" + ".join(run.path.resolve().name for run in runs)),
        trials=counted(len(results.trials), "trial"),
        headline=_headline(results, found, combined),
        tally=_tally(found) if len(combined) < len(found) else "",
        remarks=notes,
        overview=tables.overview(found) if across and has_rivals else None,
        across=across,
        chapters=chapters,
        unplotted=len(found) > max(plotted, 0),
        faults=_faults(results),
        exported=[*across.tables, *rankings] if across else rankings,
        comparisons=max((len(finding.against) for finding in found), default=0),
        versions=runs[0].manifest.versions,
        score=tables.score,
        headings=tables.headings,
        metric=tables.metric_names(found),
    )


def _chapters(found: Sequence[Finding], plotted: int, measured: bool) -> Iterator[Chapter]:
    # Every data set gets plots before any gets them for a second horizon.
    seen: Counter[str] = Counter()
    turns = []
    for finding in found:
        turns.append(seen[finding.problem.data])
        seen[finding.problem.data] += 1
    chosen = sorted(range(len(found)), key=turns.__getitem__)[: max(plotted, 0)]
    for index, finding in enumerate(found):
        if index >= _MOST_PROBLEMS and index not in chosen:
            continue
        results, groups = finding.problem.results, finding.problem.groups
        sentences, about, drawn = list(finding.sentences()), [], []
        trial, in_depth = finding.best.done[0], turns[index] == 0 or plotted > PLOTTED
        warnings = list(map(printable, losses(results, trial)))
        opening = None
        try:
            about = _about(results, trial)
            warnings += caveats_of(results, [group.first for group in groups])
            if combined := Combined.of(finding.problem):
                opening = _portfolio_section(combined, warnings, index in chosen)
            if index in chosen:
                if in_depth and not combined and (naive := finding.baseline()):
                    (sentences if naive[0] else warnings).append(naive[1])
                drawn = sections(finding, in_depth, measured)
        except storage.DamagedError as error:
            warnings.append(printable(error))
        if searched := search_section(finding.problem, index in chosen):
            drawn.insert(0, searched)
        settings = {k: value_text(v) for k, v in trial.settings.items() if v not in (None, ())}
        settings.pop("seed", None)
        picked = results.records[trial.id].chosen
        settings |= {f"chosen.{name}": value_text(value) for name, value in picked.items()}
        ranking = tables.ranking(finding, _MOST_ROWS)
        yield Chapter(finding, sentences, warnings, about, ranking, drawn, settings, opening)


def _portfolio_section(combined: Combined, warnings: list[str], plotted: bool) -> Section:
    sentences = combined.sentences()
    warnings += [line for line in sentences if line.startswith("Warning")]
    lead = " ".join(line for line in sentences if line not in warnings)
    section = Section("The portfolio", lead, tables=combined.tables())
    if plotted:
        section.draw("", combined.picture)
    return section


def _about(results: Results, trial: Trial) -> list[str]:
    series = results.dataset(trial).series
    rows, channels = series.values.shape
    windows = results.records[trial.id].test_windows
    size = f"{rows:,} rows of {counted(channels, 'channel')}; {windows or 0:,} test windows."
    size = f"{len(series.panel):,} pooled series, with {size}" if series.panel else size
    return [size, *map(printable, suited_to([trial.target], series.notes))]


def _across(results: Results, found: Sequence[Finding]) -> Section:
    section = Section("All results", tables=tables.across_problems(results, found))
    for data in list(dict.fromkeys(finding.problem.data for finding in found))[:8]:
        section.draw("", plots.error_by_horizon, results, data)
    return section


def _headline(results: Results, found: Sequence[Finding], combined: Sequence[Combined]) -> str:
    if found and len(combined) == len(found):
        return portfolio.headline(combined)
    if found and any(math.isnan(finding.best.mean("test_mse")) for finding in found):
        return "No test rows were scored" + ("" if len(found) == 1 else " in some problems")
    if not found:
        return "No trial is done" + ("" if len(results.records) == len(results.trials) else " yet")
    if len(found) == 1:
        (finding,) = found
        if not finding.runner_up:
            return f"{finding.winner} has test {tables.metric_names(found)} {finding.error:.4f}"
        return f"{finding.winner} is best on validation{_doubt(finding)}"
    contests = Counter(finding.winner for finding in found if finding.runner_up)
    if not contests:
        models, data = (
            list(dict.fromkeys(printable(finding.best[name]) for finding in found))
            for name in ("model", "data")
        )
        errors = [finding.error for finding in found]
        where = data[0] if len(data) == 1 else f"{len(data)} data sets"
        span = f"{min(errors):.3f} to {max(errors):.3f}"
        return f"{', '.join(models)} on {where}: test {tables.metric_names(found)} {span}"
    most, total = max(contests.values()), contests.total()
    winners = [name for name, wins in contests.items() if wins == most]
    if len(winners) > 1:
        return f"No setting is best on validation in more than {most} of {total} problems"
    share = f"{most} of {counted(total, 'problem')}"
    if most == total > 1:
        share = "both problems" if total == 2 else f"all {total} problems"
    return f"{winners[0]} is best on validation in {share}"


def _doubt(finding: Finding) -> str:
    seeds, time = (kind for kind, _ in finding.verdicts().values())
    if seeds == "reversed" or (seeds, time) == ("none", "reversed"):
        return ", but loses on test"
    if seeds == "clear" and time != "clear":
        return ", and leads on these test rows"
    return ", with no clear lead on test" if "noise" in (seeds, time) else ""


def _tally(found: Sequence[Finding]) -> str:
    """Over several problems: how often the lead is real, and how near the papers are."""
    sentences = []
    for question in QUESTIONS:
        answers = (finding.verdicts()[question] for finding in found)
        if verdicts := Counter(words for kind, words in answers if kind != "none").most_common():
            counts = ", ".join(f"{words} in {counted(n, 'problem')}" for words, n in verdicts)
            sentences.append(f"Over {question}, the lead on the runner-up is {counts}.")
    if gaps := [f.best.mean("test_mse") / f.paper[0] - 1 for f in found if f.paper]:
        extremes = dict.fromkeys(f"{gap:+.1%}" for gap in (min(gaps), max(gaps)))
        sentences.append(
            f"Where a paper gives a figure ({len(gaps)} of {len(found)}), the test MSE differs "
            f"from it by {' to '.join(extremes)}."
        )
    return " ".join(sentences)


def _faults(results: Results) -> Table | None:
    faulty = results.finished(*FAULTS)
    rows = []
    for trial in faulty[:_MOST_ROWS]:
        record = results.records[trial.id]
        name = Cell(describe(trial, (*results.varying, "seed")), note=trial.id)
        rows.append([name, Cell(record.status), Cell(printable(record.reason))])
    more = len(faulty) - len(rows)
    caption = f"results.csv has the reasons of {more} more." if more else ""
    return Table(caption, ["Trial", "Status", "Reason"], rows) if rows else None
