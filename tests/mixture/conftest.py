import jax
import pytest

from cgpy.mixture.sampler import chains, iterations


@pytest.fixture
def recompiled(monkeypatch):
    monkeypatch.setattr(chains, "_run_one", jax.jit(lambda *inputs: iterations.run_block(*inputs)))
