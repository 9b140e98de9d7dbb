"""The hash seed decides how NumPyro orders the arrays of a distribution; here a patch does."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import cgpy
from cgpy.inference.hyperprior import Hyperprior
from cgpy.runtime.xla import leaf_order
from cgpy.runtime.xla.leaf_order import Ordered

GATHER = dist.Distribution.gather_pytree_data_fields.__func__


@pytest.fixture
def in_both_orders(monkeypatch):
    def run(function):
        for reverse in (False, True):
            fields = classmethod(lambda cls, r=reverse: tuple(sorted(GATHER(cls), reverse=r)))
            monkeypatch.setattr(dist.Distribution, "gather_pytree_data_fields", fields)
            leaf_order._permutation.cache_clear()
            yield function()

    # Each check of an argument would compile.
    monkeypatch.setattr(dist.Distribution, "_validate_args", False)
    yield run
    leaf_order._permutation.cache_clear()


def test_nested_distributions_flatten_one_way_and_come_back(in_both_orders):
    inner = dist.TransformedDistribution(
        dist.StudentT(3.0, 4.0, 5.0), dist.transforms.AffineTransform(6.0, 7.0)
    )
    tree = {"a": dist.TruncatedNormal(1.0, 2.0, low=0.5), "b": [inner.mask(False), 8.0]}

    def flattened():
        leaves, structure = jax.tree.flatten(Ordered(tree))
        assert jax.tree.leaves(structure.unflatten(leaves).tree) == jax.tree.leaves(tree)
        return leaves, jax.tree.leaves(tree)

    (first, numpyros_first), (second, numpyros_second) = in_both_orders(flattened)
    assert numpyros_first != numpyros_second
    assert first == second


def test_a_hyperprior_lowers_to_one_kernel_whatever_the_order_and_its_values(in_both_orders):
    shapes = iter([2.0, 5.0])

    def lowered():
        family = cgpy.PitmanYor(dist.Kumaraswamy(2.0, 3.0), dist.Gamma(next(shapes), 2.0))
        hyperprior = Hyperprior.of(cgpy.Contaminated(family))
        kernel = jax.jit(lambda hyperprior, z: hyperprior.log_density(z))
        return kernel.lower(hyperprior, np.zeros(3)).as_text()

    with jax.enable_x64(True):
        first, second = in_both_orders(lowered)
    assert first == second
