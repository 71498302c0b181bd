import jax
import jax.numpy as jnp

from tsjax.analysis.costs import flops
from tsjax.train.cost import product_flops


def test_a_loop_counts_once_for_each_turn():
    def loop(x, w):
        return jax.lax.scan(lambda h, _: (jax.jit(jnp.dot)(h, w), None), x, length=7)[0]

    traced = jax.make_jaxpr(loop)(jnp.ones((3, 5)), jnp.ones((5, 5)))
    assert product_flops(traced.jaxpr) == 7 * 2 * 3 * 5 * 5


def test_a_convolution_counts_its_taps():
    traced = jax.make_jaxpr(lambda x, w: jax.lax.conv(x, w, (1,), "SAME"))
    jaxpr = traced(jnp.ones((1, 2, 10)), jnp.ones((4, 2, 3))).jaxpr
    assert product_flops(jaxpr) == 2 * 4 * 10 * 2 * 3


def test_a_model_has_the_flops_of_its_layers(staged):
    run = staged(lambda trial: (1, 1), model="cyclenet", period=8, **{"model.width": 5})
    assert flops(run, run.finished()[0]) == 2 * 3 * (16 * 5 + 5 * 4)


def test_work_on_the_weights_alone_is_charged_to_no_window(staged):
    run = staged(lambda trial: (1, 1), model="tqnet", period=8, **{"model.width": 512})
    (trial,) = run.finished()
    attention, mlp = 4 * 16**2 + 2 * 3 * 16, 16 * 512 + 2 * 512**2 + 512 * 4
    layer_by_layer = 2 * 3 * (attention + mlp + 16 * 4)
    assert layer_by_layer / 3 < flops(run, trial) <= layer_by_layer
