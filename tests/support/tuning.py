"""Short searches that several tests share."""

import pandas as pd

import tsjax
from tests.support.sweeps import cycles
from tsjax import ranges

SMALL = {"model": "dlinear", "lookback": 16, "horizon": 6, "epochs": 6, "patience": 9}
SMALL |= {"budget": 9, "seed": [1, 2], "lr": ranges.log_uniform(1e-4, 0.1)}


def tune(out, data=None, **settings):
    quiet = {"progress": False, "report": False}
    return tsjax.tune(cycles() if data is None else data, out=out, **quiet | SMALL | settings)


def assert_same_search(run, other, ignored=()):
    """Both have the same candidates with the same fates, and the same winners."""
    for table in ("search", "results"):
        ours, theirs = (
            getattr(one, table).drop(columns=list(ignored), errors="ignore") for one in (run, other)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3)


class Epochs:
    """A callback that notes the trial of each epoch that is trained."""

    def __init__(self):
        self.trials = []

    def __call__(self, event):
        if isinstance(event, tsjax.EpochEnded):
            self.trials.append(event.trial)
