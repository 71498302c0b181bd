"""From one point of a grid to a checked trial with every setting filled in."""

import dataclasses
import functools
import re
import typing
from typing import Any

from tsjax import losses, models
from tsjax.data import BENCHMARKS, Dataset, Series, Splits, find_periods, prepare
from tsjax.data.periods.seasons import seasons
from tsjax.data.series import completed
from tsjax.errors import UserError, unknown
from tsjax.spec import limits, recipes
from tsjax.spec.calendar import calendar_terms
from tsjax.spec.config import COMMON, check_range, checked, positive_whole
from tsjax.spec.editions import Conventions
from tsjax.spec.own_code import LOSS, MODEL, Digests, Piece
from tsjax.spec.recipes.papers import of_model
from tsjax.spec.recipes.shapes import shape_of
from tsjax.spec.settings import Settings, section
from tsjax.spec.trial import Trial
from tsjax.train import optimisers
from tsjax.train.probing import reads_extra_periods, reads_period, require_forecast
from tsjax.wording import listed, quoted

_RELATIVE = re.compile(r"(\d*)W([+-]\d+)?")


class Data:
    """A data set under its label, with what recipes ask of it worked out once."""

    def __init__(
        self,
        dataset: Dataset,
        label: str,
        conventions: Conventions | None = None,
        source: Series | None = None,
        digests: Digests | None = None,
    ) -> None:
        self.dataset, self.label, self.conventions = dataset, label, conventions or Conventions()
        self.digests = digests or Digests()
        self.source = source or dataset.series
        """As it was read, with any channels that the training rows lack."""
        self.series = dataset.fingerprint
        """The fingerprint that it had before any `split_at`."""
        self.resplit: dict[Splits, Data] = {}
        self.is_outdated = False
        """Whether a trial got other settings than the newest edition would give it."""
        self.warnings: dict[str, None] = {}
        """What the user must be told of trials on it, in order."""
        self.checked_code: set[str] = set()
        """The `Trial.code` of the user's models that were seen to return a forecast."""
        self.benchmark = BENCHMARKS.get(dataset.series.benchmark or "")

    def is_early(self, model: str) -> bool:
        """Whether an earlier release trained this model of the user's in the folder."""
        return self.digests.is_early(Piece(MODEL, model))

    def keep_to_early(self, model: str, without: str) -> None:
        message = (
            f"Warning: an earlier release trained {quoted(model)} here without {without}. This "
            "folder keeps to that, so that its trials resume. Sweep into a new one to mend it."
        )
        self.warnings[message] = None

    @functools.cached_property
    def detected(self) -> tuple[int, ...]:
        return find_periods(self.dataset)

    def split_at(self, splits: Splits) -> "Data":
        if splits == self.dataset.splits:
            return self
        if splits not in self.resplit:
            screens, tries = self.dataset.screening is not None, self.conventions.tries_calendar
            dataset = prepare(self.source, splits=splits, screens=screens, tries_calendar=tries)
            self.resplit[splits] = Data(
                dataset, self.label, self.conventions, self.source, self.digests
            )
            self.resplit[splits].series = self.series
        return self.resplit[splits]

    @functools.cached_property
    def seasons(self) -> tuple[int, ...]:
        """The periods of a classical model that is given none."""
        if self.benchmark:
            return self.shape.periods
        return seasons(self.source, self.detected, self.dataset.splits.train_end)

    @functools.cached_property
    def regular_seasons(self) -> tuple[int, ...]:
        """Those that are left once the effects of the calendar's terms are taken out."""
        if not (almanac := self.dataset.almanac) or not almanac.tables:
            return self.seasons
        found = find_periods(self.dataset.regular(almanac.terms))
        return seasons(self.source, found, self.dataset.splits.train_end)

    @functools.cached_property
    def shape(self) -> recipes.Shape:
        if self.benchmark is None:
            periods = self.detected or (self.seasons if self.dataset.pool else ())
        else:
            periods = (self.benchmark.period,) if self.benchmark.period else ()
        return shape_of(self.dataset, periods)

    def period(self, asked: Any) -> Any:
        """`W` is the data's own period, and `2W` or `W-1` are relative to it."""
        if relative := _RELATIVE.fullmatch(str("W" if asked is None else asked)):
            times, plus = int(relative[1] or 1), int(relative[2] or 0)
            return max(1, times * (*self.shape.periods, 1)[0] + plus)
        if asked == "auto":
            return (*self.detected, 1)[0]
        return 1 if asked == "none" else asked

    def periods(self, asked: Any) -> list[Any]:
        """Several at once are given as `24+168` or `(24, 168)`."""
        if isinstance(asked, str) and not _RELATIVE.fullmatch(asked):
            asked = [int(p) if p.isdecimal() else p for p in map(str.strip, asked.split("+"))]
        several = isinstance(asked, list | tuple) and len(asked) > 0
        return [self.period(one) for one in (asked if several else [asked])]

    def horizons(self) -> tuple[int, ...]:
        """The papers' horizons, or one that suits other data. The first is the default."""
        if self.benchmark:
            return self.benchmark.horizons
        splits, cycle = self.dataset.splits, self.shape.cycle
        room = (splits.val_end - splits.train_end) // 2
        return (max(1, min(cycle if cycle > 1 else 24, 96, room)),)


def known_settings(model: str, loss: str | None) -> Settings:
    """Every setting of a model with a loss, and its default."""
    known = COMMON | {f"model.{k}": v for k, v in models.MODELS[model].defaults().items()}
    if loss is not None:
        known |= {f"loss.{k}": v for k, v in losses.coefficients(losses.LOSSES[loss]).items()}
    return known


def resolve(point: Settings, data: Data) -> tuple[Trial, set[str]]:
    """The trial of a grid point, and the settings that it understands. It ignores the others."""
    chosen = {name: value for name, value in point.items() if value is not None or "." in name}
    is_own_data = data.benchmark is None and "model" not in chosen
    recipe = recipes.recipe_name(chosen.get("recipe", "best" if is_own_data else "paper"))
    model = chosen.get("model", recipes.BEST_MODEL if recipe == "best" else "tqnet")
    parent = models.parent_of(model)
    if parent != model and data.is_early(model):
        if recipe not in ("best", *recipes.LENDERS):
            data.keep_to_early(model, f"the recipe of {parent}")
        parent = model
    if not data.dataset.is_plain:
        chosen = recipes.beyond_plain(model, chosen, parent) | chosen
    fitter = recipes.fitter_of(model, chosen)
    chosen.setdefault("follows_drift", data.conventions.follows_drift)
    if fitter.is_classical:
        chosen.setdefault("period", data.seasons or 1)
    chosen["period"], *extra = data.periods(chosen.get("period"))
    extra += data.periods(chosen["extra_periods"]) if chosen.get("extra_periods") else []
    for period in extra:
        positive_whole("period", period)
    chosen["extra_periods"] = tuple(sorted(set(map(int, extra)) - {1, chosen["period"]}))
    chosen["extra_lookbacks"] = _lookbacks(chosen.get("extra_lookbacks", ()))
    asked_terms = chosen.pop("calendar_terms", None)
    chosen.setdefault("horizon", data.horizons()[0])
    for name in {"lookback", "horizon", "period"} & chosen.keys():
        chosen[name] = checked(name, chosen[name], COMMON[name])
        check_range(name, chosen[name])
    limits.check_steps(chosen, data.dataset)

    advised = recipes.recipe(recipe, model, data.shape, chosen, data.conventions, parent)
    horizon = chosen["horizon"]
    data.is_outdated |= recipes.is_outdated(recipe, parent, data.shape, data.conventions, horizon)
    loss: str = chosen.get("loss") or advised.get("loss") or "mse"
    if loss != advised.get("loss"):
        advised = {name: value for name, value in advised.items() if not name.startswith("loss")}
    known = known_settings(model, loss)
    settings = {"model": model}
    for name, default in known.items():
        value = chosen.get(name, advised.get(name, default))
        settings[name] = _checked(name, value, default, model, loss)
    limits.check_sizes(settings, parent)
    _check_channels(settings, data.dataset)
    settings["calendar_terms"] = calendar_terms(asked_terms, settings, fitter, data.dataset)
    data.dataset.require(settings["lookback"], settings["horizon"], fitter.needs_windows)
    if model not in models.SOURCES and settings.get("model.season") == "multiplicative":
        _require_positive(settings["target"], data.dataset)

    labels = {"data": data.label, "recipe": recipe} | {
        k: point[k] for k in ("variant",) if k in point
    }
    labels |= data.conventions.labels(recipe)
    if data.dataset.scheme.metric != "mse":
        labels["metric"] = data.dataset.scheme.metric
    if model in models.SOURCES and fitter.kind == "solved":
        labels["fitter"] = fitter.name  # A run folder runs no code that could say so.
    if data.series != data.dataset.fingerprint:
        labels["series"] = data.series
    code = data.digests.trial_code(settings)
    trial = Trial(settings, data.dataset.fingerprint, code, labels)
    trial = _settled(trial, section(chosen, "model"), data.dataset)
    understood = set(trial.settings)
    trial.model().check(settings["lookback"])
    if isinstance(phases := trial.model().phases(), models.Phase):
        raise UserError(f"phases() of {model!r} must return a tuple, such as (Phase(),).")
    trial = _with_averaged(trial, data.dataset) if trial.extra_lookbacks else trial
    if phases and "train.average" not in chosen | advised:
        trial = _steadied(trial, data)
    trial = _with_training(trial, data) if phases else _without_training(trial, data)
    limits.check_weights(trial, data.dataset)
    if trial.has_own_model and trial.code not in data.checked_code:
        require_forecast(trial.task(data.dataset))
        data.checked_code.add(trial.code)
    return trial, understood & {*known, *chosen}


def _lookbacks(asked: Any) -> tuple[int, ...]:
    """Several at once are given as `96+192` or `(96, 192)`."""
    if isinstance(asked, str):
        parts = [] if asked == "none" else map(str.strip, asked.split("+"))
        asked = [int(part) if part.isdecimal() else part for part in parts]
    several = asked if isinstance(asked, list | tuple) else [asked]
    return tuple(sorted({positive_whole("extra_lookbacks", steps) for steps in several}))


def _settled(trial: Trial, given: Settings, dataset: Dataset) -> Trial:
    """Some models know their settings only once they are built for the data."""
    given = {name: checked(f"model.{name}", value, None) for name, value in given.items()}
    settings = trial.model().settled_settings(
        trial.section("model"), given, trial.situation(dataset)
    )
    dropped = of_model(trial.section("model")).keys() - of_model(settings).keys()
    kept = {name: value for name, value in trial.settings.items() if name not in dropped}
    return dataclasses.replace(trial, settings=kept | of_model(settings))


def automatic_average(trial: Trial, dataset: Dataset) -> float:
    train, val = (len(trial.origins(dataset, split)) for split in ("train", "val"))
    return recipes.steadying_average(val, trial.train.steps_for(train), trial.train.epochs)


def _steadied(trial: Trial, data: Data) -> Trial:
    average = automatic_average(trial, data.dataset)
    if not data.conventions.steadies:
        data.is_outdated |= average > 0
        return trial
    return dataclasses.replace(trial, settings=trial.settings | {"train.average": average})


def _checked(name: str, value: Any, default: Any, model: str, loss: str) -> Any:
    owner, _, short = name.partition(".")
    choices: tuple[Any, ...] = ()
    if owner == "model" and short in models.MODELS[model].solver_choices:
        if isinstance(value, str) and value != "auto":
            raise UserError(f"{name} must be a number or auto, not {value!r}.")
        default = "auto" if isinstance(value, str) else 0.0
    elif owner == "model":
        kinds = {field.name: field.type for field in dataclasses.fields(models.MODELS[model])}
        kind, default = kinds.get(short), default if short in kinds else None
        choices = typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()
        default = float(default) if kind is float and default is not None else default
    elif owner == "loss" and type(default) is int:
        default = float(default)
    value = checked(name, value, default, choices)
    users_model = owner == "model" and model in models.SOURCES
    users_loss = owner == "loss" and loss not in losses.BUILT_IN
    if default is not None and not (users_model or users_loss):
        check_range(name, value)
    return value


def _check_channels(settings: Settings, dataset: Dataset) -> None:
    """Check `target` and `covariates` against the data, and give names their one form."""
    names, covariates = dataset.series.channels, settings["covariates"]
    if settings["target"] is None:
        if covariates is not None:
            raise UserError("Covariates are the inputs beside one target. Name it with --target.")
        return
    target = names[-1] if settings["target"] == -1 else str(settings["target"])
    target = settings["target"] = completed(target, names) or target
    lone = covariates[0] if isinstance(covariates, tuple) and len(covariates) == 1 else None
    if isinstance(lone, str) and lone.isdecimal() and lone not in names:
        covariates = int(lone)
    wanted = [] if covariates is None or isinstance(covariates, int) else covariates
    wanted = [str(name) for name in (wanted if isinstance(wanted, tuple | list) else [wanted])]
    wanted = [completed(name, names) or name for name in wanted]
    for name in (target, *wanted):
        if dataset.series.known and name in dataset.series.known.names:
            raise UserError(
                f"{quoted(name)} is given as --future, so it is no target or covariate."
            )
        if name and name not in names and name in dataset.scheme.panel.labels:
            raise UserError(f"{quoted(name)} is one of the pooled series. Pass --series joint.")
        if name not in names and name in dataset.series.form.texts:
            cure = "Name a column of numbers."
            if name != target:
                cure = f"If it is known in advance, pass --future {quoted(name)} instead."
            raise UserError(f"{quoted(name)} holds text, so it is no target or covariate. {cure}")
        if name not in names:
            raise unknown("channel", name, names)
    if isinstance(covariates, int):
        if covariates < 0:
            raise UserError(f"covariates must be names or a count from 0, not {covariates}.")
        settings["covariates"] = min(covariates, len(names) - 1)
    elif covariates is not None:
        settings["covariates"] = tuple(n for n in names if n in wanted and n != target)
    if dataset.observed is not None:
        seen = dataset.observed[dataset.rows_in("val"), names.index(target)]
        if dataset.splits.has("val") and not seen.any():
            raise UserError(f"The target {target!r} has no value in the validation rows.")


def _require_positive(target: str | None, dataset: Dataset) -> None:
    series = dataset.screened if target is None else dataset.screened.select([target])
    columns = zip(series.channels, series.values[dataset.rows_in("train")].T, strict=True)
    if names := [name for name, values in columns if (values <= 0).any()]:
        raise UserError(
            f"Multiplicative seasons need values above 0, unlike those of {listed(names)}. "
            "Use model.season=auto or additive."
        )


def _uses_period(trial: Trial, data: Data) -> bool:
    if trial.situated(data.dataset).uses_period():
        return True
    is_read = trial.has_own_model and reads_period(trial.task(data.dataset))
    if is_read and data.is_early(trial.model_name):
        data.keep_to_early(trial.model_name, "a period, though it reads one")
        return False
    return is_read


def _uses_extra_periods(trial: Trial, data: Data) -> bool:
    may = trial.extra_periods and trial.has_own_model and not data.is_early(trial.model_name)
    return bool(may and reads_extra_periods(trial.task(data.dataset)))


def _with_averaged(trial: Trial, dataset: Dataset) -> Trial:
    """The trial with only those extra look-backs that a ridge will average."""
    kept = []
    if trial.has_cycle_ridge(dataset):
        try:
            dataset.require(trial.window, trial.horizon)
        except UserError:
            raise UserError(
                f"extra_lookbacks has {trial.window}, which is too long for the "
                f"{dataset.splits.train_end} training rows at horizon {trial.horizon}. Give "
                "shorter ones, or extra_lookbacks=none."
            ) from None
        kept = [steps for steps in trial.extra_lookbacks if steps != trial.lookback]
    return dataclasses.replace(trial, settings=trial.settings | {"extra_lookbacks": tuple(kept)})


def _effective(trial: Trial, data: Data, settings: Settings) -> Settings:
    """The settings without those that cannot matter, so that equal trials get one id."""
    settings, model, dataset = dict(settings), trial.model(), data.dataset
    if not (trial.is_solved or settings["closed_form"] != "none" or model.learned_cycle):
        settings["extra_periods"] = trial.extra_periods if _uses_extra_periods(trial, data) else ()
    if not (
        settings["closed_form"] != "none" or settings["extra_periods"] or _uses_period(trial, data)
    ):
        settings["period"] = None
    elif (
        longest := max((settings["period"], *settings["extra_periods"]))
    ) > dataset.splits.train_end:
        raise UserError(
            f"The period {longest} is longer than the {dataset.splits.train_end} training "
            "rows, so some of its phases would never be seen. Give a shorter --period."
        )
    if not (dataset.encoder and (trial.is_solved or settings["closed_form"] != "none")):
        settings["follows_drift"] = False
    if model.fitter.by_channel:
        settings |= {"precision": "float32", "covariates": trial.target and ()}
    return settings | {f"model.{name}": model.defaults()[name] for name in model.idle_settings}


def _without_training(trial: Trial, data: Data) -> Trial:
    """A model that takes no gradient steps is the same trial under any optimiser and seed."""
    settings = _effective(trial, data, trial.settings | {"closed_form": "none"})
    settings = {k: v for k, v in settings.items() if not k.startswith(("train.", "loss."))}
    settings |= {"lr": None, "loss": None, "seed": None}
    # Earlier releases counted the user's loss in its id too, though it takes none.
    loss = trial.loss if data.digests.is_early(Piece(LOSS, trial.loss or "")) else ""
    code = data.digests.trial_code({"model": trial.model_name, "loss": loss})
    return dataclasses.replace(trial, settings=settings, code=code)


def _with_training(trial: Trial, data: Data) -> Trial:
    """The settings that its schedule and its optimiser do not read get their defaults."""
    unused = {
        "epoch": [],
        "cosine": ["train.hold", "train.decay"],
        "one_cycle": ["train.hold", "train.decay", "train.warmup"],
    }[trial.train.schedule]
    unused += [] if trial.train.optimizer in optimisers.WITH_MOMENTUM else ["train.beta1"]
    settings = _effective(trial, data, trial.settings) | {name: COMMON[name] for name in unused}
    windows = len(trial.origins(data.dataset, "train"))
    settings["train.batch_size"] = min(trial.train.batch_size, windows)
    return dataclasses.replace(trial, settings=settings)
