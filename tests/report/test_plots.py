from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.lines import Line2D

import tsjax
from tsjax.report import merge, plots, problem
from tsjax.report.plots import canvas


def texts(figure):
    drawn = ElementTree.fromstring(canvas.svg(figure))
    return ["".join(text.itertext()) for text in drawn.iterfind(".//{*}text")]


@pytest.fixture
def grid(staged):
    """Look-back 8 is best on validation and 16 on test; the highest rate diverges."""

    def outcome(trial):
        test = trial["lr"] + 1 / trial["lookback"] + (trial["seed"] - 2) / 100
        return "diverged" if trial["lr"] == 9 else (trial["lookback"] + trial["lr"], test)

    return staged(outcome, lr=[0.2, 0.1, 9.0], lookback=[8, 16], seed=[1, 2, 3])


def test_a_sensitivity_curve_takes_the_other_settings_from_validation(grid):
    figure = plots.sensitivity(grid, "lr")
    (axes,) = figure.axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [0.225, 0.325])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.215, 0.335))
    assert "a seed diverged or failed" in texts(figure)
    with pytest.raises(tsjax.UserError, match="Did you mean 'lookback'"):
        plots.sensitivity(grid, "lokback")


def test_a_sensitivity_figure_has_a_panel_for_each_data_set(staged, frame):
    def run(name, data, errors):
        def outcome(trial):
            return (errors[trial["model"]] + trial["lr"] + trial["horizon"],) * 2

        return staged(outcome, name, data, model=list(errors), lr=[0.1, 0.2], horizon=[2, 4])

    both = merge([run("a", frame, {"dlinear": 1, "tqnet": 2}), run("b", -frame, {"tqnet": 3})])
    assert len(plots.sensitivity(both, "lr").axes) == 4
    first, second = plots.sensitivity(both, "lr", horizon=4).axes
    assert first.get_title("left") != second.get_title("left")
    np.testing.assert_allclose(second.lines[0].get_ydata(), [7.1, 7.2])
    (tqnet, *_) = (line for line in first.lines if line.get_ydata()[0] == pytest.approx(6.1))
    assert second.lines[0].get_color() == tqnet.get_color() != first.lines[0].get_color()
    with pytest.raises(tsjax.UserError, match="Unknown horizon 3"):
        plots.sensitivity(both, "lr", horizon=3)


def test_a_heat_map_holds_the_means_and_names_what_diverged(grid):
    figure = plots.heat_map(grid, "lr", "lookback")
    cells = figure.axes[0].images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(cells, [[0.225, 0.1625], [0.325, 0.2625], [np.nan, np.nan]])
    assert texts(figure).count("diverged") == 2


def test_learning_curves_mark_the_change_of_phase(grid):
    lines = plots.learning_curves(grid).axes[0].lines
    assert {line.get_xdata()[0] for line in lines if line.get_linestyle() == ":"} == {1.5}


def test_the_errors_by_step_average_to_the_test_error(trained):
    curve = plots.error_by_step(trained).axes[0].lines[0].get_ydata()
    assert curve.mean() == pytest.approx(problem(trained).ranked[0].mean("test_mse"), rel=1e-4)


def test_example_forecasts_are_the_models_in_the_users_units(trained, frame):
    figure = plots.forecasts(trained, channel=frame.columns[0])
    actual, forecast = (line.get_ydata() for line in figure.axes[1].lines)
    origin = frame.index.get_loc(figure.axes[1].get_title("left").partition("from ")[2])
    np.testing.assert_allclose(actual, frame.iloc[origin - 16 : origin + 4, 0])
    predictor = trained.predictor(problem(trained).ranked[0].stored())
    scaled = predictor(predictor.dataset.values[origin - 16 : origin].T[None], [origin])[0].T
    np.testing.assert_allclose(forecast, predictor.dataset.scaler.inverse(scaled)[:, 0], rtol=1e-5)


def test_query_correlations_stand_beside_those_of_the_training_rows(trained, frame):
    figure = plots.query_correlations(trained)
    of_data, of_queries = (axes.images[0].get_array() for axes in figure.axes[:2])
    rows = trained.dataset(trained.finished()[0]).splits.train_end
    np.testing.assert_allclose(of_data, frame[:rows].corr(), atol=1e-4)
    weights = trained.predictor(problem(trained).ranked[0].stored()).variables["params"]
    expected = np.corrcoef(weights["query"]["cycle"]["table"].T)
    np.testing.assert_allclose(of_queries, expected, atol=1e-4)
    # Three points lie in a plane, so the embedding keeps their distances exactly.
    points = np.asarray(plots.query_embedding(trained).axes[0].collections[0].get_offsets())
    np.testing.assert_allclose(
        ((points[:, None] - points) ** 2).sum(-1), 2 - 2 * expected, atol=1e-4
    )


def test_each_channels_attention_sums_to_one_and_names_stay_text(trained, frame):
    figure = plots.attention(trained)
    np.testing.assert_allclose(figure.axes[0].images[0].get_array().sum(1), [1, 1, 1], rtol=1e-5)
    assert {frame.columns[0], frame.columns[2]} <= set(texts(figure))


def test_a_legend_keeps_names_that_matplotlib_would_drop_or_typeset():
    figure, _ = canvas.chart("title", "x", "y")
    names = ["_hidden", r"$\nonsense{$", r"a\$b"]
    canvas.legend(figure, {name: Line2D([], []) for name in names})
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert set(names) <= set(texts(figure))


def test_tvdn_shows_its_kernels_and_other_models_say_that_they_have_none(frame, trained, tmp_path):
    settings = {"model.schedule": "joint", "model.layers": 1, "model.blocks": 1}
    small = {"lookback": 8, "horizon": 2, "epochs": 1, "progress": False}
    run = tsjax.sweep(frame, model="tvdn", set=settings, out=tmp_path / "run", **small)
    kernel = run.predictor(run.finished()[0]).variables["params"]["temporal"]["history"]["kernel"]
    strip = plots.kernels(run).axes[0].images[0].get_array()
    np.testing.assert_array_equal(strip[:, -3:], kernel[-1])
    with pytest.raises(plots.NothingToDrawError):
        plots.kernels(trained)
