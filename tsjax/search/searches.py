"""From a grid to its searches: one for each model, data set and horizon."""

import dataclasses
import hashlib
import itertools
import json
from typing import Any, Self

from tsjax.data import Dataset
from tsjax.engine.planning.sharing import free_settings
from tsjax.errors import UserError, unknown
from tsjax.search import spaces
from tsjax.search.sampling import checked_sampler
from tsjax.search.spaces import Space
from tsjax.spec.config import checked, positive_whole
from tsjax.spec.editions import Conventions
from tsjax.spec.grid import SPACE, Grid, Point
from tsjax.spec.own_code import Digests
from tsjax.spec.resolve import Data
from tsjax.spec.scouting import Scout
from tsjax.spec.settings import Settings
from tsjax.spec.trial import PORTFOLIO, Trial, grouped
from tsjax.wording import printable

BUDGET = 32
# It lies far from the seeds that people type, so that more of those leave a search as it is.
_SEED = 1_000_003
_MOST_BUDGET = 10_000


@dataclasses.dataclass(frozen=True)
class Rules:
    """What holds for all the searches of one command."""

    budget: int
    halves: bool
    sampler: Any
    """One of Optuna's, or None for Sobol's sequence."""

    @classmethod
    def of(cls, budget: Any = BUDGET, prune: Any = True, sampler: Any = None) -> Self:
        if (count := positive_whole("budget", budget)) > _MOST_BUDGET:
            raise UserError(f"budget must be at most {_MOST_BUDGET:,}, not {count:,}.")
        return cls(count, checked("prune", prune, True), checked_sampler(sampler))


@dataclasses.dataclass(frozen=True, eq=False)
class Search:
    """One model's search on one problem. It holds no data, so that it can be sent to a node."""

    recipes: list[Trial]
    """What a sweep would train: the recipe, with each of the user's seeds."""
    point: Settings
    """The settings that the user has fixed, and the search's own seed."""
    space: Space
    rules: Rules
    conventions: Conventions
    digests: Digests

    @property
    def recipe(self) -> Trial:
        return self.recipes[0]

    @property
    def place(self) -> str:
        """What names it in a run folder, where a later search in that place takes over."""
        return _digest([self.recipe[name] for name in spaces.AXES if name != "seed"])

    @property
    def origin(self) -> str:
        """It is the same for searches that draw the same candidates."""
        return _digest([self.recipe.group, repr(self.space), type(self.rules.sampler).__name__])

    def __str__(self) -> str:
        name = self.recipe.variant or self.recipe.model_name
        return f"{printable(name)} {problem_text(self.recipe)}"

    def scout(self, dataset: Dataset) -> Scout:
        data = Data(dataset, self.recipe.data, self.conventions, digests=self.digests)
        return Scout(data, say=lambda line: None)

    def candidate(self, drawn: Settings, scout: Scout) -> Trial:
        """The trial of a draw. Its data has no test rows."""
        try:
            trial, _ = next(scout.resolve(self.point | drawn))
        except UserError as error:
            values = ", ".join(f"{name}={value}" for name, value in drawn.items())
            raise UserError(
                f"The space of {self} holds {printable(values)}, which cannot be trained. {error}"
            ) from None
        return dataclasses.replace(
            trial,
            settings=trial.settings | {"init_from": self.recipe.init_from},
            fingerprint=scout.data.dataset.untested.fingerprint,
            labels=trial.labels | {"series": self.recipe.series},
            start=self.recipe.start,
        )

    def extremes(self, scout: Scout) -> list[Trial]:
        """The recipe with each choice, and each end of a range. A bad one is a `UserError`."""
        draws = ({name: x} for name, one in self.space.items() for x in spaces.extremes(one))
        return [self.candidate(drawn, scout) for drawn in draws]

    def winners(self, candidate: Trial) -> list[Trial]:
        """A candidate's settings with each of the user's seeds, on the data with its test rows."""
        return [
            dataclasses.replace(
                candidate,
                settings=candidate.settings | {"seed": recipe.seed},
                fingerprint=recipe.fingerprint,
                start=recipe.start,
            )
            for recipe in self.recipes
        ]


def problem_text(trial: Trial) -> str:
    """A trial's problem in words, such as `on ETTh1, horizon 96`."""
    target = "" if trial.target is None else f", target {trial.target}"
    return printable(f"on {trial.data}, horizon {trial.horizon}{target}")


def searches(grid: Grid, rules: Rules) -> list[tuple[Search, Scout]]:
    """Those of a grid whose values were `gathered`, each with what resolves its candidates."""
    if any(PORTFOLIO in trial.labels for trial in grid.trials):
        raise UserError(
            "tune searches the settings of the models that you name, and a portfolio is no model. "
            "Give --model, such as tqnet,dlinear, or --recipe best."
        )
    seeds = {trial.seed for trial in grid.trials}
    seed = next(seed for seed in itertools.count(_SEED) if seed not in seeds)
    points = {trial: point for point in grid.points for trial in point.trials}
    found = []
    for alike in grouped(points, lambda trial: (trial.group, trial.variant)):
        point, recipes = points[alike[0]], list({trial.id: trial for trial in alike}.values())
        found.append((_search(point, recipes, seed, rules), point.scout))
    _require_known(grid.points, [search for search, _ in found])
    return found


def _search(point: Point, recipes: list[Trial], seed: int, rules: Rules) -> Search:
    recipe, data = recipes[0], point.scout.data
    if not data.dataset.splits.has("val"):
        raise UserError(f"{recipe.data} has no validation rows, so there is nothing to tune on.")
    fixed = {k: v for k, v in point.settings.items() if k not in ("data", SPACE)}
    space = spaces.fitted(point.settings[SPACE], recipe, fixed)
    if recipe.init_from:
        for name in space.keys() - {*free_settings(recipe)} | space.keys() & {"period"}:
            raise UserError(f"The weights of init_from fix {name}, so a search cannot choose it.")
        fixed |= recipe.settings | {"recipe": recipe["recipe"], "period": recipe.period or "none"}
    return Search(recipes, fixed | {"seed": seed}, space, rules, data.conventions, data.digests)


def _require_known(points: list[Point], found: list[Search]) -> None:
    """As on an axis, a setting must be one of some model."""
    asked = {name for point in points for part in point.settings[SPACE] for name in part}
    for name in sorted(asked - {name for search in found for name in search.space}):
        if not any(search.recipe.is_trained for search in found) and name in ("lr", "loss"):
            raise UserError(f"None of these models is trained, so {name} cannot be searched.")
        known = {name for search in found for name in search.recipe.settings} - {*spaces.AXES}
        raise unknown("setting to search", name, sorted(known))


def _digest(parts: list[Any]) -> str:
    return "s" + hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:11]
