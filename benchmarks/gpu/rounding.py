"""What bfloat16 does to TQNet's test error on ETTh1, also with a GPU's rounding. This trains.

python -m benchmarks.gpu.rounding

A GPU rounds the result of each bfloat16 product and a CPU does not, so one run makes the CPU do so.
"""

import tempfile
from collections.abc import Callable
from unittest import mock

import jax
import jax.numpy as jnp

import tsjax
from benchmarks.common import machine
from tsjax.layers import products


def as_on_a_gpu(dot: Callable[..., jax.Array], a: jax.Array, b: jax.Array) -> jax.Array:
    y = dot(a, b, preferred_element_type=jnp.float32)
    return jax.lax.reduce_precision(y, exponent_bits=8, mantissa_bits=7)


def mean_test_mse(precision: str) -> float:
    jax.clear_caches()
    grid = {"model": "tqnet", "horizon": 96, "seed": [2024, 2025, 2026], "precision": precision}
    with tempfile.TemporaryDirectory() as out:
        run = tsjax.sweep("ETTh1", **grid, out=out, progress=False, report=False)
        return run.results["test_mse"].mean(skipna=False)


if __name__ == "__main__":
    errors = {name: mean_test_mse(name) for name in ("float32", "bfloat16")}
    with mock.patch.object(products, "_halved", as_on_a_gpu):
        errors["bfloat16, results rounded too"] = mean_test_mse("bfloat16")
    print(machine())
    for name, error in errors.items():
        print(f"{name}: {error:.5f} ({error / errors['float32'] - 1:+.3%})")
