"""The base of the models whose weights are found without gradients."""

from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp

from tsjax.data.examples import TrainingWindows
from tsjax.layers import Context
from tsjax.layers.effect import gain
from tsjax.layers.norm import Window
from tsjax.models.base import Model
from tsjax.models.fitters import SOLVE_METHOD, Fitter
from tsjax.models.naive import Untrained


class Solved(Untrained):
    """A model that is solved, not trained. A subclass implements `forecast` and `solve`."""

    fitter: ClassVar[Fitter] = SOLVE_METHOD
    pads: ClassVar[bool] = False

    @nn.nowrap
    def solve(self, windows: TrainingWindows) -> dict[str, Any]:
        """The parameters that `forecast` declares, by name, as these windows give them.

        The effects of any inputs that are known in advance have been taken off the windows.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method solve(self, windows).")

    @nn.nowrap
    def uses_period(self) -> bool:
        return True

    @nn.nowrap
    def effect(self, x: Window, context: Context) -> Window | None:
        known = context.known
        assert known is not None
        kernel = self.param("effect", nn.initializers.zeros, (x.shape[1], known.shape[1]))
        effects = jnp.einsum("cf,bft->bct", kernel, known, precision="highest")
        return effects * gain(self, x, context)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Its settings are its own fields, without the plug-ins."""
        inherited = Model.defaults()
        return {k: v for k, v in super(Untrained, cls).defaults().items() if k not in inherited}
