import flax.linen as nn
import jax
import numpy as np

import tsjax
from tests.support.sweeps import dataset, trials
from tsjax.train.start import draw_variables, for_drawing
from tsjax.train.step import initial_variables


class Scaled(tsjax.Packable):
    dropout: float = 0.0

    def forecast(self, x, context):
        start = nn.initializers.constant(1 - self.dropout)
        return self.param("scale", start, ()) * x[..., -self.horizon :]


def tasks(model):
    settings = {"model": model, "lookback": 16, "horizon": 4, "model.dropout": [0.25, 0.5]}
    return [trial.task(dataset()) for trial in trials(**settings)]


def test_a_built_in_models_dropout_rates_share_one_program_for_their_weights():
    first, second = tasks("tqnet")
    assert for_drawing(first) == for_drawing(second)
    own = jax.jit(initial_variables, static_argnums=0)(second, np.uint32(3))
    jax.tree.map(np.testing.assert_array_equal, draw_variables(second, 3), own)


def test_a_users_initialiser_reads_its_trials_own_lane_settings():
    assert [draw_variables(task, 0)["params"]["scale"] for task in tasks(Scaled)] == [0.75, 0.5]
