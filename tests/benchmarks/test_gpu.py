"""The reader of XLA's programs, on what a CPU compiles. `make test-gpu` compiles for a GPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.gpu.hlo import Module
from benchmarks.gpu.targets import A100

X = np.ones(1000, np.float32)


def step(body, count=8):
    def loop(x, last):
        return jax.lax.fori_loop(0, last if count is None else count, lambda _, x: body(x), x)

    return Module(jax.jit(loop).lower(X, 8).compile().as_text()).step(8)


def test_a_step_moves_its_operands_and_results():
    work = step(jnp.sin)
    assert work.bytes == pytest.approx(2 * X.nbytes, abs=100)
    assert work.host_waits == 0
    nested = step(lambda x: jax.lax.fori_loop(0, 5, lambda _, x: jnp.sin(x), x))
    assert nested.bytes == pytest.approx(5 * 2 * X.nbytes, abs=500)
    assert nested.kernels >= 5 * work.kernels


@pytest.mark.parametrize(
    ("body", "count"),
    [
        (jnp.sin, None),
        (lambda x: jax.lax.while_loop(lambda x: x[0] > 0.5, jnp.sin, x), 8),
        (lambda x: jax.lax.cond(x[0] > 0.5, jnp.sort, jnp.cumsum, x), 8),
        (lambda x: jax.pure_callback(np.sin, x, x), 8),
    ],
)
def test_each_kind_of_wait_is_noticed(body, count):
    assert step(body, count).host_waits == 1


def test_the_roofline_is_the_slower_of_arithmetic_and_memory():
    assert A100.microseconds(19.5e9, 1e6, "float32") == pytest.approx(1000)
    assert A100.microseconds(19.5e9, 2039.04e6, "bfloat16") == pytest.approx(1000)
