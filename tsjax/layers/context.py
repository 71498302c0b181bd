"""What a model knows about a batch besides its values."""

from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Int, UInt32


@struct.dataclass
class Context:
    """`period` and `horizon` are the trial's own; the model's fields may be padded beyond them."""

    origin: Int[Array, " batch"]
    """Steps from the first training row to each window's first forecast step."""
    period: ArrayLike
    horizon: ArrayLike
    key: UInt32[Array, ""] | None = None
    """This step's dropout key. None outside training."""
    stage: str = struct.field(pytree_node=False, default="full")
    """The part of the model that the current phase runs."""
    extra_periods: tuple[int, ...] = struct.field(pytree_node=False, default=())
    """The trial's periods after the first, which are never padded."""
    target: int | None = struct.field(pytree_node=False, default=None)
    """The one channel whose forecast is used, or None for all."""

    @property
    def training(self) -> bool:
        return self.key is not None

    def cycles(self, rows: int) -> list[tuple[str, int, ArrayLike]]:
        """The name, rows and period of a table for each period. `rows` are the first table's."""
        extra = ((f"cycle_{period}", period, period) for period in self.extra_periods)
        return [("cycle", rows, self.period), *extra]
