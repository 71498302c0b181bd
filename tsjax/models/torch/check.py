"""Compares a module in JAX with itself in PyTorch, before anything is trained."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import torch
from flax.traverse_util import flatten_dict

from tsjax.errors import UserError
from tsjax.layers.products import precision
from tsjax.models.torch.arrays import as_array, as_tensor, noise
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.eager import SameDraws
from tsjax.models.torch.graph import all_alike
from tsjax.models.torch.programs import EVALUATION_KEY, in_evaluation, in_training
from tsjax.models.torch.survey import survey_of
from tsjax.models.torch.weights import BUFFERS, PARAMS, Trees, as_real, stirred, tensors_of

ATTEMPTS = 4
"""Rounding can tip a near tie, as in `topk`, in one batch. A real fault shows in all of them."""
_OF_VALUES, _OF_GRADIENTS = 1e-4, 1e-3
"""The largest difference, as a share of the array's norm."""
_NUDGE = 1e-6
_GRADIENT = "the gradient of "
_QUICKLY = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}

Arguments = Sequence[np.ndarray]
Results = dict[str, np.ndarray]
"""By what a message calls each."""


def require_agreement(blueprint: Blueprint, batches: Sequence[Arguments]) -> None:
    """Raises a `UserError` unless forecasts, gradients and buffers agree on one of the batches."""
    trees = stirred(survey_of(blueprint).layout.read(blueprint.built()))
    for key, arguments in enumerate(batches):
        with precision("float32"):
            ours = jax.device_get(_in_jax(blueprint, trees, arguments, np.uint32(key)))
        theirs = _in_pytorch(blueprint, trees, arguments, key)
        if not any(_differences(ours, theirs, theirs)):
            return
        # A module may amplify rounding, which shows in what a nudge of its input does to it.
        nudge = 1 + _NUDGE * noise(arguments[0].shape)
        nudged = _in_pytorch(blueprint, trees, [arguments[0] * nudge, *arguments[1:]], key)
        if not (difference := next(_differences(ours, theirs, nudged), None)):
            return
    raise UserError(
        f"{blueprint.name} does not compute in JAX what it does in PyTorch, so nothing was "
        f"trained: {difference}. Look at any operator that you registered, and for what export "
        "drops: a hook on a gradient, the backward of an autograd.Function, a reentrant "
        "checkpoint, autocast, inference_mode, or the memory layout that as_strided reads."
    )


def _named(trained: Any, gradients: Any, buffers: Any, evaluated: Any) -> Results:
    return {
        "its forecast in training": trained,
        "its forecast in evaluation": evaluated,
        **{f"the buffer {name}": new for name, new in flatten_dict(buffers, sep=".").items()},
        **{_GRADIENT + name: gradient for name, gradient in gradients.items()},
    }


def _first_few(blueprint: Blueprint, arguments: Arguments) -> Arguments:
    count = max(survey_of(blueprint).least_batch, 4)
    return [x[np.arange(count) % len(x)] for x in arguments]


@functools.partial(jax.jit, static_argnums=0, compiler_options=_QUICKLY)
def _in_jax(blueprint: Blueprint, trees: Trees, arguments: Arguments, key: Any) -> Results:
    def forecast(params: Any) -> Any:
        return in_training(blueprint, trees | {PARAMS: params}, arguments, key, all_alike)

    y, pull_back, buffers = jax.vjp(forecast, trees[PARAMS], has_aux=True)
    (gradients,) = pull_back(noise(y.shape))
    few = _first_few(blueprint, arguments)
    evaluated = in_evaluation(blueprint, trees | {BUFFERS: buffers}, few, all_alike)
    return _named(y, flatten_dict(gradients, sep="."), buffers, evaluated)


def _in_pytorch(blueprint: Blueprint, trees: Trees, arguments: Arguments, key: int) -> Results:
    survey = survey_of(blueprint)
    module, size = survey.layout.write(blueprint.built(), trees), survey.least_batch
    with blueprint.running():
        with SameDraws(all_alike(key)):
            y = blueprint.forecast(module, *map(as_tensor, arguments))
        if not y.requires_grad:
            raise UserError(f"{blueprint.name}'s forecast depends on none of its weights.")
        y.backward(as_tensor(noise(y.shape)))
        tensors, buffers = tensors_of(module), survey.layout.read(module).get(BUFFERS, {})
        few = _first_few(blueprint, arguments)
        parts = ([as_tensor(x[at : at + size]) for x in few] for at in range(0, len(few[0]), size))
        with SameDraws(all_alike(EVALUATION_KEY)):
            evaluated = torch.cat([blueprint.forecast(module.eval(), *part) for part in parts])
    gradients = {name: _gradient(tensors[name]) for name in survey.layout.shapes[PARAMS]}
    return _named(as_array(y), gradients, buffers, as_array(evaluated))


def _gradient(weight: torch.Tensor) -> np.ndarray:
    return as_array(as_real(torch.zeros_like(weight) if weight.grad is None else weight.grad))


def _differences(ours: Results, theirs: Results, nudged: Results) -> Iterator[str]:
    """Where PyTorch's own number is not finite, the trial will diverge and say so."""

    def norm(name: str, x: np.ndarray, less: Any = 0) -> float:
        with np.errstate(invalid="ignore"):
            return float(
                np.linalg.norm(np.subtract(x, less, dtype=float)[np.isfinite(theirs[name])])
            )

    norms = {name: norm(name, array) for name, array in theirs.items()}
    # Some gradients are zero but for rounding, like that of a bias before a normalisation.
    floor = 1e-3 * max(size for name, size in norms.items() if name.startswith(_GRADIENT))
    for name, size in norms.items():
        allowed = (
            _OF_GRADIENTS * (size + floor) if name.startswith(_GRADIENT) else _OF_VALUES * size
        )
        gap = norm(name, ours[name], theirs[name])
        if not gap <= allowed + 4 * np.nan_to_num(norm(name, nudged[name], theirs[name])) + 1e-7:
            yield f"{name} differs by {gap:.2g}, where its norm is {size:.2g}"
