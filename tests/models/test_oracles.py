import jax
import numpy as np
import pytest

from tests.models import oracles
from tsjax.layers import Context
from tsjax.models import BUILT_IN, MODELS

ENCODER = {"heads": 4, "layers": 2, "hidden": 24}
CASES = {
    "tqnet": ("tqnet", {"width": 16}),
    "client": ("client", ENCODER),
    "dlinear": ("dlinear", {}),
    "tqdlinear": ("dlinear", {"temporal_query": True}),
    "cyclenet": ("cyclenet", {"width": 16}),
    "itransformer": ("itransformer", {**ENCODER, "width": 16}),
    "tqitransformer": ("itransformer", {**ENCODER, "width": 16, "temporal_query": True}),
    "patchtst": ("patchtst", {**ENCODER, "width": 16, "patch": 8, "stride": 4}),
    "timexer": ("timexer", {**ENCODER, "width": 16, "patch": 8}),
    "timexer_target": ("timexer", {**ENCODER, "width": 16, "patch": 8}),
}


def test_every_oracle_of_a_built_in_model_has_a_case(shared):
    recorded = {path.stem for path in shared("oracles").glob("*.npz")}
    assert {stem for stem in recorded if any(name in stem for name in BUILT_IN)} == set(CASES)


@pytest.mark.parametrize("oracle", CASES)
def test_forecast_and_gradients_match_the_authors(shared, oracle):
    file = np.load(shared(f"oracles/{oracle}.npz"))
    name, settings = CASES[oracle]
    model = MODELS[name](horizon=12, period=7, **settings)
    weights, gradients = oracles.Recorded(file, "param"), oracles.Recorded(file, "grad")
    translate = getattr(oracles, oracle)
    others = {"batch_stats": oracles.patchtst_statistics(weights)} if name == "patchtst" else {}
    x, y = (file[key].swapaxes(1, 2).astype(np.float32) for key in ("x", "y"))
    context = Context(file["origin"], 7, 12, target=4 if y.shape[1] == 1 else None)

    def loss(params):
        forecast = model.apply({"params": params, **others}, x, context)[:, context.target :]
        return ((forecast - y) ** 2).mean(), forecast

    (mse, forecast), ours = jax.jit(jax.value_and_grad(loss, has_aux=True))(translate(weights))

    def close(actual, expected):
        np.testing.assert_allclose(
            actual, expected, rtol=1e-4, atol=1e-5 * max(1, abs(expected).max())
        )

    close(forecast, file["forecast"].swapaxes(1, 2))
    close(mse, file["mse"])
    jax.tree.map(close, ours, translate(gradients))
    assert gradients.used == {key for key in file if key.startswith("grad/")}
