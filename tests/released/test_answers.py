"""Stored runs answer, and sweeps fit, as they did in the release that `tests/fixtures` records."""

import functools
import shutil

import pytest

import tsjax
from tests.support import released
from tests.support.released import FIXTURES, QUESTIONS, assert_same, plain, recorded

# Stored weights leave only the rounding of a forward pass, whereas a fit compounds it.
STORED_TOLERANCE, FITTED_TOLERANCE = 2e-5, 1e-4


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    @functools.cache
    def load(name):
        copy = tmp_path_factory.mktemp(name) / "run"
        return tsjax.load(shutil.copytree(FIXTURES / name / "run", copy))

    return load


@pytest.mark.parametrize(
    ("folder", "question"), [(folder, asked) for folder in QUESTIONS for asked in QUESTIONS[folder]]
)
def test_a_stored_run_gives_its_released_answer(folder, question, stored):
    now = plain(QUESTIONS[folder][question](stored(folder)))
    assert_same(now, recorded(f"{folder}/answers.json")[question], STORED_TOLERANCE)


def test_a_killed_sweep_trains_only_its_remaining_epochs_to_the_released_outcome(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-2-killed/run", tmp_path / "run")
    then = recorded("format-2-killed/answers.json")
    assert_same(plain(released.resumed(folder)), then, FITTED_TOLERANCE)


@pytest.mark.parametrize("name", recorded("fits.json"))
def test_a_fresh_sweep_has_the_released_ids_scores_and_forecast(name, tmp_path, monkeypatch):
    if "future" in (released.STORED | released.UNSTORED)[name][1]:  # Now their effects may drift.
        monkeypatch.setattr("tsjax.sweeps.EDITION", released.RECORDED_EDITION)
    now = plain(released.outcome(released.swept(name, tmp_path)))
    assert_same(now, recorded("fits.json")[name], FITTED_TOLERANCE)


@pytest.mark.parametrize("name", ["portfolio", "pooled", "blend"])
def test_repeating_the_sweep_of_a_stored_run_fits_nothing(name, tmp_path):
    folder, events = shutil.copytree(FIXTURES / f"format-2-{name}/run", tmp_path / "run"), []
    before = sorted(folder.glob("**/trials/*")), sorted(folder.glob("**/weights/*"))
    released.swept(name, folder, callbacks=[events.append])
    assert events == []
    assert (sorted(folder.glob("**/trials/*")), sorted(folder.glob("**/weights/*"))) == before
