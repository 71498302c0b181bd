"""The less obvious parts of a user's code: hidden dependencies, and state that is no setting."""

import argparse
import dis
import functools
import inspect
import itertools
import sys
import types
from collections.abc import Callable, Iterator, MutableMapping, MutableSequence, MutableSet
from typing import Any

import flax.linen as nn
import jax
from ml_collections import ConfigDict

_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF")
_STORES = ("STORE_GLOBAL", "STORE_DEREF")
_CONTAINERS = MutableMapping | MutableSequence | MutableSet
_STORES_IN = ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_ATTR")
_MUTATORS = ("append", "extend", "insert", "add", "update", "setdefault", "pop", "clear")
_OF_FLAX = {*vars(nn.Module), *vars(nn.Dense)}


def blocks(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of the lambdas and comprehensions in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from blocks(constant)


@functools.lru_cache(maxsize=1024)
def _writes(code: types.CodeType) -> tuple[set[str], set[str]]:
    """The outer variables that a function assigns to, and those on which it calls `_MUTATORS`."""
    assigned, called = set(), set()
    for block in blocks(code):
        steps = list(dis.get_instructions(block))
        stored_in = {_start(step) for step in steps if step.opname in _STORES_IN}
        for step, following in itertools.pairwise(steps):
            is_method = following.opname in ("LOAD_METHOD", "LOAD_ATTR")
            is_loaded = step.opname in _LOADS
            if step.opname in _STORES or (is_loaded and _start(step) in stored_in):
                assigned.add(step.argval)
            elif is_loaded and is_method and following.argval in _MUTATORS:
                called.add(step.argval)
    return assigned, called


def is_written(code: types.CodeType, name: str, value: Any) -> bool:
    """Whether a function changes this outer variable, as it does a cache or a counter."""
    assigned, called = _writes(code)
    return name in assigned or (name in called and isinstance(value, _CONTAINERS))


def _start(step: dis.Instruction) -> object:
    """The target `x[i]` or `x.y` of an assignment starts where the name `x` does."""
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def further_parts(thing: Any, is_own: Callable[[Any], bool]) -> list[Any]:
    """What a thing depends on beyond its public members, or the function that it wraps."""
    if isinstance(thing, types.SimpleNamespace | argparse.Namespace):
        return [vars(thing)]
    if isinstance(thing, ConfigDict):
        return [thing.to_dict()]
    if isinstance(thing, jax.custom_vjp | jax.custom_jvp):
        return [getattr(thing, rule, None) for rule in ("fwd", "bwd", "jvp", "jvps")]
    if type(thing).__module__.partition(".")[0] == "torch" and not isinstance(thing, type):
        return _of_pytorch(thing)
    if not isinstance(thing, type):
        return []
    if not is_own(thing):  # Flax's `remat`, `vmap` and `scan` make a subclass of their own.
        return list(filter(is_own, thing.__mro__))
    members = sorted(vars(thing).items())
    return [part for name, member in members for part in _hidden(name, member, is_own)]


def _of_pytorch(thing: Any) -> list[Any]:
    """The values of a tensor, the text of a scripted function, or the attributes of a layer."""
    torch = sys.modules["torch"]
    if isinstance(thing, torch.Tensor):
        dense = thing.detach().to_dense()
        values = (dense.double() if dense.is_floating_point() else dense).numpy(force=True)
        return [str(thing.dtype), tuple(thing.shape), values]
    if isinstance(thing, torch.dtype | torch.jit.ScriptFunction):
        return [getattr(thing, "code", str(thing))]
    if isinstance(thing, torch.nn.Module | torch.distributions.Distribution):
        return [item for item in vars(thing).items() if item[0] != "training"]
    return []


def _hidden(name: str, member: Any, is_own: Callable[[Any], bool]) -> list[Any]:
    """A class's property, special method, private class method or private constant."""
    member = getattr(member, "wrapped", member)  # Flax wraps properties.
    if isinstance(member, property | functools.cached_property):
        return [member.fget if isinstance(member, property) else member.func]
    is_special = name.startswith("__")
    if not name.startswith("_") or name == "__call__" or (callable(member) and not is_special):
        return []
    if isinstance(member, bool | int | float | str | tuple | list | dict):
        return [] if is_special or name in _OF_FLAX else [member]
    member = inspect.unwrap(member)
    if not (isinstance(member, types.FunctionType) and is_own(member)):
        return []
    is_generated = member.__code__.co_qualname.startswith("__create_fn__")  # By `dataclasses`.
    return [] if is_generated else [member]
