"""Small PyTorch modules, and short sweeps of them."""

import numpy as np
import pandas as pd
import torch
from torch import nn

import tsjax
from tests.support.sweeps import cycles

SHORT = {"lookback": 8, "horizon": 4, "epochs": 2, "lr": 0.01}


class Linear(nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.map = nn.Linear(configs.seq_len, configs.pred_len)

    def forward(self, x):
        return self.map(x.mT).mT


class Marked(nn.Module):
    """It uses all four arguments, dropout and batch statistics, and returns earlier steps too."""

    def __init__(self, configs):
        super().__init__()
        steps, width = configs.label_len + configs.pred_len, configs.d_model
        self.embed = nn.Linear(configs.enc_in + 4, width)
        self.map = nn.Linear(configs.seq_len, steps, bias=False)
        self.norm, self.dropout = nn.BatchNorm1d(steps), nn.Dropout(configs.dropout)
        self.later = nn.Linear(configs.dec_in + 4, width)
        self.out = nn.Linear(width, configs.c_out)

    def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec, mask=None):
        h = self.norm(self.map(self.embed(torch.cat([x_enc, x_mark_enc], -1)).mT).mT)
        return self.out(self.dropout(h).tanh() + self.later(torch.cat([x_dec, x_mark_dec], -1)))


MARKED = tsjax.from_torch(Marked, d_model=6)


def hourly(rows=400):
    return cycles(rows).set_axis(pd.date_range("2024-02-20 05:00", periods=rows, freq="h"))


def by_pytorch(run, trial=None):
    """The test windows' forecast by the module that has the trial's weights, and by tsjax."""
    predictor = run.predictor(trial)
    made = run.predictions(predictor.trial)
    x, origins, _ = predictor.inputs(np.asarray(made.origins))
    with torch.no_grad():
        y = predictor.to_torch()(*predictor.torch_arguments(x, origins))
    _, channels, horizon = made.forecast.shape
    return y[:, -horizon:, -channels:].mT.numpy(), made.forecast
