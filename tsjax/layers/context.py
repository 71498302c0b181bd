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

    @property
    def training(self) -> bool:
        return self.key is not None
