"""A trial, and the inputs to `tsjax.train` that its settings stand for."""

import dataclasses
import functools
import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from tsjax.data import Dataset, Split
from tsjax.data.almanac.almanac import Almanac
from tsjax.data.windows import SomeOrigins
from tsjax.errors import UserError, unknown
from tsjax.losses import LOSSES
from tsjax.models import BUILT_IN, MODELS, SOURCES, Model, Phase
from tsjax.models.base import Situation
from tsjax.models.fitters import CYCLE_RIDGE, FITTERS, GRADIENT, NOTHING, Fitter
from tsjax.models.joined import Blend, Joined, Residual
from tsjax.models.ridge import Ridge, SeasonalRidge
from tsjax.spec.config import COMMON, as_tuples
from tsjax.spec.settings import NO_TRAINING, Metric, PlugIn, Precision, Settings, Training, section
from tsjax.train import optimisers
from tsjax.train.optimisers import OptimiserValues
from tsjax.train.schedule import Schedule
from tsjax.train.sizes import rounded_up
from tsjax.train.task import Lane, Task

ADDED_TO_ALL: Settings = {
    "extra_periods": (),
    "extra_lookbacks": (),
    "calendar_terms": (),
    "follows_drift": False,
    "closed_form": "none",
    "init_from": None,
}
"""The `Model.added_settings` that every model has."""
ADDED_TO_TRAINING: Settings = {
    "train.optimizer": "adamw",
    "train.clip": 0.0,
    "train.schedule": "epoch",
    "train.steps": 0,
}
"""The `Model.added_settings` that every trained model has."""

MOST_MAPS = 32
"""Up to so many channels, a ridge in a network or in the portfolio has a map for each."""
PORTFOLIO = "portfolio"
"""The recipe's name, and the label of its trials."""
_JOINED_IN_TRAINING: dict[str, type[Joined]] = {"start": Residual}
_JOINED = _JOINED_IN_TRAINING | {"blend": Blend}
"""The model that wraps a network and its ridge, by `closed_form`."""
_NAMES = frozenset({*COMMON, "model", "data", "recipe", "variant", "code", "init_from", "refit"})
_OF_TRAINING = ("lookback", "lr", "loss", "precision", "closed_form")
Value = TypeVar("Value")


def is_setting(name: str) -> bool:
    """Whether some trial can have it. Each model and loss declares its own, a user's too."""
    return name in _NAMES or str(name).startswith(("model.", "loss."))


def _known(name: str) -> str:
    if not is_setting(name):
        raise unknown("setting", name, sorted(_NAMES))
    return name


class Refit(NamedTuple):
    """What validation chose for a trial, which its twin on all rows repeats."""

    of: str
    """That trial's id."""
    epochs: tuple[int, ...]
    """How many epochs each phase takes."""
    chosen: tuple[tuple[str, float], ...]
    """The settings that its solver chose, as in that trial's record."""


class _Setting(Generic[Value]):
    """An attribute of `Trial` that gives one of its settings or labels a type."""

    def __init__(self, name: str) -> None:
        self.name = _known(name)

    def __get__(self, trial: "Trial | None", owner: type) -> Value:
        return self if trial is None else trial[self.name]  # type: ignore[return-value]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """One model with one full set of settings, on one data set."""

    settings: Settings
    fingerprint: str
    """The data's fingerprint."""
    code: str = ""
    """A digest of the user's own model, loss or optimiser, if there is one."""
    labels: dict[str, str] = dataclasses.field(default_factory=dict)
    """`data`, `recipe`, and perhaps `variant`, `series`, `portfolio`, `metric`, `fitter` and
    `edition`. They change no trial's result."""
    start: str = ""
    """A digest of the stored weights that it starts from. Each seed may have its own."""

    model_name = _Setting[str]("model")
    data = _Setting[str]("data")
    variant = _Setting[str | None]("variant")
    lookback = _Setting[int]("lookback")
    extra_lookbacks = _Setting[tuple[int, ...]]("extra_lookbacks")
    """Further ones, shorter or longer, whose ridges are averaged with that of `lookback`."""
    horizon = _Setting[int]("horizon")
    period = _Setting[int | None]("period")
    """None if the forecast does not depend on it."""
    extra_periods = _Setting[tuple[int, ...]]("extra_periods")
    """Those after the first, for a model that has a cycle for each."""
    calendar_terms = _Setting[tuple[str, ...]]("calendar_terms")
    """Those of its data's almanac that it uses."""
    follows_drift = _Setting[bool]("follows_drift")
    closed_form = _Setting[PlugIn]("closed_form")
    init_from = _Setting[str | None]("init_from")
    """The `group` of the trial that its `start` came from."""
    target = _Setting[str | None]("target")
    covariates = _Setting[int | tuple[str, ...] | None]("covariates")
    precision = _Setting[Precision]("precision")
    seed = _Setting[int | None]("seed")
    """None, like `lr` and `loss`, for a model that is not trained."""
    lr = _Setting[float | None]("lr")
    loss = _Setting[str | None]("loss")

    def __post_init__(self) -> None:
        lacking = {k: v for k, v in self._added().items() if k not in self.settings}
        object.__setattr__(self, "settings", self.settings | lacking)

    def _added(self) -> Settings:
        training = {} if self.lr is None else ADDED_TO_TRAINING
        built_in = Model if self.has_own_model else BUILT_IN.get(self.model_name, Model)
        of_model = {f"model.{name}": value for name, value in built_in.added_settings.items()}
        return ADDED_TO_ALL | training | of_model

    @functools.cached_property
    def fitter(self) -> Fitter:
        """How the model gets its weights. It is known even if a user's model is not registered."""
        if not self.has_own_model and self.model_name in BUILT_IN:
            return self.model_class().fitter
        return FITTERS.get(self.labels.get("fitter", ""), NOTHING if self.lr is None else GRADIENT)

    @property
    def is_trained(self) -> bool:
        """Whether the model learns by gradient descent."""
        return self.fitter.kind == "trained"

    @property
    def is_solved(self) -> bool:
        """Whether the model is fitted without gradients: in closed form, or by a search."""
        return self.fitter.kind == "solved"

    @property
    def learns(self) -> bool:
        """Whether the model's weights depend on the data."""
        return self.fitter.kind != "untrained"

    @property
    def is_classical(self) -> bool:
        """Whether it is solved from the training rows alone, and reads its seasons off a window."""
        return self.fitter.is_classical

    @property
    def series(self) -> str:
        """The same for trials on one version of the data, even if a short one was split anew."""
        return self.labels.get("series", self.fingerprint)

    @property
    def metric(self) -> Metric:
        """What it is ranked by: the MAE for pooled series, on whose scale that is the MASE."""
        return "mae" if self.labels.get("metric") == "mae" else "mse"

    @property
    def ranked_by(self) -> str:
        """The name of that validation score."""
        return f"val_{self.metric}"

    @property
    def refit(self) -> Refit | None:
        """None unless this is another trial's twin on all rows."""
        return self["refit"] and Refit(*self["refit"])

    @property
    def periods(self) -> tuple[int, ...]:
        """All of them, the shortest first."""
        return tuple(sorted((self.period or 1, *self.extra_periods)))

    @property
    def lookbacks(self) -> tuple[int, ...]:
        """All of them, the shortest first."""
        return tuple(sorted((self.lookback, *self.extra_lookbacks)))

    @property
    def window(self) -> int:
        """The steps of history that its forecast reads. A network reads the last `lookback`."""
        return self.lookbacks[-1]

    def _read(self, finished: bool) -> int:
        """The steps of history in a task. A blend's network trains without the ridge."""
        return self.lookback if self.closed_form == "blend" and not finished else self.window

    @property
    def model_code(self) -> str:
        """The part of `code` that is the model's digest, which is empty for a built-in one."""
        return self.code.partition("+")[0]

    @property
    def has_own_model(self) -> bool:
        """Whether the model is a user's, whatever its name."""
        return bool(self.model_code)

    @property
    def repeats_after(self) -> int | None:
        """The steps after which all the trial's cycles are in the same phase again."""
        return self.period and math.lcm(self.period, *self.extra_periods)

    @functools.cached_property
    def train(self) -> Training:
        return Training(**self.section("train")) if self.is_trained else NO_TRAINING

    @functools.cached_property
    def id(self) -> str:
        return self.digest()

    @functools.cached_property
    def group(self) -> str:
        """The same for trials that differ only in their seed."""
        return self.digest("seed")

    @property
    def problem(self) -> tuple[str, int, str | None]:
        """The same for trials whose errors can be compared: data, horizon and target."""
        return self.fingerprint, self.horizon, self.target

    def digest(self, *ignored: str) -> str:
        """Of its code, its data and its settings, but for the `ignored` ones. One may be "data"."""
        implied = self._added()
        ignored = (*map(_known, ignored), *(n for n, value in implied.items() if self[n] == value))
        settings = {name: value for name, value in self.settings.items() if name not in ignored}
        start = [self.start] if self.start and "seed" not in ignored else []
        data = None if "data" in ignored else self.fingerprint
        text = json.dumps([settings, data, self.code, *start], sort_keys=True)
        # The letter keeps spreadsheets from reading an id such as 12e345 as a number.
        return "t" + hashlib.sha256(text.encode()).hexdigest()[:11]

    def __repr__(self) -> str:
        return f"Trial({self.id}: {self.model_name}, horizon={self.horizon}, seed={self.seed})"

    def __getitem__(self, name: str) -> Any:
        """A label, a setting or the `code` by name, as for the axes of a grid.

        It is None where only other trials have it, and a `UserError` where none can.
        """
        if _known(name) == "code":
            return self.code or None
        return self.labels.get(name, self.settings.get(name))

    def section(self, prefix: str) -> Settings:
        """The settings `prefix.*` by their short names."""
        return section(self.settings, prefix)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        settings = {name: as_tuples(value) for name, value in stored["settings"].items()}
        start = stored.get("start", "")
        return cls(settings, stored["fingerprint"], stored["code"], stored["labels"], start)

    def model_class(self) -> type[Model]:
        known = MODELS if self.has_own_model else MODELS | BUILT_IN
        if self.model_name not in (SOURCES if self.has_own_model else known):
            raise UserError(
                f"Trial {self.id} uses your own model {self.model_name!r}, and a run folder runs "
                "no code. Give the model with --model FILE.py:Class or --config, or call "
                "tsjax.register_model."
            )
        return known[self.model_name].named_by(self.section("model"))

    def model(self) -> Model:
        return self.model_class().with_settings(
            self.horizon, self.period or 1, self.section("model")
        )

    def situation(self, dataset: Dataset) -> Situation:
        inputs, clock = self.inputs(dataset), dataset.series.clock
        return Situation(
            lookback=self.lookback,
            channels=len(inputs),
            target=None if self.target is None else inputs.index(self.outputs(dataset)[0]),
            batch_size=self.train.batch_size,
            seed=self.seed or 0,
            code=self.model_code,
            wall_clock=lambda: clock.wall_clock if clock else None,
        )

    def situated(self, dataset: Dataset) -> Model:
        """Its model as it runs on the data."""
        return self.model().situated(self.situation(dataset))

    @functools.cached_property
    def phases(self) -> tuple[Phase, ...]:
        """Those of its model's training."""
        return tuple(self.model().phases())

    @property
    def padded_sizes(self) -> list[str]:
        """Those of its model's fields that a pack may pad."""
        names = declared(self.model_class().padded_sizes)
        return [name for name in names if type(self[f"model.{name}"]) is int]

    @property
    def switches(self) -> list[str]:
        """Those of its model's fields in which each lane of a pack may make its own choice."""
        names = declared(self.model_class().switches)
        return [name for name in names if f"model.{name}" in self.settings]

    def inputs(self, dataset: Dataset) -> tuple[int, ...]:
        """The data's channels that the model reads, in the data's order."""
        names, covariates = dataset.series.channels, self.covariates
        if covariates is None:
            return tuple(range(len(names)))
        if isinstance(covariates, int):
            covariates = tuple(name for name in names if name != self.target)[:covariates]
        return tuple(i for i, name in enumerate(names) if name in (self.target, *covariates))

    def outputs(self, dataset: Dataset) -> tuple[int, ...]:
        """The data's channels that are forecast and scored."""
        if self.target is None:
            return self.inputs(dataset)
        return (dataset.series.channels.index(self.target),)

    def has_cycle_ridge(self, dataset: Dataset) -> bool:
        """Whether its model is the ridge with a cycle, or a network that is joined to that one."""
        is_joined = self.phases and self.closed_form != "none"
        return (self.ridge(dataset) if is_joined else self.model()).fitter == CYCLE_RIDGE

    def ridge(self, dataset: Dataset) -> Ridge:
        """The trial's model if that is a ridge, and else the ridge that can be plugged into it."""
        if isinstance(model := self.model(), Ridge):
            return model
        sizes = model.horizon, model.period
        per_channel = 1 < len(self.outputs(dataset)) <= MOST_MAPS
        if dataset.is_plain:
            return Ridge(*sizes, cycle_penalty="auto", per_channel=per_channel)
        return SeasonalRidge(*sizes, per_channel=per_channel)

    def task(self, dataset: Dataset, phase: int = 0, finished: bool = False) -> Task:
        """The trial's own, unpadded task in one of its phases. Only a `finished` one blends."""
        situation = self.situation(dataset)
        model = self.model().situated(situation)
        joined = (_JOINED if finished else _JOINED_IN_TRAINING).get(self.closed_form)
        return Task(
            model=joined(model, self.ridge(dataset), self.lookback) if joined else model,
            lookback=self._read(finished),
            channels=situation.channels,
            target=situation.target,
            phase=(model.phases() or (Phase(),))[phase],
            # A stored model forecasts without its loss, which may be a user's and unregistered.
            loss=LOSSES.get(self.loss or ""),
            batch_size=self.train.batch_size,
            precision=self.precision,
            code=self.code,
            extra_periods=self.extra_periods,
            shorter_lookbacks=self.lookbacks[:-1],
            optimiser=self._optimiser(),
            uses=self.train.in_use,
            features=len(dataset.encoder.sources) if dataset.encoder else 0,
            pooled=dataset.pool is not None,
            follows_drift=self.follows_drift,
            almanac=self.almanac(dataset),
        )

    def almanac(self, dataset: Dataset) -> Almanac | None:
        """Its own terms, for the channels that it reads."""
        if not (self.calendar_terms and dataset.almanac):
            return None
        return dataset.almanac.only(self.calendar_terms, self.inputs(dataset))

    def _optimiser(self) -> str | optimisers.Optimiser:
        """As with the loss, a stored model forecasts without a user's optimiser."""
        name = self.train.optimizer
        return name if name in optimisers.BUILT_IN else optimisers.OWN.get(name, "adamw")

    def lane(self) -> Lane:
        traced = self.model_class().lane_settings
        return Lane(
            horizon=np.int32(self.horizon),
            period=np.int32(self.period or 1),
            model={k: np.float32(v) for k, v in self.section("model").items() if k in traced},
            loss={k: np.float32(v) for k, v in self.section("loss").items()},
            optimiser=OptimiserValues._make(
                np.float32(getattr(self.train, name)) for name in OptimiserValues._fields
            ),
        )

    def schedule(self, phase: Phase, place: int = 0) -> Schedule:
        """The rules of a phase. `place` is its number among the model's phases, from 0."""
        assert self.lr is not None, "A model that is not trained has no schedule."
        train = self.train
        return Schedule(
            lr=self.lr * phase.rate,
            epochs=train.epochs,
            patience=train.patience,
            warmup=train.warmup,
            hold=train.hold,
            decay=train.decay,
            monitor=train.monitor,
            shape=train.schedule,
            last_epoch=self.refit.epochs[place] if self.refit else None,
            steps=train.steps,
        )

    def origins(self, dataset: Dataset, split: Split, finished: bool = False) -> SomeOrigins:
        """A `finished` blend may read more history, and so have fewer training windows."""
        return dataset.origins(split, self._read(finished), self.horizon)

    def score_size(self, dataset: Dataset) -> int:
        """Windows a call in evaluation, which needs no room for gradients.

        The batches are nearly even, and their size is rounded up so that a few more rows leave it.
        """
        windows = max(1, len(self.origins(dataset, "val")))
        most = max(self.train.batch_size, min(256, 2048 // len(self.inputs(dataset))))
        return min(most, rounded_up(math.ceil(windows / math.ceil(windows / most)), 2))


def declared(names: object) -> tuple[Any, ...]:
    """A model's `switches` or `padded_sizes`. There are none if it has a setting of that name."""
    return tuple(names) if isinstance(names, tuple | list) else ()


def grouped(trials: Iterable[Trial], key: Callable[[Trial], Any]) -> list[list[Trial]]:
    groups = defaultdict(list)
    for trial in trials:
        groups[key(trial)].append(trial)
    return list(groups.values())


def unlike_training(trials: Iterable[Trial]) -> list[str]:
    """The settings of training that have several values among the trials that are trained."""
    values = defaultdict(set)
    for trial in (trial for trial in trials if trial.is_trained):
        for name, value in trial.settings.items():
            if name in _OF_TRAINING or name.startswith(("train.", "loss.")):
                values[name].add(value)
    return [name for name, seen in values.items() if len(seen) > 1]
