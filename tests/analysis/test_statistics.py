"""Simulated studies. `pytest -s` prints the rates that docs/report.md gives."""

import numpy as np
import pytest
from scipy import stats

from tsjax.analysis.statistics import adjusted, bootstrap_variance, over_seeds, over_time

WINDOWS, HORIZON = 240, 12


def simulate(random, seeds, seed_noise, time_noise=1.0, models=2):
    """Equal models' window errors: each a mean over its steps, so neighbours share most of it.

    Both noises are given as the std that they add to one model's mean error.
    """

    def overlapping(*shape):
        steps = np.cumsum(random.exponential(size=(*shape, WINDOWS + HORIZON)) - 1, axis=-1)
        return (steps[..., HORIZON:] - steps[..., :-HORIZON]) / HORIZON * np.sqrt(WINDOWS)

    shared = 5 * overlapping() + 3 * random.normal(size=(seeds, 1))
    own = time_noise * overlapping(models, 1) + seed_noise * random.normal(size=(models, seeds, 1))
    return shared + own


def judged(question, first, second):
    if question == "time":
        return over_time(first.mean(0), second.mean(0), HORIZON)
    return over_seeds(first.mean(1), second.mean(1))


def share(verdicts):
    print(f" {np.mean(verdicts):.1%}")
    return np.mean(verdicts)


def clear_share(question, seeds, seed_noise, time_noise, gap=0.0, studies=2000):
    random = np.random.default_rng(0)
    pairs = (simulate(random, seeds, seed_noise, time_noise) for _ in range(studies))
    gaps = (judged(question, first, second + gap) for first, second in pairs)
    return share([abs(each.mean) > each.margin(0.05) for each in gaps])


@pytest.mark.parametrize("seeds", [2, 3, 5])
def test_false_alarms_over_seeds(seeds):
    assert clear_share("seeds", seeds, 1, 0) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("seeds", [1, 3])
def test_false_alarms_over_time(seeds):
    assert clear_share("time", seeds, 0, 1) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(("seeds", "seed_noise"), [(2, 4), (3, 2), (5, 2), (5, 10)])
def test_equal_settings_are_seldom_clear_on_both(seeds, seed_noise):
    """Each question takes the other's luck as given, so it takes both to speak of the settings."""
    random = np.random.default_rng(0)
    pairs = [simulate(random, seeds, seed_noise) for _ in range(2000)]
    gaps = ([judged(question, *pair) for question in ("seeds", "time")] for pair in pairs)
    assert share([all(abs(g.mean) > g.margin(0.05) for g in both) for both in gaps]) < 0.08


def test_seeds_that_do_not_match_err_on_the_careful_side():
    random = np.random.default_rng(0)
    draws = ((random.normal(size=3), 3 * random.normal(size=2)) for _ in range(2000))
    gaps = (over_seeds(*pair, paired=False) for pair in draws)
    assert 0.005 < share([abs(each.mean) > each.margin(0.05) for each in gaps]) < 0.055


def test_the_simulation_fools_a_test_that_ignores_the_overlap():
    random = np.random.default_rng(0)
    pairs = np.stack([simulate(random, 1, 0)[:, 0] for _ in range(2000)])
    assert share(stats.ttest_rel(pairs[:, 0], pairs[:, 1], axis=1).pvalue < 0.05) > 0.4


@pytest.mark.parametrize(("seeds", "least"), [(2, 0.3), (3, 0.85), (5, 0.99)])
def test_power_over_seeds(seeds, least):
    assert clear_share("seeds", seeds, 1, 0, gap=4 * np.sqrt(2)) > least


def test_power_over_time():
    assert clear_share("time", 3, 0, 1, gap=4 * np.sqrt(2)) > 0.85


def grid_verdicts(question, gaps, studies=200):
    """Of one setting against 24 others with three seeds: the raw and the corrected p-values."""
    random, noise = np.random.default_rng(0), (1, 0) if question == "seeds" else (0, 1)
    for _ in range(studies):
        first, *rivals = simulate(random, 3, *noise, models=25)
        found = [judged(question, first, r + gap) for r, gap in zip(rivals, gaps, strict=True)]
        raw = [each.p for each in found]
        yield raw, adjusted(raw, [each.power for each in found])


@pytest.mark.parametrize("question", ["seeds", "time"])
def test_the_correction_holds_the_rate_over_a_grid_of_equal_settings(question):
    raw, corrected = (np.array(list(grid_verdicts(question, np.zeros(24), 500))) < 0.05).any(2).T
    assert share(corrected) < 0.06 < 0.3 < share(raw)


def test_a_wide_gap_is_not_drowned_in_a_grid():
    gaps = np.append(6 * np.sqrt(2), np.zeros(23))
    raw, corrected = np.array(list(grid_verdicts("seeds", gaps)))[:, :, 0].T
    assert share(24 * raw < 0.05) < 0.3 < 0.6 < share(corrected < 0.05)


def test_the_closed_form_is_the_variance_of_resampled_blocks():
    random = np.random.default_rng(0)
    series, block = simulate(random, 1, 0)[0, 0], 24
    starts = random.integers(WINDOWS, size=(20_000, WINDOWS // block, 1))
    means = series[(starts + np.arange(block)) % WINDOWS].mean((1, 2))
    assert bootstrap_variance(series, block) == pytest.approx(means.var(), rel=0.03)


def test_over_seeds_it_is_the_t_test():
    first, second = np.array([1.0, 1.2, 1.1, 1.4]), np.array([1.1, 1.4, 1.15, 1.45])
    assert over_seeds(first, second).p == pytest.approx(stats.ttest_rel(first, second)[1], 1e-4)
    fixed = over_seeds(first, np.array([1.5]), paired=False)
    assert fixed.p == pytest.approx(stats.ttest_1samp(first, 1.5).pvalue, 1e-4)


def test_windows_weigh_by_their_targets_and_identical_errors_do_not_differ():
    counts = np.tile([4.0, 0, 1], 20)
    gap = over_time(3 * counts, 2 * counts, 2, counts)
    assert (gap.mean, gap.margin(0.05)) == pytest.approx((1, 0), abs=1e-4)
    assert over_time(counts, counts, 2, counts).p == 1
    assert over_time(counts, counts * (1 + 1e-7), 2, counts).p > 0.5
    assert over_seeds(np.ones(3), np.ones(3) + 1e-7).p > 0.5


def test_equal_powers_give_benjamini_hochberg_and_skip_what_was_not_tested():
    tested = [0.04, 0.01, 0.03, 0.5]
    *found, skipped = adjusted([*tested, np.nan], [2, 2, 2, 2, 0])
    assert found == pytest.approx(stats.false_discovery_control(tested))
    assert np.isnan(skipped)
    assert adjusted([0.06, 0.01], [100, 0])[0] == 0.06
