"""What a model knows about a batch besides its values."""

from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, UInt32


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
    known: Float[Array, "batch feature time"] | None = None
    """The features of `--future` over the look-back and then the horizon, or None."""
    pooled: bool = struct.field(pytree_node=False, default=False)
    """Whether the windows come from many series, each on its own scale."""
    shorter_lookbacks: tuple[int, ...] = struct.field(pytree_node=False, default=())
    """The shorter look-backs whose ridges are averaged with that of the whole window."""
    follows_drift: bool = struct.field(pytree_node=False, default=False)
    """Whether a solved model expects the effects of the known inputs to change with time."""

    @property
    def training(self) -> bool:
        return self.key is not None

    @property
    def scored(self) -> slice:
        """The channels whose forecasts are used."""
        return scored_channels(self.target)

    def cycles(self, rows: int) -> list[tuple[str, int, ArrayLike]]:
        """The name, rows and period of a table for each period. `rows` are the first table's."""
        first, *others = cycle_names(self.extra_periods)
        extra = zip(others, self.extra_periods, self.extra_periods, strict=True)
        return [(first, rows, self.period), *extra]


def scored_channels(target: int | None) -> slice:
    return slice(None) if target is None else slice(target, target + 1)


def cycle_names(extra_periods: tuple[int, ...]) -> list[str]:
    return ["cycle", *(f"cycle_{period}" for period in extra_periods)]
