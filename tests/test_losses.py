import jax
import numpy as np
import pytest

from tsjax import UserError, losses

FORECAST, TARGET = np.float32([2.0, -1.0]), np.float32([0.0, -0.5])


def test_the_rational_quadratic_gradient_is_equation_10():
    error, c = np.linspace(-5, 5, 101, dtype=np.float32), 0.08
    gradient = jax.grad(lambda x: losses.rational_quadratic(x, np.ones_like(error), c=c).sum())
    np.testing.assert_allclose(gradient(error + 1), 2 * c * error / (error**2 + c) ** 2, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("mse", {}, [4, 0.25]),
        ("mae", {}, [2, 0.5]),
        ("huber", {}, [1.5, 0.125]),
        ("rq", {"c": 1}, [0.8, 0.2]),
        ("sql", {"c": 1}, [0.16 + 1.6 + 0.3, 0.04 + 0.4 + 0.1]),
        ("sql", {"c": 1, "rational": False}, [1.9, 0.5]),
        ("sql", {"c": 1, "absolute": False}, [0.46, 0.14]),
        ("sql", {"c": 1, "shrink": False}, [1.76, 0.44]),
        ("frequency", {"weight": 1}, [np.sqrt(2)] * 2),
        ("frequency", {"weight": 0, "squared": 0.5}, [3, 0.375]),
    ],
)
def test_values(name, settings, expected):
    np.testing.assert_allclose(losses.LOSSES[name](FORECAST, TARGET, **settings), expected, 1e-5)


def spectrum(error):
    """The magnitudes of the orthonormal Fourier transform, from its definition."""
    steps = error.shape[-1]
    angles = 2 * np.pi * np.outer(np.arange(steps), np.arange(steps // 2 + 1)) / steps
    return abs(error @ np.exp(-1j * angles)) / np.sqrt(steps)


# Settings, and the loss of an error `e` and a forecast `f` with those settings.
EQUATIONS = {
    "mse": ({}, lambda e, f: e**2),
    "mae": ({}, lambda e, f: abs(e)),
    "huber": ({"delta": 0.6}, lambda e, f: np.where(abs(e) < 0.6, e**2 / 2, 0.6 * (abs(e) - 0.3))),
    "rq": ({"c": 0.4}, lambda e, f: e**2 / (e**2 + 0.4)),
    "sql": (
        {"alpha": 0.3, "c": 0.4, "beta": 0.1, "gamma": 0.2},
        lambda e, f: 0.3 * e**2 / (e**2 + 0.4) + 0.7 * abs(e) + 0.1 * abs(f) + 0.2 * f**2,
    ),
    "frequency": (
        {"weight": 0.3, "squared": 0.2},
        lambda e, f: 0.3 * spectrum(e).mean(-1, keepdims=True) + 0.7 * (0.2 * e**2 + 0.8 * abs(e)),
    ),
}


@pytest.mark.parametrize("name", losses.BUILT_IN)
def test_a_loss_follows_its_equation(name):
    settings, equation = EQUATIONS[name]
    forecast, target = np.random.default_rng(0).normal(size=(2, 3, 9)).astype(np.float32)
    expected = equation(forecast - target, forecast)
    np.testing.assert_allclose(losses.LOSSES[name](forecast, target, **settings), expected, 1e-5)


@pytest.mark.parametrize("name", losses.BUILT_IN)
def test_a_perfect_forecast_has_a_finite_gradient(name):
    assert np.isfinite(jax.grad(lambda x: losses.LOSSES[name](x, TARGET).sum())(TARGET)).all()


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(UserError, match="built-in"):
        losses.register_loss(lambda forecast, target: forecast, "mse")
