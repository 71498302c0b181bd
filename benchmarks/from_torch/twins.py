"""The PyTorch twins of `benchmarks.torch_models`, as models that `tsjax.from_torch` makes."""

import argparse
from typing import Any

from torch import Tensor, nn

import tsjax
from benchmarks import torch_models

_RENAMED = {
    "lookback": "seq_len",
    "horizon": "pred_len",
    "period": "cycle",
    "model.query_dropout": "attention_dropout",  # A plug-in has this setting's own name.
}


def _attribute(setting: str) -> str:
    return _RENAMED.get(setting, setting.removeprefix("model."))


class _Settings:
    """A `configs` object under the names that a twin asks for."""

    def __init__(self, configs: argparse.Namespace) -> None:
        self.configs = configs

    def __getitem__(self, name: str) -> Any:
        return getattr(self.configs, _attribute(name))


class Twin(nn.Module):
    def __init__(self, configs: argparse.Namespace) -> None:
        super().__init__()
        self.twin = torch_models.MODELS[configs.of](configs.enc_in, _Settings(configs))

    def forward(self, x: Tensor, origin: Tensor) -> Tensor:
        return self.twin(x.mT, origin).mT


def twin_of(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of a built-in model's trial, changed so that its twin trains in its place."""
    read = set()

    class Noting(dict[str, Any]):
        def __getitem__(self, name: str) -> Any:
            read.add(name)
            return super().__getitem__(name)

    torch_models.MODELS[settings["model"]](1, Noting(settings))
    sizes = {_attribute(name): settings[name] for name in read if name.startswith("model.")}
    same = ("lookback", "horizon", "period", "lr", "loss", "precision")
    kept = {k: v for k, v in settings.items() if k in same or k.startswith(("train.", "loss."))}
    return kept | {"model": tsjax.from_torch(Twin, of=settings["model"], **sizes)}


TQNet = tsjax.from_torch(Twin, of="tqnet", width=512, dropout=0.5, attention_dropout=0.5)
"""With the sizes of TQNet's recipe for ETTh1."""
