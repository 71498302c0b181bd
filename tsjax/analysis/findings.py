"""What a run found, in words: the best settings, their error, and whether the lead is real."""

import contextlib
import dataclasses
from collections.abc import Iterator

from tsjax.analysis.baseline import seasonal_naive
from tsjax.analysis.comparison import Answer, Comparison, compare, corrected
from tsjax.analysis.fairness import left_out, unlike_sentence
from tsjax.analysis.problems import Group, Problem, problems
from tsjax.analysis.published import published
from tsjax.store.record import FAULTS, Status
from tsjax.store.results import Results
from tsjax.store.storage import DamagedError
from tsjax.wording import counted, printable

QUESTIONS = ("seeds", "time")
_LEADS = {
    "better": ("clear", "clear"),
    "inconclusive": ("noise", "inconclusive"),
    "worse": ("reversed", "reversed"),
    "not tested": ("none", "not tested"),
}


@dataclasses.dataclass(frozen=True)
class Finding:
    """A problem's best settings on validation, compared on test with each of the others."""

    problem: Problem
    against: dict[Group, Comparison]

    @property
    def best(self) -> Group:
        return self.problem.ranked[0]

    @property
    def error(self) -> float:
        """The best settings' test error, in the metric that they were ranked by."""
        return self.best.mean(self.problem.test_score)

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

    def verdicts(self) -> dict[str, tuple[str, str]]:
        """For `seeds` and `time`: a kind (`clear`, `noise`, `reversed` or `none`) and its words."""
        if self.lead is None:
            words = "not tested" if self.runner_up else "no rival"
            return dict.fromkeys(QUESTIONS, ("none", words))
        found = {name: _LEADS[getattr(self.lead, name).verdict] for name in QUESTIONS}
        if self.lead.one_seed or self.lead.seedless:
            found["seeds"] = "none", "one seed" if self.lead.one_seed else "no seeds"
        return found

    def sentences(self) -> Iterator[str]:
        if self.lead and self.runner_up:
            yield from _lead_sentences(self.lead, self.runner_up.label, self.problem.metric_name)
        elif self.runner_up and self.problem.is_tested:
            yield "The errors by window are damaged, so the lead was not tested."
        if len(self.against) > 1 and (beaten := self._beaten()):
            others = "other leaders" if self.problem.scan else "others"
            yield f"Among the {others} that were tested, it clearly beats {beaten}."
        if self.problem.scan:
            yield self.problem.scan.sentence()
        yield from unlike_sentence([self.problem])
        open_ = any(c.seeds.verdict == "inconclusive" for c in self.against.values())
        if len(self.best.done) == 2 and open_:
            yield "Two seeds can prove little, even of a wide gap: add more."
        if not self.best.sound:
            yield "Some of its seeds diverged or failed, so the mean of the rest flatters it."
        if len(self.best.done) == 1 and self.best.first.seed is not None:
            more = ", and another seed may rank the settings otherwise" if self.runner_up else ""
            yield f"One seed gives no std{more}."
        elif self.lead and self.lead.one_seed:
            yield "The runner-up has one seed, which gives no std."

    def _beaten(self) -> str:
        asked = {
            "seeds": [c.seeds for c in self.against.values() if c.seeds.tested and not c.seedless],
            "time": [c.time for c in self.against.values() if c.time.tested],
        }
        return " and ".join(
            f"{sum(a.verdict == 'better' for a in answers)} of {len(answers)} over {name}"
            for name, answers in asked.items()
            if answers
        )

    def baseline(self) -> tuple[bool, str] | None:
        """Whether the best beats the seasonal naive forecast, where no paper gives a mark."""
        trial = self.best.done[0]
        dataset = self.problem.results.dataset(trial)
        if dataset.series.benchmark or not trial.learns or not self.problem.is_tested:
            return None
        naive = seasonal_naive(trial, dataset)
        name = f"the last {naive.period} steps" if naive.period > 1 else "the last value"
        error = getattr(naive, self.problem.test_score)
        wins = self.error < error
        ending = "." if wins else ": the model is no better than that."
        score = f"test {self.problem.metric_name} {error:.4f}"
        return wins, f"Simply repeating {name} has {score}{ending}"


def findings(results: Results) -> list[Finding]:
    """One for each problem with a trial done."""
    return [find(each) for each in problems(results) if each.ranked]


def find(problem: Problem) -> Finding:
    """A problem's comparisons are corrected together, so other problems change no verdict.

    In a scan, only the leaders are compared.
    """
    best, *rivals = (group for group in problem.shown if group.done)
    raw = {}
    for rival in rivals if problem.is_tested else ():
        with contextlib.suppress(DamagedError):
            raw[rival] = compare(problem.results, best.done, rival.done, best.first.metric)
    return Finding(problem, dict(zip(raw, corrected(list(raw.values())), strict=True)))


def paper_figures(group: Group) -> tuple[float, float] | None:
    try:
        return published(group.first, group.results.dataset(group.first))
    except DamagedError:
        return None


def _evidence(answer: Answer) -> str:
    low, high = answer.interval
    p = "< 0.001" if answer.p < 0.001 else f"= {answer.p:.{3 if answer.p < 0.1 else 2}f}"
    return f"{low:+.4f} to {high:+.4f}, p {p}"


def _lead_sentences(lead: Comparison, rival: str, metric: str) -> Iterator[str]:
    share = f" ({abs(lead.difference) / lead.second:.1%})" if lead.second else ""
    side = "below" if lead.difference <= 0 else "above"
    gap = f"{abs(lead.difference):.4f}{share}"
    yield f"Its test {metric} is {gap} {side} that of the runner-up, {rival}."
    for answer, subject, asked in (
        (lead.seeds, "other seeds would agree on these test rows", not lead.seedless),
        (lead.time, "another stretch of time would agree on these models", True),
    ):
        if asked and answer.verdict == "inconclusive":
            why = " among so many comparisons" if answer.margin < abs(answer.difference) else ""
            yield f"Whether {subject} is inconclusive{why} ({_evidence(answer)})."
        elif asked and answer.tested:
            yield f"{subject.capitalize()} ({_evidence(answer)})."
    if not lead.time.tested:
        yield "The test split is too short to tell whether another stretch of time would agree."


def remarks(results: Results) -> Iterator[str]:
    """What a reader must know of trials that the tables do not hold."""
    for status in (*FAULTS, Status.PRUNED):
        if count := len(results.finished(status)):
            yield f"{counted(count, 'trial')} {status}."
    if waiting := len(results.trials) - len(results.records):
        yield f"{counted(waiting, 'trial')} not finished: repeat the sweep to finish."
    yield from left_out(results)
