"""What a module is given: its `configs`, the arguments of `forward`, and its recipe."""

import copy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import tsjax
from tests.pytorch.modules import MARKED, SHORT, Linear, Marked, by_pytorch, hourly
from tests.support.sweeps import cycles, sweep, trials
from tsjax.data import load
from tsjax.models.torch.forms import WINDOW, WITH_CYCLE, WITH_MARKS, form_of, marks
from tsjax.spec.code_digest import code_digest

SHAPE = {"lookback": 8, "horizon": 4}


def settings(trial):
    plug_ins = tsjax.Model.defaults()
    return {name: value for name, value in trial.section("model").items() if name not in plug_ins}


def reading(*names, **more):
    """A model that reads these attributes, and keeps their values."""

    class Reader(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.saw = {name: getattr(configs, name) for name in names}

    return tsjax.from_torch(Reader, **more)


def test_configs_has_the_trials_sizes_and_the_librarys_defaults(tmp_path):
    expected = {
        **{"seq_len": 60, "pred_len": 5, "enc_in": 3, "dec_in": 3, "c_out": 3, "cycle": 8},
        **{"batch_size": 16, "features": "M", "task_name": "long_term_forecast", "label_len": 48},
        **{"d_model": 512, "freq": "h", "p_hidden_dims": [128, 128], "down_sampling_method": None},
        "own": [1, 2],
    }
    model, shape = reading(*expected, own=(1, 2)), {"lookback": 60, "horizon": 5, "period": 8}
    run = sweep(tmp_path, model=model, batch_size=16, epochs=1, **shape)
    assert run.predictor().to_torch().saw == expected


def test_the_attributes_that_are_read_are_the_settings_and_can_be_axes():
    class Late(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            configs.d_ff = 3  # What it writes before reading is no setting.
            self.configs, self.size = copy.deepcopy(configs), configs.d_ff

        def forward(self, x):
            return super().forward(x) * (
                self.configs.factor if self.training else self.configs.top_k
            )

    found = trials(model=Late, **SHAPE, **{"model.factor": [1, 2.0]})
    assert [settings(trial) for trial in found] == [{"factor": k, "top_k": 5} for k in (1, 2)]
    assert found[0].id == trials(model=Late, **SHAPE)[0].id
    with pytest.raises(tsjax.UserError, match=r"model\.d_ff"):
        trials(model=Late, **SHAPE, **{"model.d_ff": 4})


def test_an_attribute_that_only_some_settings_read_multiplies_only_those():
    class Optional(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.size = configs.d_ff if configs.distil else 0

    grid = {"model.distil": [False, True], "model.d_ff": [4, 8]}
    assert [settings(trial) for trial in trials(model=Optional, **SHAPE, **grid)] == [
        {"distil": False},
        {"distil": True, "d_ff": 4},
        {"distil": True, "d_ff": 8},
    ]


def test_an_unknown_attribute_is_the_users_to_give():
    model = reading("alpha")
    says = r"configs\.alpha at .*test_conventions\.py, line \d+ .*--set model\.alpha=VALUE"
    with pytest.raises(tsjax.UserError, match=says):
        trials(model=model, **SHAPE)
    found = trials(model=model, **SHAPE, **{"model.alpha": [0.5, 2]})
    assert [settings(trial) for trial in found] == [{"alpha": 0.5}, {"alpha": 2}]


def test_a_default_in_getattr_stands_until_the_attribute_is_given():
    class Tolerant(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.gain = getattr(configs, "gain", 1)

    assert settings(*trials(model=Tolerant, **SHAPE)) == {}
    assert settings(*trials(model=Tolerant, **SHAPE, **{"model.gain": 3})) == {"gain": 3}


def test_further_arguments_of_the_constructor_are_settings_too(tmp_path):
    class Patched(Linear):
        def __init__(self, configs, patch_len=16, sizes=(1, 2), dropout=0.0, bend=torch.tanh):
            super().__init__(configs)
            self.saw = patch_len, sizes, dropout, configs.dropout

    run = sweep(tmp_path, model=Patched, set={"model.patch_len": [16, 4]}, **SHORT)
    assert settings(run.finished()[0]) == {"patch_len": 16, "sizes": (1, 2), "dropout": 0.1}
    saw = [run.predictor(trial).to_torch().saw for trial in run.finished()]
    assert saw == [(16, (1, 2), 0.0, 0.1), (4, (1, 2), 0.0, 0.1)]


def test_a_keyword_that_is_never_read_is_pointed_out():
    with pytest.warns(UserWarning, match=r"does not read configs\.d_modle"):
        trials(model=tsjax.from_torch(Linear, d_modle=4), **SHAPE)


class Scale(nn.Module):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor


def attention(heads):
    torch.manual_seed(0)
    return nn.MultiheadAttention(4, heads)


def scripted(factor):
    return torch.jit.CompilationUnit(f"def f(x):\n  return x * {factor}\n").f


OF_PYTORCH = {
    "values": lambda n: torch.full((2,), n, dtype=torch.bfloat16),
    "shape": lambda n: torch.ones(2).view(n, -1),
    "type": lambda n: (torch.int32, torch.float32)[n - 1],
    "heads": attention,
    "inner layer": lambda n: nn.Sequential(Scale(n)),
    "distribution": lambda n: torch.distributions.Normal(0.0, float(n)),
}
OTHERS = {"table": lambda n: pd.DataFrame([[n]]), "path": lambda n: Path(f"{n}.npy")}


@pytest.mark.parametrize("kind", OF_PYTORCH | OTHERS)
def test_an_object_among_the_keywords_is_part_of_the_id(kind):
    models = (reading("graph", graph=(OF_PYTORCH | OTHERS)[kind](n)) for n in (1, 1, 2))
    first, same, other = (trials(model=model, **SHAPE)[0].id for model in models)
    assert first == same != other


@pytest.mark.filterwarnings("ignore:`torch.jit")
@pytest.mark.parametrize("make", [*OF_PYTORCH.values(), scripted], ids=[*OF_PYTORCH, "script"])
def test_the_digest_covers_an_object_of_pytorchs_that_the_code_uses(make):
    def using(thing):
        return lambda: thing

    first, same, other = (code_digest(using(make(n))) for n in (1, 1, 2))
    assert first == same != other


def test_each_trial_has_its_own_copy_of_what_it_is_given(tmp_path):
    start, norm = torch.eye(3), nn.LayerNorm(3)

    class Given(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.mix, self.norm = nn.Parameter(start), configs.norm

        def forward(self, x):
            return super().forward(self.norm(x) @ self.mix)

    model = tsjax.from_torch(Given, norm=norm)
    norm.bias.data += 5
    run = sweep(tmp_path, model=model, seed=[1, 2], **SHORT)
    one, other = (run.predictor(trial).to_torch() for trial in run.finished())
    assert not torch.equal(one.mix, other.mix)
    assert not torch.equal(one.norm.weight, other.norm.weight)
    assert one.norm.bias.abs().max() < 1
    assert torch.equal(start, torch.eye(3))
    assert torch.equal(norm.weight, torch.ones(3))


def test_an_argument_whose_name_does_not_fit_is_pointed_out():
    class Masked(Linear):
        def forward(self, x, mask):
            return super().forward(x)

    with pytest.warns(UserWarning, match="gets the cycle index as its argument mask"):
        tsjax.plan(cycles(), model=Masked, **SHORT)


def test_a_size_of_the_trial_is_no_setting():
    with pytest.raises(tsjax.UserError, match=r"configs\.seq_len .* --lookback sets it"):
        tsjax.from_torch(Linear, seq_len=8)
    with pytest.raises(tsjax.UserError, match=r"configs\.enc_in .* the data sets it"):
        trials(model=Linear, **SHAPE, **{"model.enc_in": 3})


def test_the_recipe_is_the_librarys_and_adds_no_normalisation():
    expected = {"lr": 1e-4, "loss": "mse", "lookback": 96, "model.instance_norm": False}
    expected |= {"train.batch_size": 32, "train.epochs": 10, "train.patience": 3}
    (trial,) = trials(cycles(2000), model=Linear)
    assert {name: trial[name] for name in expected} == expected
    schedule = trial.schedule(trial.phases[0])
    rates = [schedule.rates(epoch, 1)[0] for epoch in (1, 2, 3, 4)]
    assert rates == pytest.approx([1e-4, 1e-4, 5e-5, 2.5e-5])

    (rival,) = trials(cycles(2000), model="tqnet", recipe="tslib", period=8)
    assert (rival.train, rival.lr, rival["model.instance_norm"]) == (trial.train, 1e-4, True)
    (trial,) = trials(cycles(2000), model=Linear, recipe="tqnet")
    assert (trial["lr"] > 1e-4, trial["model.instance_norm"]) == (True, False)


@pytest.mark.parametrize(
    ("forward", "form"),
    [
        (lambda self, x: x, WINDOW),
        (lambda self, x, mask=None, *more, **options: x, WINDOW),
        (lambda self, x, index: x, WITH_CYCLE),
        (lambda self, x, cycle_index=None: x, WITH_CYCLE),
        (lambda self, a, b, c, d, mask=None: a, WITH_MARKS),
        (lambda self, x, x_mark_enc=None, x_dec=None, x_mark_dec=None: x, WITH_MARKS),
        (lambda self, x, x_mark: x, None),
        (lambda self, a, b, c: a, None),
        (lambda self, x, *, needed: x, None),
    ],
)
def test_the_form_of_forward_is_told_from_its_signature(forward, form):
    module = type("Some", (Linear,), {"forward": forward})
    if form:
        assert form_of(module) is form
    else:
        with pytest.raises(tsjax.UserError, match=r"Some\.forward takes .* \(x, cycle_index\)"):
            tsjax.from_torch(module)


def marks_by_pandas(times, freq):
    daily = [times.day_of_week / 6, (times.day - 1) / 30, (times.day_of_year - 1) / 365]
    columns = {
        "t": [times.minute / 59, times.hour / 23, *daily],
        "h": [times.hour / 23, *daily],
        "d": daily,
        "b": daily,
        "w": [daily[1], (times.isocalendar().week.to_numpy(int) - 1) / 52],
        "m": [(times.month - 1) / 11],
    }
    return np.stack(columns[freq], -1) - 0.5


def shop_hours(periods):
    times = pd.date_range("2023-12-20 09:00", periods=6 * periods, freq="h")
    return times[(times.hour >= 9) & (times.hour < 17) & (times.day_of_week < 5)][:periods]


CLOCKS = {
    "45 s": pd.date_range("1969-12-31 22:00", periods=400, freq="45s"),
    "10 min": pd.date_range("2024-02-28", periods=400, freq="10min"),
    "summer time": pd.date_range("2024-03-25", periods=6000, freq="h", tz="Europe/Berlin"),
    "half an hour back": pd.date_range(
        "2024-04-01", periods=400, freq="h", tz="Australia/Lord_Howe"
    ),
    "local days": pd.date_range("2020-01-01", periods=800, freq="D", tz="America/New_York"),
    "1900": pd.date_range("1899-06-01", periods=800, freq="D"),
    "business days": pd.date_range("1999-11-03", periods=400, freq="B"),
    "weeks": pd.date_range("2014-01-07", periods=600, freq="W-TUE"),
    "month ends": pd.date_range("1980-01-31", periods=400, freq="ME"),
    "quarters": pd.date_range("1950-04-01", periods=300, freq="QS"),
    "opening hours": shop_hours(400),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_marks_are_the_calendar_terms_of_each_row_and_of_those_to_come(name):
    times = CLOCKS[name]
    known = len(times) * 3 // 4
    clock = load(cycles(known).set_axis(times[:known])).clock.wall_clock
    for freq in "thdbwm":
        for xp in (np, jnp):
            found = marks(xp.arange(len(times), dtype=np.int32), clock, freq, "timeF")
            np.testing.assert_allclose(found, marks_by_pandas(times, freq), atol=1e-6)
    tabled = [times.month, times.day, times.day_of_week, times.hour, times.minute // 15]
    found = marks(np.arange(len(times), dtype=np.int32), clock, "t", "fixed")
    np.testing.assert_array_equal(found, np.stack(tabled, -1))


def arguments(run, row):
    predictor = run.predictor()
    x, origins, _ = predictor.inputs(np.array([row]))
    return x[0].T, [each[0].numpy() for each in predictor.torch_arguments(x, origins)]


def test_the_four_arguments_are_the_window_its_tail_with_zeros_and_their_marks(tmp_path):
    data = hourly()
    run = sweep(tmp_path, data, model=MARKED, **SHORT, set={"model.label_len": 3})
    window, (x_enc, x_mark_enc, x_dec, x_mark_dec) = arguments(run, 350)
    np.testing.assert_array_equal(x_enc, window)
    np.testing.assert_array_equal(x_dec, [*window[-3:], *np.zeros((4, 3))])
    np.testing.assert_allclose(x_mark_enc, marks_by_pandas(data.index[342:350], "h"), atol=1e-6)
    np.testing.assert_allclose(x_mark_dec, marks_by_pandas(data.index[347:354], "h"), atol=1e-6)


def test_each_pooled_series_has_the_marks_of_its_own_times(tmp_path):
    series = {"a": hourly()["c0"], "b": hourly()["c1"].shift(77, "h")}
    long = pd.concat(series, names=["shop", "time"]).rename("sales").reset_index()
    run = sweep(tmp_path, long, model=MARKED, series="pooled", **SHORT)
    made = run.predictions()
    found = run.predictor().torch_arguments(made.history, made.origins)[3][:, -4:]
    expected = marks_by_pandas(pd.DatetimeIndex(made.to_frame()["time"]), "h")
    assert set(made.series) == {"a", "b"}
    np.testing.assert_allclose(found.reshape(-1, 4), expected, atol=1e-6)


def test_data_without_a_clock_has_marks_of_zero():
    assert not marks(np.arange(9, dtype=np.int32), None, "h", "timeF").any()


def test_the_label_must_fit_in_the_window():
    assert settings(*trials(model=Marked, **SHAPE))["label_len"] == 4
    with pytest.raises(tsjax.UserError, match="label_len must be from 0 to the look-back 8"):
        trials(model=Marked, **SHAPE, **{"model.label_len": 9})


class Cycled(Linear):
    def __init__(self, configs):
        super().__init__(configs)
        self.table = nn.Embedding(configs.cycle, configs.enc_in)

    def forward(self, x, cycle_index):
        return super().forward(x) + self.table(cycle_index)[:, None]


def test_the_cycle_index_is_the_first_forecast_row_modulo_the_period(tmp_path):
    run = sweep(tmp_path, model=[Cycled, Linear], period=[8, 11], **SHORT)
    assert list(run.results["model"]) == ["cycled", "cycled", "linear"]
    predictor = run.predictor(run.finished()[1])
    assert predictor.to_torch().table.num_embeddings == 11
    x, origins, _ = predictor.inputs(np.array([350, 351]))
    assert predictor.torch_arguments(x, origins)[1].tolist() == [350 % 11, 351 % 11]


def test_a_target_with_covariates_comes_last_as_in_the_library(tmp_path):
    class Last(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.first = {"M": 0, "MS": -1}[configs.features]

        def forward(self, x):
            return super().forward(x[:, :, self.first :])

    run = sweep(tmp_path, model=Last, target="c0", **SHORT)
    window, (x,) = arguments(run, 350)
    np.testing.assert_array_equal(x, window[:, [1, 2, 0]])
    np.testing.assert_allclose(*by_pytorch(run), atol=1e-5)
