import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from tsjax.layers import Context, Dropout
from tsjax.layers.dropout import keep_mask
from tsjax.layers.random import bits, fold, random_key

SHAPE = (512, 1024)
SIGMA = 1 / np.sqrt(np.prod(SHAPE))


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


@pytest.mark.parametrize("rate", [0.0, 0.1, 0.5, 0.9])
def test_masks_keep_the_stated_share(rate):
    assert abs(keep_mask(7, SHAPE, rate).mean() - (1 - rate)) <= 4 * SIGMA * np.sqrt(
        rate * (1 - rate)
    )


def test_rows_and_columns_vary_as_independent_draws_do():
    mask = np.asarray(keep_mask(7, SHAPE, 0.5))
    for axis, size in enumerate(SHAPE):
        z = (mask.sum(axis) - size / 2) / np.sqrt(size / 4)
        assert 0.001 < stats.chi2.cdf((z**2).sum(), len(z)) < 0.999


def test_masks_are_uncorrelated_across_positions_and_steps():
    mask = keep_mask(fold(1, 0), SHAPE, 0.5)
    others = [jnp.roll(mask, shift, axis) for shift in (1, 2, 7) for axis in (0, 1)]
    others += [keep_mask(fold(key, step), SHAPE, 0.5) for key, step in ((1, 1), (1, 2), (2, 0))]
    assert max(abs(correlation(mask, other)) for other in others) < 4 * SIGMA


def test_bits_are_uniform_and_do_not_depend_on_the_shape():
    drawn = np.asarray(bits(3, SHAPE))
    assert stats.kstest(drawn.ravel() / 2**32, "uniform").pvalue > 0.001
    assert np.array_equal(drawn.ravel(), bits(3, (drawn.size,)))


def test_hashed_keys_serve_jax_random():
    first, second = (jax.random.normal(key, SHAPE) for key in jax.random.split(random_key(0)))
    assert stats.kstest(np.ravel(first), "norm").pvalue > 0.001
    assert abs(correlation(first, second)) < 4 * SIGMA


def test_dropout_keeps_the_mean_differs_by_place_and_rests_outside_training():
    class Twice(nn.Module):
        @nn.compact
        def __call__(self, x, context):
            return Dropout(0.25, name="a")(x, context), Dropout(0.25, name="b")(x, context)

    x, context = jnp.ones(SHAPE), Context(jnp.zeros(1, int), 1, 1)
    a, b = Twice().apply({}, x, context.replace(key=jnp.uint32(5)))
    assert a.mean() == pytest.approx(1, abs=4 * SIGMA)
    assert abs(correlation(a, b)) < 4 * SIGMA
    assert np.array_equal(Twice().apply({}, x, context)[0], x)
