"""The reader of XLA's programs, on what a CPU compiles. `make test-gpu` compiles for a GPU."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.gpu import __main__ as command
from benchmarks.gpu.compiling import Compiled
from benchmarks.gpu.hlo import Module, Work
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


def test_the_table_takes_a_benchmark_shape_and_shows_what_the_products_need(monkeypatch, capsys):
    def compiled(family, gpu, lanes, scoring):
        """Its kernels are the channels, and its megabytes the batch size."""
        work = Work(family.dataset.values.shape[1], family.task().batch_size * 10**6)
        return Compiled(1.0, 0, work, 156e9, 5000.0)

    def printed(flags):
        words = f"gpu --gpu A100 --model ctpnet --lanes 4 --precision tensorfloat32 {flags}"
        monkeypatch.setattr("sys.argv", words.split())
        command.main()
        return capsys.readouterr().out

    monkeypatch.setattr(command, "load_compiler", lambda: None)
    monkeypatch.setattr(command, "compiled", compiled)
    monkeypatch.setattr(command, "generated", lambda _, channels: np.random.rand(1500, channels))
    small, large = json.loads(printed("--json --data ETTh1 Traffic"))
    assert json.loads(printed("--json")) == [small]
    assert (small.get("data"), small["kernels"], small["megabytes"]) == (None, 7, 32)
    assert (large["data"], large["kernels"], large["megabytes"]) == ("Traffic", 862, 16)
    row = printed("--data Electricity").splitlines()[-1]
    assert row.startswith("| A100 | Electricity | ctpnet |")
    assert row.endswith("| 321 | 32 | 156.00 | 0 | 5,000 | 1,000 |")
