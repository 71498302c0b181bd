import numpy as np
import pytest

from tsjax.forecast.history.overlap import find_offsets


@pytest.mark.parametrize("seed", range(20))
def test_any_overlap_is_found_despite_gaps_and_rounding(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(400, random.integers(1, 4)))
    start = random.integers(0, 260)
    stored, new = values[100:300].copy(), values[start : max(start, 100) + 40].round(4)
    for array in (stored, new):
        array[random.random(array.shape) < 0.1] = np.nan
    assert find_offsets(stored, new, 24) == [start - 100]


def test_rows_that_differ_after_a_shared_start_are_not_recognised():
    stored = np.random.default_rng(0).normal(size=(300, 1))
    new = stored[20:250].copy()
    new[200] += 1
    assert find_offsets(stored, new, 24) == []


def test_a_flat_stretch_is_no_evidence():
    stored, new = np.random.default_rng(0).normal(size=(2, 100, 2))
    stored[-30:] = new[:30] = 0
    assert find_offsets(stored, new, 24) == []


def test_repeats_are_ambiguous_only_if_they_differ_in_phase():
    stored = np.tile(np.random.default_rng(0).normal(size=(12, 1)), (20, 1))
    assert len(find_offsets(stored, stored[5:60], 24)) == 2
    assert find_offsets(stored, stored[5:60], 12) == [5]


def test_a_long_running_total_is_recognised():
    total = np.random.default_rng(0).random((20_000, 1)).cumsum(axis=0)
    total = (total - total.mean()) / total.std()
    assert find_offsets(total[:19_000], total[18_900:], 24) == [18_900]
