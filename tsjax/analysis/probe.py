"""A stored model run once on a few test windows, for all the plots that need it."""

import dataclasses
import functools
import weakref

import jax
import numpy as np
from flax.traverse_util import flatten_dict
from jaxtyping import Array, Float

from tsjax.data.windows import as_array
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor
from tsjax.store.results import Results
from tsjax.train.task import Inputs, Lane, Task, Variables, forward

QUANTILES = (0.1, 0.5, 0.9)
"""Of the test windows' errors: the examples are not picked by eye."""
_ATTENTION_CELLS = 1 << 22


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
    forecast, sown = forward(task, variables, lane, given, mutable=("intermediates",))
    maps = {}
    for (*layer, name), values in flatten_dict(sown.get("intermediates", {})).items():
        weights = values[0] if isinstance(values, tuple) else values
        if name == "attention" and np.ndim(weights) == 4:
            across_channels = (len(weights), weights.shape[-1]) == given.x.shape[:2]
            maps[".".join(layer)] = across_channels, weights.mean((0, 1))
    return forecast, maps
