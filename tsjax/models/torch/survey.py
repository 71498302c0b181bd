"""What a few calls in PyTorch show of a module, and export would hide."""

import contextlib
import dataclasses
import functools
import hashlib
import random
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import torch

from tsjax.errors import UserError
from tsjax.models.torch.arrays import as_array
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.configs import Configs
from tsjax.models.torch.eager import SameDraws
from tsjax.models.torch.forms import form_of
from tsjax.models.torch.graph import all_alike
from tsjax.models.torch.weights import Layout, tensors_of

_WINDOWS = 4
_OTHER_SEEDS = (1, 2)
_OF_PYTORCH = frozenset(vars(torch.nn.Module()))


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    layout: Layout
    constants: Collection[str]
    """The buffers that no seed and no step changes. They are part of the program."""
    structure: str | None
    """The module's `structure`, or None if it differs between seeds."""
    least_batch: int
    """The fewest windows that it can forecast at once."""
    remarks: tuple[str, ...]


@functools.lru_cache(maxsize=1024)
def attributes_read(blueprint: Blueprint) -> frozenset[str]:
    """Those of `configs` that building, training and forecasting depend on."""
    read = set(form_of(blueprint.module).reads)
    module = blueprint.built(read=read)
    for training in (True, False):
        windows = blueprint.given["batch_size"] if "batch_size" in read else _WINDOWS
        try:
            _forecast(blueprint, module.train(training), blueprint.examples(windows))
        except UserError:
            if "batch_size" not in read or windows == blueprint.given["batch_size"]:
                raise
            _forecast(blueprint, module, blueprint.examples(blueprint.given["batch_size"]))
    return frozenset(read)


@functools.lru_cache(maxsize=256)
def survey_of(blueprint: Blueprint) -> Survey:
    module, windows = blueprint.built(), blueprint.given.get("batch_size", _WINDOWS)
    constants = _untouched_buffers(blueprint, windows)
    own, structures = tensors_of(module), set()
    for other in map(blueprint.built, _OTHER_SEEDS):
        theirs = tensors_of(other)
        constants = [name for name in constants if _is_same(own[name], theirs.get(name))]
        structures.add(structure(other, ()))
    is_shared = structures == {structure(module, ())}
    layout, found = Layout.of(module, constants), structure(module, constants)
    remarks = [*_of_training(blueprint, module, layout, windows)]
    least, mixes = _least_batch(blueprint, module.eval(), windows)
    if mixes:
        remarks.append(
            f"In evaluation mode, {blueprint.name}'s forecast of a window depends on the others of "
            "its batch, which hold its targets. tsjax forecasts each window alone."
        )
    return Survey(layout, constants, found if is_shared else None, least, tuple(remarks))


def structure(module: torch.nn.Module, constants: Collection[str], arrays: bool = True) -> str:
    """A digest of what export writes into a graph: sizes, plain attributes and the `constants`."""
    tensors, seen = tensors_of(module), set[int]()
    seen.update(map(id, tensors.values()))

    def parts(thing: Any) -> Iterator[object]:
        if isinstance(thing, bool | int | float | str | np.generic | None):
            yield thing
        elif id(thing) not in seen and not isinstance(thing, Configs | torch.nn.Module):
            seen.add(id(thing))
            if isinstance(thing, torch.Tensor | np.ndarray):
                is_plain = arrays and not getattr(thing, "requires_grad", False)
                yield _digest(thing) if is_plain else None
            elif isinstance(thing, list | tuple | dict):
                listed = thing.values() if isinstance(thing, dict) else thing
                yield [part for each in listed for part in parts(each)]
            elif type(thing).__repr__ is object.__repr__:
                yield from parts(getattr(thing, "__dict__", None))

    found: list[object] = [(k, t.shape, k in constants and _digest(t)) for k, t in tensors.items()]
    for path, part in module.named_modules():
        found += [(path, k, [*parts(v)]) for k, v in vars(part).items() if k not in _OF_PYTORCH]
    return hashlib.sha256(repr(found).encode()).hexdigest()


def _digest(array: Any) -> str:
    array = as_array(array) if isinstance(array, torch.Tensor) else array
    return hashlib.sha256(array.tobytes()).hexdigest()


def _is_same(one: torch.Tensor, other: torch.Tensor | None) -> bool:
    return other is not None and one.shape == other.shape and _digest(one) == _digest(other)


def _forecast(blueprint: Blueprint, module: torch.nn.Module, arguments: Any) -> np.ndarray:
    with blueprint.running(), SameDraws(all_alike(0)):
        return as_array(blueprint.forecast(module, *arguments))


def _is_close(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, 1e-4, 1e-4 * np.nan_to_num(np.abs(one)).max(), equal_nan=True)


def _untouched_buffers(blueprint: Blueprint, windows: int) -> list[str]:
    module = blueprint.built()
    before = [
        (k, t, t._version, t.clone()) for k, t in module.named_buffers(remove_duplicate=False)
    ]
    _forecast(blueprint, module, blueprint.examples(windows))
    now = tensors_of(module)
    return [
        name
        for name, tensor, writes, values in before
        if now.get(name) is tensor and tensor._version == writes and _is_same(tensor, values)
    ]


def _generators() -> str:
    return repr((random.getstate(), [np.asarray(x).tolist() for x in np.random.get_state()]))


def _of_training(
    blueprint: Blueprint, module: torch.nn.Module, layout: Layout, windows: int
) -> Iterator[str]:
    """Refuses a module whose steps differ in a way that a graph cannot. Yields lesser doubts."""
    name, start, results = blueprint.name, layout.read(module), []
    module.register_forward_hook(lambda module, arguments, result: results.append(result))
    first = _forecast(blueprint, module, blueprint.examples(windows))
    attributes = structure(layout.write(module, start), (), arrays=False)
    with blueprint.running(), SameDraws(all_alike(0)):
        before = _generators()
        second = as_array(blueprint.forecast(module, *blueprint.examples(windows)))
        if _generators() != before:
            raise UserError(
                f"{name}.forward draws with NumPy or Python's random, so every step would repeat "
                "one draw. Draw with PyTorch, as in torch.rand."
            )
    if not _is_close(first, second):
        raise UserError(
            f"{name} gives another result when it is called again, so it keeps a state in an "
            "attribute. A compiled step can keep one only in a buffer, which register_buffer makes."
        )
    if attributes != structure(module, (), arrays=False):
        yield f"{name}.forward changes a plain attribute at each call, which tsjax does not."
    others = results[0][1:] if isinstance(results[0], tuple | list) else ()
    if any(isinstance(y, torch.Tensor) and y.requires_grad and y.numel() == 1 for y in others):
        yield f"{name} returns a number beside its forecast. tsjax does not add it to the loss."


def _least_batch(blueprint: Blueprint, module: torch.nn.Module, windows: int) -> tuple[int, bool]:
    """Also whether the module mixes its windows. One with `squeeze()` may fail on a lone window."""
    arguments, others = blueprint.examples(windows), blueprint.examples(windows, seed=1)
    beside_others = [torch.cat([a[:1], b[1:]]) for a, b in zip(arguments, others, strict=True)]
    whole = _forecast(blueprint, module, arguments)
    mixes = not _is_close(whole[0], _forecast(blueprint, module, beside_others)[0])
    for size in (1,) if mixes else (1, 2):
        with contextlib.suppress(UserError):
            part = _forecast(blueprint, module, blueprint.examples(size))
            if mixes or _is_close(whole[:size], part):
                return size, mixes
    if mixes:
        raise UserError(
            f"In evaluation mode, {blueprint.name}'s forecast of a window depends on the others of "
            "its batch, which hold its targets, and it fails on a window alone."
        )
    return windows, False
