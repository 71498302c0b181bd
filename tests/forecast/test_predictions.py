import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import TINY_TQNET, cycles, sweep


@pytest.fixture(scope="module")
def frame():
    frame = cycles() * [1, 10, 100] + 1e9
    frame.iloc[[100, 370], 1] = np.nan
    return frame.set_index(pd.date_range("2024-01-01", periods=len(frame), freq="h"))


@pytest.fixture(scope="module")
def trained(frame, tmp_path_factory):
    blend = {"closed_form": "blend", "epochs": 2, "seed": [1, 2], "lr": [1e-5, 1e-2]}
    return sweep(tmp_path_factory.mktemp("run"), frame, **TINY_TQNET, **blend)


@pytest.mark.parametrize("split", ["val", "test"])
def test_the_arrays_give_the_stored_scores(trained, split):
    row = trained.results.iloc[0]
    made = trained.predictions(row["trial"], split)
    assert made.forecast.shape == made.target.shape == (len(made.origins), 3, 6)
    error = made.forecast - made.target
    assert np.nanmean(error**2) == pytest.approx(row[f"{split}_mse"], rel=1e-4)
    assert np.nanmean(np.abs(error)) == pytest.approx(row[f"{split}_mae"], rel=1e-4)


def test_in_the_datas_units_they_are_its_rows_and_what_forecast_gives(trained, frame):
    made = trained.predictions(standardised=False)
    for origin, target in zip(made.origins, made.target, strict=True):
        np.testing.assert_array_equal(target.T, frame.iloc[origin : origin + 6])
    assert np.isnan(made.target).sum() == 6
    first = made.origins[0]
    np.testing.assert_allclose(made.history[0].T, frame.iloc[first - 16 : first], 0, 1e-4)
    table = trained.forecast(frame.iloc[:first], quiet=True)
    assert made.trials == table.attrs["trials"]
    np.testing.assert_allclose(made.forecast[0].T, table[made.channels], 0, 1e-3)


def test_batches_and_slices_are_parts_of_the_whole(trained):
    made = trained.predictions(split="train")
    parts = list(made.batches(100))
    assert list(map(len, parts)) == [100, 100, len(made) - 200]
    for name in ("forecast", "target", "history", "origins"):
        whole = getattr(made, name)
        np.testing.assert_allclose(
            np.concatenate([getattr(p, name) for p in parts]), whole, 0, 1e-5
        )
        for cut in (slice(None, None, -7), slice(0, 0)):
            np.testing.assert_allclose(getattr(made[cut], name), whole[cut], 0, 1e-5)
    assert made[-1].origins == made.origins[-1:]
    assert made[:0].to_frame().empty


def test_the_long_table_has_each_value_at_its_time(trained, frame):
    made = trained.predictions(standardised=False)[::5]
    table = made.to_frame()
    assert len(table) == made.forecast.size
    cells = frame.stack(future_stack=True).loc[
        list(zip(table["time"], table["channel"], strict=True))
    ]
    np.testing.assert_array_equal(table["target"], cells)
    row = table.query("origin == @made.origins[2] and channel == 'c1' and step == 4")
    assert row["forecast"].item() == made.forecast[2, 1, 3]


def test_one_target_keeps_its_inputs_apart(tmp_path):
    run = sweep(tmp_path, **TINY_TQNET, epochs=1, target="c2", covariates=["c0"])
    made = run.predictions()
    assert (made.inputs, made.channels) == (["c0", "c2"], ["c2"])
    np.testing.assert_allclose(run.predictor()(made.history, made.origins), made.forecast, 0, 1e-5)
    assert list(made[0].to_frame()["time"] - made.origins[0]) == list(range(6))


def test_what_memory_cannot_hold_is_refused_and_streams(trained, monkeypatch):
    made = trained.predictions()
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 5000}))
    with pytest.raises(tsjax.UserError, match=r"\.batches\(\)"):
        made.to_frame()
    assert sum(len(part.forecast) for part in made.batches(10)) == len(made)


def test_the_pure_function_goes_through_jit_grad_and_vmap(trained):
    seeds = trained.ranked()[0]
    apply, variables = trained.predictor(seeds[0])
    made = trained.predictions(seeds[0], "val")[:8]
    x, origins = made.history, made.origins
    np.testing.assert_allclose(jax.jit(apply)(variables, x, origins), made.forecast, 0, 1e-5)

    def loss(variables, x):
        return jnp.mean((apply(variables, x, origins) - made.target) ** 2)

    gradients = jax.grad(loss, (0, 1))(variables, x)
    step = 1e-3 / np.sqrt(squared := float(sum((g**2).sum() for g in jax.tree.leaves(gradients))))
    up, down = (
        loss(*jax.tree.map(lambda v, g, by=by: v + by * g, (variables, x), gradients))
        for by in (step, -step)
    )
    assert (up - down) / (2 * step) == pytest.approx(squared, rel=0.02)

    stacked = jax.tree.map(lambda *v: np.stack(v), *(trained.predictor(t).variables for t in seeds))
    mean = jax.vmap(apply, (0, None, None))(stacked, x, origins).mean(0)
    np.testing.assert_allclose(mean, trained.predictions(seeds, "val")[:8].forecast, 0, 1e-5)


def test_the_default_predictor_is_the_best_seed_of_the_best_settings(trained):
    best = min(trained.ranked()[0], key=lambda trial: trained.records[trial.id].val_mse)
    assert trained.predictor().trial == best


def test_mistakes_name_their_cause(trained):
    with pytest.raises(tsjax.UserError, match="val"):
        trained.predictions(split="validation")
    with pytest.raises(tsjax.UserError, match="only in their seed"):
        trained.predictions(trained.trials)
    made = trained.predictions()
    with pytest.raises(tsjax.UserError, match=r"\(batch, 3, 16\)"):
        trained.predictor()(made.history.swapaxes(1, 2), made.origins)
    with pytest.raises(tsjax.UserError, match="above 0"):
        made.batches(0)
