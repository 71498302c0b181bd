"""The matrix product behind every layer, arranged for XLA's fast kernels in both directions.

On a CPU, XLA has its best kernels, and its only bfloat16 ones, for a left operand that is summed
over its last axis. Plain differentiation breaks that rule in every weight gradient. `contract`
keeps to it, and costs no transposition of an activation when features lie on the first axis.
"""

import contextlib
import contextvars
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array

_OPERANDS = contextvars.ContextVar("operands", default="float32")


@contextlib.contextmanager
def precision(name: str) -> Iterator[None]:
    """Trace products with float32 or bfloat16 operands. Sums and results stay float32."""
    token = _OPERANDS.set(name)
    try:
        with jax.default_matmul_precision(name):
            yield
    finally:
        _OPERANDS.reset(token)


def operand_type() -> str:
    """The precision in force. A custom gradient must note it, since it is traced later."""
    return _OPERANDS.get()


def contract(pattern: str, a: Array, b: Array) -> Array:
    """`jnp.einsum` of two arrays over one shared index."""
    return _contract(pattern, operand_type(), a, b)


def product(pattern: str, dtype: str, a: Array, b: Array) -> Array:
    """`contract` without its gradient rule."""
    first, second, result = pattern.replace("->", ",").split(",")
    (summed,) = set(first) & set(second) - set(result)
    batch = "".join(index for index in result if index in first and index in second)
    if next(index for index in result if index not in batch) in second:
        (a, first), (b, second) = (b, second), (a, first)
    left = batch + "".join(index for index in first if index not in batch + summed) + summed
    right = batch + "".join(index for index in second if index not in batch)
    a, b = _laid_out(a.astype(dtype), first, left), _laid_out(b.astype(dtype), second, right)
    shared = tuple(range(len(batch)))
    y = jax.lax.dot_general(
        a,
        b,
        (((len(left) - 1,), (right.index(summed),)), (shared, shared)),
        precision="highest" if dtype == "float32" else "default",
        preferred_element_type=jnp.float32,
    )
    return jnp.einsum(f"{left[:-1]}{right[len(batch) :].replace(summed, '')}->{result}", y)


def _laid_out(x: Array, indices: str, wanted: str) -> Array:
    if indices == wanted:
        return x
    # Without the barrier XLA folds the transposition back into the product.
    return jax.lax.optimization_barrier(jnp.einsum(f"{indices}->{wanted}", x))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _contract(pattern: str, dtype: str, a: Array, b: Array) -> Array:
    return product(pattern, dtype, a, b)


def _forward(pattern: str, dtype: str, a: Array, b: Array) -> tuple[Array, tuple[Array, Array]]:
    a, b = a.astype(dtype), b.astype(dtype)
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


@jax.custom_vjp
def transposed(x: Array) -> Array:
    """`x.T`, computed once. XLA's CPU compiler would redo the strided read in every consumer.

    It fuses through an optimisation barrier, but not through a branch.
    """

    def once(x: Array) -> Array:
        return jax.lax.cond(
            jax.lax.optimization_barrier(True), jnp.transpose, lambda x: jnp.zeros_like(x.T), x
        )

    return jax.lax.platform_dependent(x, cpu=once, default=jnp.transpose)


transposed.defvjp(lambda x: (transposed(x), None), lambda _, g: (transposed(g),))
