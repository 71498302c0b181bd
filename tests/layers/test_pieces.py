"""CTPNet on a few series at a time, against all at once."""

import jax
import numpy as np
import pytest

from tsjax.layers import Context
from tsjax.layers.random import random_key
from tsjax.models.ctpnet import CTPNet

MODEL = CTPNet(7, temporal_query=False, interval=4, width=6, hidden=5, dropout=0.3)
# These 35 series make 18 pieces of two, the last of which is padded.
X = np.random.default_rng(0).normal(size=(5, 7, 12)).astype(np.float32)
CONTEXT = Context(np.zeros(5, np.int32), 1, 7, np.uint32(3))


@pytest.fixture
def variables(monkeypatch):
    monkeypatch.setattr("tsjax.models.ctpnet._PIECE", 2 * 4 * 6)
    monkeypatch.setattr("tsjax.layers.pieces._FEWEST", 18)
    return jax.jit(MODEL.init)(random_key(0), X, CONTEXT)


def test_pieces_keep_the_forecast_its_gradients_and_the_dropout_masks(variables, monkeypatch):
    def with_gradients(fewest):
        monkeypatch.setattr("tsjax.layers.pieces._FEWEST", fewest)
        y, pull = jax.vjp(lambda *given: MODEL.apply(*given, CONTEXT), variables, X)
        return y, pull(y)

    results = jax.jit(lambda: (with_gradients(18), with_gradients(19)))()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-3, 1e-3), *results)


def test_only_a_cpu_gets_the_loop(variables):
    apply = jax.jit(lambda x: MODEL.apply(variables, x, CONTEXT))
    cpu, gpu = (
        jax.export.export(apply, platforms=[name])(X).mlir_module() for name in ("cpu", "cuda")
    )
    assert "stablehlo.while" in cpu
    assert "stablehlo.while" not in gpu


def test_intermediates_are_of_all_the_series(variables):
    _, seen = jax.eval_shape(lambda: MODEL.apply(variables, X, CONTEXT, capture_intermediates=True))
    assert seen["intermediates"]["trend"]["__call__"][0].shape == (6, 35, 4)
