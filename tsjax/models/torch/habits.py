"""Tests a module in PyTorch for habits that one compiled graph cannot share."""

import contextlib
import pickle
import random
from collections.abc import Iterator

import numpy as np
import torch

from tsjax.errors import UserError
from tsjax.models.torch.arrays import as_array
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.eager import SameDraws, forecast_of
from tsjax.models.torch.graph import all_alike
from tsjax.models.torch.structure import structure
from tsjax.models.torch.weights import Layout, Trees

_UNUSUAL_SEED = 48_271
_GENERATORS = random.Random, np.random.Generator, np.random.RandomState


def in_training(blueprint: Blueprint, layout: Layout, trees: Trees, windows: int) -> Iterator[str]:
    """Refuses a module whose steps differ in a way that a graph cannot. Yields lesser doubts."""
    name, results = blueprint.name, []
    fresh, used = (layout.write(blueprint.built(), trees) for _ in range(2))
    fresh.register_forward_hook(lambda module, arguments, result: results.append(result))
    first = forecast_of(blueprint, fresh, blueprint.examples(windows))
    forecast_of(blueprint, used, blueprint.examples(windows, seed=1))
    attributes = structure(layout.write(used, trees), (), arrays=False)
    with blueprint.running(_UNUSUAL_SEED), SameDraws(all_alike(0)):
        before = _states(used)
        second = as_array(blueprint.forecast(used, *blueprint.examples(windows)))
        if _states(used) != before:
            raise UserError(
                f"{name}.forward sets a seed, or draws with NumPy or Python's random. A compiled "
                "step can do neither. Draw with PyTorch, as in torch.rand, or keep a fixed draw in "
                "a buffer."
            )
    if not _is_close(first, second):
        raise UserError(
            f"{name} gives another result when it is called again, so it keeps a state in an "
            "attribute. A compiled step can keep one only in a buffer, which register_buffer makes."
        )
    if attributes != structure(used, (), arrays=False):
        yield f"{name}.forward changes a plain attribute at each call, which tsjax does not."
    others = results[0][1:] if isinstance(results[0], tuple | list) else ()
    if any(isinstance(y, torch.Tensor) and y.requires_grad and y.numel() == 1 for y in others):
        yield f"{name} returns a number beside its forecast. tsjax does not add it to the loss."


def _states(module: torch.nn.Module) -> tuple[int, bytes]:
    """PyTorch's seed, and the states of the other generators, including the module's own."""
    own = [v for part in module.modules() for v in vars(part).values() if type(v) in _GENERATORS]
    return torch.initial_seed(), pickle.dumps([random.getstate(), np.random.get_state(), own])


def least_batch(blueprint: Blueprint, module: torch.nn.Module, windows: int) -> tuple[int, str]:
    """The fewest windows that it can forecast at once, and a remark if it mixes them.

    A module with `squeeze()` may fail on a lone window.
    """
    whole = forecast_of(blueprint, module, blueprint.examples(windows))

    def needs_the_others(place: int) -> bool:
        arguments = blueprint.examples(windows, seed=1)
        for others, own in zip(arguments, blueprint.examples(windows), strict=True):
            others[place] = own[place]
        return not _is_close(whole[place], forecast_of(blueprint, module, arguments)[place])

    mixes = needs_the_others(0) or needs_the_others(-1)
    mixing = (
        f"In evaluation mode, {blueprint.name}'s forecast of a window depends on the others of its "
        "batch, which may hold its targets."
    )
    for size in (1,) if mixes else (1, 2):
        with contextlib.suppress(UserError):
            part = forecast_of(blueprint, module, blueprint.examples(size))
            if mixes or _is_close(whole[:size], part):
                return size, f"{mixing} tsjax forecasts each window alone." * mixes
    if mixes:
        raise UserError(f"{mixing} It fails on a window alone.")
    return windows, ""


def _is_close(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, 1e-4, 1e-4 * np.nan_to_num(np.abs(one)).max(), equal_nan=True)
