"""What a run found, in words: the best settings, their error, and whether the lead is real."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator

from tsjax.analysis.baseline import seasonal_naive
from tsjax.analysis.comparison import Comparison, compare, corrected
from tsjax.analysis.problems import Group, Problem, problems
from tsjax.analysis.published import published
from tsjax.store.record import FAULTS, Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError
from tsjax.wording import counted, printable


@dataclasses.dataclass(frozen=True)
class Finding:
    """A problem's best settings on validation, compared on test with each of the others."""

    problem: Problem
    against: dict[Group, Comparison]

    @property
    def best(self) -> Group:
        return self.problem.ranked[0]

    @property
    def winner(self) -> str:
        label, trial = self.best.label, self.best.first
        named = trial.variant or label.split(" ")[0] == trial.model_name
        return label if named else f"{printable(trial.model_name)} {label}"

    @property
    def runner_up(self) -> Group | None:
        return next(iter(self.problem.ranked[1:]), None)

    @property
    def lead(self) -> Comparison | None:
        return self.against.get(self.runner_up) if self.runner_up else None

    @property
    def paper(self) -> tuple[float, float] | None:
        return paper_figures(self.best)

    def verdict(self) -> tuple[str, str]:
        """A kind (`clear`, `noise`, `reversed` or `none`) and a few words on the lead."""
        if self.lead is None or math.isnan(self.lead.p):
            return "none", "not tested" if self.runner_up else "no rival"
        kind, words = {
            "better": ("clear", "more than noise"),
            "within noise": ("noise", "within noise"),
            "worse": ("reversed", "reversed on test"),
        }[self.lead.verdict]
        return kind, f"{words} (one seed)" if self.lead.one_seed else words

    def sentences(self) -> Iterator[str]:
        if self.lead and self.runner_up:
            yield _lead_sentence(self.lead, self.runner_up.label)
        elif self.runner_up:
            yield "The errors by window are damaged, so the lead was not tested."
        tested = [c for c in self.against.values() if not math.isnan(c.p)]
        if len(tested) > 1:
            beaten = sum(comparison.verdict == "better" for comparison in tested)
            share = "each" if beaten == len(tested) else beaten or "none"
            others = "other leaders" if self.problem.scan else "others"
            yield f"It beats {share} of the {len(tested)} {others} by more than noise."
        if self.problem.scan:
            yield self.problem.scan.sentence()
        if len(self.best.done) == 2 and any(c.verdict == "within noise" for c in tested):
            yield "Two seeds can prove little, even of a wide gap: add more."
        if not self.best.sound:
            yield "Some of its seeds diverged or failed, so the mean of the rest flatters it."
        if len(self.best.done) == 1 and self.best.first.seed is not None:
            more = ", and another seed may rank the settings otherwise" if self.runner_up else ""
            yield f"One seed gives no std{more}."
        elif self.lead and self.lead.one_seed:
            yield "The runner-up has one seed, which gives no std."

    def baseline(self) -> tuple[bool, str] | None:
        """Whether the best beats the seasonal naive forecast, where no paper gives a mark."""
        trial = self.best.done[0]
        dataset = self.problem.results.dataset(trial)
        if dataset.series.benchmark or not (trial.is_trained or trial.is_solved):
            return None
        naive = seasonal_naive(trial, dataset)
        name = f"the last {naive.period} steps" if naive.period > 1 else "the last value"
        wins = self.best.mean("test_mse") < naive.test_mse
        ending = "." if wins else ": the model is no better than that."
        return wins, f"Simply repeating {name} has test MSE {naive.test_mse:.4f}{ending}"


def findings(results: Results) -> list[Finding]:
    """One for each problem with a trial done."""
    return [find(each) for each in problems(results) if each.ranked]


def find(problem: Problem) -> Finding:
    """A problem's comparisons are corrected together, so other problems change no verdict.

    In a scan, only the leaders are compared.
    """
    best, *rivals = (group for group in problem.shown if group.done)
    raw = {}
    for rival in rivals:
        with contextlib.suppress(DamagedError):
            raw[rival] = compare(problem.results, best.done, rival.done)
    return Finding(problem, dict(zip(raw, corrected(list(raw.values())), strict=True)))


def paper_figures(group: Group) -> tuple[float, float] | None:
    try:
        return published(group.trials[0], group.results.dataset(group.trials[0]))
    except DamagedError:
        return None


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def _lead_sentence(lead: Comparison, rival: str) -> str:
    share = f" ({abs(lead.difference) / lead.second:.1%})" if lead.second else ""
    side = "below" if lead.difference <= 0 else "above"
    gap = f"Its test MSE is {abs(lead.difference):.4f}{share} {side} that of the runner-up, {rival}"
    if math.isnan(lead.p):
        return f"{gap}. The test split is too short to tell that from noise."
    noise = "the test windows" if lead.one_seed else "seeds and test windows"
    extent = "within" if lead.verdict == "within noise" else "more than"
    return f"{gap}. That is {extent} the noise of {noise} ({p_text(lead.p)})."


def remarks(results: Results) -> Iterator[str]:
    """What a reader must know of trials that the tables do not hold."""
    for status in (*FAULTS, Status.PRUNED):
        if count := len(results.finished(status)):
            yield f"{counted(count, 'trial')} {status}."
    if waiting := len(results.trials) - len(results.records):
        yield f"{counted(waiting, 'trial')} not finished: repeat the sweep to finish."
    if results.superseded:
        yield f"{counted(results.superseded, 'trial')} on older data left out."
