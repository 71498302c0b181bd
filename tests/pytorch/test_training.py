"""A module trains as it would in PyTorch, and the same in any pack."""

import random
import threading

import jax
import numpy as np
import pytest
import torch
from torch import nn

import tsjax
from tests.pytorch.modules import MARKED, SHORT, Linear, by_pytorch, hourly
from tests.support.sweeps import assert_same_trial, cycles, sweep
from tsjax.data.windows import as_array
from tsjax.train.schedule import shuffled_epoch


class Stateful(nn.Module):
    """It has each kind of weight and buffer, and draws its start from all three generators."""

    def __init__(self, configs):
        super().__init__()
        steps = configs.seq_len
        self.one, self.tied = nn.Linear(steps, steps, bias=False), nn.Linear(steps, steps)
        self.tied.weight = self.one.weight
        self.norm = nn.BatchNorm1d(configs.enc_in, momentum=0.2)
        self.frozen = nn.Linear(steps, steps).requires_grad_(False)
        self.filter = nn.Parameter(torch.randn(steps // 2 + 1, dtype=torch.cfloat))
        self.same_filter = self.filter
        self.shift = nn.Parameter(torch.tensor([random.random(), np.random.rand()]).float())
        self.out = nn.Linear(steps, configs.pred_len)
        self.register_buffer("ramp", torch.linspace(1, 2, steps))
        self.register_buffer("drawn", torch.randn(steps), persistent=False)
        for name in ("level", "assigned", "through_data", "peak"):
            self.register_buffer(name, torch.tensor(5.0 * (name == "peak")))

    def forward(self, x):
        h = self.tied(self.norm(self.one(x.mT * self.ramp)).tanh()) + self.drawn
        if self.training:
            self.level.lerp_(h.detach().mean(), 0.1)
            self.assigned = 0.9 * self.assigned + x.mean()
            self.through_data.data = self.through_data - x.std()
            self.peak.data.copy_(self.peak.maximum(x.max()))
        h = torch.fft.irfft(torch.fft.rfft(self.frozen(h)) * self.filter)
        return self.out(h - self.level).mT + self.shift.prod()


def seeded(module, seed, **configs):
    for seed_with in (random.seed, np.random.seed, torch.manual_seed):
        seed_with(seed)
    return module(type("Configs", (), configs))


@pytest.mark.parametrize("pack", [1, 2])
def test_each_lane_ends_where_pytorch_does_from_its_seed_on_the_same_batches(tmp_path, pack):
    run = sweep(tmp_path, model=Stateful, seed=[3, 4], pack=pack, **SHORT)
    for trial in run.finished():
        predictor, schedule = run.predictor(trial), trial.schedule(trial.phases[0])
        values = torch.tensor(np.asarray(predictor.dataset.values))
        origins = as_array(trial.origins(predictor.dataset, "train"))
        module = seeded(Stateful, trial.seed, seq_len=8, pred_len=4, enc_in=3)
        optimiser = torch.optim.Adam(module.parameters(), 0.01)
        assert run.records[trial.id].progress.best_epoch == 2
        for epoch in (1, 2):
            for batch in shuffled_epoch(trial.seed, 0, epoch, schedule, origins, 32).origins:
                rows = values[batch[:, None] + np.arange(-8, 4)]
                optimiser.zero_grad()
                nn.functional.mse_loss(module(rows[:, :8]), rows[:, 8:]).backward()
                optimiser.step()

        ours = predictor.to_torch()
        torch.testing.assert_close(ours.state_dict(), module.state_dict(), rtol=1e-3, atol=1e-4)
        assert ours.tied.weight is ours.one.weight
        assert torch.equal(ours.drawn, module.drawn)
        np.testing.assert_allclose(*by_pytorch(run, trial), atol=1e-5)


def test_weight_decay_leaves_a_frozen_weight_alone(tmp_path):
    run = sweep(tmp_path, model=Stateful, seed=3, set={"train.weight_decay": 0.5}, **SHORT)
    start = seeded(Stateful, 3, seq_len=8, pred_len=4, enc_in=3)
    assert torch.equal(run.predictor().to_torch().frozen.weight, start.frozen.weight)


def test_a_sweep_leaves_the_users_generators_as_they_were(tmp_path):
    def draws():
        return random.random(), np.random.rand(), torch.rand(()).item()

    seeded(Linear, 5, seq_len=1, pred_len=1)
    expected = draws()
    seeded(Linear, 5, seq_len=1, pred_len=1)
    tsjax.plan(cycles(), model=Stateful, **SHORT | {"lookback": 6})
    assert draws() == expected


def test_a_callback_that_draws_changes_no_trials_weights(tmp_path):
    building, drew, built = (threading.Event() for _ in range(3))

    class Slow(Linear):
        def __init__(self, configs):
            if torch.initial_seed() == 13 and not built.is_set():
                building.set()
                drew.wait(1)  # The chance of the other pack, in which seed 12 is still training.
                built.set()
            super().__init__(configs)

    def draw(event):
        if building.is_set():
            torch.rand(3)
            drew.set()
        return event.settings["seed"] == 11 or (event.settings["seed"] == 12 and built.is_set())

    grid = SHORT | {"seed": [11, 12, 13], "lr": 1e-9, "epochs": 100, "patience": 100}
    run = sweep(tmp_path, model=Slow, callbacks=[draw], **grid)
    found = run.predictor(run.finished()[-1]).to_torch().map.weight
    torch.testing.assert_close(found, seeded(Linear, 13, seq_len=8, pred_len=4).map.weight)


def test_what_a_module_prints_as_it_is_built_is_dropped_but_not_what_other_threads_do(capsys):
    class Talking(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            print("the module")
            other = threading.Thread(target=print, args=["a callback"])
            other.start()
            other.join()

    tsjax.plan(cycles(), model=Talking, **SHORT)
    assert set(capsys.readouterr().out.splitlines()) == {"a callback"}


class Noisy(Linear):
    def forward(self, x):
        chosen = torch.randint(x.shape[1], (x.shape[1],))
        x = nn.functional.dropout(x, 0.3, self.training) + 0.3 * x[:, chosen]
        return super().forward(torch.distributions.Normal(x, 0.3).rsample() if self.training else x)


@pytest.mark.parametrize("model", [MARKED, Noisy], ids=["dropout", "other draws"])
def test_seeds_rates_and_losses_share_a_pack_in_which_each_trains_as_it_does_alone(tmp_path, model):
    grid = SHORT | {"model": model, "seed": [1, 2], "lr": [0.01, 0.02], "loss": ["mse", "mae"]}
    plan = tsjax.plan(hourly(), **grid, pack=8)
    assert (plan.programs, len(plan.families[0].trials)) == (1, 8)
    packed = sweep(tmp_path / "packed", hourly(), **grid, pack=8)
    alone = sweep(tmp_path / "alone", hourly(), **grid | {"seed": 2, "lr": 0.02, "loss": "mae"})
    assert_same_trial(packed, alone, *alone.trials)
    assert packed.results["val_mse"].nunique() == 8


def test_each_step_and_each_dropout_draws_a_mask_of_its_own(tmp_path):
    class Watching(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.register_buffer("kept", torch.zeros(3, 500))

        def forward(self, x):
            if self.training:
                one, other = (nn.functional.dropout(torch.ones(500), 0.25) for _ in range(2))
                self.kept += torch.stack([one > 0, (one > 0) & (other > 0), torch.ones(500) > 0])
            return super().forward(x)

    run = sweep(tmp_path, model=Watching, seed=[1, 2], **SHORT)
    kept = [run.predictor(trial).to_torch().kept.numpy() for trial in run.finished()]
    for one, both, steps in kept:
        assert (one / steps).mean() == pytest.approx(0.75, abs=0.02)
        assert (both / steps).mean() == pytest.approx(0.75**2, abs=0.02)
        assert (one / steps).std() == pytest.approx((0.75 * 0.25 / steps[0]) ** 0.5, rel=0.2)
    assert not np.array_equal(*kept)


def test_a_module_whose_seed_chooses_its_structure_has_a_program_for_each(tmp_path):
    class Choosing(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.order = np.random.permutation(configs.seq_len).tolist()

        def forward(self, x):
            return super().forward(x[:, self.order])

    grid = SHORT | {"model": Choosing, "seed": [1, 2], "pack": 2}
    assert tsjax.plan(cycles(), **grid).programs == 2
    run = sweep(tmp_path, **grid)
    for trial in run.finished():
        expected = seeded(Choosing, trial.seed, seq_len=8, pred_len=4).order
        assert run.predictor(trial).to_torch().order == expected
        np.testing.assert_allclose(*by_pytorch(run, trial), atol=1e-5)


def test_a_layer_that_is_not_registered_starts_from_the_seed_too(tmp_path):
    class Listing(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.layers = [nn.Linear(3, 3)]

        def forward(self, x):
            return super().forward(self.layers[0](x))

    found = sweep(tmp_path, model=Listing, seed=7, **SHORT).predictor().to_torch()
    expected = seeded(Listing, 7, seq_len=8, pred_len=4)
    assert torch.equal(found.layers[0].weight, expected.layers[0].weight)


@pytest.mark.filterwarnings("ignore:.*weight_norm. is deprecated")
def test_seeds_share_a_program_despite_a_derived_weight_and_a_lazy_layer():
    class Derived(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.map, self.norm = nn.utils.weight_norm(self.map), nn.LazyBatchNorm1d(affine=False)

        def forward(self, x):
            return super().forward(self.norm(x))

    assert tsjax.plan(cycles(), model=Derived, seed=[1, 2], pack=2, **SHORT).programs == 1


def test_data_sets_with_other_clocks_do_not_share_their_marks(tmp_path):
    data = hourly()
    for name, hours in (("early", 0), ("late", 1007)):
        data.shift(hours, "h").to_csv(tmp_path / f"{name}.csv")
    files = [str(tmp_path / f"{name}.csv") for name in ("early", "late")]
    both = sweep(tmp_path / "both", files, model=MARKED, pack=2, **SHORT)
    alone = sweep(tmp_path / "alone", files[1], model=MARKED, **SHORT)
    assert_same_trial(both, alone, *alone.trials)


@pytest.mark.parametrize("mix", [lambda x: x.cumsum(0), lambda x: x.flip(0).cumsum(0).flip(0)])
def test_a_window_that_mixes_with_its_batch_is_forecast_alone(tmp_path, mix):
    class Mixing(Linear):
        def __init__(self, configs):
            super().__init__(configs)
            self.gate = nn.Parameter(torch.zeros(()))

        def forward(self, x):
            return super().forward(x + self.gate * mix(x))

    with pytest.warns(UserWarning, match="depends on the others of its batch"):
        run = sweep(tmp_path, model=Mixing, **SHORT)
    made, module = run.predictions(), run.predictor().to_torch()
    alone = module(torch.tensor(made.history[5:6]).mT).mT.detach()
    np.testing.assert_allclose(made.forecast[5:6], alone, atol=1e-5)


def test_mixing_through_the_marks_is_noticed_too():
    class Swapping(Linear):
        def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec):
            return super().forward(x_enc + x_mark_enc.flip(0)[..., :1])

    with pytest.warns(UserWarning, match="depends on the others of its batch"):
        tsjax.plan(hourly(), model=Swapping, **SHORT)


class Squeezing(Linear):
    def forward(self, x):
        return super().forward(x[..., None].squeeze())


class Fixed(Linear):
    def __init__(self, configs):
        super().__init__(configs)
        self.shape = configs.batch_size, configs.seq_len, configs.enc_in

    def forward(self, x):
        return super().forward(x.view(self.shape))


@pytest.mark.parametrize("module", [Squeezing, Fixed])
def test_every_window_counts_even_if_the_module_needs_a_whole_batch(tmp_path, module):
    run = sweep(tmp_path, model=[module, Linear], **SHORT)
    own, plain = (run.predictions(trial) for trial in run.finished())
    assert len(own.forecast) % 2
    np.testing.assert_allclose(own.forecast, plain.forecast, atol=1e-5)
    np.testing.assert_allclose(*run.results["test_mse"], rtol=1e-5)


def test_a_pack_is_a_pure_function_of_its_lanes(tmp_path):
    grid = SHORT | {"model": MARKED, "seed": [1, 2]}
    pack = tsjax.pack(hourly(), **grid)
    fitted = jax.jit(jax.vmap(pack.fit))(pack.lanes)
    np.testing.assert_allclose(
        fitted.val_mse, sweep(tmp_path, hourly(), **grid).results["val_mse"], 1e-4
    )
