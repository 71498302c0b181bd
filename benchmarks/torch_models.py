"""The peer: tsjax's models in idiomatic PyTorch. Windows are (batch, channel, time).

Submodules have the names of their Flax counterparts, so that `load` can copy weights across and
tests can show that both sides compute the same thing.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional


class Norm(nn.Module):
    def __init__(self, channels: int, ddof: int, affine: bool) -> None:
        super().__init__()
        self.ddof, self.affine = ddof, affine
        if affine:
            self.scale = nn.Parameter(torch.ones(channels))
            self.bias = nn.Parameter(torch.zeros(channels))

    def around(self, forecast: Any, x: Tensor, origin: Tensor) -> Tensor:
        mean = x.mean(-1, keepdim=True)
        std = (x.var(-1, keepdim=True, correction=self.ddof) + 1e-5).sqrt()
        x = (x - mean) / std
        if not self.affine:
            return forecast(x, origin) * std + mean
        scale, bias = self.scale[:, None], self.bias[:, None]
        return (forecast(x * scale + bias, origin) - bias) / (scale + 1e-10) * std + mean


class Normalised(nn.Module):
    norm: Norm

    def forward(self, x: Tensor, origin: Tensor) -> Tensor:
        return self.norm.around(self.forecast, x, origin)


class Attention(nn.Module):
    def __init__(self, size: int, heads: int, dropout: float = 0.0, linear: bool = False) -> None:
        super().__init__()
        self.heads, self.dropout, self.linear = heads, dropout, linear
        self.query, self.key, self.value, self.out = (nn.Linear(size, size) for _ in range(4))

    def forward(self, query: Tensor, x: Tensor) -> Tensor:
        q, k, v = (
            y.unflatten(-1, (self.heads, -1)).transpose(1, 2)
            for y in (self.query(query), self.key(x), self.value(x))
        )
        if self.linear:
            mixed = q @ (k.mT @ v / x.shape[1])
        else:
            rate = self.dropout if self.training else 0.0
            mixed = functional.scaled_dot_product_attention(q, k, v, dropout_p=rate)
        return self.out(mixed.transpose(1, 2).flatten(2))


class TemporalQuery(nn.Module):
    def __init__(self, channels: int, lookback: int, period: int, dropout: float = 0.5) -> None:
        super().__init__()
        self.cycle = nn.ParameterDict({"table": torch.zeros(period, channels)})
        self.attention = Attention(lookback, heads=4, dropout=dropout)

    def forward(self, x: Tensor, origin: Tensor) -> Tensor:
        table = self.cycle["table"]
        rows = (origin[:, None] + torch.arange(x.shape[-1], device=x.device)) % len(table)
        return x + self.attention(table[rows].mT, x)


class Layer(nn.Module):
    def __init__(self, size: int, heads: int, hidden: int, rate: float, linear: bool) -> None:
        super().__init__()
        self.attention = Attention(size, heads, rate, linear)
        self.attention_norm, self.feed_forward_norm = nn.LayerNorm(size), nn.LayerNorm(size)
        self.feed_forward = nn.ModuleDict(
            {"up": nn.Linear(size, hidden), "down": nn.Linear(hidden, size)}
        )
        self.drop = nn.Dropout(rate)

    def forward(self, x: Tensor) -> Tensor:
        x = self.attention_norm(x + self.drop(self.attention(x, x)))
        y = self.drop(functional.gelu(self.feed_forward["up"](x)))
        return self.feed_forward_norm(x + self.drop(self.feed_forward["down"](y)))


class TQNet(Normalised):
    def __init__(self, channels: int, s: Mapping[str, Any]) -> None:
        super().__init__()
        width = s["model.width"]
        self.norm = Norm(channels, ddof=1, affine=False)
        self.query = TemporalQuery(channels, s["lookback"], s["period"], s["model.query_dropout"])
        self.mlp = nn.ModuleDict(
            {
                "embed": nn.Linear(s["lookback"], width),
                "first": nn.Linear(width, width),
                "second": nn.Linear(width, width),
                "head": nn.Linear(width, s["horizon"]),
            }
        )
        self.drop = nn.Dropout(s["model.dropout"])

    def forecast(self, x: Tensor, origin: Tensor) -> Tensor:
        h = self.mlp["embed"](self.query(x, origin))
        y = functional.gelu(self.mlp["second"](functional.gelu(self.mlp["first"](h))))
        return self.mlp["head"](self.drop(h + y))


class CTPNet(Normalised):
    def __init__(self, channels: int, s: Mapping[str, Any]) -> None:
        super().__init__()
        self.interval, self.horizon, width = s["model.interval"], s["horizon"], s["model.width"]
        form = (s["model.heads"], s["model.hidden"], s["model.dropout"], True)
        self.norm = Norm(channels, ddof=1, affine=False)
        self.query = TemporalQuery(channels, s["lookback"], s["period"])
        self.encoder = nn.Linear(s["lookback"] // self.interval, width)
        self.trend, self.across = Layer(width, *form), Layer(self.interval, *form)
        self.decoder = nn.Linear(width, math.ceil(self.horizon / self.interval))

    def forecast(self, x: Tensor, origin: Tensor) -> Tensor:
        z = self.encoder(self.query(x, origin).flatten(0, 1).unflatten(-1, (-1, self.interval)).mT)
        z = z + self.trend(z)
        z = z + self.across(z.mT).mT
        return self.decoder(z).mT.flatten(1)[:, : self.horizon].unflatten(0, x.shape[:2])


class VariableEncoder(nn.Module):
    def __init__(self, channels: int, s: Mapping[str, Any]) -> None:
        super().__init__()
        size = s["lookback"]
        form = (s["model.heads"], s["model.hidden"], s["model.dropout"], False)
        self.encoder = nn.Sequential()
        for index in range(s["model.layers"]):
            self.encoder.add_module(f"layer_{index}", Layer(size, *form))
        self.encoder.add_module("norm", nn.LayerNorm(size))
        self.head, self.linear = nn.Linear(size, s["horizon"]), nn.Linear(size, s["horizon"])
        self.linear_weight = nn.Parameter(torch.ones(channels))

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.encoder(x)) + self.linear_weight[:, None] * self.linear(x)


class TVDN(Normalised):
    """Both encoders, as in the second phase."""

    def __init__(self, channels: int, s: Mapping[str, Any]) -> None:
        super().__init__()
        self.norm = Norm(channels, ddof=0, affine=True)
        self.variable, self.blocks = VariableEncoder(channels, s), s["model.blocks"]

        def local() -> nn.Module:
            return nn.Conv1d(channels, channels, s["model.kernel"], padding="same")

        self.temporal = nn.ModuleDict(
            {
                "history": local(),
                "history_head": nn.Linear(s["lookback"], s["horizon"]),
                **{f"local_{i}": local() for i in range(self.blocks)},
                **{f"halve_{i}": nn.Conv1d(2 * channels, channels, 1) for i in range(self.blocks)},
                "projection": nn.Conv1d(channels, channels, 1),
            }
        )

    def forecast(self, x: Tensor, origin: Tensor) -> Tensor:
        first, part = self.variable(x), self.temporal
        y = first + part["history_head"](x + functional.gelu(part["history"](x)))
        for i in range(self.blocks):
            y = part[f"halve_{i}"](torch.cat([y, functional.gelu(part[f"local_{i}"](y))], 1))
        return first + part["projection"](y)


class TimeSQL(Normalised):
    def __init__(self, channels: int, s: Mapping[str, Any]) -> None:
        super().__init__()
        self.norm = Norm(channels, ddof=0, affine=True)
        self.scales, width = s["model.scales"], s["model.width"]
        for index, (length, _) in enumerate(self.scales):
            lstm = nn.LSTM(length, width, batch_first=True)
            self.add_module(f"scale_{index}", nn.ModuleDict({"lstm": lstm}))
        count = sum((s["lookback"] - length) // stride + 1 for length, stride in self.scales)
        self.head = nn.Linear(count * width, s["horizon"])

    def forecast(self, x: Tensor, origin: Tensor) -> Tensor:
        series = x.flatten(0, 1)
        features = [
            getattr(self, f"scale_{index}")["lstm"](series.unfold(-1, *scale))[0].flatten(1)
            for index, scale in enumerate(self.scales)
        ]
        return self.head(torch.cat(features, -1)).unflatten(0, x.shape[:2])


class DLinear(nn.Module):
    def __init__(self, channels: int, s: Mapping[str, Any]) -> None:
        super().__init__()
        self.kernel = s["model.kernel"]
        self.seasonal, self.trend = (nn.Linear(s["lookback"], s["horizon"]) for _ in range(2))

    def forward(self, x: Tensor, origin: Tensor) -> Tensor:
        padded = functional.pad(x, ((self.kernel - 1) // 2, self.kernel // 2), mode="replicate")
        trend = functional.avg_pool1d(padded, self.kernel, stride=1)
        return self.seasonal(x - trend) + self.trend(trend)


MODELS = {"tqnet": TQNet, "ctpnet": CTPNet, "tvdn": TVDN, "timesql": TimeSQL, "dlinear": DLinear}


def loss(forecast: Tensor, target: Tensor, s: Mapping[str, Any]) -> Tensor:
    if s["loss"] != "sql":
        return {"mse": functional.mse_loss, "mae": functional.l1_loss}[s["loss"]](forecast, target)
    error = forecast - target
    rational = error**2 / (error**2 + s["loss.c"])
    shrink = s["loss.beta"] * forecast.abs() + s["loss.gamma"] * forecast**2
    return (s["loss.alpha"] * rational + (1 - s["loss.alpha"]) * error.abs() + shrink).mean()


def load(module: nn.Module, params: Mapping[str, Any]) -> None:
    """Copy a Flax parameter tree into its PyTorch counterpart."""

    def tensor(array: Any) -> Tensor:
        return torch.tensor(np.asarray(array))

    if isinstance(module, nn.Linear):
        state = {"weight": tensor(params["kernel"]).T, "bias": tensor(params["bias"])}
    elif isinstance(module, nn.Conv1d):
        state = {
            "weight": tensor(params["kernel"]).permute(1, 2, 0),
            "bias": tensor(params["bias"]),
        }
    elif isinstance(module, nn.LayerNorm):
        state = {"weight": tensor(params["scale"]), "bias": tensor(params["bias"])}
    elif isinstance(module, nn.LSTM):
        state = {
            "weight_ih_l0": tensor(params["kernel"]).T,
            "weight_hh_l0": tensor(params["recurrent"]).T,
            "bias_ih_l0": tensor(params["bias"]),
            "bias_hh_l0": torch.zeros(len(params["bias"])),
        }
    else:
        for name, value in params.items():
            if isinstance(value, Mapping):
                load(getattr(module, name), value)
            else:
                getattr(module, name).data = tensor(value)
        return
    module.load_state_dict(state)
