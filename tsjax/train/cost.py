"""The size of a task's work, read from its trace without compiling anything."""

import functools
import math
from typing import Any, NamedTuple

import jax
from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from tsjax.train.start import state_shapes
from tsjax.train.task import Task, blank_inputs, blank_lane, forward


class Cost(NamedTuple):
    flops: int
    """Of the matrix products and convolutions."""
    bytes: int
    """Of every intermediate array, as if none were fused away or freed."""


@functools.lru_cache(maxsize=256)
def forecast_cost(task: Task, windows: int) -> Cost:
    """Of one forecast of so many windows."""
    arguments = state_shapes(task).variables, blank_lane(task), blank_inputs(task, windows)
    jaxpr = jax.make_jaxpr(functools.partial(forward, task))(*arguments).jaxpr
    jaxpr, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    return Cost(product_flops(jaxpr), _array_bytes(jaxpr))


def step_cost(task: Task) -> Cost:
    """An estimate for one training step. Each product and each array also has its gradients."""
    cost = forecast_cost(task, task.batch_size)
    return Cost(3 * cost.flops, 2 * cost.bytes)


def nbytes(tree: Any) -> int:
    """Of a tree of arrays, or of their shapes."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def product_flops(jaxpr: Any) -> int:
    """Twice the multiply-adds in a traced program's matrix products and convolutions.

    XLA's own count needs a compilation, and takes a loop's body once however often it runs.
    """
    total = 0
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        if name in ("dot_general", "conv_general_dilated"):
            right = equation.invars[1].aval.shape
            if name == "dot_general":
                summed = params["dimension_numbers"][0][1]
            else:
                summed = params["dimension_numbers"].rhs_spec[1:]
            total += 2 * equation.outvars[0].aval.size * math.prod(right[axis] for axis in summed)
        inner = [product_flops(part) for part in jaxprs_in_params(params)]
        if inner:
            repeats = params["length"] if name == "scan" else 1
            total += max(inner) if name == "cond" else repeats * sum(inner)
    return total


def _array_bytes(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        inner = [_array_bytes(part) for part in jaxprs_in_params(equation.params)]
        outputs = nbytes([out.aval for out in equation.outvars if hasattr(out.aval, "dtype")])
        total += max(outputs, equation.params.get("length", 1) * max(inner)) if inner else outputs
    return total
