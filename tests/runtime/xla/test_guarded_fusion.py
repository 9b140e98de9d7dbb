import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from cgpy.runtime.xla import fusion
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

STEPS = {
    "untouched branch": (lambda x: lax.cond(x[0] > 3, lambda x: x, lambda x: x + 1, x), True),
    "constant": (lambda x: x + np.float32([1, 2, 3]), True),
    "sort": (lambda x: jnp.sort(-x), False),
    "scatter": (lambda x: x.at[jnp.argmax(x) - jnp.arange(2)].add(1), False),
    "solve": (lambda x: jnp.linalg.solve(jnp.diag(x) + 5, x), False),
    "long sum": (lambda x: x + jnp.sin(x[0] * jnp.arange(5000)).sum(), False),
}


@pytest.mark.parametrize(("step", "fusable"), STEPS.values(), ids=STEPS)
def test_any_loop_compiles_and_gives_its_plain_result(step, fusable):
    def loop(x):
        return lax.fori_loop(0, 3, lambda _, x: step(x), x)

    x = np.float32([1, 3, 2])
    lowered = jax.jit(fused_if_possible(loop)).lower(x)
    np.testing.assert_allclose(lowered.compile()(x), jax.jit(loop)(x), rtol=1e-6)
    assert ("xla_cpu_small_call" in lowered.as_text()) == (fusable and fusion.can_fuse())
