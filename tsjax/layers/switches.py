"""Settings that choose between computations, and may do so differently in each lane of a pack."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


@dataclasses.dataclass(frozen=True)
class Choice:
    """It stands in for a setting in which the lanes differ. Only `switch` can tell a lane's own."""

    name: str
    """Under which a lane carries its `index`."""
    options: tuple[Any, ...]
    index: Any = 0
    """The place of the lane's value among the options. In a program it is traced."""

    def __bool__(self) -> bool:
        raise TypeError(f"The lanes differ in {self.name}, so read it with tsjax.layers.switch.")


def mapped(setting: Any, function: Callable[[Any], Any]) -> Any:
    """The function of a setting's value. It is a `Choice` only if the lanes' results differ."""
    if not isinstance(setting, Choice):
        return function(setting)
    results = tuple(map(function, setting.options))
    return dataclasses.replace(setting, options=results) if len(set(results)) > 1 else results[0]


def equals(setting: Any, value: Any) -> Any:
    """`setting == value`, in a form that `switch` takes even if the lanes differ in it."""
    return mapped(setting, lambda option: option == value)


def is_never(setting: Any) -> bool:
    """Whether a switch is off in every lane."""
    return mapped(setting, bool) is False


def switch(setting: Any, branch: Callable[[Any], Array]) -> Array:
    """`branch(setting)`. If the lanes differ, each value's branch runs and a lane keeps its own.

    The other branches get no gradient from that lane, and their weights in it stay zero.
    """
    if not isinstance(setting, Choice):
        return branch(setting)
    first, *others = dict.fromkeys(setting.options)
    result = branch(first)
    for value in others:
        places = np.flatnonzero([option == value for option in setting.options])
        is_own = functools.reduce(operator.or_, (setting.index == place for place in places))
        result = jnp.where(is_own, branch(value), result)
    return result
