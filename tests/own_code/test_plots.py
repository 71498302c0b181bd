"""The plots of what a user's model has learned, and of several models' forecasts."""

import flax.linen as nn
import jax
import numpy as np
import pytest

import tsjax
from tests.support.sweeps import sweep
from tsjax import layers
from tsjax.report import page, plots


class Own(tsjax.Model):
    def forecast(self, x, context):
        _, channels, steps = x.shape
        x += layers.PeriodicTable(self.period, channels)(context, steps)
        by_hand = self.param("by_hand", nn.initializers.zeros, (channels, self.period))
        x += by_hand[:, context.origin % self.period].T[..., None]
        x += nn.MultiHeadDotProductAttention(2, name="flax")(x)
        weights = jax.nn.softmax(x.swapaxes(1, 2) @ x)
        self.sow("intermediates", "attention_in_time", weights)
        return layers.Dense(self.horizon)(x @ weights)


@pytest.fixture(scope="module")
def folder(frame, tmp_path_factory):
    grid = {"model": [Own, "ridge", "last_value"], "period": 8, "horizon": 4, "epochs": 1}
    variants = {"short": {"lookback": 6}, "long": {"lookback": 16, "model": "ridge"}}
    variants["short"]["model"] = grid.pop("model")
    return sweep(tmp_path_factory.mktemp("own"), frame, **grid, variants=variants).path


@pytest.fixture
def run(folder):
    return tsjax.load(folder, model=Own)


def image(figure):
    return np.asarray(figure.axes[0].images[0].get_array())


def test_the_plots_of_tables_show_a_users_tables(run):
    params = run.predictor(next(iter(run.trials))).variables["params"]
    for which in ("own", Own):
        shown = image(plots.query_cycle(run, which))
        np.testing.assert_array_equal(shown, params["PeriodicTable_0"]["table"].T)
    np.testing.assert_array_equal(image(plots.query_cycle(run, Own, "by_hand")), params["by_hand"])
    assert plots.query_correlations(run, Own).axes
    assert plots.query_embedding(run, Own).axes
    with pytest.raises(tsjax.UserError, match=r"table 'x'.*PeriodicTable_0\.table, by_hand"):
        plots.query_cycle(run, Own, "x")
    with pytest.raises(tsjax.UserError, match="Did you mean 'own'"):
        plots.query_cycle(run, "onw")


def test_the_plot_of_attention_shows_flaxs_layers_and_sown_weights(run):
    for layer, title, size in (("flax", "channels", 3), ("attention_in_time", "tokens", 6)):
        figure = plots.attention(run, Own, layer)
        assert figure.get_suptitle() == f"Attention between {title}"
        np.testing.assert_allclose(image(figure).sum(1), np.ones(size), rtol=1e-5)


def test_several_models_forecast_the_same_windows(run):
    own, _, naive, ridge = run.trials
    figure = plots.forecasts(run, [Own, ridge, "last_value"])
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["actual", "own", "ridge", "last_value"]
    made = [run.predictions(trial, standardised=False) for trial in (own, ridge, naive)]
    for axes in figure.axes:
        actual, *lines = (line.get_ydata() for line in axes.lines)
        window = abs(made[0].target[:, -1] - actual[-4:]).sum(1).argmin()
        np.testing.assert_allclose(lines, [each.forecast[window, -1] for each in made], rtol=1e-5)


def test_the_report_shows_them_all(run):
    text = page.page(run)
    for part in ("What own learned", "Learned PeriodicTable_0.table", "on the same windows"):
        assert part in text
