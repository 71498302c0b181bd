"""The settings that a recipe advises: the papers', and ones fitted to other data."""

import inspect

from tsjax.errors import UserError, unknown
from tsjax.models import BUILT_IN, MODELS, SOURCES, Model
from tsjax.models.fitters import Fitter
from tsjax.models.ridge import Ridge
from tsjax.spec.editions import EDITION, Conventions
from tsjax.spec.recipes.papers import ALWAYS, DATA_SETS, GENERAL, LENDERS, LIBRARIES, of_model
from tsjax.spec.recipes.revisions import entry
from tsjax.spec.recipes.shapes import Shape
from tsjax.spec.settings import Settings, section

BEST_MODEL = "tqnet"
BEST: Settings = {
    "loss": "frequency",
    "model.width": 256,
    "model.learned_cycle": True,
    "train.average": 0.98,
    "closed_form": "blend",
}
"""The combination of parts that did best on validation data; see docs/results.md."""
BEST_SCHEDULE: Settings = {
    "lr": 2e-3,
    "train.epochs": 6,
    "train.patience": 2,
    "train.batch_size": 64,
    "train.warmup": 1.0,
    "train.hold": 3,
    "train.decay": 0.5,
    "train.average": 0.99,
}
"""How it trains from `LONG_SERIES` training rows on, where an epoch has many steps."""
BEST_ELSEWHERE: Settings = {"lr": 3e-3, "train.hold": 15}
"""How it trains on less, without a published recipe. There a cycle takes more epochs to learn."""
LONG_SERIES = 8000
SHORT_VALIDATION = 100
AVERAGED_EPOCHS = 5
# The temporal query's cost grows with the square of the look-back, and its gain does not.
_LONGEST_QUERY = 192
# On a longer window, the network overfits within its first epoch at the schedule's rate.
_LONGEST_AT_FULL_RATE = 400
# No search covered so many channels, so they keep TQNet's own schedule and its query.
_MANY_CHANNELS = 100
# The plug-ins that a recipe switches for any model. Its other `model.*` are its own model's.
_LENT = ("model.instance_norm", "model.learned_cycle")


def recipe_name(name: object) -> str:
    """The recipe's own spelling, or a `UserError`."""
    names = ("paper", "best", "portfolio", *LENDERS, *DATA_SETS)
    known = {option.casefold(): option for option in names}
    if str(name).casefold() in BUILT_IN.keys() - known.keys():
        raise UserError(
            f"{name} is not trained, so it has no recipe. These have one: {', '.join(GENERAL)}."
        )
    if str(name).casefold() not in known:
        raise unknown("recipe", name, known.values())
    return known[str(name).casefold()]


def fitter_of(model: str, settings: Settings) -> Fitter:
    """The fitter of the registered model that this name and these settings stand for."""
    return MODELS[model].named_by(section(settings, "model")).fitter


def _is_ridge(model: str, parent: str | None) -> bool:
    """False for a user's model that has only taken the ridge's name."""
    return (parent or model) == "ridge" and issubclass(MODELS[model], Ridge)


def beyond_plain(model: str, chosen: Settings, parent: str | None = None) -> Settings:
    """What a model must have on pooled series, or with inputs that are known in advance."""
    if not _is_ridge(model, parent):
        return {}
    if chosen.get("model.prior") == "mean":
        raise UserError("With pooled series or --future, the ridge has model.prior=season.")
    return {"model.prior": "season"}


def _data_set(name: str, shape: Shape) -> str:
    """The benchmark whose published settings the recipe takes, or the empty string."""
    return name if name in DATA_SETS else shape.benchmark or ""


def is_outdated(
    name: str, model: str, shape: Shape, conventions: Conventions, horizon: int = 0
) -> bool:
    """Whether a new run folder would get other settings from this recipe at this horizon."""
    if name == "best" and not conventions.best_blends:
        return True
    # Under another model's recipe, a model still has the sizes of its own.
    models = {model, BEST_MODEL if name == "best" else name} & GENERAL.keys()
    data_set = _data_set(name, shape)
    return any(_is_revised(one, data_set, horizon, conventions.edition) for one in models)


def _is_revised(model: str, data_set: str, horizon: int, edition: int) -> bool:
    """Whether a later edition changed a value. An entry may also spell out a usual one."""
    then, now = (entry(model, data_set, horizon, one).settings for one in (edition, EDITION))
    if not (then and now):
        return then != now
    usual = of_model(BUILT_IN[model].defaults()) | GENERAL[model]
    usual["lookback"] = _usual_lookback(data_set)
    return usual | then != usual | now


def _usual_lookback(data_set: str) -> int:
    return 104 if data_set == "ILI" else 96


def recipe(
    name: str,
    model: str,
    shape: Shape,
    chosen: Settings,
    conventions: Conventions,
    parent: str | None = None,
) -> Settings:
    """The settings that a recipe gives a model. `chosen` holds the user's, which they must fit.

    `chosen` has the trial's horizon and period at least. `parent` is the built-in model whose
    recipes this one inherits, by default itself. The recipe of another model brings its training,
    look-back and plug-ins, and leaves this model's sizes as they are.
    """
    parent, fitter = parent or model, fitter_of(model, chosen)
    if name == "best" and fitter.kind != "trained":
        raise UserError(
            f"The recipe 'best' trains a network, and {model} is not trained. Leave out --model, "
            "or use --recipe paper."
        )
    is_lent = name in ("best", *LENDERS) and fitter.kind == "trained"
    lender = (BEST_MODEL if name == "best" else name) if is_lent else parent
    settings, overrides = _advised(name, lender, fitter, shape, chosen, conventions)
    if lender != parent:
        chosen = chosen | {"lookback": settings["lookback"]}
        own, _ = _advised("paper", parent, fitter, shape, chosen, conventions)
        lent = {k: v for k, v in settings.items() if k in _LENT or not k.startswith("model.")}
        settings = of_model(section(own, "model")) | lent
    if _is_ridge(model, parent) and chosen.get("extra_periods"):
        # Only the penalty keeps a week's table from taking over the day's.
        settings["model.cycle_penalty"] = "auto"
    fixed = _declared_by_user(model) if (lender, parent) != (model, model) else ()
    settings = {name: value for name, value in settings.items() if name not in fixed}
    return settings | overrides | ALWAYS.get(parent, {})


def _advised(
    name: str, model: str, fitter: Fitter, shape: Shape, chosen: Settings, conventions: Conventions
) -> tuple[Settings, Settings]:
    """What a recipe gives the model that it is written for, and what the data's shape demands."""
    data_set = _data_set(name, shape)
    own = entry(model, data_set, chosen["horizon"], conventions.edition)
    published = LIBRARIES.get(model) or own.settings
    sizes = model, chosen["horizon"], (chosen["period"], *chosen.get("extra_periods", ()))
    if not data_set:
        lookback = (shape.seasonal_lookback if fitter.is_classical else shape.lookback)(*sizes)
    elif fitter.is_classical:  # A benchmark's recipe is one for joint channels, whatever the data.
        lookback = Shape.seasonal_lookback(shape, *sizes)
    else:
        lookback = published.get("lookback", _usual_lookback(data_set))
    rules = BUILT_IN.get(model, Model)
    lookback = int(chosen.get("lookback") or max(lookback, rules.least_lookback(chosen["period"])))

    fitted = {} if published else shape.sized(rules, shape.windows(lookback, chosen["horizon"]))
    best = (BEST if published else BEST | BEST_ELSEWHERE) if name == "best" else {}
    settings = GENERAL.get(model, {}) | published | best | fitted
    if best and not conventions.best_blends:
        settings["closed_form"] = "none"
    elif best and shape.channels < _MANY_CHANNELS:
        if shape.windows() >= LONG_SERIES:
            settings |= BEST_SCHEDULE | ({"lr": 5e-4} if lookback > _LONGEST_AT_FULL_RATE else {})
        settings["model.temporal_query"] = lookback <= _LONGEST_QUERY
    cuts = rules.fitted(lookback, shape.cycle, section(settings, "model"))
    return settings | of_model(cuts) | {"lookback": lookback}, shape.overrides(model, fitted)


def _declared_by_user(model: str) -> set[str]:
    """The settings that a user's class gives a default of its own, which no recipe replaces."""
    bases = SOURCES[model].__mro__ if model in SOURCES else ()
    own = (base for base in bases if not base.__module__.startswith("tsjax."))
    return {f"model.{field}" for base in own for field in inspect.get_annotations(base)}


def steadying_average(validation_windows: int, steps: int, epochs: int) -> float:
    """The `train.average` of a trial that is given none. An epoch has so many `steps`.

    So few windows would keep a lucky epoch, whereas an average of the weights has little luck. In a
    short training it would only lag behind. See benchmarks/accuracy/stopping.py.
    """
    if validation_windows >= SHORT_VALIDATION or epochs < 2 * AVERAGED_EPOCHS:
        return 0.0
    return round(1 - 1 / (AVERAGED_EPOCHS * max(steps, 1)), 6)
