"""The four models against their equations, at weights that are random throughout."""

import jax
import numpy as np
import pytest

from tests.models import references
from tsjax.layers import Context
from tsjax.layers.random import random_key
from tsjax.models import MODELS

CTPNET = {"interval": 4, "width": 6, "hidden": 5}
TVDN = {"heads": 2, "hidden": 5}
TIMESQL = {"scales": ((4, 3), (9, 4)), "width": 6, "heads": 2}
CASES = {
    # Twice the look-back is the width from which the embedding is folded into the next layer.
    "tqnet": {"width": 40},
    "tqnet narrow and stacked": {"width": 10, "blocks": 2},
    "tqnet with plug-ins": {"width": 10, "learned_cycle": True, "linear_skip": True},
    "tqnet keyed by the table": {"width": 10, "query_source": "input", "key_source": "table"},
    "tqnet without attention": {"width": 10, "query_attention": False},
    "ctpnet": CTPNET,
    "ctpnet decoding the period block": CTPNET | {"decode": "period"},
    "ctpnet without the trend block": CTPNET | {"trend_block": False},
    "ctpnet without the period block": CTPNET | {"period_block": False},
    "tvdn": TVDN,
    "tvdn on the data's scale": TVDN | {"temporal_scale": "data", "layers": 1},
    "tvdn linear": TVDN | {"activation": "none", "kernel": 4, "blocks": 1, "layers": 1},
    "timesql": TIMESQL,
    "timesql transformer": TIMESQL | {"encoder": "transformer"},
    "timesql cnn": TIMESQL | {"encoder": "cnn", "head_layers": 2, "head_width": 7},
}
# Neither the look-back nor the horizon is a multiple of the period, the interval or a stride.
X = np.random.default_rng(0).normal(1, 2, size=(2, 3, 18)).astype(np.float32)
ORIGIN, PERIOD, HORIZON = np.array([3, 31]), 5, 7
CONTEXT = Context(ORIGIN, PERIOD, HORIZON)
# At this rate dropout keeps every element, and the model still takes its training path.
KEEP_ALL = {"dropout": 1e-9, "query_dropout": 1e-9}


def random_weights(model, random):
    """No weight is 0 or 1 as at the start of training, so each one shows in the forecast."""

    def draw(path, leaf):
        if path[-1].key == "scale":
            return random.uniform(0.5, 1.5, leaf.shape)
        fan_in = leaf.shape[0] if leaf.ndim == 2 and path[-1].key == "kernel" else 4
        return random.normal(0, fan_in**-0.5, leaf.shape)

    return jax.tree.map_with_path(draw, jax.eval_shape(model.init, random_key(0), X, CONTEXT))


@pytest.mark.parametrize("case", CASES)
def test_forecast_and_gradients_follow_the_equations(case):
    name, random = case.split()[0], np.random.default_rng(1)
    model = MODELS[name](horizon=HORIZON, period=PERIOD, **CASES[case], **KEEP_ALL)
    params = random_weights(model, random)["params"]
    pull = random.normal(size=(*X.shape[:2], HORIZON))

    def reference(params):
        return getattr(references, name)(params, model, X.astype(float), ORIGIN)

    @jax.jit
    def ours(params):
        training = CONTEXT.replace(key=np.uint32(1))
        trained, back = jax.vjp(lambda p: model.apply({"params": p}, X, training), params)
        return model.apply({"params": params}, X, CONTEXT), trained, *back(np.float32(pull))

    forecast, in_training, gradients = ours(params)
    np.testing.assert_allclose(forecast, reference(params), rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(in_training, reference(params), rtol=1e-4, atol=1e-4)

    # Several layers have a gradient written by hand. Check each array's along a random direction.
    leaves, tree = jax.tree.flatten(params)
    for index, (path, gradient) in enumerate(jax.tree.leaves_with_path(gradients)):
        direction = random.normal(size=gradient.shape)
        ahead, behind = (
            reference(tree.unflatten([*leaves[:index], moved, *leaves[index + 1 :]]))
            for moved in (leaves[index] + 1e-6 * direction, leaves[index] - 1e-6 * direction)
        )
        expected = (pull * (ahead - behind)).sum() / 2e-6
        along = (np.asarray(gradient) * direction).sum()
        assert along == pytest.approx(expected, rel=1e-3, abs=1e-3), jax.tree_util.keystr(path)
