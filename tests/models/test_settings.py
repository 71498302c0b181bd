"""Every switch of a model reaches the forecast."""

import jax
import numpy as np
import pytest

from tsjax.layers import Context
from tsjax.layers.random import random_key
from tsjax.models import BUILT_IN, MODELS

X = np.random.default_rng(0).normal(size=(2, 3, 25)).astype(np.float32)
CONTEXT = Context(np.array([3, 30]), 6, 7)
BASE = {"ctpnet": {"interval": 4}, "timesql": {"scales": ((8, 4),)}}
TRAINED = [name for name, model in BUILT_IN.items() if model(horizon=1).phases()]


def built(name, **settings):
    model = MODELS[name](horizon=7, period=6, **{**BASE.get(name, {}), **settings})
    (y, shapes) = jax.eval_shape(model.init_with_output, random_key(0), X, CONTEXT)
    assert y.shape == (2, 3, 7)
    return model, shapes


def forecast(name, x=X, context=CONTEXT, **settings):
    model, shapes = built(name, **settings)
    random = np.random.default_rng(0)
    variables = jax.tree.map(lambda s: random.uniform(0.05, 0.3, s.shape).astype(s.dtype), shapes)
    return np.asarray(jax.jit(model.apply)(variables, x, context))


def parts(name, **settings):
    return set(built(name, **settings)[1]["params"])


@pytest.mark.parametrize("name", TRAINED)
def test_the_temporal_query_plugs_into_any_model(name):
    assert parts(name, temporal_query=True) - parts(name, temporal_query=False) == {"query"}
    assert built(name, temporal_query=True)[0].uses_period()


@pytest.mark.parametrize(
    ("settings", "has_table", "has_attention"),
    [
        ({}, True, True),
        ({"key_source": "table"}, True, True),
        ({"query_source": "input"}, False, True),
        ({"query_attention": False}, True, False),
        ({"temporal_query": False}, False, False),
    ],
)
def test_tqnet_ablations(settings, has_table, has_attention):
    settings = {"width": 4, **settings}
    model, shapes = built("tqnet", **settings)
    query = shapes["params"].get("query", {})
    assert ("cycle" in query, "attention" in query) == (has_table, has_attention)
    assert model.uses_period() == has_table
    base = forecast("tqnet", **settings)
    shifted = forecast("tqnet", context=CONTEXT.replace(origin=CONTEXT.origin + 1), **settings)
    assert np.array_equal(base, shifted) != has_table
    other = X.copy()
    other[:, 0] = other[:, 0, ::-1]
    assert np.array_equal(base[:, 1], forecast("tqnet", other, **settings)[:, 1]) != has_attention


def test_tqnet_stacks_blocks():
    assert parts("tqnet", blocks=3) - parts("tqnet") == {"block_1", "block_2", "query_1", "query_2"}


@pytest.mark.parametrize(
    ("switch", "part"),
    [("temporal_query", "query"), ("trend_block", "trend"), ("period_block", "across")],
)
def test_each_ctpnet_block_can_be_dropped(switch, part):
    assert parts("ctpnet") - parts("ctpnet", **{switch: False}) == {part}


@pytest.mark.parametrize("interval", [1, 2, 7, 24, 25])
def test_ctpnet_takes_any_interval(interval):
    _, shapes = built("ctpnet", interval=interval)
    assert shapes["params"]["encoder"]["kernel"].shape == (25 // interval, 16)


@pytest.mark.parametrize("encoder", ["lstm", "transformer", "cnn"])
def test_timesql_treats_each_channel_alone(encoder):
    other = X.copy()
    other[:, 0] = other[:, 0, ::-1]
    before, after = (forecast("timesql", x, encoder=encoder, width=4) for x in (X, other))
    assert np.array_equal(before[:, 1:], after[:, 1:])
    assert not np.array_equal(before[:, 0], after[:, 0])


@pytest.mark.parametrize("norm", [True, False])
def test_instance_normalisation_carries_a_shift_and_scale_through(norm):
    plain, moved = (forecast("dlinear", x, instance_norm=norm) for x in (X, 3 * X + 10))
    assert np.allclose(moved, 3 * plain + 10, atol=1e-3) == norm


def test_seasonal_naive_repeats_the_last_period():
    assert np.array_equal(forecast("seasonal_naive"), X[..., [19, 20, 21, 22, 23, 24, 19]])
