import jax
import numpy as np

from tsjax.train.sizes import resized, rounded_up


def test_sizes_are_rounded_up_to_a_few_in_each_octave():
    def ladder(an_octave):
        return sorted({rounded_up(size, an_octave) for size in range(1, 33)})

    assert ladder(1) == [1, 2, 4, 8, 16, 32]
    assert ladder(2) == [1, 2, 3, 4, 6, 8, 12, 16, 24, 32]
    assert all(size <= rounded_up(size, 4) <= 1.25 * size for size in range(1, 5000))


def test_arrays_are_cut_padded_added_and_left_out():
    given = {"a": np.ones((2, 3)), "gone": np.ones(1)}
    shapes = {name: jax.ShapeDtypeStruct((3, 2), np.float32) for name in ("a", "new")}
    found = resized(given, shapes)
    assert jax.tree.map(np.ndarray.tolist, found) == {
        "a": [[1, 1], [1, 1], [0, 0]],
        "new": [[0, 0]] * 3,
    }
