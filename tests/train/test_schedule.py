import dataclasses
import re
from pathlib import Path

import numpy as np
import optax
import pytest

import tsjax.train
from tsjax.models import BUILT_IN
from tsjax.train.schedule import Point, Progress, Schedule, shuffled_epoch

SCHEDULE = Schedule(lr=1.0, epochs=30, patience=2, warmup=0.04, hold=4, decay=0.8, monitor="mse")


def through(scores, progress=None):
    progress = progress or Progress()
    for score in scores:
        progress = progress.after(Point(progress.phase, 1.0, 0.0, score, 0.0), SCHEDULE)
    return progress


def test_the_rates_of_tqnet_code():
    assert [SCHEDULE.rate(e) for e in range(1, 7)] == pytest.approx([0.04, 1, 1, 1, 0.8, 0.64])


@pytest.mark.parametrize(
    ("shape", "reference"),
    [
        ("cosine", optax.cosine_decay_schedule(1.0, 300)),
        ("one_cycle", optax.cosine_onecycle_schedule(300, 1.0)),
    ],
)
def test_the_rates_of_each_step_are_optaxs(shape, reference):
    schedule = dataclasses.replace(SCHEDULE, shape=shape, warmup=1.0)
    rates = np.concatenate([schedule.rates(epoch, 10) for epoch in range(1, 31)])
    np.testing.assert_allclose(rates, [reference(step) for step in range(300)], atol=1e-6)


def test_the_cosine_warms_up_within_its_first_epoch():
    rates = dataclasses.replace(SCHEDULE, shape="cosine").rates(1, 10)
    assert rates[0] == pytest.approx(0.04)
    assert (np.diff(rates) > 0).all()


def test_patience_counts_epochs_since_the_best():
    assert not through([3, 2, 2.5, 1, 1.5]).phase_is_over(SCHEDULE)
    stopped = through([3, 1, 1, 1.5])
    assert stopped.phase_is_over(SCHEDULE)
    assert stopped.best_epoch == 2


def test_a_new_phase_has_fresh_patience_but_must_beat_the_old_best():
    first = through([1, 2, 3])
    second = through([1.5], Progress(first.curve, first.best_epoch, phase=1))
    assert not second.phase_is_over(SCHEDULE)
    assert second.best_epoch == 1
    assert through([1.5], second).phase_is_over(SCHEDULE)


def test_an_epoch_shuffles_whole_batches_by_seed_and_number():
    def origins(seed, progress):
        return shuffled_epoch(
            seed, progress.phase, progress.epochs_in_phase + 1, SCHEDULE, range(10, 113), 10
        ).origins

    first = origins(1, Progress())
    assert first.shape == (10, 10)
    assert len(set(first.ravel()) & set(range(10, 113))) == 100
    assert np.array_equal(first, origins(1, Progress(step=3)))
    for other in (origins(2, Progress()), origins(1, through([1])), origins(1, Progress(phase=1))):
        assert not np.array_equal(first, other)


def test_the_training_loop_holds_no_model_name():
    package = Path(tsjax.train.__file__).parent
    loop = [
        *package.glob("*.py"),
        *(package.parent / "engine" / f for f in ("driver.py", "pack.py")),
    ]
    names = "|".join(BUILT_IN).replace("|ets|", "|(?<![a-z])ets|")  # Not the end of "targets".
    for file in loop:
        assert not re.search(names, file.read_text(), re.IGNORECASE), file
