"""The settings that a recipe advises: the papers', and ones fitted to other data."""

import dataclasses
import math

from tsjax.errors import UserError, unknown
from tsjax.models import BUILT_IN, MODELS, SOURCES, Model
from tsjax.models.fitters import Fitter
from tsjax.spec.editions import Conventions
from tsjax.spec.recipes.lookbacks import rule_of
from tsjax.spec.recipes.papers import DATA_SETS, GENERAL, PAPER, UNREVISED, of_model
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
POOLED: Settings = {"train.monitor": "mae", "model.instance_norm": True, "train.steps": 500}
"""On pooled series, which are scaled but not centred, and may have millions of windows."""
LONG_SERIES = 8000
SHORT_VALIDATION = 100
AVERAGED_EPOCHS = 5
# The temporal query's cost grows with the square of the look-back, and its gain does not.
_LONGEST_QUERY = 192
# On a longer window, the network overfits within its first epoch at the schedule's rate.
_LONGEST_AT_FULL_RATE = 400
# No search covered so many channels, so they keep TQNet's own schedule and its query.
_MANY_CHANNELS = 100


@dataclasses.dataclass(frozen=True)
class Shape:
    """What a recipe may know about the data. All of it comes from the training rows."""

    benchmark: str | None
    rows: int
    channels: int
    periods: tuple[int, ...]
    pooled_windows: int | None = None
    """The training windows of all pooled series. `rows` are then those of a typical one."""

    @property
    def cycle(self) -> int:
        """The shortest period, or 1."""
        return min(self.periods, default=1)


def recipe_name(name: object) -> str:
    """The recipe's own spelling, or a `UserError`."""
    known = {option.casefold(): option for option in ("paper", "best", "portfolio", *DATA_SETS)}
    if str(name).casefold() not in known:
        raise unknown("recipe", name, known.values())
    return known[str(name).casefold()]


def fitter_of(model: str, settings: Settings) -> Fitter:
    """The fitter of the registered model that this name and these settings stand for."""
    return MODELS[model].named_by(section(settings, "model")).fitter


def beyond_plain(model: str, chosen: Settings) -> Settings:
    """What a model must have on pooled series, or with inputs that are known in advance."""
    if model != "ridge" or model in SOURCES:
        return {}
    if chosen.get("model.prior") == "mean":
        raise UserError("With pooled series or --future, the ridge has model.prior=season.")
    return {"model.prior": "season"}


def _data_set(name: str, shape: Shape) -> str:
    """The benchmark whose published settings the recipe takes, or the empty string."""
    return (shape.benchmark or "") if name in ("paper", "best") else name


def is_outdated(name: str, model: str, shape: Shape, conventions: Conventions) -> bool:
    """Whether a new run folder would get other settings from this recipe."""
    if name == "best":
        return not conventions.best_blends
    return _data_set(name, shape) in UNREVISED.get(model, {}) and not conventions.revised_papers


def recipe(
    name: str, model: str, shape: Shape, chosen: Settings, conventions: Conventions
) -> Settings:
    """The settings that a recipe gives a model. `chosen` holds the user's, which they must fit.

    `chosen` has the trial's horizon and period at least.
    """
    if name == "best" and model != BEST_MODEL:
        raise UserError(
            f"The recipe 'best' is built on {BEST_MODEL}, not {model}. Leave out --model, or use "
            "--recipe paper."
        )
    data_set = _data_set(name, shape)
    published = PAPER.get(model, {}).get(data_set, {})
    if not conventions.revised_papers:
        published = UNREVISED.get(model, {}).get(data_set, published)
    periods = chosen["period"], *chosen.get("extra_periods", ())
    is_pooled = shape.pooled_windows is not None and not data_set
    if is_pooled or fitter_of(model, chosen).is_classical:
        lookback = rule_of(is_pooled)(model, shape.rows, chosen["horizon"], periods)
    elif data_set:
        lookback = published.get("lookback", 104 if data_set == "ILI" else 96)
    else:
        lookback = fitted_lookback(shape, chosen["horizon"])
    # A user's subclass of a built-in model keeps the settings that the user gave it.
    rules = BUILT_IN.get(model, Model)
    lookback = int(chosen.get("lookback") or max(lookback, rules.least_lookback(chosen["period"])))

    windows = shape.pooled_windows or shape.rows - lookback - chosen["horizon"] + 1
    fitted = {} if published else _fitted_size(rules, shape, windows)
    best = (BEST if published else BEST | BEST_ELSEWHERE) if name == "best" else {}
    settings = GENERAL.get(model, {}) | published | best | fitted
    if best and not conventions.best_blends:
        settings["closed_form"] = "none"
    elif best and shape.channels < _MANY_CHANNELS:
        if (shape.pooled_windows or shape.rows) >= LONG_SERIES:
            settings |= BEST_SCHEDULE | ({"lr": 5e-4} if lookback > _LONGEST_AT_FULL_RATE else {})
        settings["model.temporal_query"] = lookback <= _LONGEST_QUERY
    if shape.pooled_windows is not None:
        settings |= POOLED | {"loss": GENERAL.get(model, {}).get("loss", "mae")}
        settings |= {} if published else {"train.batch_size": fitted["train.batch_size"]}
    if model == "ridge" and model not in SOURCES and chosen.get("extra_periods"):
        # Only the penalty keeps a week's table from taking over the day's.
        settings["model.cycle_penalty"] = "auto"
    cuts = rules.fitted(lookback, shape.cycle, section(settings, "model"))
    return settings | of_model(cuts) | {"lookback": lookback}


def steadying_average(validation_windows: int, steps: int, epochs: int) -> float:
    """The `train.average` of a trial that is given none. An epoch has so many `steps`.

    So few windows would keep a lucky epoch, whereas an average of the weights has little luck. In a
    short training it would only lag behind. See benchmarks/accuracy/stopping.py.
    """
    if validation_windows >= SHORT_VALIDATION or epochs < 2 * AVERAGED_EPOCHS:
        return 0.0
    return round(1 - 1 / (AVERAGED_EPOCHS * max(steps, 1)), 6)


def fitted_lookback(shape: Shape, horizon: int) -> int:
    """Whole cycles up to about 96 steps, in at most a third of the training rows."""
    room = max(1, min(shape.rows // 3, (shape.rows - horizon) // 2, 720))
    cycles = min(math.ceil(96 / shape.cycle), room // shape.cycle)
    return cycles * shape.cycle or min(96, room)


def _fitted_size(rules: type[Model], shape: Shape, windows: int) -> Settings:
    """A batch that leaves an epoch about 30 steps, and a width that a short series can bear."""
    batch = min(windows / 30, 4096 / shape.channels, 128)
    settings: Settings = {"train.batch_size": 2 ** int(math.log2(max(batch, 4)))}
    if windows < 5000:
        settings |= of_model(rules.short_series)
    if windows < 500:
        # An epoch is only a few steps, so the rate must last for more of them.
        settings |= {"train.epochs": 60, "train.patience": 10, "train.hold": 20, "train.decay": 0.9}
    return settings
