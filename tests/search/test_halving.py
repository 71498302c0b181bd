"""The rules of a search's rounds, on made-up curves."""

import pytest

from tests.support.sweeps import trials
from tsjax.analysis.search import explained
from tsjax.search import History, halving
from tsjax.store.record import Record, Status
from tsjax.store.searches import Searched
from tsjax.train.schedule import Point, Progress


def record(errors, status=Status.DONE):
    best = errors.index(min(errors)) + 1
    progress = Progress(tuple(Point(0, 0, 0, error, error) for error in errors), best)
    return Record(status, progress, None, min(errors), min(errors))


def race(*records):
    rates = [0.001 * number for number in range(1, len(records) + 1)]
    found = dict(
        zip(trials(model="dlinear", lr=rates, **{"train.epochs": 8}), records, strict=True)
    )
    return halving.outcomes(found, halves=True)


def epochs(found):
    return [one and len(one.progress.curve) for one in found.values()]


@pytest.mark.parametrize(
    ("settings", "rungs"),
    [
        ({"model": "tqnet", "train.epochs": 30}, [2, 4, 8]),
        ({"model": "tqnet", "train.epochs": 10}, [2, 4, 8]),
        ({"model": "dlinear", "train.epochs": 10}, [1, 2, 4]),
        ({"model": "dlinear", "train.epochs": 90}, [6, 12, 24]),
    ],
)
def test_rounds_grow_with_the_schedule_and_outlast_a_warm_up(settings, rungs):
    (trial,) = trials(**settings)
    assert [halving.rung(trial, round_) for round_ in range(3)] == rungs


def test_a_late_gain_does_not_count_in_an_earlier_round():
    found = race(
        *(record([first, *[rest] * 7]) for first, rest in [(9, 9), (2, 2), (3, 1), (4, 0)])
    )
    assert epochs(found) == [8, 8, 8, 1]
    assert halving.winner(found) is list(found)[2]
    assert list(found.values())[3].val_mse == 4


def test_errors_that_differ_by_rounding_go_to_the_earlier_candidate():
    found = race(*(record([error] * 8) for error in (2, 1 + 2e-6, 1 + 1e-6, 1)))
    assert epochs(found) == [8, 8, 8, 1]
    assert halving.winner(found) is list(found)[1]


def test_a_candidate_that_diverges_later_keeps_the_place_that_it_won():
    lost = record([1, 1, 1e9], Status.DIVERGED)
    assert epochs(race(record([9] * 8), lost, record([2] * 8), record([3] * 8))) == [8, 3, 8, 1]


def test_a_stopped_candidate_that_now_leads_has_yet_to_train():
    assert epochs(race(record([9] * 8), record([1], Status.PRUNED))) == [8, None]


def test_blends_compete_only_with_those_of_their_own_ridge():
    blends = trials(
        model="dlinear", closed_form="blend", period=[5, 7, 8, 9], **{"train.epochs": 8}
    )
    found = halving.outcomes({trial: record([1] * 8) for trial in blends}, halves=True)
    assert epochs(found) == [8] * 4


def test_the_setting_that_orders_the_candidates_explains_the_most():
    grid = {"lr": [0.001, 0.002, 0.004, 0.008, 0.016], "train.beta1": [0.5, 0.7, 0.8, 0.9]}
    found = {t: record([1 + abs(t.lr - 0.005)] * 2) for t in trials(model="dlinear", **grid)}
    stored = Searched("", "", dict.fromkeys(grid, ""), 20, True, [], [], True)
    shares = explained(History("", stored, found, ""))
    assert shares["lr"] > 0.5
    assert shares["train.beta1"] < 0.1
    few = explained(History("", stored, dict(list(found.items())[:7]), ""))
    assert all(share != share for share in few.values())
