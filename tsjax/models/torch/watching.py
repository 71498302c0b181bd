"""Repeats a forward pass in PyTorch itself, where a breakpoint and each submodule see values."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch.utils._pytree import tree_leaves

from tsjax.models.adapter import INNER, Call
from tsjax.models.torch.arrays import as_tensor
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.eager import SameDraws
from tsjax.models.torch.graph import in_order
from tsjax.models.torch.programs import EVALUATION_KEY
from tsjax.models.torch.survey import survey_of
from tsjax.models.torch.weights import Trees


def calls_in(blueprint: Blueprint, trees: Trees, arguments: Sequence[Any], key: Any) -> list[Call]:
    """Each call of a submodule as it ends, with the step's random draws. A key means training."""
    module = survey_of(blueprint).layout.write(blueprint.built(), trees).train(key is not None)
    calls: list[Call] = []
    began_finite: list[bool] = []

    def begin(part: torch.nn.Module, *given: Any) -> None:
        began_finite.append(_is_finite(given))  # It may go on to change them in place.

    def end(path: str, part: torch.nn.Module, given: Any, result: Any) -> None:
        name = f"{path} ({type(part).__name__})" if path else f"{blueprint.name}.forward"
        is_faulty = began_finite.pop() and not _is_finite(result)
        calls.append(Call((INNER, *filter(None, path.split("."))), name, is_faulty))

    for path, part in module.named_modules():
        part.register_forward_pre_hook(begin, with_kwargs=True)
        part.register_forward_hook(functools.partial(end, path))
    keys = in_order(EVALUATION_KEY if key is None else key)
    with blueprint.running(quiet=False), SameDraws(keys):
        module(*map(as_tensor, arguments))
    return calls


def _is_finite(tree: Any) -> bool:
    return all(x.isfinite().all() for x in tree_leaves(tree) if isinstance(x, torch.Tensor))
