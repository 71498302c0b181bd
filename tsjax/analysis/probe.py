"""A stored model run once on a few test windows, for all the plots that need it."""

import dataclasses
import functools
import re
import weakref
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import numpy as np
from flax.traverse_util import flatten_dict
from jaxtyping import Array, Float

from tsjax.data.windows import as_array
from tsjax.models.adapter import own_path
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.store.results import Results
from tsjax.train.task import Inputs, Lane, Task, Variables, forward

QUANTILES = (0.1, 0.5, 0.9)
"""Of the test windows' errors: the examples are not picked by eye."""
_ATTENTION_CELLS = 1 << 22
_USUAL_NAMES = ("attention", "attention_weights")


@dataclasses.dataclass(frozen=True, eq=False)
class Probe:
    predictor: Predictor
    origins: np.ndarray
    """The example windows, one for each of `QUANTILES`, then some spread over the test split."""
    forecast: Float[np.ndarray, "window channel horizon"]
    attention: dict[str, tuple[bool, np.ndarray]]
    """By layer: whether its tokens are the channels, and the mean weights as (query, key)."""

    @functools.cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        return flatten_dict(self.predictor.variables.get("params", {}), sep=".")

    @functools.cached_property
    def tables(self) -> dict[str, Float[np.ndarray, "step channel"]]:
        """By name, the periodic tables, and then any other parameter with the shape of one."""
        period, channels = self.predictor.trial.period or 1, len(self.channels)
        tables, others = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for path, array in flatten_dict(self.predictor.variables.get("params", {})).items():
            name = ".".join(own_path(path))
            if path[-1] == "table" and array.shape[1:] == (channels,):
                is_further = re.fullmatch(r".*cycle_\d+\.table", name)
                (others if is_further else tables)[name] = array if is_further else array[:period]
            elif path[-1] != "kernel" and array.shape in ((period, channels), (channels, period)):
                others[name] = array if len(array) == period else array.T
        return tables | others

    @property
    def channels(self) -> list[str]:
        """The names of the model's inputs."""
        dataset = self.predictor.dataset
        return [dataset.series.channels[index] for index in self.predictor.trial.inputs(dataset)]


_LATEST: weakref.WeakKeyDictionary[Results, Probe] = weakref.WeakKeyDictionary()


def probe(results: Results, trial: Trial) -> Probe:
    """The last one is kept, since several plots of one model usually follow each other."""
    if results not in _LATEST or _LATEST[results].predictor.trial.id != trial.id:
        _LATEST[results] = _probe(results, trial)
    return _LATEST[results]


def _probe(results: Results, trial: Trial) -> Probe:
    predictor = results.predictor(trial)
    task, dataset = predictor.task, predictor.dataset
    squared, absolute, counts = results.errors(trial).by_window
    sums = absolute if trial.metric == "mae" else squared
    scored = np.flatnonzero(counts >= counts.max() / 2)
    by_error = scored[np.argsort(sums[scored] / counts[scored])]
    examples = by_error[[round(share * (len(by_error) - 1)) for share in QUANTILES]]
    more = np.clip(_ATTENTION_CELLS // task.channels**2 // 4, 2, 29)
    spread = np.linspace(0, len(counts) - 1, more).round()
    origins = as_array(trial.origins(dataset, "test"))[np.r_[examples, spread].astype(int)]
    given = predictor.inputs(origins)
    forecast, maps = jax.device_get(_run(task, predictor.variables, trial.lane(), given))
    attention = {name: (bool(kind), weights) for name, (kind, weights) in maps.items()}
    return Probe(predictor, origins, forecast, attention)


@functools.partial(jax.jit, static_argnums=0)
def _run(
    task: Task, variables: Variables, lane: Lane, given: Inputs
) -> tuple[Array, dict[str, tuple[bool, Array]]]:
    with nn.intercept_methods(_showing_attention):
        forecast, sown = forward(task, variables, lane, given, mutable=("intermediates",))
    maps, channels = {}, task.channels
    for (*layer, name), values in flatten_dict(sown.get("intermediates", {})).items():
        weights = values[0] if isinstance(values, tuple) else values
        if re.search("attention|attn", name) and np.ndim(weights) in (3, 4):
            across_channels = (len(weights), *weights.shape[-2:]) == (*given.x.shape[:2], channels)
            path = own_path((*layer, *[name] * (name not in _USUAL_NAMES)))
            maps[".".join(path) or name] = across_channels, weights.mean(range(weights.ndim - 2))
    return forecast, maps


def _showing_attention(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
    """An interceptor that has Flax's own attention layers sow their weights."""
    is_call = context.method_name == "__call__"
    if is_call and isinstance(context.module, nn.MultiHeadDotProductAttention):
        kwargs = kwargs | {"sow_weights": True}
    return method(*args, **kwargs)
