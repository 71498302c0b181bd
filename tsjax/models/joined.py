"""Models that wrap a network and a solved model, and combine their forecasts."""

import abc
import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.layers import Context, switch
from tsjax.layers.norm import Window
from tsjax.layers.products import precision
from tsjax.models.base import Model, Variables, checked_apply

SOLVED = "closed_form"
"""The collection of the solved model's parameters. No training step changes it."""
_NO_SHARE = np.float32(0)


@dataclasses.dataclass(frozen=True)
class Joined(abc.ABC):
    """It is used like its `network`, whose collections it keeps as they are, and adds `SOLVED`.

    The `solved` model sees only the channels that are scored, and computes in float32.
    """

    network: Model
    solved: Model
    lookback: int
    """The network reads so many of a window's last steps, and the solved model all of them."""

    def __getattr__(self, name: str) -> Any:
        """Its sizes, phases and traits are the network's."""
        if name.startswith("_") or name == "network":
            raise AttributeError(name)
        return getattr(self.network, name)

    @abc.abstractmethod
    def combined(self, x: Window, learnt: Window, solved: Window, params: Any) -> Window:
        """The forecast from both models'. `x` is the network's, and `params` those of `SOLVED`."""

    def with_solution(self, variables: Variables, params: dict[str, Any]) -> Variables:
        """The network's `variables` together with the solved model's parameters."""
        return {**variables, SOLVED: params}

    def clone(self, **fields: Any) -> Self:
        """The fields are the network's. Horizon and period hold for both models."""
        sizes = {name: fields[name] for name in fields.keys() & {"horizon", "period"}}
        return type(self)(self.network.clone(**fields), self.solved.clone(**sizes), self.lookback)

    def init(self, key: Array, x: Window, context: Context) -> Variables:
        """The solved model's parameters are zeros, for its solution to replace."""
        zeros = self.solved.init(key, x[:, context.scored], context)["params"]
        variables = self.network.init(key, x[..., -self.lookback :], context)
        return self.with_solution(dict(variables), dict(zeros))

    def apply(
        self, variables: Variables, x: Window, context: Context, **options: Any
    ) -> tuple[Window, Variables]:
        """Like Flax's `apply` with `mutable`. Beside a target, every channel gets its forecast."""
        recent = x[..., -self.lookback :]
        y, changed = checked_apply(self.network, variables, recent, context, **options)
        x, params = x[:, context.scored], variables[SOLVED]
        with precision("float32"):
            solved, _ = self.solved.apply({"params": params}, x, context, mutable=[])
        combined = self.combined(recent[:, context.scored], y[:, context.scored], solved, params)
        return jnp.broadcast_to(combined, y.shape), changed


class Blend(Joined):
    """A mix of both forecasts, at a share that is chosen once the network is trained."""

    def combined(self, x: Window, learnt: Window, solved: Window, params: Any) -> Window:
        return learnt + params["share"] * (solved - learnt)

    def with_solution(
        self, variables: Variables, params: dict[str, Any], share: Any = _NO_SHARE
    ) -> Variables:
        """`share` is that of the solved model."""
        return super().with_solution(variables, {**params, "share": share})


class Residual(Joined):
    """The sum of both forecasts, so that the network learns what the solved model leaves."""

    def combined(self, x: Window, learnt: Window, solved: Window, params: Any) -> Window:
        # Only one of the two may add the window's mean.
        centred = solved - x.mean(-1, keepdims=True)
        return learnt + switch(self.network.instance_norm, lambda on: centred if on else solved)
