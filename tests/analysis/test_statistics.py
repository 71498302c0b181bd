import numpy as np
import pytest
from scipy import stats

from tsjax.analysis.statistics import bootstrap_variance, difference, holm

WINDOWS, HORIZON = 240, 12


def simulate(random, seeds, seed_noise, luck=1.0, models=2):
    """Equal models' window errors: each a mean over its steps, so neighbours share most of it.

    A model's own errors give its mean a std of 1, and `luck` and `seed_noise` are on that scale.
    """

    def overlapping(*shape):
        steps = np.cumsum(random.exponential(size=(*shape, WINDOWS + HORIZON)) - 1, axis=-1)
        return (steps[..., HORIZON:] - steps[..., :-HORIZON]) / HORIZON * np.sqrt(WINDOWS)

    shared = 5 * overlapping() + 3 * random.normal(size=(seeds, 1))
    own = overlapping(models, 1) + luck * overlapping(models, seeds)
    return shared + own + seed_noise * random.normal(size=(models, seeds, 1))


def alarm_rate(seeds, seed_noise, luck=1.0, gap=0.0, studies=1500):
    random = np.random.default_rng(0)
    pairs = (simulate(random, seeds, seed_noise, luck) for _ in range(studies))
    gaps = (difference(first, second + gap, HORIZON) for first, second in pairs)
    return np.mean([abs(each.mean) > each.margin(0.05) for each in gaps])


@pytest.mark.parametrize(("seeds", "seed_noise", "luck"), [(1, 0, 1), (3, 0, 0), (5, 10, 1)])
def test_equal_models_raise_the_stated_share_of_false_alarms(seeds, seed_noise, luck):
    assert alarm_rate(seeds, seed_noise, luck) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(("seeds", "seed_noise"), [(2, 4), (3, 2), (5, 2)])
def test_noise_from_both_sources_errs_on_the_careful_side(seeds, seed_noise):
    assert 0.015 < alarm_rate(seeds, seed_noise) < 0.055


def test_the_simulation_fools_a_test_that_ignores_the_overlap():
    random = np.random.default_rng(0)
    pairs = np.stack([simulate(random, 1, 0)[:, 0] for _ in range(300)])
    assert (stats.ttest_rel(pairs[:, 0], pairs[:, 1], axis=1).pvalue < 0.05).mean() > 0.4


def test_a_real_gap_is_found():
    # Four standard errors of the difference, and smaller than the noise that pairing removes.
    assert alarm_rate(5, 1, gap=4 * np.sqrt(2 * (1 + 2 / 5)), studies=300) > 0.85


def test_the_correction_holds_the_rate_over_many_comparisons():
    random, raw, adjusted = np.random.default_rng(0), [], []
    for _ in range(400):
        best, *rivals = simulate(random, 3, 6, models=7)
        p = [difference(best, rival, HORIZON).p for rival in rivals]
        raw.append(min(p) < 0.05)
        adjusted.append(min(holm(p)) < 0.05)
    assert np.mean(adjusted) < 0.06 < 0.12 < np.mean(raw)


def test_the_closed_form_is_the_variance_of_resampled_blocks():
    random = np.random.default_rng(0)
    series, block = simulate(random, 1, 0)[0, 0], 24
    starts = random.integers(WINDOWS, size=(20_000, WINDOWS // block, 1))
    means = series[(starts + np.arange(block)) % WINDOWS].mean((1, 2))
    assert bootstrap_variance(series, block) == pytest.approx(means.var(), rel=0.03)


def test_without_window_noise_it_is_the_paired_t_test():
    first, second = np.array([1.0, 1.2, 1.1, 1.4]), np.array([1.1, 1.4, 1.15, 1.45])
    gap = difference(*(np.repeat(x[:, None], 50, axis=1) for x in (first, second)), horizon=2)
    assert gap.p == pytest.approx(stats.ttest_rel(first, second).pvalue, rel=1e-4)


def test_windows_weigh_by_their_targets_and_identical_errors_do_not_differ():
    counts = np.tile([4.0, 0, 1], 20)
    gap = difference(3 * counts[None], 2 * counts[None], 2, counts)
    assert (gap.mean, gap.margin(0.05)) == pytest.approx((1, 0), abs=1e-4)
    assert difference(counts[None], counts[None], 2, counts).p == 1
    assert difference(counts[None], counts[None] * (1 + 1e-7), 2, counts).p > 0.5


def test_holm_steps_down_and_skips_what_was_not_tested():
    assert holm([0.04, np.nan, 0.01, 0.03]) == pytest.approx(
        [0.06, np.nan, 0.03, 0.06], nan_ok=True
    )
