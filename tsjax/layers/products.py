"""The matrix product behind every layer, arranged for XLA's fast kernels in both directions.

On a CPU, XLA has its best kernels, and its only bfloat16 ones, for a left operand that is summed
over its last axis. Plain differentiation breaks that rule in every weight gradient. `contract`
keeps to it, and costs no transposition of an activation when features lie on the first axis.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array

_OPERANDS = contextvars.ContextVar("operands", default="float32")
_SMALL = 2**15
_XLA_NAMES = {"float32": "highest", "tensorfloat32": "high", "bfloat16": "default"}


@contextlib.contextmanager
def precision(name: str) -> Iterator[None]:
    """Trace products in this precision. They sum in float32, and give arrays of that type.

    In bfloat16, an accelerator also rounds each product's result. XLA then stores that, and widens
    it only inside the kernels that read it. On a CPU the rounding would lose the fast kernels.
    """
    token = _OPERANDS.set(name)
    try:
        with jax.default_matmul_precision(name):
            yield
    finally:
        _OPERANDS.reset(token)


def operand_type() -> str:
    """The precision in force. A custom gradient must note it, since it is traced later."""
    return _OPERANDS.get()


def in_own_loop(move: Callable[[Array], Array], x: Array) -> Array:
    """`move(x)` for a transposition, whose result a CPU writes out once.

    XLA's CPU compiler would fold the transposition back into a product, or redo its strided reads
    in every consumer. It does so through an optimisation barrier, but not through a branch.
    """

    def apart(x: Array) -> Array:
        always = jax.lax.optimization_barrier(True)
        return jax.lax.cond(always, move, lambda x: jnp.zeros_like(move(x)), x)

    return jax.lax.platform_dependent(x, cpu=apart, default=move)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def rearranged(x: Array, indices: str, wanted: str) -> Array:
    """`x` with its axes in another order, computed once and in a loop of its own."""
    if indices == wanted:
        return x
    return in_own_loop(lambda x: x.transpose([indices.index(index) for index in wanted]), x)


rearranged.defvjp(
    lambda x, indices, wanted: (rearranged(x, indices, wanted), None),
    lambda indices, wanted, _, g: (rearranged(g, wanted, indices),),
)


def _fenced(x: Array, indices: str, wanted: str) -> Array:
    """The barrier is enough to keep a transposition out of a batched product."""
    moved = jnp.einsum(f"{indices}->{wanted}", x)
    return x if indices == wanted else jax.lax.optimization_barrier(moved)


def product(pattern: str, dtype: str, a: Array, b: Array) -> Array:
    """`contract` without its gradient rule."""
    first, second, result = pattern.replace("->", ",").split(",")
    (summed,) = set(first) & set(second) - set(result)
    batch = "".join(index for index in result if index in first and index in second)
    if next(index for index in result if index not in batch) in second:
        (a, first), (b, second) = (b, second), (a, first)
    left = batch + "".join(index for index in first if index not in batch + summed) + summed
    right = batch + "".join(index for index in second if index not in batch)
    shared = tuple(range(len(batch)))
    # The branch has a cost of its own, which a small float32 kernel does not earn back.
    apart = first != left and not batch and (dtype == "bfloat16" or a.size > _SMALL)
    a, b = (x.astype(dtype if dtype == "bfloat16" else jnp.float32) for x in (a, b))
    a = rearranged(a, first, left) if apart else _fenced(a, first, left)
    dot = functools.partial(
        jax.lax.dot_general,
        dimension_numbers=(((len(left) - 1,), (right.index(summed),)), (shared, shared)),
        precision=_XLA_NAMES[dtype],
    )
    b = _fenced(b, second, right)
    y = _halved(dot, a, b) if dtype == "bfloat16" else dot(a, b)
    return jnp.einsum(f"{left[:-1]}{right[len(batch) :].replace(summed, '')}->{result}", y)


def _halved(dot: Callable[..., Array], a: Array, b: Array) -> Array:
    """A product of bfloat16 operands. See `precision`."""
    return jax.lax.platform_dependent(
        cpu=lambda: dot(a, b, preferred_element_type=jnp.float32),
        default=lambda: dot(a, b).astype(jnp.float32),
    )


def contract(pattern: str, a: Array, b: Array) -> Array:
    """`jnp.einsum` of two arrays over one shared index."""
    return _contract(pattern, operand_type(), a, b)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _contract(pattern: str, dtype: str, a: Array, b: Array) -> Array:
    return product(pattern, dtype, a, b)


def _forward(pattern: str, dtype: str, a: Array, b: Array) -> tuple[Array, tuple[Array, Array]]:
    return product(pattern, dtype, a, b), (a, b)


def _backward(
    pattern: str, dtype: str, saved: tuple[Array, Array], g: Array
) -> tuple[Array, Array]:
    first, second, result = pattern.replace("->", ",").split(",")
    return (
        product(f"{result},{second}->{first}", dtype, g, saved[1]),
        product(f"{first},{result}->{second}", dtype, saved[0], g),
    )


_contract.defvjp(_forward, _backward)


def by_map(x: Array, kernels: Array) -> Array:
    """(batch, channel, input) times (map, input, output), with one map or one for each channel."""
    if len(kernels) > 1:
        return contract("bcl,clh->bch", x, kernels)
    return contract("nl,lh->nh", x.reshape(-1, x.shape[-1]), kernels[0]).reshape(*x.shape[:2], -1)
