"""The optimisers: built-in ones by name, and a user's as a function of the learning rate."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import ArrayLike

from tsjax.errors import UserError
from tsjax.losses import name_of

Transformation: TypeAlias = optax.GradientTransformation | optax.MultiSteps
Optimiser = Callable[[ArrayLike], Transformation]
"""It is called anew at each step, with that step's rate as a traced scalar."""


class OptimiserValues(NamedTuple):
    """The settings `train.*` that a lane carries, so that a program's trials may differ in them."""

    beta1: ArrayLike = 0.9
    weight_decay: ArrayLike = 0.0
    average: ArrayLike = 0.0
    clip: ArrayLike = 0.0


OPTIONAL = ("average", "clip")
"""The values whose work a program leaves out if they are zero."""

_EXAMPLE = "optimizer=lambda rate: optax.lion(rate)"


def _decoupled(direction: optax.GradientTransformation, rate: Any, decay: Any) -> Any:
    decayed = optax.add_decayed_weights(decay)
    return optax.chain(direction, decayed, optax.scale_by_learning_rate(rate))


BUILT_IN: dict[str, Callable[[Any, Any, Any], optax.GradientTransformation]] = {
    "adamw": lambda rate, beta1, decay: optax.adamw(rate, beta1, weight_decay=decay),
    "adam": lambda rate, beta1, decay: optax.chain(
        optax.add_decayed_weights(decay), optax.adam(rate, beta1)
    ),
    "radam": lambda rate, beta1, decay: _decoupled(optax.scale_by_radam(beta1), rate, decay),
    "lion": lambda rate, beta1, decay: optax.lion(rate, beta1, weight_decay=decay),
    "rmsprop": lambda rate, beta1, decay: _decoupled(optax.scale_by_rms(), rate, decay),
    "sgd": lambda rate, beta1, decay: _decoupled(optax.trace(beta1), rate, decay),
}
"""All treat each weight alone and leave an idle zero at zero, so a pack's padding is harmless."""
WITH_MOMENTUM = frozenset(BUILT_IN) - {"rmsprop"}
OWN: dict[str, Optimiser] = {}


def own_name(optimiser: Optimiser) -> str:
    name = name_of(optimiser).replace("<lambda>", "own")
    return f"own_{name}" if name in BUILT_IN else name


def register_optimiser(optimiser: Optimiser, name: str) -> str:
    """Make a user's optimiser known to sweeps, once it has taken a step in a trace."""
    if isinstance(optimiser, Transformation) or not callable(optimiser):
        raise UserError(
            "An optimizer is a name, or a function from the learning rate to an optax "
            f"transformation, such as {_EXAMPLE}. A finished one would ignore lr and the schedule."
        )

    def build(rate: ArrayLike) -> None:
        if not isinstance(given := optimiser(rate), Transformation):
            raise TypeError(f"it gave a {type(given).__name__}, not an optax transformation")

    try:
        jax.eval_shape(build, np.float32(1))
    except Exception as error:
        raise UserError(
            f"The optimizer {name!r} cannot be built from a traced learning rate: "
            f"{str(error).strip().splitlines()[0]}. It should look like {_EXAMPLE}."
        ) from error
    if _ignores_rate(optimiser):
        raise UserError(
            f"The optimizer {name!r} does not use its argument, so lr and the schedule would have "
            f"no effect. Pass it on, as in {_EXAMPLE}, and give the value as lr."
        )
    OWN[name] = optimiser
    return name


def _ignores_rate(optimiser: Optimiser) -> bool:
    def step(rate: ArrayLike) -> Any:
        params = {"kernel": jnp.ones((2, 2))}
        transform = _storable(optimiser(rate))
        return transform.update(params, transform.init(params), params, value=jnp.float32(1))

    try:
        traced = jax.make_jaxpr(step)(np.float32(1)).jaxpr
    except Exception:
        return False  # It may need the model's own parameters. Training reports a real fault.
    return not any(traced.invars[0] is used for step in traced.eqns for used in step.invars)


def built(
    optimiser: str | Optimiser, rate: ArrayLike, beta1: ArrayLike, decay: ArrayLike
) -> optax.GradientTransformation:
    """The transformation of one step. Weight decay is added to what a user's optimiser does."""
    if isinstance(optimiser, str):
        return BUILT_IN[optimiser](rate, beta1, decay)
    decayed = optax.add_decayed_weights(-jnp.asarray(rate) * decay)
    return optax.chain(_storable(optimiser(rate)), decayed)


def _is_key(x: Any) -> bool:
    return jax.dtypes.issubdtype(jnp.asarray(x).dtype, jax.dtypes.prng_key)


def _holds_settings(state: Any) -> bool:
    return isinstance(state, optax.InjectHyperparamsState | optax.InjectStatefulHyperparamsState)


def _storable(given: Transformation) -> optax.GradientTransformationExtraArgs:
    """The same, with its state as a list of plain arrays of fixed types, fit for a checkpoint."""
    inner = given.gradient_transformation() if isinstance(given, optax.MultiSteps) else given

    def plain(state: optax.OptState) -> list[jax.Array]:
        leaves = jax.tree.leaves(state)
        return [jax.random.key_data(x) if _is_key(x) else jnp.asarray(x) for x in leaves]

    def current(old: Any, new: Any) -> Any:
        """`inject_hyperparams` reads the rate from its state, where it would stay the first one."""
        if not _holds_settings(old):
            return old
        return old._replace(hyperparams=new.hyperparams)

    def update(updates: Any, stored: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        fresh = inner.init(params)  # For its structure. The compiler drops what is not used.
        like, structure = jax.tree.flatten(fresh)
        leaves = (
            jax.random.wrap_key_data(x, impl=jax.random.key_impl(y)) if _is_key(y) else x
            for x, y in zip(stored, like, strict=True)
        )
        state = jax.tree.unflatten(structure, leaves)
        state = jax.tree.map(current, state, fresh, is_leaf=_holds_settings)
        updates, state = optax.with_extra_args_support(inner).update(
            updates, state, params, **extra
        )
        return updates, [x.astype(y.dtype) for x, y in zip(plain(state), stored, strict=True)]

    return optax.GradientTransformationExtraArgs(lambda params: plain(inner.init(params)), update)
