"""From settings with several values to the list of trials."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import pandas as pd

from tsjax import models
from tsjax.data import Dataset, ReadOptions
from tsjax.errors import UserError, unknown
from tsjax.metrics import Metric
from tsjax.spec import editions, limits, recipes
from tsjax.spec.calendar import described
from tsjax.spec.config import ALIASES, COMMON, flatten, spread
from tsjax.spec.labels import Kept
from tsjax.spec.own_code import KINDS, OPTIMISER, Digests, pieces
from tsjax.spec.own_names import OwnNames
from tsjax.spec.recipes import portfolio, unpublished
from tsjax.spec.resolve import Data
from tsjax.spec.scouting import Scout
from tsjax.spec.settings import Settings, section
from tsjax.spec.sources import Sources
from tsjax.spec.trial import PORTFOLIO, Trial

_SELECTORS = ("data", "model", "recipe", "variant")
_TEXTS = (*_SELECTORS, "loss", "train.optimizer", "target", "covariates", "calendar_terms")
SPACE = "space"
"""The setting that holds the values of all `space.*`, as its one value."""

Values = dict[str, list[Any]]
"""All the values of each setting."""


class Point(NamedTuple):
    """One combination of a grid's values, before any recipe has filled it in."""

    settings: Settings
    scout: Scout
    """It resolves the settings on the point's data."""
    trials: list[Trial]


@dataclasses.dataclass(frozen=True)
class Grid:
    trials: list[Trial]
    datasets: dict[str, Dataset]
    """By fingerprint."""
    axes: list[str]
    """The settings that were given several values."""
    starts: dict[str, dict[str, np.ndarray]] = dataclasses.field(default_factory=dict)
    """The weights that trials start from, by their `start`."""
    reading: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    """By label: the flags that its data is read with."""
    splits: dict[str, str] = dataclasses.field(default_factory=dict)
    """By label: the splits that the user asked for."""
    files: dict[str, str] = dataclasses.field(default_factory=dict)
    """By label: the digest of the path that it was read from."""
    code_files: dict[str, Path] = dataclasses.field(default_factory=dict)
    """By piece of the user's code: the file that it was named in."""
    metrics: tuple[Metric, ...] = ()
    points: list[Point] = dataclasses.field(default_factory=list)
    winners: dict[str, str] = dataclasses.field(default_factory=dict)
    """If searches chose its trials: by each search's place, the `group` that won, if any did."""

    @property
    def code(self) -> dict[str, str]:
        """The digest of each piece of the user's code and of each metric, by kind and name."""
        own = {str(piece): digest for t in self.trials for piece, digest in pieces(t).items()}
        return own | {f"metric {metric.name}": metric.code for metric in self.metrics}


Resolved = tuple[Trial, set[str]]
"""A trial, and the settings that it understands."""
Resolve = Callable[[Settings], Iterator[Resolved]]


class Starter(Protocol):
    """Gives the points of a grid the settings and the weights of an earlier run."""

    weights: dict[str, dict[str, np.ndarray]]

    def trials(self, point: Settings, dataset: Dataset, resolve: Resolve) -> Iterator[Resolved]: ...


def as_axes(options: Values) -> Values:
    """The values as they are, which is how a sweep takes them."""
    for name in options.keys() & {SPACE, "budget", "sampler"}:
        raise UserError(f"{name} belongs to a search. Use tsjax tune, or leave it out.")
    return options


def expand(
    config: Settings,
    overrides: Settings,
    read: ReadOptions | None = None,
    edition: int = editions.EDITION,
    say: Callable[[str], None] = lambda note: None,
    starter: Starter | None = None,
    split: Any = None,
    kept: Kept | None = None,
    arranged: Callable[[Values], Values] = as_axes,
) -> Grid:
    """Every combination of the values, for each variant of the config. Equal trials count once.

    `edition` is that of the run folder. `say` is told what is chosen on the user's behalf.
    `split` is the user's, as shares or times. Without it, a label has the one that is `kept`.
    Each variant's values are `arranged` before they are combined.
    """
    variants = overrides.get("variants", config.get("variants"))
    trials: dict[str, Trial] = {}
    axes = ["variant"] if variants else []
    given: list[str] = []
    points: list[Point] = []
    understood = {*_SELECTORS, *COMMON, SPACE}
    kept = kept or Kept()
    digests = Digests(kept.early_code)
    sources = Sources(read, editions.conventions(edition), split, kept, say, digests)
    own_names = OwnNames(kept, say, digests)
    scouts = functools.cache(functools.partial(Scout, say=say))
    several = False
    by_variant: list[Values] = []
    for label, variant in (variants or {None: {}}).items():
        settings = {**config, **variant, **overrides, **({"variant": label} if variants else {})}
        settings.pop("variants", None)
        if settings.pop("init_from", None) is not None:
            raise UserError(
                "init_from holds for a whole sweep, not for a variant. To compare, sweep with it "
                "and without it into the same folder."
            )
        for name in settings.keys() & {"split", *vars(ReadOptions())}:
            raise UserError(f"{name} holds for a whole sweep, not for a variant.")
        by_variant.append(arranged(_options(settings, sources, own_names)))
    limits.check_grid(by_variant)
    for options in by_variant:
        given += options
        axes += [name for name, values in options.items() if len(values) > 1]
        axes += ["horizon"] if options.get("horizon") == ["paper"] else []
        axes += ["period"] if options.get("period") == ["scan"] else []
        for values in itertools.product(*options.values()):
            point = dict(zip(options, values, strict=True))
            data, asked = point["data"], point.get("horizon")
            for horizon in data.horizons() if asked == "paper" else (asked,):
                at, roomy = point | {"horizon": horizon}, data
                combines = _combines(at, options, may_default=not (variants or starter))
                if (combines or _all_classical(options)) and data.label not in sources.splits:
                    at["horizon"] = data.horizons()[0] if horizon is None else horizon
                    roomy = portfolio.with_room(data, at["horizon"], at.get("period"))
                resolve = scouts(roomy).resolve
                if combines:
                    found = _members(at, roomy, resolve)
                else:
                    found = starter.trials(at, roomy.dataset, resolve) if starter else resolve(at)
                points.append(Point(at, scouts(roomy), []))
                for trial, known in found:
                    points[-1].trials.append(trial)
                    trials.setdefault(trial.id, trial)
                    understood |= known
                several |= len(data.periods(point.get("period"))) > 1
    for name in given:
        if name not in understood:
            raise _unknown_setting(name, understood, trials)
    used = {trial.fingerprint for trial in trials.values()}
    every = (data.dataset for data in sources.every())
    datasets = {dataset.fingerprint: dataset for dataset in every if dataset.fingerprint in used}
    if any(PORTFOLIO in trial.labels for trial in trials.values()):
        axes.insert(0, "model")
        if "seed" in axes and not any(trial.is_trained for trial in trials.values()):
            say("There are too few rows for TQNet, and the other models need no seed.")
    if any(trial.extra_periods for trial in trials.values()):
        axes += ["extra_periods"] if "period" in axes else []
    elif several:
        say(
            "Only the first of several periods is used here. The others need --model ridge, or "
            "--set with model.learned_cycle=true or closed_form=blend."
        )
    if any(data.is_outdated for data in sources.every()):
        say(
            "This folder was begun with an earlier edition of a recipe, and keeps to it. For the "
            "current one, sweep into a new folder."
        )
    for line in (*unpublished.caveats(trials.values(), datasets), *described(trials.values())):
        say(line)
    for warning in dict.fromkeys(line for data in sources.every() for line in data.warnings):
        say(warning)
    if starter:
        inherited = ("horizon", "target", "seed")
        axes += [name for name in inherited if len({t[name] for t in trials.values()}) > 1]
    starts = {t.start: starter.weights[t.start] for t in trials.values() if starter and t.start}
    return Grid(
        list(trials.values()),
        datasets,
        list(dict.fromkeys(axes)),
        starts,
        sources.reading,
        sources.splits,
        sources.files,
        own_names.files,
        points=points,
    )


def _combines(point: Settings, options: Values, may_default: bool) -> bool:
    """Whether the point stands for a portfolio. An older folder keeps TQNet as its default."""
    data = point["data"]
    if not (may_default and portfolio.is_default(options, data)):
        return str(point.get("recipe")).casefold() == PORTFOLIO
    data.is_outdated |= not data.conventions.portfolio
    return data.conventions.portfolio


def _members(point: Settings, data: Data, resolve: Resolve) -> Iterator[Resolved]:
    for member in portfolio.members(point, data):
        yield from ((portfolio.as_member(trial), known) for trial, known in resolve(member))


def _all_classical(options: Values) -> bool:
    kinds = itertools.product(options.get("model", [None]), options.get("model.prior", [None]))
    return all(
        model and recipes.fitter_of(model, {"model.prior": prior}).is_classical
        for model, prior in kinds
    )


def _unknown_setting(name: str, understood: set[str], trials: dict[str, Trial]) -> UserError:
    if f"train.{name}" in understood:
        return UserError(f"Unknown setting {name!r}. Did you mean 'train.{name}'?")
    section = name.partition(".")[0]
    if section in ("model", "loss"):
        owners = " or ".join(dict.fromkeys(str(trial[section]) for trial in trials.values()))
        if names := sorted(known for known in understood if known.startswith(f"{section}.")):
            return unknown(f"setting of {owners}:", name, names)
        return UserError(f"Unknown setting {name!r}: the {section} {owners} has no settings.")
    whole = "init_from", "split", "refit", "series", "future", "outliers"
    return unknown("setting", name, [*sorted(understood), *ALIASES, *whole])


def _options(settings: Settings, sources: Sources, own_names: OwnNames) -> Values:
    """Each setting's values, with users' code registered and the data read."""
    plain = {k: v for k, v in settings.items() if k != "data" and k.partition(".")[0] != SPACE}
    options = _listed(plain, own_names)
    if settings.get(SPACE) is not None:
        raise UserError("space must map settings to their values, as in {'lr': [0.001, 0.01]}.")
    if space := flatten(section(settings, SPACE)):
        options[SPACE] = [_listed(space, own_names, options.get("model", ()))]
    data = settings.get("data")
    if data is None:
        raise UserError("No data was given. Use --data with a file, a benchmark's name or 'demo'.")
    listed = values_of("data", data) if isinstance(data, list | tuple) else [data]
    asked = jax.tree.leaves([options.get("target"), options.get("covariates")])
    options = {"data": [sources.get(source, [*map(str, asked)]) for source in listed], **options}
    # Seeds vary fastest, so that the trials of one table row stand together.
    return dict(sorted(options.items(), key=lambda item: item[0] == "seed"))


def _listed(settings: Settings, own_names: OwnNames, of_models: Iterable[str] = ()) -> Values:
    """A `model.*` is read as one of the models among the settings, or else of `of_models`."""
    options: Values = {}
    for kind in KINDS.values():
        if (given := settings.get(kind.setting)) is not None:
            several = kind.listed(given) if kind is OPTIMISER else values_of(kind.setting, given)
            names = [own_names.name(kind, one) for one in several]
            options[kind.setting] = values_of(kind.setting, names)
    defaults = COMMON | {
        f"model.{name}": default
        for model in options.get("model", of_models)
        for name, default in models.MODELS[model].defaults().items()
    }
    for name, value in settings.items():
        if name not in options:
            options[name] = values_of(name, value, defaults.get(name))
    return options


def values_of(name: str, value: Any, default: Any = None) -> list[Any]:
    """A sequence is an axis, unless the setting's own values are sequences as deep as it."""
    if isinstance(value, np.ndarray | jax.Array | pd.Series | pd.Index):
        limits.few_enough(name, range(value.size))
        value = value.tolist()
    elif isinstance(value, set | frozenset):
        value = sorted(value)
    elif isinstance(value, range | Iterator):
        value = limits.few_enough(name, value)
    if name == "covariates" and _depth(value) == 1 and all(isinstance(v, str) for v in value):
        return [value]
    is_joined = name in ("extra_lookbacks", "calendar_terms") and _depth(value) == 1
    if is_joined and any(isinstance(v, str) for v in value):
        return list(value)  # Such as none,auto,96+192.
    values = [value] if _depth(value) <= _depth(default) else list(value)
    if not values:
        raise UserError(f"{name} was given no value.")
    may_be_text = name.startswith("model.") and not isinstance(default, int | float)
    is_text = name in _TEXTS or (may_be_text and default != "auto")
    spread_out = (one for value in values for one in spread(name, value))
    return values if is_text else limits.few_enough(name, spread_out)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple) else 0
