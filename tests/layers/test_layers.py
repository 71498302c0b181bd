import re

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tsjax.layers import Context, Dense, LayerNorm, PeriodicTable, downsample, interleave, patches
from tsjax.layers.attention import Attention, LinearAttention, linear_attention
from tsjax.layers.convolution import Convolution
from tsjax.layers.dense import chained
from tsjax.layers.lstm import LSTM
from tsjax.layers.products import contract, precision
from tsjax.layers.random import random_key
from tsjax.train.cost import product_flops


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


def assert_same_function(ours, reference, *arguments, tolerance=1e-4):
    """Equal values, and equal gradients under a random cotangent."""

    def with_gradients(function):
        y, pull = jax.vjp(function, *arguments)
        return y, pull(jnp.asarray(normal(*y.shape)))

    results = jax.jit(lambda: (with_gradients(ours), with_gradients(reference)))()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, tolerance, tolerance), *results)


@pytest.mark.parametrize(
    "pattern", ["io,in->on", "ni,io->no", "hsbq,hsbk->hbqk", "hsbk,hbqk->hsbq", "hbvk,hkbt->hvbt"]
)
def test_contract_is_einsum(pattern):
    sizes = {index: 2 + place for place, index in enumerate(sorted(set(pattern) - set(",->")))}
    a, b = (normal(*map(sizes.get, side)) for side in pattern.split("->")[0].split(","))
    assert_same_function(lambda *x: contract(pattern, *x), lambda *x: jnp.einsum(pattern, *x), a, b)


def test_bfloat16_rounds_the_operands_but_not_the_sum():
    a, b = normal(300, 4), normal(300, 5)
    with precision("bfloat16"):
        y = contract("io,in->on", a, b)
    rounded = [np.asarray(jnp.asarray(x, jnp.bfloat16), np.float32) for x in (a, b)]
    np.testing.assert_allclose(y, rounded[0].T @ rounded[1], atol=1e-4)
    assert abs(y - a.T @ b).max() > 1e-2


@pytest.mark.parametrize(
    ("name", "words", "dtype"),
    [
        ("float32", {"HIGHEST"}, "f32"),
        ("tensorfloat32", {"HIGH"}, "f32"),
        ("bfloat16", set(), "bf16"),
    ],
)
def test_a_gpu_gets_the_precision_in_both_passes(name, words, dtype):
    def loss(a, b):
        with precision(name):
            return (contract("io,in->on", a, b) ** 2).sum()

    export = jax.export.export(jax.jit(jax.grad(loss, (0, 1))), platforms=["cuda"])
    text = export(normal(3, 4), normal(3, 5)).mlir_module()
    lines = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert len(lines) == 3
    for line in lines:
        assert set(re.findall(r"x(b?f\d+)>", line)) == {dtype}
        assert set(re.findall(r"HIGH\w*", line)) == words


def test_attention_map_by_map_equals_attention_at_once(monkeypatch):
    context = Context(np.zeros(3, np.int32), 1, 1, np.uint32(7))
    layer, tokens = Attention(heads=2, tokens=5, dropout=0.4), normal(3, 6, 3 * 5)
    variables = layer.init(random_key(0), *tokens, context)

    def attend(many, tokens):
        monkeypatch.setattr("tsjax.layers.attention._MANY_TOKENS", many)
        return layer.apply(variables, *tokens, context)[0]

    assert "scan" in str(jax.make_jaxpr(lambda x: attend(5, x))(tokens))
    assert_same_function(lambda x: attend(5, x), lambda x: attend(6, x), tokens, tolerance=1e-5)


def test_dense_starts_as_pytorch_does():
    params = Dense(400).init(random_key(0), jnp.zeros((1, 25)))["params"]
    for values in params.values():
        assert 0.19 < abs(values).max() <= 0.2
        assert values.std() == pytest.approx(0.2 / np.sqrt(3), rel=0.1)


def test_chained_layers_equal_one_after_the_other():
    class Pair(nn.Module):
        @nn.compact
        def __call__(self, x, folded):
            inner, outer = Dense(9, axis=0), Dense(5, axis=0)
            return chained(inner, outer, x) if folded else outer(inner(x))

    x = normal(3, 7)
    variables = Pair().init(random_key(0), x, False)
    assert_same_function(
        lambda *a: Pair().apply(*a, True), lambda *a: Pair().apply(*a, False), variables, x
    )


def test_the_lstm_equals_flax_own_cell():
    x = normal(6, 3, 5)  # step, feature, series
    variables = LSTM(4).init(random_key(0), x)

    def reference(variables, x):
        split = {k: jnp.split(v, 4, axis=-1) for k, v in variables["params"].items()}
        cell = {}
        for at, gate in enumerate("ifgo"):
            cell[f"i{gate}"] = {"kernel": split["kernel"][at]}
            cell[f"h{gate}"] = {"kernel": split["recurrent"][at], "bias": split["bias"][at]}
        y = nn.RNN(nn.LSTMCell(4)).apply({"params": {"cell": cell}}, x.transpose(2, 0, 1))
        return y.transpose(1, 2, 0)

    assert_same_function(LSTM(4).apply, reference, variables, x)


@pytest.mark.parametrize("taps", [1, 3, 4])
def test_convolution_equals_xla_own(taps):
    x, layer = normal(3, 2, 9), Convolution(5, taps)

    def reference(variables, x):
        kernel, bias = variables["params"]["kernel"], variables["params"]["bias"]
        layout = ("CNW", "WOI", "CNW")
        y = jax.lax.conv_general_dilated(x, kernel, (1,), "SAME", dimension_numbers=layout)
        return y + bias[:, None, None]

    assert_same_function(layer.apply, reference, layer.init(random_key(0), x), x)


def test_linear_attention_equals_the_quadratic_form():
    def quadratic(q, k, v):
        scores = jnp.einsum("hsbq,hsbk->hbqk", q, k) / q.shape[-1]
        return jnp.einsum("hbqk,hsbk->hsbq", scores, v)

    assert_same_function(linear_attention, quadratic, *normal(3, 2, 4, 5, 6))


@pytest.mark.parametrize(
    ("inputs", "features", "tokens", "share"),
    [
        pytest.param(2, 15, 6, 0.3, id="from a narrow origin"),
        pytest.param(20, 15, 60, 0.8, id="with many tokens"),
        pytest.param(20, 15, 4, 1, id="with few tokens"),
    ],
)
def test_linear_attention_takes_the_cheaper_form(inputs, features, tokens, share):
    class Embedded(nn.Module):
        @nn.compact
        def __call__(self, x):
            layer = Dense(features, axis=0, name="embed")
            return LinearAttention(2, tokens, name="attend")(layer(x), (layer, x))

    def plain(variables, x):
        def dense(weights, x):
            return weights["kernel"].T @ x + weights["bias"][:, None]

        x, own = dense(variables["params"]["embed"], x), variables["params"]["attend"]
        heads = (
            dense(own[name], x).reshape(2, 8, -1, tokens) for name in ("query", "key", "value")
        )
        return dense(own["out"], linear_attention(*heads).reshape(16, -1))

    x = normal(inputs, 10 * tokens)
    variables = Embedded().init(random_key(0), x)
    assert_same_function(Embedded().apply, plain, variables, x)
    ours, full = (product_flops(jax.make_jaxpr(f)(variables, x)) for f in (Embedded().apply, plain))
    assert ours <= share * full


def test_layer_norm_equals_flax_own_and_is_no_product_on_a_gpu():
    x, (scale, bias) = normal(6, 9), normal(2, 6)
    variables = {"params": {"scale": scale, "bias": bias}}
    reference = nn.LayerNorm(1e-5, reduction_axes=0, feature_axes=0)
    assert_same_function(LayerNorm().apply, reference.apply, variables, x)
    gradient = jax.jit(jax.grad(lambda x: LayerNorm().apply(variables, x)[0, 0]))
    assert "dot_general" not in jax.export.export(gradient, platforms=["cuda"])(x).mlir_module()


@pytest.mark.parametrize(("steps", "interval"), [(12, 4), (14, 4), (5, 1), (5, 5)])
def test_downsampling_inverts_on_the_newest_whole_cycles(steps, interval):
    x = np.arange(2 * steps).reshape(steps, 2)
    kept = x[steps % interval :]
    assert np.array_equal(interleave(downsample(x, interval)), kept)
    assert np.array_equal(downsample(x, interval)[..., -1], kept[interval - 1 :: interval])


def test_patches_follow_length_and_stride():
    cut = patches(np.arange(10)[:, None], length=4, stride=3)[..., 0]
    assert cut.tolist() == [[0, 1, 2, 3], [3, 4, 5, 6], [6, 7, 8, 9]]


def test_a_padded_table_wraps_at_the_lane_own_period():
    variables = {"params": {"table": jnp.arange(7.0)[:, None]}}
    read = PeriodicTable(7, 1).apply(variables, Context(jnp.array([4, -1]), 3, 1), 5)
    assert read[:, 0].tolist() == [[1, 2, 0, 1, 2], [2, 0, 1, 2, 0]]
