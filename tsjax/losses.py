"""Training losses. Each keeps the shape of its inputs and leaves the mean to the caller.

Keyword arguments are the loss's settings (`loss.alpha`, ...). They arrive as traced scalars, so
a grid over them shares one compiled program.
"""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tsjax.errors import UserError

Values = Float[Array, "*batch horizon"]
Loss = Callable[..., Values]


def mse(forecast: Values, target: Values) -> Values:
    """Squared error."""
    return optax.squared_error(forecast, target)


def mae(forecast: Values, target: Values) -> Values:
    """Absolute error."""
    return jnp.abs(forecast - target)


def huber(forecast: Values, target: Values, *, delta: ArrayLike = 1.0) -> Values:
    """Half the squared error up to `delta`, linear beyond."""
    return optax.huber_loss(forecast, target, delta=delta)


def rational_quadratic(forecast: Values, target: Values, *, c: ArrayLike = 0.08) -> Values:
    """TimeSQL, Equation 9. It is bounded by 1, so the pull of an outlier fades to nothing."""
    squared = mse(forecast, target)
    return squared / (squared + c)


def smooth_quadratic(
    forecast: Values,
    target: Values,
    *,
    alpha: ArrayLike = 0.2,
    c: ArrayLike = 0.08,
    beta: ArrayLike = 0.05,
    gamma: ArrayLike = 0.05,
    rational: ArrayLike = True,
    absolute: ArrayLike = True,
    shrink: ArrayLike = True,
) -> Values:
    """TimeSQL's loss. Its last term penalises the forecast itself, not the error."""
    return jnp.asarray(
        rational * alpha * rational_quadratic(forecast, target, c=c)
        + absolute * (1 - alpha) * mae(forecast, target)
        + shrink * (beta * jnp.abs(forecast) + gamma * forecast**2)
    )


def frequency(
    forecast: Values, target: Values, *, weight: ArrayLike = 0.5, squared: ArrayLike = 0.0
) -> Values:
    """The mean magnitude of the error's spectrum, mixed with the error in time.

    `weight` is the spectrum's share, and `squared` the share of MSE in the rest, beside MAE.
    """
    spectrum = jnp.fft.rfft(forecast - target, norm="ortho")
    # The floor keeps the gradient finite where a bin is exactly zero.
    magnitude = jnp.sqrt(spectrum.real**2 + spectrum.imag**2 + 1e-12)
    in_time = squared * mse(forecast, target) + (1 - squared) * mae(forecast, target)
    return weight * magnitude.mean(-1, keepdims=True) + (1 - weight) * in_time


BUILT_IN: dict[str, Loss] = {
    "mse": mse,
    "mae": mae,
    "huber": huber,
    "rq": rational_quadratic,
    "sql": smooth_quadratic,
    "frequency": frequency,
}
LOSSES = dict(BUILT_IN)
# Only a loss that treats each step alone can ignore the padding of a shorter horizon.
ELEMENTWISE = frozenset(BUILT_IN) - {"frequency"}
_NAMES_OF_TARGETS = ("target", "targets", "y_true", "true", "truth", "actual", "label", "labels")


def name_of(loss: Loss) -> str:
    function = loss.func if isinstance(loss, functools.partial) else loss
    name = getattr(function, "__name__", type(function).__name__)
    return name if function is loss else f"partial_{name}"


def register_loss(loss: Loss, name: str | None = None) -> str:
    """Make `loss(forecast, target, **coefficients)` known to sweeps, and return its name."""
    name = name or name_of(loss)
    for known, function in BUILT_IN.items():
        if loss is function:
            return known
    if name in BUILT_IN:
        raise UserError(f"{name!r} is a built-in loss. Give your own loss another name.")
    _check(loss, name)
    LOSSES[name] = loss
    return name


def _check(loss: Loss, name: str) -> None:
    example = "def loss(forecast, target, weight=0.5)"
    if not callable(loss):
        raise UserError(f"A loss is a name or a function like `{example}`, not {loss!r}.")
    signature = inspect.signature(loss)
    try:
        signature.bind("forecast", "target", **coefficients(loss))
    except TypeError as error:
        raise UserError(
            f"The loss {name!r} takes ({', '.join(signature.parameters)}), but it is called as "
            f"loss(forecast, target): {error}. Take those two first, and give every other argument "
            f"a default, as in `{example}`."
        ) from None
    if isinstance(result := _traced(loss), tuple | list | dict | None):
        raise UserError(
            f"The loss {name!r} returns {'None' if result is None else 'several values'}. Return "
            "one array with an error for each target, and make anything else a metric."
        )
    if (first := next(iter(signature.parameters))) in _NAMES_OF_TARGETS:
        warnings.warn(
            f"The loss {name!r} calls its first argument {first}, but is given the forecast first "
            "and the target second. Swap its arguments if their order matters.",
            stacklevel=2,
        )


def _traced(loss: Loss) -> Any:
    """The shape of its result. A loss that needs other shapes is left for training to try."""
    values = jax.ShapeDtypeStruct((2, 2, 8), jnp.float32)
    try:
        return jax.eval_shape(lambda *both: loss(*both), values, values)
    except Exception:
        return values


def coefficients(loss: Loss) -> dict[str, Any]:
    """A loss's settings with their defaults: its parameters that default to a number."""
    parameters = inspect.signature(loss).parameters.values()
    return {p.name: p.default for p in parameters if isinstance(p.default, int | float)}
