"""What a run's searches show: every candidate, and the settings that mattered."""

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Iterator, MutableMapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from tsjax.analysis.merged import parts
from tsjax.analysis.problems import Problem, are_numbers
from tsjax.data.safe_csv import write_csv
from tsjax.errors import UserError
from tsjax.search.history import History
from tsjax.spec.naming import describe, metric_name
from tsjax.spec.trial import Trial
from tsjax.store import storage
from tsjax.store.folder import CANDIDATES
from tsjax.store.record import Status
from tsjax.store.results import LEADING, Results
from tsjax.store.searches import places
from tsjax.store.status import Unfinished
from tsjax.wording import counted, printable

# With fewer candidates beyond its terms, a regression would explain any order.
_SPARE = 5
_READ: MutableMapping[Results, list[History]] = WeakKeyDictionary()


def histories(results: Results) -> list[History]:
    """The searches on the current data and code, in the order in which they were first asked."""
    if results not in _READ:
        _READ[results] = _read(results)
    return _READ[results]


def _read(results: Results) -> list[History]:
    found = [(run, history) for run in parts(results) for history in _of_one_run(run)]
    names = Counter((history.name, history.recipe.problem) for _, history in found)
    return [
        dataclasses.replace(history, name=printable(f"{history.name} ({run.path})"))
        if names[history.name, history.recipe.problem] > 1
        else history
        for run, history in found
    ]


def _of_one_run(run: Results) -> list[History]:
    inner = run.folder.candidates
    found: list[History] = []
    for place in places(inner):
        try:
            found += filter(None, [History.read(inner, place)])
        except storage.DamagedError as error:
            warnings.warn(f"{error} Repeat the search to mend it.", stacklevel=2)
    listed = inner.manifest().trials if inner.is_run() else []
    order = {name: i for i, name in enumerate(listed)}
    current = (history for history in found if not run.change(history.recipe))
    return sorted(current, key=lambda history: order.get(history.recipe.id, 0))


def histories_of(problem: Problem) -> list[History]:
    """The searches on one data set, horizon and target."""
    where = problem.first.series, problem.horizon, problem.target
    found = histories(problem.results)
    return [h for h in found if (h.recipe.series, h.recipe.horizon, h.recipe.target) == where]


def candidate_table(results: Results) -> pd.DataFrame:
    """A row for each candidate of each search."""
    if not (found := histories(results)):
        raise UserError(f"{results.path} holds no search. tsjax tune makes one.")
    named = [n for n in ("variant", "target") if any(history.recipe[n] for history in found)]
    drawn = (name for history in found for name in history.stored.space)
    settings = list(dict.fromkeys([*LEADING, *named, *drawn]))
    rows = [
        {"trial": trial.id, "candidate": number}
        | {name: trial[name] for name in settings}
        | _outcome(history, trial)
        for history in found
        for number, trial in enumerate(history.outcomes, 1)
    ]
    types = {"period": "Int64", "seed": "Int64"}
    return pd.DataFrame(rows).astype(types | dict.fromkeys(("lr", "val_mse", "val_mae"), "float64"))


def _outcome(history: History, trial: Trial) -> dict[str, Any]:
    record = history.outcomes[trial]
    return {
        "status": (record.status if record else Unfinished.WAITING).value,
        "epochs": len(record.progress.curve) if record else 0,
        "val_mse": record and record.val_mse,
        "val_mae": record and record.val_mae,
        "winner": trial is history.winner,
        "reason": record and record.reason,
    }


def write_candidates(results: Results) -> None:
    with results.folder.publishing(), storage.replacing(results.path / CANDIDATES) as scratch:
        write_csv(candidate_table(results), scratch)


def best_so_far(history: History) -> np.ndarray:
    """The least validation error among the first candidate, the first two, and so on."""
    return np.fmin.accumulate(np.array([history.error(t) for t in history.outcomes], float))


def explained(history: History) -> dict[str, float]:
    """For each setting, the share of the candidates' order that no other setting accounts for.

    A candidate ranks by the round that it reached, and then by its error. The recipe is left out,
    since it goes on whatever its error. A share is the adjusted R² that a regression of the ranks
    loses without the setting, and NaN if the candidates are too few.
    """
    drawn = list(history.outcomes.items())[1:]
    records = {t: record for t, record in drawn if record and record.status is not Status.FAILED}

    def standing(trial: Trial) -> tuple[float, float]:
        record = records[trial]
        if record.status is Status.DIVERGED:
            return 0, 0
        reached = math.inf if record.status is Status.DONE else len(record.progress.curve)
        return -reached, history.error(trial) or 0

    order = sorted(records, key=standing)
    terms = {name: _terms([trial[name] for trial in order]) for name in history.stored.space}
    whole = _fit(list(terms.values()), len(order))
    without = {name: _fit([x for n, x in terms.items() if n != name], len(order)) for name in terms}
    return {name: float(np.clip(whole - max(0, fit), 0, 1)) for name, fit in without.items()}


def _terms(values: list[Any]) -> np.ndarray:
    """A number's effect is a parabola in its rank, and that of a choice a mean for each value."""
    if are_numbers(values):
        return np.vander(pd.Series(values, dtype=float).rank(pct=True), 3)
    return pd.get_dummies(pd.Series(map(repr, values), dtype=object)).to_numpy(float)


def _fit(terms: list[np.ndarray], count: int) -> float:
    """The adjusted R² of the rows' numbers on these terms."""
    inputs, ranks = np.hstack([np.ones((count, 1)), *terms]), np.arange(count)
    if count <= _SPARE or count - (used := np.linalg.matrix_rank(inputs)) < _SPARE:
        return math.nan
    errors = inputs @ np.linalg.lstsq(inputs, ranks)[0] - ranks
    return float(1 - np.square(errors).sum() / (count - used) / ranks.var(ddof=1))


def sentences(history: History, name: str) -> Iterator[str]:
    """What a search chose, and anything else that a reader must know of it."""
    count, budget = len(history.outcomes), history.stored.budget
    if not history.stored.is_over:
        done = sum(map(bool, history.outcomes.values()))
        yield f"{name}: the search is not over, with {done} of {budget} candidates finished."
        return
    if (best := history.winner) is None:
        yield f"{name}: no candidate was done, so none won. {_reason(history, history.recipe)}"
        return
    score = f"val {metric_name(best)} {history.error(best):.4f}"
    short = " The space holds no more." if count < budget else ""
    if count == 1 < budget:
        yield f"{name}: there is nothing to search, so it keeps its recipe."
    elif best is history.recipe:
        yield f"{name}: the recipe is the best of {count}, with {score}.{short}"
    else:
        number, usual = [*history.outcomes].index(best) + 1, history.error(history.recipe)
        score += "" if usual is None else f" against the recipe's {usual:.4f}"
        values = describe(best, history.stored.space)
        yield f"{name}: candidate {number} of {count} ({values}) won, with {score}.{short}"
    if failed := history.having(Status.FAILED):
        yield f"{name}: {counted(len(failed), 'candidate')} failed. {_reason(history, failed[0])}"


def _reason(history: History, trial: Trial) -> str:
    record = history.outcomes[trial]
    return printable(f"Trial {trial.id} {record.status}: {record.reason}.") if record else ""
