"""The keywords of `from_torch` that are no settings, such as a matrix or a layer."""

import copy
import hashlib
import io
import pickle
import types
from collections.abc import Mapping
from typing import Any

import torch

from tsjax.errors import UserError
from tsjax.models.torch.structure import digest
from tsjax.wording import cause


class _ByValue(pickle.Pickler):
    """It writes nothing that changes between processes, such as a tensor's address."""

    def persistent_id(self, thing: Any) -> str | None:
        if isinstance(thing, torch.Tensor):
            return repr(
                (thing.shape, thing.dtype, thing.layout, thing.requires_grad, digest(thing))
            )
        if isinstance(thing, set | frozenset):
            return repr(sorted(map(repr, thing)))
        # The digest of the model's code covers their text.
        return thing.__qualname__ if isinstance(thing, type | types.FunctionType) else None


def snapshot(objects: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
    """Copies of them, which no later change reaches, and a digest of their values."""
    copies, written = {}, io.BytesIO()
    for name in sorted(objects):
        try:
            copies[name] = copy.deepcopy(objects[name])
            _ByValue(written, protocol=5).dump(copies[name])
        except Exception as error:
            raise UserError(
                f"Each trial needs a copy of configs.{name}, which cannot be made: {cause(error)}"
            ) from error
    return copies, hashlib.sha256(written.getvalue()).hexdigest()
