"""The benchmarks' PyTorch TQNet is the authors' model."""

import numpy as np
import torch

from benchmarks import torch_models
from tests.models import oracles


def test_the_pytorch_tqnet_matches_the_oracle(shared):
    file = np.load(shared("oracles/tqnet.npz"))
    settings = {"lookback": 32, "horizon": 12, "period": 7, "model.width": 16, "model.dropout": 0.5}
    settings["model.query_dropout"] = 0.5
    model, gradients = (torch_models.TQNet(5, settings).eval() for _ in range(2))
    torch_models.load(model, oracles.tqnet(oracles.Recorded(file, "param")))
    torch_models.load(gradients, oracles.tqnet(oracles.Recorded(file, "grad")))
    x, y = (torch.tensor(file[key]).float().mT for key in ("x", "y"))
    forecast = model(x, torch.tensor(file["origin"]))
    torch_models.loss(forecast, y, {"loss": "mse"}).backward()
    np.testing.assert_allclose(forecast.detach().mT, file["forecast"], atol=1e-4)
    for ours, theirs in zip(model.parameters(), gradients.parameters(), strict=True):
        np.testing.assert_allclose(ours.grad, theirs.detach(), atol=1e-4)
