"""PyTorch modules as models: exported once, and then run by JAX as lanes.

Only this package imports PyTorch, and only once it is given a module.
"""

import sys
from typing import TYPE_CHECKING, Any, TypeGuard

from tsjax.errors import UserError
from tsjax.models.torch.operators import register_operator

if TYPE_CHECKING:
    from tsjax.models.base import Model

__all__ = ["from_torch", "is_torch_class", "register_operator"]


def is_torch_class(thing: object) -> TypeGuard[type]:
    """Whether it is a subclass of `torch.nn.Module`. If so, PyTorch is already imported."""
    base = getattr(sys.modules.get("torch.nn"), "Module", ())
    return isinstance(thing, type) and issubclass(thing, base)


def from_torch(module: type, /, **settings: Any) -> "type[Model]":
    """An ordinary model that runs a PyTorch module, unchanged. See docs/pytorch.md.

    Args:
        module: A subclass of `torch.nn.Module` that is built from one `configs` object.
        **settings: Attributes of that object. They are defaults, which `set=` can vary.
    """
    if not is_torch_class(module):
        raise UserError(
            "from_torch takes a subclass of torch.nn.Module, and not an instance, since each trial "
            f"builds its own. It got {'' if isinstance(module, type) else 'an instance of '}"
            f"{getattr(module, '__name__', type(module).__name__)}."
        )
    from tsjax.models.torch.model import wrapped

    return wrapped(module, settings)
